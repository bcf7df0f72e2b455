"""A file, a folder, a built-in name or an ANDES system in, a Model out."""

from __future__ import annotations

import logging
import os
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..cases import BUILTIN, synthetic
from ..cases.tunable_case import TunableCase
from ..errors import FileError, InputError, blaming
from ..formats import registry
from ..formats.via_andes.linearisation import of_system
from ..matrices import Matrices
from .dae import Model

log = logging.getLogger(__name__)


def load(
    source: str | os.PathLike[str], *, dyr: str | os.PathLike[str] | None = None, matrix: str | None = None
) -> Model:
    """The model in a file or a folder, or a built-in one by its name. The format is recognised.

    `dyr` is the dynamic data of a PSS/E `.raw` case. `matrix` names the variable or sheet that is the state
    matrix, where several could be. Bad input raises `InputError`.
    """
    given = os.fspath(source)
    path = Path(given)
    if not given:
        raise InputError(f"the model's path is empty; give {registry.READABLE}")
    options = {key: value for key, value in (("dyr", dyr), ("matrix", matrix)) if value is not None}
    # A built-in name means the same in every working folder, even after `study ieee39 --out ieee39`.
    if given in BUILTIN and (isinstance(source, str) or not os.path.exists(path)):
        for key in options:
            raise FileError(given, f"a built-in model is whole as it is; leave --{key} out")
        if os.path.exists(path):
            log.warning("%s is taken as the built-in model; for the path, write ./%s", given, given)
        return _model(TunableCase(given).linearised({}))
    with blaming(path):
        if not path.exists():
            remedy = f"check the path, or name a built-in model: {', '.join(BUILTIN)}"
            raise FileError(given, f"no such file or folder; {remedy}")
        if path.suffix.lower() == ".m" and path.is_file():
            registry.refuse_options(path, list(options))
            found = synthetic.linearised(path)
        else:
            found = registry.read(path, options)
        return _model(replace(found, source=given, title=path.stem if found.title in ("", "model") else found.title))


def from_andes(system: Any) -> Model:
    """The linearisation of an `andes.System` at its present point.

    The system is set up, its power flow solved and its dynamics initialised, where that is still to do.
    If a parameter has changed since, a copy is solved afresh, and the system is left as it is.
    """
    return _model(of_system(system))


def from_matpower(path: str | os.PathLike[str], *, seed: int = 0, copies: int = 1) -> Model:
    """A synthetic model on the grid of a MATPOWER case file, or on `copies` of it joined by tie lines."""
    return _model(synthetic.linearised(path, seed=seed, copies=copies))


def _model(found: Matrices) -> Model:
    labels = {"title": found.title, "source": found.source}
    return Model(
        found.J, found.E, found.names, **labels, warnings=found.warnings, tunable=found.tunable, facts=found.facts
    )
