"""A model as plain matrices and names, which is all that a file or a built-in grid yields."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .errors import InputError
from .size_limits import MAX_ENTRIES, MAX_VARIABLES, size


class Place(NamedTuple):
    """Where in the grid a variable or a parameter is. What the source does not give is None."""

    bus: int | str | None = None
    bus_name: str | None = None
    unit: str | None = None
    area: int | str | None = None


class Records(NamedTuple):
    """How many records of dynamic data were read, and how many of them are in the model as their file gives them."""

    read: int
    as_given: int


class Cut(NamedTuple):
    """A path that is cut at the equilibrium: `what` limit or dead band of which `device`, and its record's line.

    `beyond` is how far past the limit the power flow puts it, in per unit.
    """

    device: str
    what: str
    beyond: float
    line: int | None
    place: Place


class Lost(NamedTuple):
    """What an outage took: the numbers of the buses cut off, the generation tripped or cut off, and the load."""

    buses: tuple[int | str, ...] = ()
    mw: float = 0.0
    load_mw: float = 0.0


@dataclass(frozen=True, eq=False)
class Ports:
    """A model's own inputs u and outputs y, with their names: `E z' = J z + B u` and `y = C z + D u`."""

    B: sp.csc_array
    C: sp.csc_array
    D: sp.csc_array
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]


class Delay(NamedTuple):
    """A delay of `seconds` in a loop. J and E hold its Padé approximant of this `order`.

    It takes the sum of the `measured` variables, and adds to the `driven` equations. Both are (index, weight) pairs.
    """

    seconds: float
    order: int
    measured: tuple[tuple[int, float], ...]
    driven: tuple[tuple[int, float], ...]


@dataclass(frozen=True, eq=False)
class Facts:
    """What the source tells about a model beyond its matrices and names."""

    doubts: tuple[str, ...] = ()
    """Why the model may not be the user's grid, each with its size, worst first. Each is a warning too."""
    records: Records | None = None
    places: Sequence[Place | None] | None = None
    """One for each variable."""
    frequency_hz: float | None = None
    lost: Lost | None = None
    """Of a case after an outage."""
    cuts: tuple[Cut, ...] = ()
    ports: Ports | None = None
    delays: tuple[Delay, ...] = ()
    step: float | None = None
    """In seconds, if J is the matrix G of a simulator's step, `E z[k+1] = G z[k]`, and no Jacobian."""


@dataclass(frozen=True, eq=False)
class Matrices:
    """`E z' = J z`, not yet checked. Without E, J is a state matrix."""

    J: Any
    E: Any = None
    names: Sequence[str] | None = None
    title: str = "model"
    source: str = ""
    warnings: Sequence[str] = ()
    tunable: Any = None
    """The nonlinear case behind the matrices, where there is one. It is not saved."""
    facts: Facts = Facts()


def from_blocks(fx: Any, fy: Any, gx: Any, gy: Any) -> tuple[Any, Any]:
    """J and E of `x' = fx x + fy y`, `0 = gx x + gy y`."""
    given = {"fx": fx, "fy": fy, "gx": gx, "gy": gy}
    blocks = {name: real_matrix(block, name) for name, block in given.items()}
    nx, ny = blocks["fx"].shape[0], blocks["gy"].shape[0]
    for name, shape in {"fx": (nx, nx), "gy": (ny, ny), "fy": (nx, ny), "gx": (ny, nx)}.items():
        if 0 in shape and 0 in blocks[name].shape:  # MATLAB writes every empty block as 0×0.
            blocks[name] = sp.csc_array(shape)
        if blocks[name].shape != shape:
            raise InputError(
                f"{name} is {size(blocks[name].shape)}, but {nx} states and {ny} algebraic variables need "
                f"{shape[0]}×{shape[1]}; export all four blocks from the same model"
            )
    J = sp.bmat([[blocks["fx"], blocks["fy"]], [blocks["gx"], blocks["gy"]]])
    return J, sp.diags(np.r_[np.ones(nx), np.zeros(ny)])


def checked_ports(
    n: int, B: Any, C: Any, D: Any = None, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None
) -> Ports | None:
    """The inputs and outputs of a model of n variables, or None if it has neither. A vector is one of them."""

    def matrix(value: Any, name: str, flat: tuple[int, int], empty: tuple[int, int]) -> sp.csc_array:
        if value is None or 0 in getattr(value, "shape", ()):
            return sp.csc_array(empty)
        numbers = not sp.issparse(value) and np.asarray(value, object).ndim < 2
        return real_matrix(np.reshape(value, flat) if numbers else value, name)

    B, C = matrix(B, "B", (-1, 1), (n, 0)), matrix(C, "C", (1, -1), (0, n))
    m, p = B.shape[1], C.shape[0]
    D = matrix(D, "D", (1, -1) if p == 1 else (-1, 1), (p, m))
    D = D if D.nnz else sp.csc_array((p, m))  # A single 0 stands for any D.
    for name, given, shape in (("B", B, (n, m)), ("C", C, (p, n)), ("D", D, (p, m))):
        if given.shape != shape:
            raise InputError(f"{name} is {size(given.shape)}, but has to be {size(shape)}; export all from one model")
    labels = []
    for names, count, letter, kind in ((inputs, m, "u", "inputs"), (outputs, p, "y", "outputs")):
        if names is not None and (isinstance(names, str) or len(names) != count):
            raise InputError(f"the model has {count} {kind}; give a list with a name for each, or none")
        own = [""] * count if names is None else map(str, names)
        labels.append(tuple(name or f"{letter}{k}" for k, name in enumerate(own, 1)))
    return Ports(B, C, D, labels[0], labels[1]) if m or p else None


def real_matrix(value: Any, name: str) -> sp.csc_array:
    """A private copy in canonical form: float64, sorted, no duplicates and no stored zeros."""
    if not sp.issparse(value):
        try:
            value = np.asarray(value)
        except ValueError:
            raise InputError(f"{name} has rows of different lengths; give a rectangular matrix") from None
    if value.ndim != 2 or value.dtype.kind not in "biufc":
        raise InputError(f"{name} is not a matrix of numbers; give a 2-D array or a SciPy sparse matrix")
    if max(value.shape) > MAX_VARIABLES:
        raise InputError(f"{name} is {size(value.shape)}, above the limit of {MAX_VARIABLES:,} variables; check it")
    entries = sp.coo_array(value.astype(np.complex128 if value.dtype.kind == "c" else np.float64))
    if entries.nnz > MAX_ENTRIES:
        raise InputError(f"{name} has more than {MAX_ENTRIES:,} entries; export it as a sparse matrix")
    entries = entries.tocsc().tocoo()  # Sums duplicates, which may overflow.
    for bad, what, remedy in (
        (~np.isfinite(entries.data), "not finite", "check that the model initialised before the export"),
        (entries.data.imag != 0, "complex", "export the real Jacobian"),
    ):
        if bad.any():
            k = int(np.argmax(bad))
            raise InputError(
                f"{name}[{entries.row[k]}, {entries.col[k]}] (from 0) is {entries.data[k]}, {what}; {remedy}"
            )
    keep = entries.data != 0
    rows, columns = entries.row[keep].astype(np.int32), entries.col[keep].astype(np.int32)
    return sp.csc_array((entries.data.real[keep], (rows, columns)), shape=entries.shape)
