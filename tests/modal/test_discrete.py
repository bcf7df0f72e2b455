"""The modes of a one-step matrix, against the logarithms of its dense eigenvalues."""

import numpy as np
import pytest
import scipy.linalg as la
import scipy.sparse as sp
from dense import state_matrix
from models import BACKENDS, block
from running import call, eigenvalues, swing

import modewarp as mw


def logarithms(G, h):
    """Of the upper half-plane, least damped first."""
    z = la.eigvals(G)
    z = z[(z.imag >= 0) & (abs(z) > 1e-3)]
    s = (np.log(abs(z)) + 1j * abs(np.angle(z))) / h
    s = s[s.imag > 0.2 * np.pi]
    return s[np.argsort(-s.real / abs(s))]


@pytest.mark.parametrize(("h", "backend"), [(5e-5, "slepc"), (0.01, "scipy"), (0.1, "slepc")])
def test_the_exact_step_of_a_grid_gives_its_modes_back(h, backend):
    grid = mw.load("ieee39")
    names = [grid.names[index] for index in grid.states]
    found = mw.critical_modes(mw.Model(la.expm(h * state_matrix(grid)), names=names, discrete=h), backend=backend)
    own = mw.critical_modes(grid)
    np.testing.assert_allclose(found.eigenvalues, own.eigenvalues, rtol=1e-7)
    assert not found.unstable and not found.warnings
    assert [mode.participation[0].name for mode in found] == [mode.participation[0].name for mode in own]
    assert abs(np.vdot(found[0].right, own[0].right)) == pytest.approx(1)
    assert mw.mode_shapes(found).swings[1].sentence == mw.mode_shapes(own).swings[1].sentence


@pytest.mark.parametrize("seed", range(4))
def test_eigenvalues_all_over_the_unit_disc(seed):
    """Among them a delay line's zeros, ringing near z = -1, and growth. Their order by |z| is another."""
    rng, h = np.random.default_rng(seed), 1e-3
    z = rng.uniform(0.3, 0.999, 40) ** 0.3 * np.exp(1j * np.pi * rng.random(40) ** 3)
    A = la.block_diag(*map(block, [*z, -0.98, -0.2, 1, 0.99, *([-1.01, 1.002] if seed % 2 else [])]), np.eye(2, k=1))
    mixing = np.eye(len(A)) + 0.02 * rng.standard_normal(A.shape)
    G = mixing @ A @ np.linalg.inv(mixing)
    model, true = mw.Model(G, discrete=h), logarithms(G, h)
    found = mw.critical_modes(model, 12, backend=BACKENDS[seed // 2])
    np.testing.assert_allclose(found.eigenvalues, true[:12], rtol=1e-8)
    growing = [(np.log(1.01) + np.pi * 1j) / h, np.log(1.002) / h] if seed % 2 else []
    np.testing.assert_allclose([mode.eigenvalue for mode in found.unstable], growing, rtol=1e-8)
    near = mw.critical_modes(model, 3, near=200).eigenvalues
    np.testing.assert_allclose(near, sorted(true, key=lambda s: abs(s - 400j * np.pi))[:3], rtol=1e-8)
    inside = true[(true.imag > 100 * np.pi) & (true.imag < 600 * np.pi) & (-true.real < 0.2 * abs(true))]
    np.testing.assert_allclose(
        mw.critical_modes(model, band=(50, 300), damping_below=20).eigenvalues, inside, rtol=1e-8
    )


def test_a_sparse_step_with_its_own_left_side():
    """The trapezoidal rule on a DAE, whose algebraic variables have z = 0."""
    grid, h = swing(40), 0.02
    half = sp.diags(np.where(grid.E.diagonal(), h / 2, 0)) @ grid.J
    algebraic = sp.diags(1.0 * (grid.E.diagonal() == 0)) @ grid.J
    G, E = grid.E + half, grid.E - half + algebraic
    found = mw.critical_modes(mw.Model(G, E, discrete=h))
    np.testing.assert_allclose(found.eigenvalues, logarithms(la.solve(E.toarray(), G.toarray()), h)[:5], rtol=1e-8)


def test_the_command_line(tmp_path):
    G = la.expm(0.01 * state_matrix(swing()))
    np.save(path := tmp_path / "Ad.npy", G)
    assert "--discrete" in call("modes", path).err
    found = call("modes", path, "--discrete", "10ms", "--json")
    np.testing.assert_allclose(eigenvalues(found.json), logarithms(G, 0.01)[:5], rtol=1e-8)
    assert "one-step" not in found.err and found.json["model"]["discrete"] == 0.01
    assert call("convert", path, tmp_path / "kept.npz", "--discrete", "0.01").status == 0
    assert call("modes", tmp_path / "kept.npz", "--json").json["modes"] == found.json["modes"]
    for line in ("check --method dirk --step 0.01", "response --input z0 --output z1", "modes --verify"):
        refused = call(*line.split(), tmp_path / "kept.npz")
        assert refused.status == 2 and "one-step matrix" in refused.err
    assert "states a step" in call("modes", tmp_path / "kept.npz", "--discrete", "1ms").err
    assert "is a grid" in call("modes", "ieee39", "--discrete", "1ms").err
