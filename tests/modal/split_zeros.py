"""Grids whose zero eigenvalue is defective, so that rounding splits it by its square or cube root."""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

import modewarp as mw


def island(rng, machines, clock):
    """Machines with no governor, damped only against one another: their common angle and speed are a double zero.

    With a `clock`, a loop so weak that it only joins the blocks integrates an angle, and the zero is triple.
    """
    inertia, reactance = rng.uniform(6, 12, machines), rng.uniform(2.5, 4, machines)
    lines = np.roll(np.diag(rng.uniform(4, 8, machines)), 1, axis=1)
    lines[0, 1] *= 10 ** rng.uniform(0, 5)  # A short line, whose rounding splits the zero further.
    lines = lines + lines.T
    network, one = lines - np.diag(lines.sum(axis=1)), np.eye(machines)
    ring = (lines > 0) - 2 * one
    pull, dampers = np.diag(reactance / inertia), rng.uniform(2, 6) * ring / inertia[:, None]
    fx = np.block([[0 * one, 377 * one], [-pull, dampers]])
    fy, gx = np.vstack([0 * one, pull]), np.hstack([np.diag(reactance), 0 * one])
    J = np.block([[fx, fy], [gx, network - np.diag(reactance)]])
    E = np.diag([1.0] * 2 * machines + [0.0] * machines)
    if clock:
        J, E = la.block_diag(J, 0), la.block_diag(E, 1)
        J[-1, 0], J[machines, -1] = 0.01, 1e-30
    return J, E


def grid(seed, islands, clock=False, as_state_matrix=False):
    """The model, and its eigenvalues but for the zeros. The islands are tied by entries of the size of rounding."""
    rng = np.random.default_rng(seed)
    parts = [island(rng, int(rng.integers(4, 40)), clock) for _ in range(islands)]
    spectra = [la.eigvals(*part) for part in parts]
    spectrum = np.concatenate([s[np.isfinite(s) & (abs(s) > 0.01)] for s in spectra])
    J, E = (la.block_diag(*matrices) for matrices in zip(*parts, strict=True))
    firsts = np.cumsum([len(part[0]) for part in parts]) - 1 - clock
    J[firsts, np.roll(firsts, 1)] += 1e-17
    x, y = np.flatnonzero(E.diagonal()), np.flatnonzero(E.diagonal() == 0)
    if as_state_matrix:
        return mw.Model(J[x][:, x] - J[x][:, y] @ la.solve(J[y][:, y], J[y][:, x])), spectrum
    return mw.Model(sp.csc_matrix(J), sp.csc_matrix(E)), spectrum
