"""All eigenvalues in a small disc, with their right and left vectors.

SLEPc or ARPACK finds them. An Arnoldi run without their subspace then shows that the disc holds nothing else.
A Krylov space has only one copy of a repeated eigenvalue, so there a block iteration adds the others.
"""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy.linalg as la

from ..arrays import EPS, Array, orthonormal, random_vectors
from ..errors import KernelError
from ..pencil.factoring import Inverse, Pencil
from ..pencil.normalised import Normalised
from . import arpack, slepc
from .arnoldi import Arnoldi
from .dense import DenseBlocks
from .invariant import CAUTION, SAME, Eigenspace, clusters, joined, split
from .iteration import SubspaceIteration
from .nearest import Request

EIGENSOLVERS = {"slepc": slepc.nearest, "scipy": arpack.nearest}

# A result with a larger backward error is not an eigenpair.
_LARGEST_RESIDUAL = 1e-9
# Nor is one that rounding scatters by more than this part of itself, or of the small size in 1/s.
_MOST_BLUR, _SMALL = 0.02, 0.05
# The shift lies this part of the radius from the centre, where rounding may blur a defective eigenvalue.
_OFFSET = 0.2 * (0.6 + 0.8j)
# Vectors that are nearly parallel are accurate only as a whole, and from a shift well clear of them.
_WIDENINGS = (1, 6, 36, 216)
# Eigenvalues up to this many radii beyond the disc are taken too, which leaves a gap for the proof.
_BEYOND = 1.3
# The residual that the eigensolver is asked for, relative to |s|. Rounding allows little less.
_CONVERGED = 1e-13
# The proof is tried after each of these numbers of steps.
_STEPS = (2, 4, 8, 16, 32, 64)
# The last column of the block iteration stays this many radii from the shift.
_SPARE = 3.0
_MOST_ITERATIONS = 60


def eigenspaces(pencil: Pencil, centre: complex, radius: float, most: int | None = None) -> tuple[Eigenspace, ...]:
    """Every eigenvalue within `radius` of `centre`, and perhaps some just beyond. About `most` columns at most."""
    dense = DenseBlocks(pencil).within(centre, radius, most)
    return merged([*sparse_eigenspaces(pencil, centre, radius, most), *dense])


def merged(spaces: list[Eigenspace]) -> tuple[Eigenspace, ...]:
    """Joins the spaces that different blocks have for one eigenvalue. One that is too blurred is refused."""
    values, errors = np.array([space.value for space in spaces]), np.array([space.error for space in spaces])
    for space in spaces:
        if not max(space.error, space.spread) <= _MOST_BLUR * max(abs(space.value), _SMALL):
            raise KernelError(f"rounding blurs the eigenvalues near {space.value:.6g}")
    return tuple(joined([spaces[i] for i in group]) for group in clusters(values, CAUTION * errors, SAME))


def sparse_eigenspaces(
    pencil: Pencil, centre: complex, radius: float, most: int | None = None, expected: int = 1
) -> tuple[Eigenspace, ...]:
    """As `eigenspaces`, without those of the small blocks. The disc is thought to hold `expected` distinct ones."""
    if not len(pencil.core):
        return ()
    for widening in _WIDENINGS:
        spaces = _in_disc(pencil, centre, widening * radius, most, expected)
        if all(space.residual <= _LARGEST_RESIDUAL or not space.complete for space in spaces):
            # A wider disc gives its large errors to the neighbours that it takes in. They are left to their own discs.
            return tuple(space for space in spaces if widening == 1 or _may_lie_in(space, centre, radius))
    raise KernelError(f"rounding blurs the eigenvalues near {centre:.6g}")


def _may_lie_in(space: Eigenspace, centre: complex, radius: float) -> bool:
    reach = _BEYOND * radius + space.spread + CAUTION * space.error
    return bool(not space.complete or abs(space.value - centre) <= reach)


def _in_disc(pencil: Pencil, centre: complex, radius: float, most: int | None, expected: int) -> tuple[Eigenspace, ...]:
    inverse = pencil.shift_invert(centre + _OFFSET * radius, 0.01 * _OFFSET * radius)
    T = Normalised(inverse, pencil.core, pencil.n_states)
    reach = radius + abs(inverse.shift - centre)
    tolerance = float(np.clip(_CONVERGED * max(abs(centre), 1) / reach, 10 * EPS, 1e-6))
    most = min(most or T.n, T.n)
    count, before = min(expected, most), -1
    while True:
        request = Request(T, inverse.shift, count, tolerance, pencil.solvers.group)
        pairs = EIGENSOLVERS[pencil.solvers.eigensolver](request)
        inside = abs(pairs.right_values) * _BEYOND * reach >= 1
        theta, V = pairs.right_values[inside], pairs.right[:, inside]
        W = pairs.left[:, np.argsort(-abs(pairs.left_values))[: len(theta)]]
        found = inverse.shift + 1 / theta
        others = _others(T, V, reach)
        if others is None and V.shape == W.shape:
            spaces = _spaces(inverse, T, V, W)
            if all(space.residual <= _LARGEST_RESIDUAL for space in spaces):
                return spaces
            break
        new = np.zeros(0, complex) if others is None else inverse.shift + 1 / others
        distinct = len(clusters(found, np.zeros(len(found)), SAME))
        copies = len(new) > 0 and (abs(new[:, None] - found) <= SAME * abs(found)).any()
        if copies or count >= most or 0 < distinct <= before < count // 2:
            break
        count, before = min(3 * (max(count, distinct) + len(new)) // 2 + 1, most), distinct
    V, block, complete = _completed(T, V, reach, most, transposed=False)
    W = _completed(T, W, reach, most, transposed=True, columns=(V.shape[1], block))[0]
    spaces = _spaces(inverse, T, V, W, SAME if complete else np.inf)
    return spaces if complete else (_sample(spaces[0], centre, radius),)


def _spaces(inverse: Inverse, T: Normalised, V: Array, W: Array, same: float = SAME) -> tuple[Eigenspace, ...]:
    """One more solve gives the vectors on all variables."""
    if not V.size:
        return ()
    pencil = inverse.pencil
    B = np.zeros((pencil.n, W.shape[1]), complex)
    B[pencil.states] = T.expanded(orthonormal(W)[0].T, transposed=True).T
    V = inverse.refined(pencil.E_times(T.expanded(orthonormal(V)[0].T).T).T).T
    W = inverse.refined(B.T, transposed=True).T
    return split(pencil, V, W, same)


def _sample(space: Eigenspace, centre: complex, radius: float) -> Eigenspace:
    """Some members of a crowd that has too many. Unless they are equal, they give no more than its place and states."""
    if space.residual <= _LARGEST_RESIDUAL and abs(space.values - centre).max() <= _SPARE * radius:
        return replace(space, complete=False)
    right = orthonormal(space.right)[0]
    return Eigenspace(np.full(space.multiplicity, centre), right, right.conj(), space.residual, radius, True, False)


class _Deflated:
    """T on the complement of an invariant subspace, where it has its other eigenvalues."""

    def __init__(self, T: Normalised, V: Array) -> None:
        self._T, self._Q = T, np.asfortranarray(orthonormal(V)[0] if V.size else V)

    def _outside(self, x: Array) -> Array:
        rest: Array = x - self._Q @ (x.conj() @ self._Q).conj()
        return rest

    def apply(self, x: Array, transposed: bool = False, refined: bool = False) -> Array:
        return self._outside(self._T.apply(self._outside(x), transposed, refined))


def _others(T: Normalised, V: Array, reach: float) -> Array | None:
    """None if V holds all eigenvalues within `reach` of the shift. Else the Ritz values of those that it lacks."""
    if V.shape[1] >= T.n:
        return None
    arnoldi = Arnoldi(_Deflated(T, V), T.n, _STEPS[-1], seed=3)
    for steps in _STEPS:
        exclusion = arnoldi.run(steps)
        if exclusion.excludes_beyond(1 / reach):
            return None
        others = exclusion.theta[abs(exclusion.theta) * reach >= 1]
        if arnoldi.basis.invariant or (len(others) and steps > _STEPS[1]):
            break
    result: Array = others
    return result


def _completed(
    T: Normalised, start: Array, reach: float, most: int, transposed: bool, columns: tuple[int, int] | None = None
) -> tuple[Array, int, bool]:
    """Subspace iteration from the eigensolver's vectors, for all eigenvalues within `reach` of the shift.

    A random block holds as many copies as it has columns, so it grows until it has one to spare. Returns their
    basis, the block's size and whether one was spare. With `columns` = (wanted, block) it finds the nearest instead.
    """
    n = T.n
    block = columns[1] if columns else min(start.shape[1] + 3, max(most, 2), n)

    apply = partial(T.apply, transposed=transposed)

    def widened(X: Array, count: int, seed: int) -> Array:
        return np.hstack([X, apply(random_vectors(n, count, seed).T).T])

    subspace = SubspaceIteration(apply, widened(start[:, :block], max(block - start.shape[1], 0), seed=4))
    last, gain, trimmed = np.inf, 1.0, False
    for iteration in range(_MOST_ITERATIONS):
        subspace.step()
        block = len(subspace.H)
        S, U = la.schur(subspace.H, output="complex")
        distances = 1 / np.maximum(abs(np.diag(S)), 1e-150)
        ordered = np.sort(distances)
        spare = block == n or ordered[-1] > _SPARE * reach
        if not (columns or spare) and block < most:
            subspace.Y = widened(subspace.Y, min(block, most - block), seed=4 + block)
            last, gain = np.inf, 1.0
            continue
        near = distances <= _SPARE * reach
        if not (columns or trimmed) and block > 1.2 * near.sum() + 10:  # Doubling has overshot.
            U = la.lapack.ztrsen(near, S, U, job="N")[1][:, : near.sum()]
            subspace.Y, trimmed = widened(subspace.Y @ U, 3, seed=3), True
            last, gain = np.inf, 1.0
            continue
        d = columns[0] if columns else max(int((ordered <= reach).sum()), int(not spare))
        while not columns and 0 < d < block - 1 and ordered[d] < 1.05 * ordered[d - 1]:
            d += 1  # Never cut through a cluster.
        U = la.lapack.ztrsen(np.argsort(np.argsort(distances)) < d, S, U, job="N")[1][:, :d]
        error = subspace.residual(U)
        # An eigenvalue in the disc has grown by this much against the spare column. Enough of that, and it
        # cannot have stayed hidden in a random start.
        gain *= ordered[-1] / reach if iteration else 1.0
        shown = columns is not None or block == n or not spare or gain > 1e4 * np.sqrt(n)
        stalled = error > 0.7 * last and (error < 1e-6 or iteration > 20)
        if shown and (error < _CONVERGED or stalled or (not spare and iteration > 10)):
            return subspace.X @ U, block, spare
        last = error
    raise KernelError("the vectors of a repeated eigenvalue did not converge")
