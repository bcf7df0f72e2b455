"""More points for the report's curves of the errors. The search for a limit takes only those that it needs."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from modewarp_kernels.follow.path import Lost

from ...methods import Method
from ...modal.critical import Modes
from ...model.workspace import Workspace, progress
from .following import Errors, make_follower, start_path

# One mode's errors under one method, by rising step size.
Curve = Sequence[Errors]

# A picture is not worth more than seconds: points times modes times variables stays below this.
_WORK = 1e6
_MOST_POINTS, _LEAST_POINTS = 24, 8
# A model with fewer variables than this is counted as if it had this many, for what each point costs at any size.
_SMALL_MODEL = 2000


def refine_curves(
    work: Workspace, modes: Modes, methods: Sequence[Method], curves: Sequence[Sequence[Curve]]
) -> list[list[Curve]]:
    """The curves [method][mode], each also sampled evenly up to where it ends."""
    count = min(int(_WORK / max(len(modes), 1) / max(work.model.n_variables, _SMALL_MODEL)), _MOST_POINTS)
    swept = [m for m, method in enumerate(methods) if count >= _LEAST_POINTS and not method.closed_form(work.model)]
    jobs = [(m, i, curve[-1].step) for m in swept for i, curve in enumerate(curves[m])]

    def task(job: tuple[int, int, float]) -> Curve:
        m, i, end = job
        follower, path = make_follower(work, methods[m], modes[i]), start_path(methods[m].family(work), modes[i].space)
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
