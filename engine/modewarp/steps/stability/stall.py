"""A standstill: the step at which a scheme no longer moves a fast state, so that its eigenvalue is at z = 1.

On its way there that eigenvalue passes through the slow ones, and can make one of them grow for a while.
"""

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.iteration import STEPS, iterate_inverse
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.pencil.state_matrix import StateMatrix
from modewarp_kernels.search.locating import Search

from ...methods import Method
from ...modal.selection import GROWTH
from ...model.alignment import aligned
from ...model.workspace import Workspace
from .circle import outwards
from .onset import MARGIN
from .real_crossings import null_vectors
from .spectrum_at import is_new

# The slow eigenvalues are seen from these shifts. One that has not converged there is good to this part of itself.
_PROBES, _ROUGH = (2j, 10j), 0.05


def shaken(search: Search, own: Array) -> bool:
    """Whether a slow eigenvalue seems to grow, beside the model's `own` unstable ones."""
    search.survey(_PROBES)
    delta = np.append(search.findings.holes, search.findings.guesses)
    return bool(((outwards(delta, search.pencil.h.real) > GROWTH) & is_new(delta, _ROUGH * abs(delta), own)).any())


def stalled_state(work: Workspace, method: Method, step: float) -> tuple[int, float]:
    """The index of the state that stands still at this step, and its own rate with the held variables fixed.

    There `G - I = hWA`, and G's left vector and A times its right one are nearly null vectors of W.
    """
    family, model = method.family(work), work.model
    right, left = map(family.on_states, null_vectors(family.pencil, step))
    right = StateMatrix(work.pencil()).apply(right)
    parts = abs(left * right)
    J, E = aligned(model)
    # A state that only integrates a fast one takes as large a part, but has no rate of its own.
    rates = abs(J.diagonal()[model.states] / E.diagonal()[model.states])
    state = int(model.states[(parts / parts.max() * (rates * step + MARGIN)).round(6).argmax()])
    # What the state sees within a step: the other states, and where only some algebraic variables are held, the rest.
    free = np.flatnonzero(~held) if (held := method.held(model)).any() else model.states
    J, E = J[free][:, free], E[free][:, free]
    with Pencil(J, E, work.solvers) as seen:
        guess = (left @ StateMatrix(seen).apply(right)) / (left @ right) * (1 + MARGIN * 1j)
    # A zero mode moves the standstill a little. So the vectors only point to the eigenvalue of the state's device.
    labels = connected_components(abs(J) + abs(E), connection="strong")[1]
    device = np.flatnonzero(labels == labels[np.searchsorted(free, state)])
    start = np.zeros(len(free), complex)
    start[np.searchsorted(free, model.states)] = right
    J, E = J[device][:, device], E[device][:, device]
    lu = splu((J - guess * E).tocsc())
    before = iterate_inverse(lambda x: lu.solve(E @ x), start[device], STEPS - 1)
    x = lu.solve(E @ before)
    return state, float(abs(guess + np.vdot(x, before) / np.vdot(x, x)))
