"""The report's curves of the errors. The search for a limit takes only the points that it needs, and more are added."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from modewarp_kernels.follow.path import Lost

from ...methods import Method
from ...modal.critical import Modes
from ...model.workspace import Workspace, progress
from .errors import Errors, measure_closed_form, measure_errors
from .following import make_follower, start_path
from .sweep import Sweep

# One mode's errors under one method, by rising step size.
Curve = Sequence[Errors]

# A picture is not worth more than seconds: points times modes times variables stays below this.
_WORK = 1e6
_MOST_POINTS, _LEAST_POINTS = 24, 8
# A model with fewer variables than this is counted as if it had this many, for what each point costs at any size.
_SMALL_MODEL = 2000


def list_curves(work: Workspace, modes: Modes, method: Method, sweep: Sweep) -> list[Curve]:
    """Each mode's errors at its samples and crossings, or under a closed form on a grid."""
    curves, form = [[measure_errors(mode)] for mode in modes], method.closed_form(work.model)
    firsts = ([c.step for c in sweep.crossings if c.bound in criterion] for criterion in sweep.criteria)
    end = min(2 * max((min(steps) for steps in firsts if steps), default=math.inf), modes.nyquist_step)
    if form and end < math.inf:
        for curve, mode in zip(curves, modes, strict=True):
            curve += measure_closed_form(form, mode, *end * np.geomspace(1 / 256, 1, 25))
    for i, path in sweep.paths.items():
        curves[i] += (sample.measured for sample in path.samples[1:])
        curves[i] += (crossing.errors for crossing in sweep.crossings if crossing.mode == i and not crossing.lost)
    return [sorted(curve, key=lambda errors: errors.step) for curve in curves]


def refine_curves(
    work: Workspace, modes: Modes, methods: Sequence[Method], curves: Sequence[Sequence[Curve]]
) -> list[list[Curve]]:
    """The curves [method][mode], each also sampled evenly up to where it ends."""
    count = min(int(_WORK / max(len(modes), 1) / max(work.model.n_variables, _SMALL_MODEL)), _MOST_POINTS)
    swept = [m for m, method in enumerate(methods) if count >= _LEAST_POINTS and not method.closed_form(work.model)]
    jobs = [(m, i, curve[-1].step) for m in swept for i, curve in enumerate(curves[m]) if curve[-1].step]

    def task(job: tuple[int, int, float]) -> Curve:
        m, i, end = job
        follower, path = make_follower(work, methods[m], modes[i]), start_path(methods[m].family(work), modes[i])
        with suppress(Lost):  # The curve then has fewer points.
            for h in np.linspace(0, end, count + 1)[1:-1].tolist():
                path = follower.extend(path, h)
        return [sample.measured for sample in path.samples[1:]]

    progress.info("curves for the report")
    result = [list(own) for own in curves]
    for (m, i, _), more in zip(jobs, work.ranks.map(f"curves {[m.key() for m in methods]}", task, jobs), strict=True):
        by_step = {errors.step: errors for errors in (*more, *result[m][i])}
        result[m][i] = [by_step[h] for h in sorted(by_step)]
    return result
