"""Time constants too short for floating point, which some tools write where they mean none."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from ..errors import listing
from ..output.wording import plain

# An entry of E below this fraction of its row of J gives a rate whose powers overflow.
_SHORTEST = 1e-100
_NAMED = 3


def drop_vanishing_lags(J: sp.csc_array, E: sp.csc_array, names: Sequence[str]) -> tuple[sp.csc_array, tuple[str, ...]]:
    """E without the columns that have only such entries, and the doubt that this raises. Some state always stays."""
    if abs(E.data).min() >= _SHORTEST * abs(J.data).max(initial=0):
        return E, ()
    sizes, columns = abs(J).max(axis=1).toarray().ravel(), np.repeat(np.arange(E.shape[1]), np.diff(E.indptr))
    kept = np.isin(columns, columns[abs(E.data) >= _SHORTEST * sizes[E.indices]])
    if kept.all() or not kept.any():
        return E, ()
    states, shortest = np.unique(columns[~kept]), abs(E.data[~kept]).min()
    named = listing((f"{plain(names[i])} [{i}]" for i in states), _NAMED)
    doubt = (
        f"the time constant of {named} is as short as {shortest:.2g} and stands for 0: it is taken as 0, with no "
        "state; a simulator that integrates it explicitly needs it removed too"
    )
    return sp.csc_array((E.data[kept], (E.indices[kept], columns[kept])), shape=E.shape), (doubt,)
