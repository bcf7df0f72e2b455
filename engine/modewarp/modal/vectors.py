"""A mode's right and left vectors on all variables. The search gives them on the states of the mode's own block."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from modewarp_kernels.arrays import Array, inverted, length, random_vectors
from modewarp_kernels.eigen.invariant import SAME, Eigenspace
from modewarp_kernels.eigen.iteration import iterate_inverse
from modewarp_kernels.errors import SingularMatrix
from modewarp_kernels.pencil.factoring import Inverse

from ..model.workspace import Workspace

# One inverse iteration at this distance, relative to |s|, leaves about as small an error. Further away it takes two.
_NEAR = 1e-11
# Links between two copies of an eigenvalue multiply an inverse iteration by more than this. Else it gives about 1.
_CHAINED = 10
# Where links are cut, the vectors take a pass for each link in a chain. So those of a few modes are kept.
_MOST_KEPT = 10


def whole_vectors(work: Workspace, space: Eigenspace, links: Sequence[bool] = (True, True)) -> tuple[Array, Array]:
    """v on all variables and w on all equations of the balanced model, with wᵀE v = I.

    (J - σE)⁻¹E v = v/(s - σ) for any σ. Copies that drive one another have no such vectors, and keep their own.
    A side without `links` is that of the mode's own block, and zero elsewhere.
    """
    if not work.pencil().given.links.exist:
        return _iterated(work, space, links)
    kept: dict[bytes, tuple[Array, Array]] = work.cached("whole vectors", dict)
    key = hashlib.sha256(space.right.tobytes() + space.left.tobytes() + bytes(map(bool, links))).digest()
    V, W = map(np.copy, kept[key]) if key in kept else _iterated(work, space, links)
    if len(kept) < _MOST_KEPT and space.multiplicity == 1:
        kept[key] = V.copy(), W.copy()
    return V, W


def _iterated(work: Workspace, space: Eigenspace, links: Sequence[bool]) -> tuple[Array, Array]:
    given, states = work.pencil().given, work.model.states
    E = work.model.E[:, states]
    inverse = _beside(work, space, _NEAR)
    if space.defective and given.links.may_chain(space.projector_diagonal):
        links = (False, False)

    def solve_right(right: Array) -> Array:
        return given.solved(inverse.refined, E @ right, links=links[0])

    def solve_left(left: Array) -> Array:
        B = np.zeros((E.shape[0], left.shape[1]), complex)
        B[states] = left
        return given.solved(inverse.refined, B, transposed=True, links=links[1])

    right, left = space.right, space.left
    if abs(inverse.shift - space.value) >= 10 * _NEAR * abs(space.value):
        right = iterate_inverse(lambda x: solve_right(x)[states], right, steps=1)
        left = iterate_inverse(lambda x: E.T @ solve_left(x), left, steps=1)
    V, W = solve_right(right), solve_left(left)
    V = V @ inverted(space.left.T @ V[states])
    W = W @ inverted(V[states].T @ (E.T @ W))
    return V, W


def column(space: Eigenspace, weights: Array | None = None) -> Eigenspace:
    """One pair of a repeated eigenvalue's vectors: the first, or a multiple of the combination with these weights."""
    if weights is None or space.multiplicity == 1:
        return replace(space, right=space.right[:, :1], left=space.left[:, :1])
    right, left = space.right @ weights, space.left @ weights.conj()
    return replace(space, right=right[:, None], left=left[:, None] / (left @ right))


def is_chained(work: Workspace, space: Eigenspace) -> bool:
    """Whether one block's copy of the eigenvalue drives another's, which makes it defective."""
    inverse, states = _beside(work, space, SAME), work.model.states
    weights = random_vectors(space.multiplicity, 1)
    try:
        V = work.pencil().given.solved(inverse.refined, work.model.E[:, states] @ (space.right @ weights))
    except SingularMatrix:
        return True
    return not length(space.left.T @ V[states]) * abs(space.value - inverse.shift) < _CHAINED


def _beside(work: Workspace, space: Eigenspace, part: float) -> Inverse:
    nudge = max(part * abs(space.value), 100 * space.error, 10 * space.spread) * (0.6 + 0.8j)
    return work.pencil().shift_invert(space.value + nudge, nudge)
