"""MATLAB's `ss` objects. Their data lie in an undocumented part of the file, which the library mat-io reads."""

from __future__ import annotations

import logging
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, install_line
from .named_array import Variable

log = logging.getLogger(__name__)


def with_objects(path: Path, variables: list[Variable], check: Callable[[], Any] = list) -> list[Variable]:
    """The variables, of which the `ss` objects can now be read. `check` tests the objects' data first."""
    return [replace(v, read=partial(_members, path, v.name, check)) if v.kind == "ss" else v for v in variables]


def export_line(name: str) -> str:
    return f"[A,B,C,D,E] = dssdata({name}); names = {name}.StateName; save('model.mat','A','B','C','D','E','names')"


def unreadable(name: str) -> Any:
    raise InputError(
        f"the ss object {name} is read only at the top level of a file; in MATLAB, run {export_line(name)}"
    )


def _members(path: Path, name: str, check: Callable[[], Any]) -> list[Variable]:
    remedy = f"export its matrices in MATLAB with {export_line(name)}"
    try:
        from matio import load_from_mat
    except ImportError:
        raise InputError(
            f"{name} is an ss object, which takes the library mat-io and NumPy 2; {remedy}, or {install_line('matlab')}"
        ) from None
    check()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of every class that it does not convert.
            system = load_from_mat(str(path), variable_names=[name])[name].properties
        data = system["Data_"].properties
        sample_time, unit = float(np.ravel(data["Ts"])[0]), "".join(map(str, np.ravel(system.get("TimeUnit_", []))))
        delayed = bool(np.size(data["Delay"]) and np.any(data["Delay"]["Internal"].item()))
        matrices = {key.upper(): np.asarray(data[key]) for key in "abcde" if np.size(data[key])}
        lists = {f"{side}Name": system.get(f"{side}Name_", []) for side in ("Input", "Output")}
        names = {key: _texts(cells) for key, cells in {"StateName": data["StateName"], **lists}.items()}
        lagging = bool(np.size(data["Delay"])) and any(np.any(data["Delay"][end].item()) for end in ("Input", "Output"))
    except Exception as error:  # mat-io lets unknown layouts fail anywhere, with any exception.
        log.debug("mat-io failed", exc_info=True)
        cause = f"{type(error).__name__}: {error}"[:100]
        raise InputError(f"mat-io could not read {name} as a single ss model ({cause}); {remedy}") from None
    for wrong, problem in (
        (sample_time != 0, f"is in discrete time, so its A is a one-step matrix; save d2c({name})"),
        (unit not in ("", "seconds"), f"counts time in {unit}; save chgTimeUnit({name}, 'seconds')"),
        (delayed, f"has internal delays, which its A leaves out; save pade({name}, 4)"),
        ("A" not in matrices, "has no states; save a dynamic model"),
    ):
        if wrong:
            raise InputError(f"{name} {problem}")
    if lagging:  # Delays at the ends leave the modes as they are, but B, C and D would give a wrong phase.
        matrices = {key: value for key, value in matrices.items() if key in "AE"}
    members = [Variable(key, "matrix", value.shape, value.copy) for key, value in matrices.items()]
    return [*members, *(Variable(key, "cell", (len(own), 1), own.copy) for key, own in names.items())]


def _texts(cells: Any) -> list[str]:
    return [text if isinstance(text, str) else "".join(np.ravel(text)) for text in np.ravel(cells)]
