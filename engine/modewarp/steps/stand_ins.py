"""Time constants such as 1e-9 s, which a modeller writes where there is no lag, and which then set the stable step."""

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.errors import KernelError

from ..errors import ModewarpError
from ..model.alignment import aligned
from ..model.dae import Model
from ..model.workspace import Workspace
from .recommendation import Recommendation
from .retiming import Rerun, Retiming, TimeConstant, rerun, searched

# A lag stands for none if it is at most this long, in seconds, ...
_LONGEST = 1e-4
# ... and turns no critical mode by more than this angle, in radians, as the real lags of a circuit model do, ...
_UNSEEN = 1e-2
# ... and if the stable step grows by this factor without it.
_GAIN = 10


def remove_stand_ins(work: Workspace, before: Recommendation) -> Retiming | None:
    """None unless such time constants bind the step. Their states are made algebraic, and the model is run again."""
    model, blowup = work.given, before.stable.limited_by
    if before.bound_by != "stability" or blowup is None or blowup.eigenvalue.imag or blowup.cause == "damping":
        return None
    longest = _UNSEEN / max(abs(before.modes.eigenvalues).max(initial=0), _UNSEEN / _LONGEST) * (1 + 1e-9)
    if -blowup.eigenvalue.real * longest < 0.5:  # A lag's eigenvalue is near -1/T.
        return None

    def task(_: int) -> tuple[tuple[TimeConstant, ...], Rerun] | None:
        try:
            times = _time_constants(model)
            leader = blowup.stalled[0] if blowup.stalled else blowup.states[0].index
            if np.isinf(times[leader]):  # Its feedback goes through an algebraic variable.
                times[leader] = -1 / blowup.eigenvalue.real
            if times[leader] > longest:
                return None
            E = model.E @ sp.diags(1.0 * (times > longest))
            with searched(work, before.modes, Model(model.J, E, model.names, facts=model.facts)) as changed:
                after = rerun(*changed, before)
        except (ModewarpError, KernelError):  # Without them the model is none, so they stand for more than 0.
            return None
        short = np.flatnonzero(times <= longest).tolist()
        return tuple(TimeConstant(model.names[i], float(times[i]), 0.0, index=i) for i in short), after

    (found,) = work.ranks.map(f"stand-ins {before.method.key()}", task, [0])
    if found is None or found[1].stable_step < _GAIN * before.stable.step:
        return None
    return Retiming(found[0], None, before, found[1])


def _time_constants(model: Model) -> np.ndarray:
    """T of each variable whose equation is `T x' = -x + ...`, and inf for all others."""
    J, E = (matrix.diagonal() for matrix in aligned(model))
    lags = np.sign(J) * np.sign(E) < 0
    return np.divide(-E, J, out=np.full(len(J), np.inf), where=lags)
