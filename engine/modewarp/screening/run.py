"""Runs a screening: in this process, on MPI ranks or in a pool of processes, and with the same rows in each."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.parallel.journal import Journal
from modewarp_kernels.parallel.pool import Died, Pool, count_cores
from modewarp_kernels.parallel.ranks import Ranks, together

from .._version import __version__
from ..cases import BUILTIN
from ..errors import InputError
from ..methods import Method
from ..modal.selection import GROWTH, Selection
from ..model.dae import Model
from ..model.loading import load
from ..model.outages import Which, find_records, list_records
from ..model.workspace import Setup, translated, workspace
from ..output.wording import plain
from ..steps.accuracy import Criterion
from ..steps.method_doubts import find_doubts
from ..steps.recommendation import method_list
from ..validation import step_size, whole
from .examiner import Question
from .preparing import prepare
from .progress import Progress, quietly
from .result import Limits, Screening
from .rows import DOUBTFUL, Row
from .sources import Case, Cases, Exports, Item, list_exports

# The step to use rests on this many modes by default, as it does everywhere else.
_MODES_FOR_A_STEP = 5

Export = Model | str | os.PathLike[str]


def screen(
    model: Export | Sequence[Export],
    outages: Which | Iterable[str] | None = None,
    *,
    damping_below: float | None = None,
    methods: Iterable[Method | str] | Method | str = (),
    step: float | None = None,
    k: int | None = None,
    band: tuple[float, float | None] | None = None,
    zero_tol: float = GROWTH,
    eps_s: float | None = None,
    eps_p: float | None = None,
    eps_damping: float | None = None,
    max_shifts: int | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    comm: Any = None,
    resume: str | os.PathLike[str] | None = None,
    backend: str = "auto",
    lu: str = "auto",
) -> Screening:
    """The k least damped modes, all unstable ones and each method's step to use, after each outage of a case.

    `outages` is "branches" (the default), "units", "all", a .con file or a list of names. In place of a case, `model`
    may be a list of models or paths, or a folder of exports. k is 1 by default, and 5 with `methods`.
    An outage fails if it is unstable, if it is damped less than `damping_below` percent, or if `step` is not safe.

    The work goes to `jobs` processes, to an `executor`, or to the ranks of `comm`, which must all make the call.
    Each finished row is kept in the folder `resume` until the end, so that a call that was killed goes on from there.
    """
    question = ask(k, band, zero_tol, damping_below, methods, Criterion(eps_s, eps_p, eps_damping), max_shifts)
    cases = together(comm, lambda: list_cases(model, outages, load))
    crew = Crew(Setup(backend, lu, comm), jobs, executor)
    journal = None if resume is None else together(comm, lambda: open_journal(Path(resume), cases, question, crew))
    result = run_screening(cases, question, step, crew, journal)
    crew.setup.warn(result.warnings)
    if journal and crew.setup.leads:
        journal.clear()
    return result


def ask(
    k: int | None,
    band: tuple[float, float | None] | None,
    zero_tol: float,
    damping_below: float | None,
    methods: Iterable[Method | str] | Method | str,
    criterion: Criterion,
    max_shifts: int | None,
) -> Question:
    """Checks what is asked, before any model is read."""
    chosen = tuple(method_list(methods or ()))
    count = (_MODES_FOR_A_STEP if chosen else 1) if k is None else k
    limit = Selection(damping_below=damping_below).damping_below
    budget = None if max_shifts is None else whole(max_shifts, "max_shifts", 1)
    return Question(Selection(count, band=band, zero_tol=zero_tol), limit, chosen, criterion, budget)


def list_cases(
    given: Export | Sequence[Export], outages: Which | Iterable[str] | None, read: Callable[[str], Model]
) -> Cases:
    """One model is screened for its outages. A list or a folder is one of exports."""
    if isinstance(given, Model):
        return _outages_of(given, outages)
    if isinstance(given, str | os.PathLike):
        if given in BUILTIN or not os.path.isdir(given):
            return _outages_of(read(os.fspath(given)), outages)
        given = [given]
    if not isinstance(given, Iterable):
        raise InputError(f"the model is a {type(given).__name__}; give a model, a path, or a list of them")
    if outages is not None:
        raise InputError("outages belong to one case; give one case, or leave the outages out to screen the exports")
    if not (items := list_exports(list(given))):
        raise InputError("the list of models is empty; give at least one")
    return Cases(Exports(read), _with_distinct_names(items))


def _outages_of(model: Model, outages: Which | Iterable[str] | None) -> Cases:
    outages = "branches" if outages is None else outages
    if not isinstance(outages, Iterable | os.PathLike):
        raise InputError(f"the outages are {outages!r}; give branches, units, all, a .con file or a list of names")
    records = list_records(model, outages) if isinstance(outages, str | os.PathLike) else find_records(model, outages)
    items = [Item(record.name, record, repr(record)) for record in records]
    if not items:
        raise InputError(f"there is no outage of {plain(model.title)} to screen; give at least one")
    return Cases(Case(model), _with_distinct_names(items))


def _with_distinct_names(items: Sequence[Item]) -> list[Item]:
    """Rows are looked up by name, so a second one of the same name is numbered."""
    seen: Counter[str] = Counter()
    named = []
    for item in items:
        seen[item.name] += 1
        named.append(replace(item, name=f"{item.name} ({seen[item.name]})") if seen[item.name] > 1 else item)
    return named


@dataclass(frozen=True)
class Crew:
    """Who does the work: the ranks of the `setup`, an `executor`, or `jobs` processes, of which one is this one."""

    setup: Setup
    jobs: int = 1
    executor: Executor | None = None

    def __post_init__(self) -> None:
        if self.executor is not None and not hasattr(self.executor, "submit"):
            raise InputError(f"the executor is a {type(self.executor).__name__}; give a concurrent.futures.Executor")
        on_ranks = self.setup.comm is not None and self.setup.comm.size > 1
        if (whole(self.jobs, "jobs", 1) > 1) + (self.executor is not None) + on_ranks > 1:
            raise InputError("the work can go to MPI ranks, to several jobs or to an executor; give only one of them")


def open_journal(folder: Path, cases: Cases, question: Question, crew: Crew, reading: str = "") -> Journal:
    """For rows of the same cases and question, however they ran. `reading` are the options for reading exports."""
    with translated():
        solvers = choose(crew.setup.backend, crew.setup.lu)
    models = cases.source.fingerprint(), reading
    return Journal(folder, repr((__version__, "screen", models, solvers.eigensolver, solvers.lu, question)))


def run_screening(
    cases: Cases, question: Question, step: float | None, crew: Crew, journal: Journal | None
) -> Screening:
    if step is not None and not question.methods:
        raise InputError("a step is a limit for a method; name the method too, such as psse")
    limits, setup = Limits(question.damping_below, None if step is None else step_size(step)), crew.setup
    items = [*cases.items, *cases.intact]
    with translated(), ExitStack() as stack:
        ranks = stack.enter_context(Ranks(setup.comm))
        ranks.agree([item.name for item in items], "the outages")
        rows = _read_saved(items, journal, ranks)
        tasks = {number: item for number, item in enumerate(items) if number not in rows}
        pool = None
        if crew.executor or min(crew.jobs, len(tasks)) > 1:
            count = count_cores() if crew.executor else min(crew.jobs, len(tasks))
            pool = stack.enter_context(Pool(count, partial(_warm_up, setup.backend, setup.lu), crew.executor))
        modes, examiner = prepare(cases, question, setup, pool)
        stack.enter_context(quietly())
        with workspace(modes.model, examiner.setup, one_step=True) as work:
            doubts = tuple(dict.fromkeys(doubt for method in question.methods for doubt in find_doubts(work, method)))
        if cases.intact:  # Exports are unrelated, so the doubts of the first excuse none.
            examiner = replace(examiner, doubts=(*modes.model.doubts, *doubts))
        progress = Progress(len(cases.items), [limits.judge(rows[i]) for i in rows if i < len(cases.items)])

        def save(number: int, row: Row) -> tuple[int, Row]:
            if journal:
                journal.write(_key(journal, items[number]), row)
            return number, row

        def enter(finished: tuple[int, Row]) -> None:
            number, rows[number] = finished
            if number < len(cases.items):
                progress.count(limits.judge(rows[number]))

        if pool is None:
            ranks.map("outage", lambda number: save(number, examiner.examine(items[number])), list(tasks), enter)
        for number, row in pool.run(examiner.examine, tasks) if pool else ():
            if isinstance(row, Died):  # It is not saved, so a run that resumes tries that outage again.
                enter((number, Row(items[number].name, DOUBTFUL, f"its worker died: {row.cause}")))
            else:
                enter(save(number, row))
    notes = (note for method in question.methods for note in method.warnings_on(modes.model))
    shared = tuple(dict.fromkeys((*doubts, *modes.warnings, *notes)))
    judged = [limits.judge(rows[number].without_warnings(shared)) for number in range(len(items))]
    intact = judged.pop() if cases.intact else None
    return Screening(judged, intact, limits, [method.name for method in question.methods], doubts, shared, modes)


def _warm_up(backend: str, lu: str) -> None:
    """A worker that calls this has loaded this module with all that it needs, and the solvers."""
    choose(backend, lu)


def _key(journal: Journal, item: Item) -> str:
    return journal.key("outage", (item.name, item.stamp))


def _read_saved(items: Sequence[Item], journal: Journal | None, ranks: Ranks) -> dict[int, Row]:
    """The rows that an earlier run has finished. One rank reads them, so that all agree on what is left."""

    def read(_: int) -> dict[int, Row]:
        if journal is None or not journal.has_work():
            return {}
        saved = (journal.read(_key(journal, item)) for item in items)
        return {number: row for number, row in enumerate(saved) if isinstance(row, Row)}

    return ranks.map("saved", read, [0])[0]
