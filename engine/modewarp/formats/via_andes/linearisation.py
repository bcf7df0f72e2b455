"""From an `andes.System` to its matrices, with what there is to say about them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import InputError, NoFlow, listing
from ...matrices import Cut, Facts, Matrices, Place
from .jacobian import INFINITE_INERTIA, Jacobian, differentiate
from .places import Key, places_of_variables
from .quiet_calls import explained, quiet


def solve_power_flow(system: Any) -> list[str]:
    """Even if it has run, since a parameter may have changed. Returns ANDES's warnings, and raises NoFlow."""
    with quiet() as heard, explained("initialise the case", heard), _no_files(system):
        if not system.is_setup and not system.setup():
            raise ValueError("its set-up failed")
        solved = system.PFlow.run()
    if not solved:
        raise NoFlow("ANDES's power flow did not converge")
    return heard.warnings


def linearise(system: Any, places: dict[Key, Place], notes: Sequence[str], known: Facts) -> Matrices:
    """At the system's present point, or else at the equilibrium of its solved power flow.

    `notes` and `known` are the warnings and the facts that its source gave.
    """
    with quiet() as heard, explained("initialise the case", heard), _no_files(system):
        if system.TDS.initialized:
            system.TDS.fg_update(system.exist.pflow_tds)
        else:
            _mend_esdc1a(system.ESDC1A)
            system.TDS.init()
        found = differentiate(system)
    if not found.E.count_nonzero():
        raise _no_dynamics(system, notes)
    names = list(system.dae.xy_name)
    doubts = (
        *_wrong_derivative(found, names),
        *_off_equilibrium(system, names),
        *known.doubts,
        *_static_generators(system),
    )
    warnings = [*doubts, *notes, *heard.warnings, *_one_sided(found, names)]
    located = places_of_variables(system, places)
    cuts = tuple(_cut(names[k], located[k]) for k in found.bound)
    facts = replace(known, doubts=doubts, places=located, frequency_hz=_frequency(system), cuts=cuts)
    return Matrices(found.J, found.E, names, warnings=list(dict.fromkeys(warnings)), facts=facts)


def _mend_esdc1a(model: Any) -> None:
    """In ANDES 2.0 its limiter still points at ESDC2A's limits, which are never computed, and the start fails."""
    model.LA.lim.upper, model.LA.lim.lower = model.VRU, model.VRL


def _frequency(system: Any) -> float:
    """That of the machines' equations, which is their own `fn` and not the system's setting."""
    rated = [fn for model in system.SynGen.models.values() if model.n for fn in model.fn.v]
    return float(np.median(rated) if rated else system.config.freq)


def _no_dynamics(system: Any, notes: Sequence[str]) -> InputError:
    lacking = listing(note.partition("no model ")[2].partition(",")[0] for note in notes if "no model " in note)
    cause = " but an infinite bus" if system.GENCLS.n and system.GENCLS.M.vin.max() >= INFINITE_INERTIA else ""
    cause += "" if lacking == "nothing" else f", since ANDES lacks {lacking}"
    return InputError(f"the case has no dynamic model{cause}; add machines, or give their data with --dyr")


def _wrong_derivative(found: Jacobian, names: list[str]) -> list[str]:
    wrong = np.argsort(-found.errors, kind="stable")[: np.count_nonzero(found.errors)]
    if not len(wrong):
        return []
    return [
        f"the Jacobian is off by {100 * found.errors[wrong[0]]:.3g} % from differences of ANDES's equations, in "
        f"{listing(names[k] for k in wrong)}; if the model is your own, write its services as v_str"
    ]


def _off_equilibrium(system: Any, names: list[str]) -> list[str]:
    residual = np.abs(np.r_[system.dae.f, system.dae.g])
    residual[system.no_check_init] = 0  # States that ANDES expects to move from the start.
    worst = int(np.argmax(residual))
    if residual[worst] < system.TDS.config.tol:
        return []
    return [
        f"the case is not at an equilibrium: equation '{names[worst]}' is off by {residual[worst]:.3g}, "
        "so these are not the modes of a steady state; check the limits and set points in ANDES"
    ]


def _static_generators(system: Any) -> list[str]:
    """ANDES switches a power-flow generator off when a dynamic model replaces it."""
    left = [
        (str(bus), abs(power) * system.config.mva)
        for model in system.StaticGen.models.values()
        if model.n
        for bus, power, on in zip(model.bus.v, model.p.v, model.ue.v, strict=True)
        if on
    ]
    if not left:
        return []
    buses, mw = listing(dict.fromkeys(bus for bus, _ in left)), sum(mw for _, mw in left)
    return [f"generators of {mw:,.0f} MW with no dynamic model stay ideal sources, at bus {buses}"]


def _cut(state: str, place: Place | None) -> Cut:
    """No state is beyond its limit, since ANDES moves the one or the other."""
    name, _, device = state.partition(" ")
    return Cut(device, f"the limit of {name}", 0.0, None, place or Place())


def _one_sided(found: Jacobian, names: list[str]) -> Iterator[str]:
    if len(found.bound):
        yield f"limits hold these states, so the paths through them are cut: {listing(names[k] for k in found.bound)}"
    if len(found.corners):
        corners = listing(names[k] for k in found.corners)
        yield f"these equations rest on a corner, such as a limit, and have the slope of one side of it: {corners}"


@contextmanager
def _no_files(system: Any) -> Iterator[None]:
    saved, system.files.no_output = system.files.no_output, True
    try:
        yield
    finally:
        system.files.no_output = saved
