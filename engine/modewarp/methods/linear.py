"""Runge-Kutta and linear multistep methods: all whose G is a function of hA.

On `x' = s x` such a method has the *characteristic polynomial* `Φ(z, q) = Σ c[j, l] z^j q^l = 0`, with q = sh.
Its roots, G and the pencil all come from that one table.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import ExitStack
from itertools import accumulate
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.polynomial import polynomial as poly

from modewarp_kernels.arrays import Array
from modewarp_kernels.errors import SingularMatrix
from modewarp_kernels.pencil.state_matrix import StateMatrix

from ..errors import InputError
from ..model.dae import Model
from ..model.workspace import Workspace
from ..validation import step_size
from .base import LinearMethod, Step

# Coefficients typed with ten digits are consistent to this.
_CONSISTENT = 1e-9
# What is left of a coefficient that cancels.
_CANCELLED = 1e-14
_MOST_STAGES = 20
_FRACTIONS = 'write exact fractions such as "1/6"'


class Characteristic(LinearMethod):
    """`poles` are the d of the factors (1 - dq) of the leading coefficient, `c[-1]`."""

    def __init__(self, name: str, table: Array, poles: Array) -> None:
        self.name, self.steps = name, len(table) - 1
        self._table = table[:, : np.flatnonzero(table.any(axis=0))[-1] + 1]
        self._poles = poles
        # The same polynomial in d = z - 1, which keeps its digits as h → 0.
        binomials = np.array([[math.comb(j, m) for j in range(len(table))] for m in range(len(table))])
        self._shifted = binomials @ self._table
        self._shifted[0, :2] = 0, -self._shifted[1, 0]  # Consistency, to the last bit.
        self.order = self._order()

    def _order(self) -> int:
        """p with Φ(e^q, q) = O(q^(p+1))."""
        for power in range(2, 4 * _MOST_STAGES):
            terms = [
                c * j ** (power - degree) / math.factorial(power - degree)
                for (j, degree), c in np.ndenumerate(self._table)
                if degree <= power
            ]
            if abs(sum(terms)) > 10 * _CONSISTENT * sum(map(abs, terms)):
                break
        return power - 1

    def key(self) -> str:
        return f"{self.name} {self._table.tolist()}"

    def roots(self, q: Array) -> Array:
        """All roots z - 1 for each q, along a last axis."""
        c = np.moveaxis(poly.polyval(np.asarray(q, complex), self._shifted.T), 0, -1)
        lead = np.where(c[..., -1:] == 0, 1e-150, c[..., -1:])
        if self.steps == 1:
            return -c[..., :1] / lead
        if self.steps == 2:  # The quadratic formula, in the form that does not cancel.
            root = np.sqrt(c[..., 1:2] ** 2 - 4 * lead * c[..., :1])
            large = -(c[..., 1:2] + np.where((c[..., 1:2].conj() * root).real < 0, -root, root)) / 2
            return np.concatenate([c[..., :1] / np.where(large == 0, 1, large), large / lead], axis=-1)
        companion = np.zeros((*c.shape[:-1], self.steps, self.steps), complex)
        companion[..., 1:, :-1] = np.eye(self.steps - 1)
        companion[..., :, -1] = -c[..., :-1] / lead
        d: Array = np.linalg.eigvals(companion)
        # A root near 0 is good only to rounding beside the others. Their product gives it in full.
        small = abs(d).argmin(axis=-1)[..., None]
        others = np.where(np.arange(self.steps) == small, -1, d)
        product = np.prod(-others, axis=-1, keepdims=True)
        better = -c[..., :1] / lead / np.where(product == 0, 1, product)
        np.put_along_axis(d, small, np.where(product == 0, np.take_along_axis(d, small, -1), better), -1)
        return d

    def principal_root(self, s: complex, steps: Array) -> Array:
        """z - 1 at these steps, for the root that starts from z = 1 at h = 0."""
        if self.steps == 1:
            return self.roots(s * steps)[..., 0]
        start = min(1e-2 / abs(s), steps.min())
        path = np.union1d(steps, np.geomspace(start, steps.max(), int(60 * math.log(steps.max() / start)) + 1))
        roots = self.roots(s * path)
        # For each root, the nearest one at the next step.
        successors = abs(roots[:-1, :, None] - roots[1:, None, :]).argmin(axis=2).tolist()
        chosen = list(accumulate(successors, lambda j, nearest: nearest[j], initial=int(abs(roots[0]).argmin())))
        principal: Array = roots[np.arange(len(path)), chosen]
        return principal[np.searchsorted(path, steps)]

    def operator(self, work: Workspace, h: float, stack: ExitStack) -> Step:
        """x_{n+1} = -Σ c_j(hA)/c_k(hA) x_j, with one solve of the step matrix E - dhJ for each pole d."""
        inverses = {}
        for d in dict.fromkeys(self._poles):
            try:
                inverses[d] = stack.enter_context(work.coupled().fork()).factor(1 / (d * h))
            except SingularMatrix:
                raise InputError(
                    f"the step matrix of {self.name} is singular at h = {h:g} s; change the step"
                ) from None
        fractions = [self._fraction(-row) for row in self._table[-2::-1]]
        explicit = any(len(polynomial) > 1 for polynomial, _ in fractions)
        A = StateMatrix(stack.enter_context(work.coupled().fork())) if explicit else None

        def term(j: int, x: Array, transposed: bool) -> Array:
            polynomial, weights = fractions[j]
            y = polynomial[-1] * x
            if A is not None:
                x = A.project(x, transposed)
                y = polynomial[-1] * x
                for coefficient in polynomial[-2::-1]:
                    y = coefficient * x + h * A.apply(y, transposed)
            rest = np.zeros_like(x)
            for d, weight in zip(self._poles, weights, strict=True):
                rest = -inverses[d].apply(rest + weight * x, transposed) / (d * h)
            result: Array = y + rest
            return result

        def G(x: Array, transposed: bool) -> Array:
            past = x.reshape(self.steps, -1)
            if not transposed:
                return np.append(sum(term(j, past[j], False) for j in range(self.steps)), past[:-1])
            result = np.array([term(j, past[0], True) for j in range(self.steps)])
            result[:-1] += past[1:]
            return result.ravel()

        return G

    def _fraction(self, numerator: Array) -> tuple[Array, list[complex]]:
        """p and w with numerator/c_k = p(q) + (w_n + (... + w_1/(1 - d_1 q) ...))/(1 - d_n q)."""
        weights = []
        for d in self._poles:
            numerator, remainder = poly.polydiv(numerator, [1, -d])
            weights.append(complex(remainder[0]))
        return poly.polytrim(numerator), weights

    def pencil(self, model: Model, step: float) -> Model:
        """The states p come first. Then u_l = (hA)^l x, each but the last with its algebraic variables.

        `E u_{l+1} = h J u_l`, and `Σ φ_ml (hδ)^m u_l = 0` is unrolled in δ by Horner's rule.
        """
        h, phi = step_size(step), self._shifted
        k, degree = self.steps, phi.shape[1] - 1
        identity = sp.identity(model.n_states, format="csr")
        pick = [sp.identity(model.n_variables, format="csr")[model.states]] * degree + [identity]
        blocks: list[list[Any]] = [[None] * (k + degree + 1) for _ in range(k + degree + 1)]
        for i in range(k + 1):  # Row k defines the first p.
            m, following = (k - 1 - i, i + 1) if i < k else (k, 0)
            blocks[i][k:] = [-c / h * block for c, block in zip(phi[m], pick, strict=True)]
            if i != k - 1:
                blocks[i][following] = identity / h
        for level in range(degree):
            blocks[k + 1 + level][k + level] = h * model.J
            blocks[k + 1 + level][k + level + 1] = -model.E[:, model.states] @ pick[level + 1]
        J = sp.bmat(blocks)
        return Model(J, sp.diags((np.arange(J.shape[0]) < k * model.n_states) * 1.0), title=self.name)


class RungeKutta(Characteristic):
    """The method with the Butcher tableau (a, b). The nodes `c`, if given, must be a's row sums.

    z = R(q) = 1 + q bᵀ(I - qa)⁻¹ 1.
    """

    def __init__(
        self,
        a: Sequence[Sequence[float]],
        b: Sequence[float],
        c: Sequence[float] | None = None,
        name: str = "runge-kutta",
    ) -> None:
        weights, matrix = _numbers(b, "b", 1), _numbers(a, "a", 2)
        n = len(weights)
        if matrix.shape != (n, n):
            raise InputError(f"a is {matrix.shape[0]}×{matrix.shape[1]} but b has {n} weights; give a {n}×{n} matrix")
        if abs(weights.sum() - 1) > _CONSISTENT:
            raise InputError(
                f"the weights b add up to {weights.sum():.12g}, not 1, so the method is inconsistent; {_FRACTIONS}"
            )
        if c is not None:
            nodes = _numbers(c, "c", 1)
            if len(nodes) != n or not np.allclose(nodes, matrix.sum(axis=1), rtol=0, atol=_CONSISTENT):
                sums = ", ".join(f"{x:.12g}" for x in matrix.sum(axis=1))
                raise InputError(f"the nodes c are not the row sums of a ({sums}); correct them, or leave c out")
        poles: Array = np.linalg.eigvals(matrix) if np.triu(matrix, 1).any() else np.diag(matrix)
        poles = poles[abs(poles) > _CANCELLED]
        Q = np.zeros(n + 1)
        Q[: len(poles) + 1] = np.real(np.poly(poles))
        series = np.array([1.0] + [weights @ np.linalg.matrix_power(matrix, j).sum(axis=1) for j in range(n)])
        P = np.convolve(Q, series)[: n + 1]
        P[abs(P) < _CANCELLED * np.convolve(abs(Q), abs(series))[: n + 1]] = 0
        super().__init__(name, np.array([-P, Q]), poles)
        self.implicit_solves = len(poles)
        # A first stage at x_n reuses the last solution, and so does a result that equals the last stage.
        reused = int(not matrix[0].any()) + int(np.allclose(matrix[-1], weights))
        self.network_solves = max(n + 1 - len(poles) - reused, 0)


class Multistep(Characteristic):
    """`Σ alpha_j x_{n+j} = h Σ beta_j f_{n+j}`, oldest first. A mode becomes the principal root."""

    def __init__(self, alpha: Sequence[float], beta: Sequence[float], name: str = "multistep") -> None:
        rho, sigma = _numbers(alpha, "alpha", 1), _numbers(beta, "beta", 1)
        if len(rho) != len(sigma) or len(rho) < 2:
            raise InputError(
                f"alpha has {len(rho)} coefficients and beta {len(sigma)}; give both k + 1 for k steps, oldest first"
            )
        if rho[-1] == 0:
            raise InputError("the last alpha is 0, so the formula does not give the new value; list them oldest first")
        rho, sigma = rho / rho[-1], sigma / rho[-1]
        if abs(rho.sum()) > _CONSISTENT:
            raise InputError(f"alpha adds up to {rho.sum():.12g}, not 0, so the method is inconsistent; {_FRACTIONS}")
        slope = np.arange(len(rho)) @ rho
        if abs(slope - sigma.sum()) > _CONSISTENT:
            raise InputError(
                f"Σ j·alpha_j is {slope:.12g} but Σ beta_j is {sigma.sum():.12g}, so the method is inconsistent; "
                f"list both oldest first, and {_FRACTIONS}"
            )
        roots = poly.polyroots(rho)
        repeated = (abs(roots[:, None] - roots) < 1e-4).sum(axis=1) > 1
        bad = (abs(roots) > 1 + 1e-7) | (repeated & (abs(roots) > 1 - 1e-4))
        if bad.any():
            raise InputError(
                f"alpha has the root {roots[bad][0]:.6g}, so the method is not zero-stable and diverges at every "
                "step size; check the coefficients"
            )
        super().__init__(name, np.array([rho, -sigma]).T, sigma[-1:][sigma[-1:] != 0])
        self.implicit_solves = int(sigma[-1] != 0)
        self.network_solves = 1 - self.implicit_solves


class Theta(RungeKutta):
    """`G = [I - h(1-θ)A]⁻¹ (I + hθA)`. θ weights the *explicit* part: 0 is backward Euler, 0.5 trapezoidal."""

    def __init__(self, theta: float) -> None:
        if isinstance(theta, bool) or not isinstance(theta, int | float) or not 0 <= theta <= 0.5:
            raise InputError(
                f"θ is {theta!r}; give 0 (backward Euler) to 0.5 (trapezoidal): here θ weights the explicit part"
            )
        self.theta = float(theta)
        weights = [theta, 1 - theta]
        super().__init__([[0, 0], weights], weights, name=f"theta:{theta:.15g}")


class Dirk(RungeKutta):
    """2S-DIRK: `G = (I - αhA)⁻¹ (I - αβhA) (I - αhA)⁻¹`, with α = 1 - 1/√2 and β = -√2."""

    def __init__(self) -> None:
        alpha, beta = 1 - 1 / math.sqrt(2), -math.sqrt(2)
        weights = [(1 - beta) * alpha, alpha]
        super().__init__([[alpha, 0], weights], weights, name="dirk")


def rk4() -> RungeKutta:
    a: list[list[float]] = [[0, 0, 0, 0], [0.5, 0, 0, 0], [0, 0.5, 0, 0], [0, 0, 1.0, 0]]
    return RungeKutta(a, [1 / 6, 1 / 3, 1 / 3, 1 / 6], name="rk4")


def radau5() -> RungeKutta:
    r = math.sqrt(6)
    a = [
        [(88 - 7 * r) / 360, (296 - 169 * r) / 1800, (-2 + 3 * r) / 225],
        [(296 + 169 * r) / 1800, (88 + 7 * r) / 360, (-2 - 3 * r) / 225],
        [(16 - r) / 36, (16 + r) / 36, 1 / 9],
    ]
    return RungeKutta(a, a[-1], name="radau5")


def ab2() -> Multistep:
    return Multistep([0, -2, 2], [-1, 3, 0], "ab2")


def bdf2() -> Multistep:
    return Multistep([1, -4, 3], [0, 0, 2], "bdf2")


def _numbers(value: Any, name: str, dimensions: int) -> Array:
    try:
        array = np.array(value, float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.ndim != dimensions or array.size == 0 or not np.isfinite(array).all():
        kind = "a list of finite numbers" if dimensions == 1 else "a square table of finite numbers, zeros included"
        raise InputError(f"{name} is not {kind}; correct it")
    if len(array) > _MOST_STAGES + 1:
        raise InputError(f"{name} has {len(array)} entries; the limit is {_MOST_STAGES} stages or steps")
    return array
