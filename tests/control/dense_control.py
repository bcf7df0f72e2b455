"""Responses and closed loops from dense formulas."""

import numpy as np
import scipy.linalg as la
from dense import least_damped

import modewarp as mw


def by_damping(values):
    return values[least_damped(values)]


def state_space(model, B, C):
    """A, B, C and D on the states, for inputs to the equations and outputs of the variables."""
    J, E, x = model.J.toarray(), model.E.toarray(), model.states
    y = np.setdiff1d(np.arange(model.n_variables), x)
    Jb, n = np.hstack([J[:, x], B]), len(x)
    solved = -np.linalg.solve(J[np.ix_(y, y)], Jb[y]) if len(y) else Jb[y]
    AB = np.linalg.solve(E[np.ix_(x, x)], Jb[x] + J[np.ix_(x, y)] @ solved)
    CD = np.hstack([C[:, x], np.zeros((len(C), B.shape[1]))]) + C[:, y] @ solved
    return AB[:, :n], AB[:, n:], CD[:, :n], CD[:, n:]


def between(model, inputs, outputs):
    """The same between variables, by their whole names."""
    one = np.eye(model.n_variables)
    return state_space(model, one[:, list(map(model.names.index, inputs))], one[list(map(model.names.index, outputs))])


def transfer(system, s):
    A, B, C, D = system
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


def dominant(system, low=0.1, high=10):
    """The poles of the band with under 50 % damping, most dominant first, and the dominance of each."""
    A, B, C, _ = system
    s, V = la.eig(A)
    sizes = np.linalg.norm(C @ V, axis=0) * np.linalg.norm(np.linalg.solve(V, B), axis=1) / abs(s.real)
    kept = (s.imag >= 2 * np.pi * low) & (s.imag <= 2 * np.pi * high) & (abs(s.real) < abs(s) / 2)
    order = np.argsort(-sizes[kept])
    return s[kept][order], sizes[kept][order]


def delayed_roots(system, numerator, denominator, delay, nodes=40):
    """The loop's roots by Chebyshev collocation of the signal's history, which owes nothing to Padé."""
    from scipy.signal import tf2ss

    (A, B, C, D), (Ak, Bk, Ck, Dk) = system, tf2ss(numerator, denominator)
    t = np.cos(np.pi * np.arange(nodes + 1) / nodes)
    weights = np.r_[2, np.ones(nodes - 1), 2] * (-1.0) ** np.arange(nodes + 1)
    slopes = np.outer(weights, 1 / weights) / (t[:, None] - t + np.eye(nodes + 1))
    slopes = (slopes - np.diag(slopes.sum(axis=1)))[1:] * 2 / delay
    late, now = np.eye(nodes)[-1:], slopes[:, :1]
    whole = np.block(
        [
            [A, B @ Ck, B @ Dk @ late],
            [np.zeros((len(Ak), len(A))), Ak, Bk @ late],
            [now @ C, now @ D @ Ck, slopes[:, 1:] + now @ D @ Dk @ late],
        ]
    )
    return la.eigvals(whole)


def structure(seed, count=6, inputs=1, outputs=1, feedthrough=0.0):
    """Oscillators from 0.2 to 3 Hz with 0.3 to 20 % damping and a few lags, mixed, with inputs and outputs."""
    rng = np.random.default_rng(seed)
    omegas, ratios = 2 * np.pi * rng.uniform(0.2, 3, count), 10 ** rng.uniform(-2.5, -0.7, count)
    blocks = [[[-z * w, w], [-w, -z * w]] for w, z in zip(omegas, ratios, strict=True)]
    A = la.block_diag(*blocks, *-(10 ** rng.uniform(-1, 2, 3)))
    mixing = np.eye(len(A)) + 0.3 * rng.standard_normal(A.shape) / np.sqrt(len(A))
    B, C = rng.standard_normal((len(A), inputs)), rng.standard_normal((outputs, len(A)))
    system = mixing @ A @ np.linalg.inv(mixing), B, C, feedthrough * rng.standard_normal((outputs, inputs))
    return mw.Model(system[0], B=B, C=C, D=system[3]), system
