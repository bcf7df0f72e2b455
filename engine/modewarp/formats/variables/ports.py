"""A model's inputs and outputs, B, C and D, among the other variables of its file."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from ...errors import InputError
from ...matrices import Ports, checked_ports, real_matrix
from .matrix_roles import Layout, partner_names
from .named_array import Variable, pick
from .state_names import strings

_INPUT_NAMES = ("InputName", "input_names", "u_name", "u_names", "inputs")
_OUTPUT_NAMES = ("OutputName", "output_names", "outputs")


def find_ports(variables: Sequence[Variable], layout: Layout, n: int, notes: list[str]) -> Ports | None:
    """The inputs and outputs that go with a layout of n variables. Faulty ones are left out, and the model is kept."""
    matrices = [v for v in variables if v.kind == "matrix" and 0 < len(v.shape) <= 2]
    name = next(iter(layout.values())).name
    try:
        if name == "a_mat":
            return _toolbox(matrices, n)
        B, C, D = (_partner(matrices, name, letter) for letter in "BCD")
        if "fx" in layout and B is None and C is None:
            return _in_blocks(matrices, D, layout["fx"].order, n)
        # A square B alone is as likely another tool's E. Matrices of other sizes belong to something else.
        B = B if B and B.shape[0] == n and (C or not B.order > 1) else None
        C = C if C and C.shape[-1] == n and (B or not C.order > 1) else None
        if B is None and C is None:
            return None
        inputs, outputs = (_names(variables, keys) for keys in (_INPUT_NAMES, _OUTPUT_NAMES))
        inputs = inputs if B and len(inputs or ()) == (*B.shape, 1)[1] else None
        outputs = outputs if C and len(outputs or ()) == (1, *C.shape)[-2] else None
        return checked_ports(n, B and B.read(), C and C.read(), D.read() if B and C and D else None, inputs, outputs)
    except InputError as error:
        notes.append(f"the inputs and outputs were left out: {error}")
        return None


def port_variables(ports: Ports | None) -> dict[str, Any]:
    """The matrices to write, under the names that `find_ports` reads."""
    return {"B": ports.B, "C": ports.C, "D": ports.D} if ports else {}


def _partner(matrices: Sequence[Variable], name: str, letter: str) -> Variable | None:
    """B_peak for A_peak, and a plain B only for a matrix with a plain name."""
    keys = [letter] if name.lower() in ("a", "j", "as", "fx", "a11") else partner_names(name, letter)
    return next(filter(None, (pick(matrices, key) for key in keys)), None)


def _names(variables: Sequence[Variable], keys: Sequence[str]) -> list[str] | None:
    lists = (strings(pick(variables, key), []) for key in keys)
    return next((names for names in lists if names and any(names)), None)


def _in_blocks(matrices: Sequence[Variable], D: Variable | None, states: int, n: int) -> Ports | None:
    """B1 and C1 on the states, and B2 and C2 on the rest, beside A11 to A22."""
    blocks = [pick(matrices, key) for key in ("B1", "B2", "C1", "C2")]
    if not all(blocks):
        return None
    B1, B2, C1, C2 = (real_matrix(block.read(), block.name) for block in blocks if block)
    if B1.shape != (states, B2.shape[1]) or C1.shape != (C2.shape[0], states):
        raise InputError("B1, B2, C1 and C2 do not fit the blocks of A; export all from the same model")
    return checked_ports(n, sp.vstack([B1, B2]), sp.hstack([C1, C2]), D and D.read())


def _toolbox(matrices: Sequence[Variable], n: int) -> Ports | None:
    """The Power System Toolbox has a matrix for each kind of signal: b_vr and c_p, and d_pvr or d_p_vr between them."""
    named = {v.name: v for v in sorted(matrices, key=lambda v: v.name) if len(v.shape) == 2 and 0 not in v.shape}
    inputs = {name: v for name, v in named.items() if name.startswith("b_") and v.shape[0] == n}
    outputs = {name: v for name, v in named.items() if name.startswith("c_") and v.shape[1] == n}
    if not inputs or not outputs:
        return None

    def feedthrough(c: Variable, b: Variable) -> Any:
        shape = c.shape[0], b.shape[1]
        D = named.get(f"d_{c.name[2:]}{b.name[2:]}") or named.get(f"d_{c.name[2:]}_{b.name[2:]}")
        if D is None or not (matrix := real_matrix(D.read(), D.name)).nnz:
            return sp.csc_array(shape)
        if matrix.shape != shape:
            raise InputError(f"{D} does not fit {c} and {b}; save all after one run of svm_mgen")
        return matrix

    return checked_ports(
        n,
        sp.hstack([real_matrix(b.read(), name) for name, b in inputs.items()]),
        sp.vstack([real_matrix(c.read(), name) for name, c in outputs.items()]),
        sp.bmat([[feedthrough(c, b) for b in inputs.values()] for c in outputs.values()]),
        [f"{name} {k}" for name, b in inputs.items() for k in np.arange(b.shape[1]) + 1],
        [f"{name} {k}" for name, c in outputs.items() for k in np.arange(c.shape[0]) + 1],
    )
