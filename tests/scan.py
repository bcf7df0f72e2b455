"""The stable, masking and accurate steps by a dense scan in h, with none of modewarp's algorithms.

A *spectrum* is a function from h to all δ = (z - 1)/h of G.
"""

import math
import re

import dense
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

import modewarp as mw

# A crossing is bracketed to this part of its step.
PRECISION = 1e-3
_ALPHA = 1 - 1 / math.sqrt(2)


def _quadratic(a, b, c):
    """Both roots of a d² + b d + c, without cancellation."""
    root = np.sqrt(b * b - 4 * a * c)
    large = -(b + np.where((b.conj() * root).real < 0, -root, root)) / 2
    return np.append(c / large, large / a)


# All z - 1 for q = sh, from the textbooks' stability functions.
ROOTS = {
    "forward-euler": lambda q: q,
    "backward-euler": lambda q: q / (1 - q),
    "trapezoidal": lambda q: q / (1 - q / 2),
    "theta:0.47": lambda q: q / (1 - 0.53 * q),
    "dirk": lambda q: q * (1 - _ALPHA**2 * q) / (1 - _ALPHA * q) ** 2,
    "radau5": lambda q: (q - q**2 / 10 + q**3 / 60) / (1 - 3 * q / 5 + 3 * q**2 / 20 - q**3 / 60),
    "heun-exact:1": lambda q: q + q**2 / 2,
    "rk4": lambda q: q + q**2 / 2 + q**3 / 6 + q**4 / 24,
    "bdf2": lambda q: _quadratic(3 - 2 * q, 2 - 4 * q, -2 * q),
    "ab2": lambda q: _quadratic(1, 1 - 1.5 * q, -q),
}


def decoupled(model):
    """The model balanced, and without the links that only lead one way. No method's eigenvalues depend on those."""
    J = model.J.toarray() / np.where(model.E.diagonal(), model.E.diagonal(), 1)[:, None]
    labels = connected_components(J != 0, connection="strong")[1]
    J = la.matrix_balance(J * (labels[:, None] == labels), permute=False)[0]
    return mw.Model(J, np.diag(1.0 * (model.E.diagonal() != 0)))


def closed_spectrum(values, name):
    return lambda h: ROOTS[name](h * values + 0j) / h


def heun_spectrum(model, correctors):
    increment = dense.heun_increment(model, correctors)
    return lambda h: la.eigvals(increment(h))


def scheme_increment(model, text, groups, tie=True):
    """h ↦ (G - I)/h, by running the scheme's text on matrices. Each of the `groups` is a list of variables' indices.

    The states come first, and then whatever else the scheme carries.
    """
    fx, fy, gx, gy = dense.blocks(model)
    indices = {"x": model.states, "y": np.setdiff1d(np.arange(model.n_variables), model.states)}
    lines = [line for line in (line.partition("#")[0].strip() for line in text.splitlines()) if line]
    names = list(dict.fromkeys(["x", *re.findall(r"\b[xy]\w*\b(?!:)", "\n".join(lines))]))
    ends = np.cumsum([0, *(len(indices[name[0]]) for name in names)])
    vectors = {name: sp.identity(ends[-1], format="csr")[ends[i] : ends[i + 1]] for i, name in enumerate(names)}
    scope = {**vectors, "f": lambda x, y: fx @ x + fy @ y, "g": lambda x, y: gx @ x + gy @ y}

    def rows(line, h):
        group, _, equation = line.rpartition(":")
        residual = sp.csr_matrix(eval("({}) - ({})".format(*equation.split("=")), {**scope, "h": h}))
        kind = "y" if re.search(r"\bg\(|^\s*y", equation) else "x"
        return residual[np.isin(indices[kind], groups[group.lstrip("~")]) != (group[0] == "~")] if group else residual

    carried = [name for name in names if name + "_next" in names]
    old, new = (sp.vstack([vectors[name + end] for name in carried]) for end in ("", "_next"))
    constant, whole = (sp.vstack([*(rows(line, h) for line in lines), old], format="csc") for h in (0.0, 1.0))
    given = np.eye(ends[-1], old.shape[0], old.shape[0] - ends[-1])

    def increment(h):
        return (new - old) @ splu(constant + h * (whole - constant)).solve(given) / h

    # A y that each step ties to x by g = 0 is no state of its own.
    if tie and carried == ["x", "y"] and "g(x_next, y_next)" in text and gy.nnz:
        g, G = sp.hstack([gx, gy]), np.eye(old.shape[0]) + 1e-3 * increment(1e-3)
        if abs(g @ G).max() < 1e-9 * (abs(g) @ abs(G)).max():
            consistent = np.vstack([np.eye(model.n_states), -splu(gy.tocsc()).solve(gx.toarray())])
            return lambda h: increment(h)[: model.n_states] @ consistent
    return increment


def scheme_spectrum(model, text, groups):
    increment = scheme_increment(model, text, groups, tie=False)
    zeros = (abs(la.eigvals(dense.state_matrix(model))) < 1e-6).sum()

    def spectrum(h):
        d = la.eigvals(increment(h))
        d[np.argsort(abs(d))[:zeros]] = 0  # Zero modes stay at z = 1. Their rounding over h would look like growth.
        return d

    return spectrum


def grows(delta, h):
    with np.errstate(all="ignore"):
        return np.log1p(2 * h * delta.real + abs(h * delta) ** 2) / (2 * h) > 1e-6


def crossings(spectrum, steps):
    """The brackets (low, high) of the first crossing outwards, and of the first one inwards before it; or None.

    The eigenvalues at neighbouring steps are paired, so that one that stops growing makes no room for another.
    Where a pair is on different sides of the circle, the step is halved: a wrong pairing does not survive that.
    """
    ahead, inwards = [(h, None) for h in sorted(set(steps[1:]), reverse=True)], None
    low, before = steps[0], spectrum(steps[0])
    while ahead:
        high, after = ahead.pop()
        after = spectrum(high) if after is None else after
        was, now = grows(before, low), grows(after, high)
        if was.any():
            a, b = (delta.real + 1j * abs(delta.imag) for delta in (before[:, None], after))
            now = now[linear_sum_assignment(abs(a - b) / (abs(a) + abs(b) + 1))[1]]
        if ((now & ~was).any() or (inwards is None and (was & ~now).any())) and high - low > PRECISION * high:
            ahead += [(high, after), (math.sqrt(low * high), None)]
            continue
        if (now & ~was).any():
            return (low, high), inwards
        inwards = inwards or ((low, high) if (was & ~now).any() else None)
        low, before = high, after
    return None, inwards


def errors_along(increment, modes, steps):
    """The largest of eps_s and |eps_p| among the modes that swing, in percent, at each step and at some in between.

    A mode goes on as the eigenvalues whose projectors overlap its own. Where that is not clear, the step is halved.
    Steps are left out at which the entries are so large that rounding hides a mode or mixes it with its neighbour.
    """
    n, swinging = modes.model.n_states, [mode for mode in modes if mode.swings]
    values, V = la.eig(dense.state_matrix(decoupled(modes.model)))
    places = [np.argsort(abs(values - mode.eigenvalue))[: mode.multiplicity] for mode in swinging]
    gaps = [abs(np.delete(values, own) - values[own[0]]).min() for own in places]
    largest = min(1e9 * min(abs(mode.eigenvalue) for mode in swinging), 1e12 * min(gaps))
    ahead, low, old = sorted(steps, reverse=True), 0.0, [(V[:, own], np.linalg.inv(V)[own]) for own in places]
    while ahead:
        h = ahead[-1]
        matrix = increment(h)
        if max(abs(matrix).max(), 1 / h) > largest:  # G - I is rounded before it is divided by h.
            ahead.pop()
            continue
        values, V = la.eig(matrix)
        W, new, worst, clear = np.linalg.inv(V), [], 0.0, True
        for mode, (right, left) in zip(swinging, old, strict=True):
            overlaps = ((left @ V[: len(right)]) * (W[:, : len(right)] @ right).T).sum(axis=0)
            own = np.argsort(-abs(overlaps))[: mode.multiplicity]
            clear &= not low or abs(overlaps[own].sum() - len(own)) < 0.1
            p = abs((V[:n, own] * W[own, :n].T).sum(axis=1))
            top = [(np.searchsorted(modes.model.states, state.index), state.share) for state in mode.participation]
            changes = [abs(p[place] / p.sum() / share - 1) for place, share in top if share > 5e-10]
            worst = max(worst, *changes, abs(np.log(1 + h * values[own]) / h / mode.eigenvalue - 1).max())
            new.append((V[:, own], W[own]))
        if clear or h - low < 1e-7 * h:
            low, old = ahead.pop(), new
            yield h, 100 * worst
        else:
            ahead.append((low + h) / 2)


def closed_errors(name, modes, steps):
    """As `errors_along`, for a method whose first root in `ROOTS` is the principal one, and which keeps the shapes."""
    s = np.array([mode.eigenvalue for mode in modes if mode.swings])
    for h in steps:
        yield h, 100 * abs(np.log(1 + ROOTS[name](h * s)[: len(s)]) / h / s - 1).max()
