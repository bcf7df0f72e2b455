"""Other libraries' objects as matrices and names. Each is known by its attributes, so none of them is imported."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..matrices import Facts, Matrices, checked_ports

TAKEN = "a state-space object of python-control, SciPy or pyMOR, or a DataFrame"


def read(system: Any, discrete: float | None = None) -> Matrices | None:
    """The model in a state-space object or a DataFrame, and None for anything else.

    `discrete` is the step of an object in discrete time that does not state its own.
    """
    if is_frame(system):
        J, names = labelled(system)
        return Matrices(J, names=names)
    if hasattr(system, "to_lti"):  # pyMOR's models of second order, and its port-Hamiltonian ones.
        system = system.to_lti()
    elif hasattr(system, "to_ss") and not hasattr(system, "A"):  # A transfer function.
        system = _called(system.to_ss)
    if hasattr(system, "sampling_time") and hasattr(system, "to_matrices"):
        A, B, C, D, E = _called(getattr(system, "to_abcde_matrices", system.to_matrices))
        step = system.sampling_time
    # A comes last: before SciPy 1.14, asking a sparse matrix for it makes a dense copy.
    elif all(hasattr(system, name) for name in ("dt", "D", "C", "B", "A")):
        A, B, C, D, E, step = system.A, system.B, system.C, system.D, getattr(system, "E", None), system.dt
    else:
        return None
    if step is True and discrete is None:
        raise InputError("the system is in discrete time and states no step; give it in seconds, as in discrete=0.001")
    names, inputs, outputs = (getattr(system, f"{kind}_labels", None) for kind in ("state", "input", "output"))
    ports = checked_ports(np.shape(A)[0], B, C, D, inputs, outputs)
    facts = Facts(ports=ports, step=float(step) if step and step is not True else None)
    return Matrices(A, E, names, title=str(getattr(system, "name", None) or "model"), facts=facts)


def is_frame(value: Any) -> bool:
    return all(hasattr(value, name) for name in ("columns", "index", "to_numpy"))


def labelled(frame: Any, order: Sequence[str] | None = None) -> tuple[Any, list[str] | None]:
    """A DataFrame's numbers, and its labels if it has any.

    Rows and columns with the same labels are put in one order: that given, or else that of the columns.
    """
    rows, columns = (_labels(axis) for axis in (frame.index, frame.columns))
    try:
        values = frame.to_numpy()
        values = values.astype(float) if values.dtype == object else values
    except (TypeError, ValueError):
        raise InputError(
            "the DataFrame holds more than numbers; make its labels the index, as with read_csv(path, index_col=0)"
        ) from None
    order = order or columns
    for axis, labels in enumerate((rows, columns)):
        if order and labels and len(set(labels)) == len(labels) and sorted(labels) == sorted(order):
            places = {label: place for place, label in enumerate(labels)}
            values = values.take([places[label] for label in order], axis)
    return values, columns or rows


def _labels(axis: Any) -> list[str] | None:
    """None for a plain count. The levels of a MultiIndex are joined."""
    labels = list(axis)
    if labels == list(range(len(labels))):
        return None
    return [" ".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in labels]


def _called(method: Any) -> Any:
    try:
        return method()
    except Exception as error:  # Each library has its own, as for a parameter with no value.
        raise InputError(f"{method.__qualname__} failed ({error}); give the matrices to modewarp.Model") from error
