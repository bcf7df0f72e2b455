"""Following a *crowd*: many equal or close eigenvalues, as of the units of a wind farm, that share one subspace."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..eigen.dense import repeated
from ..eigen.invariant import CAUTION, SAME, Eigenspace, clusters, joined
from ..pencil.factoring import Pencil

# At least this many eigenvalues are a crowd: block Arnoldi then costs more in dense work than it saves in solves.
CROWD = 5


def split_off_twins(pencil: Pencil, space: Eigenspace) -> Iterator[tuple[Eigenspace, Array | None]]:
    """*Twins* are equal, uncoupled blocks of the pencil. Their eigenvalues move alike, so one block stands for all.

    Yields the space's part in the first of each set of twins, with their states [block, state]; then the rest.
    A batch of the pencil holds its small diagonal blocks of one size, and equal blocks have one kind.
    """
    if space.multiplicity < CROWD or not pencil.batches:
        yield space, None
        return
    rest, used = np.ones(space.multiplicity, bool), space.right != 0
    counts = used.sum(axis=0)
    for batch in pencil.batches:
        within = used[batch.states].sum(axis=1) == counts  # [block, column]
        for kind in np.unique(batch.kinds[within.any(axis=1)]):
            (blocks,) = np.nonzero((batch.kinds == kind) & within.any(axis=1))
            if len(blocks) > 1 and np.ptp(within[blocks].sum(axis=1)) == 0:
                rest &= ~within[blocks].any(axis=0)
                yield _take_columns(space, within[blocks[0]]), batch.states[blocks]
    if rest.any():
        yield space if rest.all() else _take_columns(space, rest), None


def restore_twins(space: Eigenspace, twins: Array | None) -> Eigenspace:
    """The inverse of `split_off_twins`: the first block's space, copied to all."""
    if twins is None:
        return space
    return repeated(replace(space, right=space.right[twins[0]], left=space.left[twins[0]]), twins, len(space.right))


def cut_crowd(space: Eigenspace) -> list[Eigenspace]:
    """The parts of a crowd, cut where its eigenvalues are furthest apart. Its columns must be eigenvectors."""
    errors = np.full(space.multiplicity, CAUTION * space.error)
    gap = space.spread / (abs(space.value) or 1)
    while len(groups := clusters(space.values, errors, max(gap, SAME))) == 1 and gap > SAME:
        gap /= 4
    return [_take_columns(space, group) for group in groups]


def match_members(old: Sequence[Eigenspace], new: Sequence[Eigenspace]) -> Array:
    """The place among the new eigenvalues of each old one. Both are counted space by space, each space sorted.

    A step keeps the places, but for the members of a crowd that has come apart, whose real parts may cross. Those
    go where their spectral projectors overlap most.
    """
    if not any(space.multiplicity >= CROWD and space.spread > SAME * abs(space.value) for space in old):
        return np.arange(sum(space.multiplicity for space in old))
    from scipy.optimize import linear_sum_assignment  # It is slow to import, and seldom needed.

    a, b = (joined([sort_members(space) for space in side]) for side in (old, new))
    places: Array = linear_sum_assignment(a.find_overlaps(b).real, maximize=True)[1]
    return places


def sort_members(space: Eigenspace) -> Eigenspace:
    """The space with its eigenvalues sorted, by real part first, and its vectors in the same order."""
    return _take_columns(space, np.argsort(space.values))


def _take_columns(space: Eigenspace, columns: Array) -> Eigenspace:
    return replace(space, values=space.values[columns], right=space.right[:, columns], left=space.left[:, columns])
