"""What must hold on any model, judged by dense decompositions. The benchmarks run these on many more."""

import re

import dense
import numpy as np
import scan
import scipy.linalg as la

import modewarp as mw


def missed_and_invented(model, k, backend):
    """How many modes and unstable eigenvalues are missing from the answer, how many are false, and all there are."""
    values, shares = dense.decomposition(dense.state_matrix(model))
    chosen = dense.least_damped(values)[:k]
    modes = mw.critical_modes(model, k=k, backend=backend)
    true = np.append(values[chosen], dense.unstable(values))
    found = np.array([mode.eigenvalue for mode in (*modes, *modes.unstable)], complex)
    same = abs(found[:, None] - true) <= 1e-8 * abs(true)
    if len(found) == len(true) and same.diagonal().all():
        for mode, j in zip(modes, chosen, strict=True):
            np.testing.assert_allclose(mode.shares, shares[:, j], atol=1e-6)
        return 0, 0, len(true)
    return int((~same.any(axis=0)).sum()), int((~same.any(axis=1)).sum()) or 1, len(true)


def wrong_modes(modes, values):
    """Whether the modes or the unstable eigenvalues differ from the dense `values`, which may be repeated."""

    def copies(found):
        return np.array([value for mode in found for value in mode.space.values], complex)

    chosen, unstable = copies(modes), copies(modes.unstable)
    band, growing = values[dense.least_damped(values)], dense.unstable(values)
    if not min(modes.selection.k, len(band)) <= len(chosen) <= len(band) or len(unstable) != len(growing):
        return True
    return max(dense.mismatch(chosen, band[: len(chosen)]), dense.mismatch(unstable, growing)) > 1e-6


def spectrum_of(model, method, values):
    """The dense spectrum under a method's name, or under a scheme whose groups are indices."""
    if isinstance(method, mw.Scheme):
        return scan.scheme_spectrum(scan.decoupled(model), method.text, method.groups)
    if method.startswith("heun:"):
        return scan.heun_spectrum(scan.decoupled(model), int(method[5:]))
    return scan.closed_spectrum(values, method)


def seconds(number, prefix):
    return float(number + {"": "", "m": "e-3", "µ": "e-6"}[prefix])


def faults_of_advice(modes, method, values, points=40):
    """What is wrong with the advised step, as sentences by their kind. `values` are the model's dense eigenvalues.

    The step is "unsafe" or "masking" if the scan finds a crossing below it, and "refused" if `check` says no to it
    as it is printed. The "stable step" or the "masking step" is wrong if the scan's first crossing lies elsewhere.
    """
    advice, faults = mw.recommended_step(modes, method), {}
    stable, masking = advice.stable.step, advice.stable.masking_step
    if 0 < advice.step < np.inf:
        printed = seconds(*re.search(r"at most (\S+) (\w?)s", advice.sentence).groups())
        if reasons := mw.check(modes, method, printed).reasons:
            faults["refused"] = f"check refuses {printed}: {reasons[0]}"
    near = 1 + 0.45 * scan.PRECISION * np.array([-1, 1])
    # At shorter steps, a dense G is the identity but for rounding.
    marks = [h for h in (advice.step, *stable * near, *masking * near) if 1e-9 < h < np.inf]
    end = stable * near[1] if 0 < stable < np.inf else min(advice.stable.searched_up_to, max([10, *marks]))
    start = max(1e-3 * min([1 / abs(values).max(), *marks]), 1e-9)
    points *= 5 if method in scan.ROOTS else 1
    grids = np.geomspace(start, end, points // 2), end * (1 - np.linspace(0, 1, points // 2, endpoint=False) ** 1.5)
    spectrum = spectrum_of(modes.model, method, values)
    outwards, inwards = scan.crossings(spectrum, np.unique(np.concatenate([*grids, marks])))
    if scan.grows(spectrum(start), start).sum() > (values.real > 1e-6).sum():
        outwards, inwards = (0, start), None
    for kind, name, claimed, found in ("unsafe", "stable", stable, outwards), ("masking", "masking", masking, inwards):
        if found and 0 < advice.step >= found[1]:
            faults[kind] = f"{advice.step} is advised, but an eigenvalue crosses at {found[1]:.5g}"
        low, high = found or (end, np.inf)
        if not low * (1 - scan.PRECISION) <= claimed <= high * (1 + scan.PRECISION):
            faults[f"{name} step"] = f"{claimed:.6g} is given, but the scan has it between {low:.6g} and {high:.6g}"
    cause = advice.stable.limited_by
    if cause and cause.of_model and abs(values - cause.eigenvalue).min() > 1e-3 * abs(cause.eigenvalue) + 1e-6:
        faults["cause"] = f"{cause.eigenvalue:.6g} is no eigenvalue of the model"
    return faults


def faults_of_limit(modes, method, values, points=40, limit=None):
    """What is wrong with the largest accurate step, for bounds of 5 %: an error above them before it, or none at it."""
    limit = mw.max_step(modes, method) if limit is None else limit
    end = min(limit.step, modes.nyquist_step)
    if not any(mode.swings for mode in modes):
        return {} if np.isinf(limit.step) else {"accurate step": f"{limit.step:.6g} is given, but no mode swings"}
    # A path must start where no other eigenvalue has come near, and a dense G must still differ from the identity.
    start = max(1e-4 * min(1 / abs(values).max(), end), 1e-10)
    edge = end * (1 + np.array([-1e-4, 0, 1e-7, 1e-6, 3e-6, 1e-5, 1e-4]))  # A peak may be narrower than the precision.
    steps = np.unique([*np.geomspace(start, end, points // 2)[:-1], *np.linspace(0, end, points // 2)[1:-1], *edge])
    if method in scan.ROOTS:
        errors = list(scan.closed_errors(method, modes, steps))
    elif isinstance(method, mw.Scheme):
        increment = scan.scheme_increment(scan.decoupled(modes.model), method.text, method.groups)
        errors = list(scan.errors_along(increment, modes, steps))
    else:
        errors = list(
            scan.errors_along(dense.heun_increment(scan.decoupled(modes.model), int(method[5:])), modes, steps)
        )
    if early := [(h, error) for h, error in errors if h <= edge[0] and error > 5.005]:
        return {"accurate step": "{:.6g} is given, but at {:.6g} an error is {:.4g} %".format(limit.step, *early[0])}
    there = [error for h, error in errors if h >= edge[0]]
    if not there:
        return {"not scanned": f"rounding hides the modes from a dense decomposition at {end:.6g}"}
    if limit.limited_by and not limit.limited_by.lost and max(there) < 4.995:
        return {"accurate step": f"{limit.step:.6g} is given, but the errors there are only {max(there):.4g} %"}
    return {}


def check_advice(model, methods, backend, points=40):
    values = la.eigvals(dense.state_matrix(model))
    modes = mw.critical_modes(model, k=2, backend=backend)
    assert not wrong_modes(modes, values)
    for method in methods:
        assert faults_of_advice(modes, method, values, points) == {}, method


def check_first_crossing(model, correctors, backend, points=60):
    """The errors reach their bound at the largest step, and stay within it on a fine grid below.

    Past a meeting of two modes the grid cannot tell which is which, so it ends before one. Returns whether it came
    as far as the largest step.
    """
    modes = mw.critical_modes(model, k=2, backend=backend)
    limit = mw.max_step(modes, mw.Heun(correctors))
    assert len(modes), "the model has no mode to judge"
    meetings = [re.search(r"meets another mode near h = (\S+) (\w?)s", warning) for warning in limit.warnings]
    assert all(meetings), limit.warnings
    end = min([limit.step, *(0.9 * seconds(*meeting.groups()) for meeting in meetings)])
    before = np.array([[state.share for state in mode.participation] for mode in modes])
    places = np.searchsorted(model.states, [[state.index for state in mode.participation] for mode in modes])
    steps = min(end, modes.nyquist_step) * np.linspace(0, 1, points)[1:]
    worst = []
    for shown, shares in dense.followed(dense.heun_increment(model, correctors), modes.eigenvalues, steps):
        change = np.take_along_axis(shares.T, places, 1)[before > 1e-9] / before[before > 1e-9] - 1
        worst.append(100 * max(abs(shown / modes.eigenvalues - 1).max(), abs(change).max()))
    assert max(worst[:-1]) < 5.001, (limit.step, steps[np.argmax(np.array(worst) > 5)])
    assert abs(worst[-1] - 5) < 0.05 if end == limit.step < np.inf else worst[-1] < 5.001, (limit.step, worst[-1])
    return end == limit.step
