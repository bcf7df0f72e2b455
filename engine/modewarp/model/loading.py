"""A file, a folder, a built-in name or an ANDES system in, a Model out."""

from __future__ import annotations

import logging
import os
from collections.abc import Iterable, Sequence
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

from ..cases import BUILTIN, builtin, synthetic
from ..errors import FileError, InputError, blaming
from ..formats import objects, registry
from ..formats.via_andes.live_system import of_system
from ..matrices import Matrices
from ..validation import positive
from .dae import Model

log = logging.getLogger(__name__)


def load(
    source: Any,
    *,
    dyr: str | os.PathLike[str] | None = None,
    matrix: str | None = None,
    frequency: float | None = None,
    loads: Sequence[float] | None = None,
    discrete: float | None = None,
) -> Model:
    """The model in a file or a folder, or a built-in one by its name. The format is recognised.

    `dyr` is the dynamic data of a PSS/E `.raw` case. `matrix` names the variable or sheet that is the state
    matrix, where several could be. `frequency` is the grid's, in Hz, for a file that stores none. `loads` are the
    percentages (PI, PZ, QI, QZ) of a PSS/E case's loads that are constant current and constant admittance.
    With `discrete`, the file's matrix is that of a simulator's step of so many seconds. `source` may also be an
    object that `Model` takes, such as a state-space object or a DataFrame. Bad input raises `InputError`.
    """
    if not isinstance(source, str | os.PathLike):
        if (found := objects.read(source, discrete)) is None:
            raise InputError(f"cannot load a {type(source).__name__}; give a path, {objects.TAKEN}, or use Model(J, E)")
        if any(option is not None for option in (dyr, matrix, loads)):
            raise InputError("dyr, matrix and loads are for files; leave them out")
        return model_of(_at_frequency(found, frequency and positive(frequency, "the frequency", "50 (Hz)")), discrete)
    given = os.fspath(source)
    path = Path(given)
    if not given:
        raise InputError(f"the model's path is empty; give {registry.READABLE}")
    if not isinstance(dyr, str | os.PathLike | None):
        raise InputError(f"dyr is {dyr!r}; give one path, and join several .dyr files into one")
    frequency = None if frequency is None else positive(frequency, "the frequency", "50 (Hz)")
    asked = {"dyr": dyr, "matrix": matrix, "loads": None if loads is None else _load_shares(loads)}
    options: dict[str, Any] = {key: value for key, value in asked.items() if value is not None}
    # A built-in name means the same in every working folder, even after `study ieee39 --out ieee39`.
    if given in BUILTIN and (isinstance(source, str) or not os.path.exists(path)):
        for key in options:
            raise FileError(given, f"a built-in model is whole as it is; leave --{key} out")
        if os.path.exists(path):
            log.warning("%s is taken as the built-in model; for the path, write ./%s", given, given)
        return model_of(_at_frequency(builtin.build(given).matrices(), frequency), discrete)
    with blaming(path):
        if not path.exists():
            remedy = f"check the path, or name a built-in model: {', '.join(BUILTIN)}"
            raise FileError(given, f"no such file or folder; {remedy}")
        if path.suffix.lower() == ".m" and path.is_file():
            registry.refuse_options(path, list(options))
            found = synthetic.build(path).matrices()
        else:
            found = registry.read(path, options | ({"frequency": frequency} if frequency else {}))
        found = _at_frequency(found, frequency)
        return model_of(
            replace(found, source=given, title=path.stem if found.title in ("", "model") else found.title), discrete
        )


def _load_shares(given: Any) -> tuple[float, ...]:
    shares = tuple(given) if isinstance(given, Iterable) else ()
    if len(shares) != 4 or not all(isinstance(share, Real) and 0 <= float(share) <= 100 for share in shares):
        raise InputError(f"the loads are {given!r}; give four percentages PI,PZ,QI,QZ, such as 100,0,0,100")
    if max(shares[0] + shares[1], shares[2] + shares[3]) > 100 + 1e-9:
        raise InputError(f"the loads are {given!r}, more than all of P or Q; keep PI + PZ and QI + QZ within 100")
    return tuple(map(float, shares))


def _at_frequency(found: Matrices, frequency: float | None) -> Matrices:
    """A source that knows its frequency keeps it."""
    own = found.facts.frequency_hz
    if own is None:
        return replace(found, facts=replace(found.facts, frequency_hz=frequency))
    if frequency in (None, own):
        return found
    note = f"the grid's equations keep its own frequency of {own:g} Hz; {frequency:g} Hz serves only for cycles"
    return replace(found, warnings=(*found.warnings, note))


def from_andes(system: Any) -> Model:
    """The linearisation of an `andes.System` at its present point.

    The system is set up, its power flow solved and its dynamics initialised, where that is still to do.
    If a parameter has changed since, a copy is solved afresh, and the system is left as it is.
    """
    return model_of(of_system(system))


def from_matpower(path: str | os.PathLike[str], *, seed: int = 0, copies: int = 1) -> Model:
    """A synthetic model on the grid of a MATPOWER case file, or on `copies` of it joined by tie lines."""
    return model_of(synthetic.build(path, seed=seed, copies=copies).matrices())


def model_of(found: Matrices, discrete: float | None = None) -> Model:
    if discrete is not None and found.tunable is not None:
        raise InputError(f"{found.title} is a grid, and no one-step matrix; leave --discrete out")
    labels: dict[str, Any] = {"title": found.title, "source": found.source, "discrete": discrete}
    return Model(
        found.J, found.E, found.names, **labels, warnings=found.warnings, tunable=found.tunable, facts=found.facts
    )
