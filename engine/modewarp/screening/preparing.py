"""What a screening finds out once, before any outage: the reference's modes, and the route for all searches."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

from modewarp_kernels.errors import KernelError
from modewarp_kernels.parallel.pool import Died, Pool
from modewarp_kernels.parallel.ranks import together
from modewarp_kernels.search.cover import Region
from modewarp_kernels.search.route import Run, Stop, make_offers, plan_route, prune_route

from ..errors import ModewarpError, NoTrustworthyAnswer
from ..modal.critical import Modes, find_modes
from ..model.dae import Model
from ..model.workspace import Setup, Workspace, progress, workspace
from .examiner import Examiner, Question
from .sources import Cases

# From so many rows on, planning a route saves more time than it takes, and so does refining it.
_WORTH_A_PLAN, WORTH_REFINING = 16, 300


def prepare(cases: Cases, question: Question, setup: Setup, pool: Pool | None) -> tuple[Modes, Examiner]:
    """The modes of the intact case or of the first export that gives any, and an examiner that starts from those."""
    errors: list[ModewarpError] = []
    for item in cases.intact or cases.items:
        own = Setup(setup.backend, setup.lu, setup.comm)
        try:
            model = together(setup.comm, partial(cases.source.make_model, item.record))
            for method in question.methods:
                method.closed_form(model)  # A pattern that matches no name is refused now.
            with workspace(model, own, one_step=not question.methods) as work:
                modes = find_modes(work, own, question.selection, False, question.max_shifts)
                route = _find_route(work, modes, len(cases.items), pool)
        except ModewarpError as error:
            if not (isinstance(error, NoTrustworthyAnswer) and isinstance(error.partial, Modes)):
                errors.append(error)
                continue
            modes, route = error.partial, []
        return modes, Examiner(cases.source, question, model, own.alone(), tuple(route))
    raise errors[0]


@dataclass(frozen=True)
class _Scout:
    """Makes the offers for a route, on any worker."""

    model: Model
    setup: Setup
    floor: float
    region: Region

    def __call__(self, run: Run) -> list[Stop]:
        with workspace(self.model, self.setup, one_step=True) as work:
            try:
                return make_offers(work.pencil(), self.floor, self.region, run)
            except KernelError:  # The route does without this shift.
                return []


def _find_route(work: Workspace, modes: Modes, rows: int, pool: Pool | None) -> list[Stop]:
    if rows < _WORTH_A_PLAN or len(modes.surveys) < 2:
        return prune_route(modes.surveys, modes.evidence.region)
    progress.info("planning the shifts for all outages")
    scout = _Scout(work.given, work.alone, modes.selection.floor, modes.evidence.region)

    def gather_offers(runs: Sequence[Run]) -> Iterable[Sequence[Stop]]:
        if pool is None:
            return work.ranks.map("offers", scout, runs)
        found = dict(pool.run(scout, dict(enumerate(runs))))
        return [scout(run) if isinstance(found[k], Died) else found[k] for k, run in enumerate(runs)]

    return plan_route(work.pencil(), modes.surveys, modes.evidence.region, gather_offers, rows >= WORTH_REFINING)
