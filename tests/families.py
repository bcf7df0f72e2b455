"""Seeded families of models that are ordinary to their users, and hard for a sparse eigensolver."""

import math
from functools import cache

import dense
import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from models import block, random_dae

import modewarp as mw
from modewarp.methods.split_steps import cosim

_built_in = cache(mw.load)


def _ring(rng, machines, driven=0):
    """The blocks (fx, fy, gx, gy) of classical machines on a ring. The first `driven` have negative damping."""
    inertia, damping = rng.uniform(6, 12, machines), rng.uniform(0.08, 0.35, machines)
    damping[:driven] *= -rng.uniform(0.5, 1.5)
    lines = np.roll(np.diag(rng.uniform(4, 8, machines)), 1, axis=1)
    lines = lines + lines.T
    one, pull = np.eye(machines), np.diag(3.3 / inertia)
    fx = np.block([[0 * one, 377 * one], [-pull, -np.diag(damping)]])
    gy = lines - np.diag(lines.sum(axis=1) + 3.3)
    return fx, np.vstack([0 * one, pull]), np.hstack([3.3 * one, 0 * one]), gy


def _with_states(ring, own):
    """The ring's blocks with further states, whose own matrix is `own`."""
    fx, fy, gx, gy = ring
    more = np.zeros((len(own), len(gy)))
    return la.block_diag(fx, own), np.vstack([fy, more]), np.hstack([gx, more.T]), gy


def cascade(seed, count=None):
    """Oscillators that each drive the next: block triangular, and far from normal."""
    rng = np.random.default_rng(seed)
    count = count or int(rng.integers(20, 70))
    A = la.block_diag(*(block(complex(-rng.uniform(0.2, 1.5), rng.uniform(3, 12))) for _ in range(count)))
    for i in range(0, 2 * count - 2, 2):
        A[i : i + 2, i + 2 : i + 4] = 20 * rng.standard_normal((2, 2))
    return mw.Model(A)


def noise(seed, idle=None):
    """ieee39's state matrix with idle controllers, and the noise of finite differences where zeros belong."""
    rng = np.random.default_rng(seed)
    idle = idle or int(rng.integers(20, 100))
    rates = np.where(rng.random(idle) < 0.3, 0, 10 ** rng.uniform(-1, 2, idle))
    A = la.block_diag(dense.state_matrix(_built_in("ieee39")), -np.diag(rates))
    noisy = (A == 0) & (rng.random(A.shape) < 0.4)
    noisy[120:][rates == 0] = False
    return mw.Model(A + noisy * 10 ** rng.uniform(-15, -12) * rng.standard_normal(A.shape))


def delay(seed, order=None):
    """A stabiliser that sees a remote speed through a Padé delay, in companion form."""
    rng = np.random.default_rng(seed)
    order, machines, lag = order or int(rng.integers(4, 11)), int(rng.integers(8, 30)), 10 ** rng.uniform(-3.2, -2)
    powers = np.arange(order + 1)
    factors = [math.comb(order, k) / math.perm(2 * order, k) for k in powers]
    below = factors * lag**powers
    below, above = below / below[-1], below * (-1.0) ** powers / below[-1]
    own = np.eye(order, k=1)
    own[-1] = -below[:-1]
    fx, fy, gx, gy = _with_states(_ring(rng, machines), own)
    source, target, gain = machines + machines // 2, machines, -rng.uniform(0.05, 0.3)
    fx[-1, source] = 1
    fx[target, -order:] = gain * (above - above[-1] * below)[:-1]
    fx[target, source] += gain * above[-1]
    return mw.Model.from_blocks(fx, fy, gx, gy)


def farm(seed, count=None, spread=None):
    """Wind turbines on one collector bus, whose parameters differ by the part `spread`."""
    rng = np.random.default_rng(seed)
    count = count or int(rng.integers(10, 60))
    spread = rng.choice([1e-6, 1e-4, 1e-2]) if spread is None else spread
    typical = np.array([110, 0.4, 900, 50, 10]) * rng.uniform(0.8, 1.2, 5)
    units, inputs = [], []
    for shaft, damping, lock, current, power in typical * (1 + spread * rng.standard_normal((count, 5))):
        unit = np.zeros((6, 6))
        unit[0, 1], unit[1, [0, 1, 4]] = 1, (-shaft, -damping, -8)
        unit[2, [2, 3]], unit[3, 2], unit[4, [4, 5]] = (-50, 1), -lock, (-current, current)
        unit[5, [1, 2, 5]] = 0.3, 0.5, -power
        units.append(unit)
        inputs.append([[0], [0], [50], [lock], [0], [-0.5]])
    fy = sp.hstack([sp.block_diag(inputs), sp.csr_matrix((6 * count, 1))])
    gx = sp.vstack([sp.block_diag([[[0, 0, 0.1, 0, 0.05, 0]]] * count), sp.csr_matrix((1, 6 * count))])
    ones = np.ones((count, 1))
    gy = sp.bmat([[-sp.identity(count), ones], [ones.T, np.array([[-count * rng.uniform(2, 5)]])]])
    return mw.Model.from_blocks(sp.block_diag(units), fy, gx, gy)


def equal_farm(seed, count=None):
    return farm(seed, count, 0.0)


def unstable_farm(seed, count=None, spread=None):
    """A farm whose shafts have negative damping."""
    rng = np.random.default_rng(seed)
    model = farm(seed, count, rng.choice([0, 1e-6, 1e-4, 1e-2]) if spread is None else spread)
    push = np.zeros(model.n_variables)
    push[1 : model.n_states : 6] = rng.uniform(0.5, 0.8)
    return mw.Model(model.J + sp.diags(push), model.E)


def pinned(seed, count=None):
    """Fixed variables, exported as a 1 in both matrices."""
    rng = np.random.default_rng(seed)
    count = count or int(rng.integers(30, 200))
    ring = mw.Model.from_blocks(*_ring(rng, int(rng.integers(4, 25))))
    return mw.Model(*(sp.block_diag([matrix, sp.identity(count)]) for matrix in (ring.J, ring.E)))


def masked(seed):
    """A ring in which one machine drives a swing."""
    rng = np.random.default_rng(seed)
    return mw.Model.from_blocks(*_ring(rng, int(rng.integers(3, 9)), driven=1))


def swapped(seed):
    """Slowly growing swings beside fast lags, in a full state matrix."""
    rng = np.random.default_rng(seed)
    growing = rng.uniform(0.002, 0.01, 2) + 1j * rng.uniform(4, 9, 2)
    values = [*growing, complex(-0.3, rng.uniform(2, 4)), *-rng.uniform(20, 45, rng.integers(3, 40))]
    A = la.block_diag(*map(block, values))
    turn = la.qr(rng.standard_normal(A.shape))[0]
    return mw.Model(turn @ A @ turn.T)


def retimed(seed, case="ieee39", decades=0.5):
    """A built-in grid with each time constant scaled at random. Many are unstable."""
    rng, model = np.random.default_rng(seed), _built_in(case)
    factors = sp.diags(10 ** rng.uniform(-decades, decades, model.n_variables))
    return mw.Model(model.J, factors @ model.E, model.names)


def window(seed):
    """A built-in grid whose time constants are scaled until it is unstable."""
    models = (retimed([seed, draw], ("ieee39", "ieee39-der")[seed % 2], 0.8) for draw in range(1000))
    return next(model for model in models if la.eigvals(dense.state_matrix(model)).real.max() > 1e-6)


def ringing(seed):
    """A ring with a very fast measurement lag."""
    rng = np.random.default_rng(seed)
    rate = 10 ** rng.uniform(4, 6)
    fx, fy, gx, gy = _with_states(_ring(rng, int(rng.integers(3, 25))), [[-rate]])
    fy[-1, 0] = rate
    return mw.Model.from_blocks(fx, fy, gx, gy)


def tied(model, grid, seed=0, strength=1e-6, links=3):
    """The model beside a grid, with weak links each way between states chosen at random."""
    rng, n = np.random.default_rng(seed), grid.n_variables

    def link(to, source):
        rows, columns = rng.choice(to.states, links), rng.choice(source.states, links)
        sizes = strength * to.E.diagonal()[rows] * rng.uniform(0.5, 1.5, links)
        return sp.coo_array((sizes, (rows, columns)), shape=(to.n_variables, source.n_variables))

    J = sp.bmat([[grid.J, link(grid, model)], [link(model, grid), model.J]])
    return mw.Model(
        J, sp.block_diag([grid.E, model.E]), [*grid.names, *(f"z{n + i}" for i in range(model.n_variables))]
    )


FAMILIES = {
    **{f.__name__: f for f in (cascade, noise, delay, farm, equal_farm, unstable_farm, pinned)},
    **{f.__name__: f for f in (masked, swapped, window, ringing)},
    "ieee39": retimed,
    "ieee39-der": lambda seed: retimed(seed, "ieee39-der"),
    "random": random_dae,
}
GROUPS = {"substeps:2": "fast", "multirate:2": "fast", "cosim": "split", "matdyn": "machines"}
# For these, the sizes at which a dense scan is quick.
_SMALL = {cascade: (10, 40), noise: (5, 20), pinned: (5, 60), random_dae: (2, 50)}
_SMALL |= dict.fromkeys((farm, equal_farm, unstable_farm), (3, 16))


def drawn(seed):
    """A family's name, and a small model of it. The families take turns."""
    name, family = list(FAMILIES.items())[seed % len(FAMILIES)]
    size = [int(np.random.default_rng([seed, 0]).integers(*_SMALL[family]))] if family in _SMALL else []
    return name, family(seed, *size)


def interfaced(seed):
    """A few modes, some repeated or unstable, whose interface error is up to 50 times their size; and a method.

    Under it they meet, fall on the real axis, stop growing and begin again, all within the stable step.
    """
    rng, blocks = np.random.default_rng([seed, 77]), []
    for _ in range(rng.integers(1, 4)):
        real, imag = rng.choice([-1, -1, 1]) * 10 ** rng.uniform(-2, 0.3), 10 ** rng.uniform(-1.5, 1.2)
        blocks += [[[real, imag], [-imag, real]]] * int(rng.choice([1, 1, 1, 1, 2, 3, 6]))
    blocks += [[[rng.choice([-1, -1, -1, 0.01]) * 10 ** rng.uniform(-1, 2.7)]] for _ in range(rng.integers(0, 4))]
    n = sum(map(len, blocks))
    mix = np.eye(n) + rng.normal(size=(n, n)) * rng.choice([0, 0.03, 0.3]) / n**0.5
    A, m = mix @ la.block_diag(*blocks) @ la.inv(mix), int(rng.integers(1, n + 1))
    gx = rng.normal(size=(m, n)) * (rng.random((m, n)) < 0.6)
    fy = rng.normal(size=(n, m)) * (rng.random((n, m)) < 0.6) * 10 ** rng.uniform(-1, 1.7)
    model = mw.Model(np.block([[A - fy @ gx, fy], [gx, -np.eye(m)]]), np.diag([1.0] * n + [0.0] * m))
    name = str(rng.choice(["heun:1", "heun:2", "heun:3", "heun-iterated:1"]))
    return model, name if name.startswith("heun:") else mw.method(name)


def scheme_for(model, rng, name=None):
    """Half the time the paper's Heun method, and else another scheme, with groups that suit the model."""
    name = name or str(rng.choice(["heun:1", "heun:2"] * 3 + ["heun-iterated:1", "opendss", *GROUPS]))
    if name.startswith("heun:"):
        return name
    speed = abs(dense.blocks(model)[0].diagonal())
    fast = model.states[speed >= speed.max() / 2]
    some = rng.choice(model.states, rng.integers(1, max(model.n_states // 3, 2)), replace=False)
    groups = {GROUPS[name]: sorted((fast if GROUPS[name] == "fast" else some).tolist())} if name in GROUPS else {}
    return mw.Scheme((cosim() if name == "cosim" else mw.method(name)).text, groups, name)
