"""The `screen` command."""

import json
import math
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from modewarp_kernels.parallel.launch import World
from modewarp_kernels.parallel.pool import count_cores
from modewarp_kernels.parallel.ranks import together

from ..errors import InputError
from ..methods import configured
from ..modal.selection import GROWTH
from ..model.workspace import Setup
from ..output import report
from ..output.document import Document
from ..output.reading import doubts
from ..output.text import screening
from ..output.wording import plain
from ..screening.examiner import Question
from ..screening.result import Screening
from ..screening.rows import DOUBTFUL
from ..screening.run import Crew, ask, list_cases, open_journal, run_screening
from ..screening.sources import Case, Cases, stamp_files
from ..steps.accuracy import Criterion
from .analysis import WORK_FOLDER, announce_resuming, loaded
from .arguments import GROUPS
from .commands import log, on_first_rank, refuse_doubts
from .console import NO_ANSWER, NOT_SAFE, note, show
from .quantities import USUAL_HZ

# The flags that a command needs to repeat one row: any command, and those about a step.
_READING = ("dyr", "frequency", "loads", "matrix", "discrete", "loop", "set", "without")
_MODES = ("band", "zero_tol", "max_shifts")
_STEPS = ("method", *GROUPS, "eps_s", "eps_p", "eps_damping")


def run(a: Namespace, world: World) -> int:
    question, crew = together(world.comm, lambda: (_question(a), _crew(a, world)))
    if a.out is not None:
        on_first_rank(world, lambda: report.prepare(a.out))
    given = a.models[0] if len(a.models) == 1 else a.models
    cases = together(world.comm, lambda: list_cases(given, a.outages, partial(loaded, a=a)))
    frequency = a.frequency or (cases.source.model.facts.frequency_hz if isinstance(cases.source, Case) else None)
    step, journal = a.step and a.step.seconds(frequency), None
    if a.out is not None:
        folder, reading = (
            Path(a.out) / WORK_FOLDER,
            repr((list(_flags(a, _READING)), a.dyr and stamp_files([Path(a.dyr)]))),
        )
        journal = together(world.comm, lambda: open_journal(folder, cases, question, crew, reading))
        announce_resuming(journal, world.comm)
    result = run_screening(cases, question, step, crew, journal)

    def publish() -> None:
        document = _document(a, result, cases, question)
        if a.step and a.step.in_cycles and frequency is None:
            document["warnings"].append(f"A cycle is taken as 1/{USUAL_HZ:g} s; else give --frequency.")
        for warning in document["warnings"]:
            log.warning("%s", warning)
        try:
            show(json.dumps(document, allow_nan=False, indent=1) if a.json else screening.render(document))
        finally:  # The files are written even if the output cannot be.
            if journal:
                page = report.write(document, a.out)
                journal.clear()
                note(f"The report is in {plain(str(page))}")
        refuse_doubts(a, doubts(document))

    on_first_rank(world, publish)
    limited = a.damping_below is not None or a.step is not None
    if limited and any(row.status != DOUBTFUL for row in result.failed):
        return NOT_SAFE
    return NO_ANSWER if any(row.status == DOUBTFUL for row in result.failed) else 0


def _question(a: Namespace) -> Question:
    if a.step is not None and not a.method:
        raise InputError("--step is a limit for a method; give --method too, such as --method psse")
    groups = {group: getattr(a, group) for group in GROUPS}
    methods = configured(a.method, **groups) if a.method or any(groups.values()) else None
    zero_tol, criterion = GROWTH if a.zero_tol is None else a.zero_tol, Criterion(a.eps_s, a.eps_p, a.eps_damping)
    return ask(a.k, a.band, zero_tol, a.damping_below, methods or (), criterion, a.max_shifts)


def _crew(a: Namespace, world: World) -> Crew:
    if world.size > 1 and a.jobs not in (None, 1):
        raise InputError("under mpirun the ranks do the work; leave --jobs out, or run without mpirun")
    default = count_cores() if world.size == 1 else 1
    return Crew(Setup(a.backend, a.lu, world.comm), default if a.jobs is None else a.jobs)


def _document(a: Namespace, result: Screening, cases: Cases, question: Question) -> Document:
    """With the arguments that repeat a row in each command: the case first, if there is one."""
    document = result.to_dict()
    case = a.models[:1] if cases.intact else []
    shared = [*case, *_flags(a, (*_READING, *_MODES))]
    if a.outages not in (None, "branches", "units", "all"):
        shared += ["--outages", a.outages]
    repeat = document["screen"]["repeat"] = {"modes": shared}
    if question.methods:
        k = ["-k", str(question.selection.k)] * (a.k is not None)
        repeat["explain"] = [*shared, *k, *_flags(a, _STEPS)]
        steps = [step for step in result.step_for_all.values() if 0 < step < math.inf]
        if step := result.limits.step or min(steps, default=None):
            repeat["check"] = [*repeat["explain"], "--step", repr(step)]
    return document


def _flags(a: Namespace, names: tuple[str, ...]) -> Iterator[str]:
    """The words that give these arguments again."""

    def exactly(number: float | None) -> str:
        return "" if number is None else repr(number).removesuffix(".0")

    spellings = {
        "band": lambda pair: ":".join(map(exactly, pair)),
        "discrete": lambda time: exactly(time.amount) + "cyc" * time.in_cycles,
        "loads": lambda shares: ",".join(map(exactly, shares)),
        "set": lambda setting: f"{setting[0]}={exactly(setting[1])}",
    }
    for name in names:
        given = getattr(a, name, None)
        for value in given if isinstance(given, list) else [] if given is None else [given]:
            flag = f"--{name.replace('_', '-')}"
            text = spellings[name](value) if name in spellings else value if isinstance(value, str) else exactly(value)
            yield from [f"{flag}={text}"] if text.startswith("-") else [flag, text]
