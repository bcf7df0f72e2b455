"""Dymola's `dslin.mat`, in which `ABCD` holds all four matrices, and `nx` counts the states."""

from __future__ import annotations

from collections.abc import Sequence

import scipy.sparse as sp

from ...errors import AGAIN, InputError
from .named_array import Variable


def state_space(variables: Sequence[Variable]) -> list[Variable] | None:
    """The file's variables as A, B, C and D with their names, or None if it is not Dymola's."""
    found = {variable.name: variable for variable in variables}
    heading = " ".join(found["Aclass"].read()) if "Aclass" in found and found["Aclass"].kind == "char" else ""
    if "Atrajectory" in heading:
        raise InputError("a Modelica simulation's result, not a model; linearise the model, and give its dslin.mat")
    if not all(key in found and found[key].kind == "matrix" and len(found[key].shape) == 2 for key in ("ABCD", "nx")):
        return None
    transposed, nx = "binTrans" in heading, found["nx"].read()
    if nx.shape != (1, 1) or sp.issparse(nx) or nx.item() not in range(1, min(found["ABCD"].shape) + 1):
        raise InputError(f"nx does not count states within {found['ABCD']}; linearise a model with states, or {AGAIN}")
    n = int(nx.item().real)
    whole = sp.csr_array(found["ABCD"].read().astype(complex))
    whole = sp.csr_array(whole.T) if transposed else whole
    blocks = {"A": whole[:n, :n], "B": whole[:n, n:], "C": whole[n:, :n], "D": whole[n:, n:]}
    result = [Variable(name, "matrix", block.shape, block.copy) for name, block in blocks.items()]
    if "xuyName" in found and found["xuyName"].kind == "char":
        rows = found["xuyName"].read()
        rows = list(map("".join, zip(*rows, strict=False))) if transposed else rows
        # A NUL ends each name. The inputs and outputs follow the states.
        names, end = [row.partition("\0")[0] for row in rows], whole.shape[1]
        lists = {"x_name": names[:n], "InputName": names[n:end], "OutputName": names[end:]}
        result += [Variable(key, "char", (len(own), 1), own.copy) for key, own in lists.items()]
    return result
