"""The free response of the most critical mode, as each method simulates it through the matrix-free G."""

import math
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np

from modewarp_kernels.arrays import Array

from ..methods import Method
from ..modal.critical import Modes
from ..model.workspace import Workspace, progress
from ..output.document import BLOWN_UP, Document
from .distortion import true_states

_PERIODS = 6
# A picture is not worth more than seconds: a run ends after this many steps times variables, within these bounds.
_WORK = 1e8
_STEPS = (200, 20_000)
_MOST_POINTS = 600


@dataclass(frozen=True, eq=False)
class Run:
    """The first mode's top state against time. The exact response is Re e^(st)."""

    method: Method
    step: float
    times: Array
    values: Array


def duration(modes: Modes) -> float:
    return _PERIODS / modes[0].frequency_hz


def ring_downs(work: Workspace, modes: Modes, cases: Sequence[tuple[Method, float]]) -> tuple[Run, ...]:
    if not len(modes) or not modes[0].frequency_hz:
        return ()
    mode = modes[0]
    top = int(np.searchsorted(work.model.states, mode.participation[0].index))

    def run(case: int) -> tuple[Array, Array]:
        method, h = cases[case]
        count = min(math.ceil(duration(modes) / h), int(np.clip(_WORK / work.model.n_variables, *_STEPS)))
        start = true_states(work, mode)
        x = method.carried(work, mode.eigenvalue, start / start[top], h).real.astype(complex)
        values = [1.0]
        with ExitStack() as stack:
            G = method.operator(work, h, stack)
            while len(values) <= count and abs(values[-1]) < BLOWN_UP:
                x = G(x, False)
                values.append(float(x[top].real))
        # An odd stride keeps the zigzag of an eigenvalue near z = -1 in sight.
        kept = np.union1d(np.arange(0, len(values), len(values) // _MOST_POINTS | 1), [len(values) - 1])
        return kept * h, np.array(values)[kept]

    progress.info("ring-down of the first mode")
    stage = f"ring-down {[(method.key(), h) for method, h in cases]}"
    results = work.ranks.map(stage, run, range(len(cases)))
    return tuple(Run(*case, *result) for case, result in zip(cases, results, strict=True))


def entry(modes: Modes, runs: Sequence[Run]) -> Document:
    state = modes[0].participation[0]
    return {
        "mode": 0,
        "state": {"index": state.index, "name": state.name},
        "duration": duration(modes),
        "runs": [{"method": run.method.name, "step": run.step, "time": run.times, "value": run.values} for run in runs],
    }
