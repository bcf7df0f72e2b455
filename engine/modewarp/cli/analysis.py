"""Runs an analysis command on each model. With several models, whole models are tasks."""

from __future__ import annotations

import math
from argparse import Namespace
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.parallel.journal import Journal
from modewarp_kernels.parallel.launch import World
from modewarp_kernels.parallel.ranks import Ranks, together

from .._version import __version__
from ..errors import InputError, ModewarpError
from ..modal.critical import Modes, find_modes
from ..modal.damping import naming
from ..modal.damping.shape import shapes_in
from ..modal.selection import GROWTH, Selection
from ..model.dae import Model
from ..model.loading import load
from ..model.outages import KINDS, without
from ..model.workspace import Setup, Workspace, progress, translated, workspace
from ..output.document import Document, describe
from ..output.result import Result
from ..output.wording import plain
from ..validation import whole
from .console import note

# Finished tasks are kept here, inside --out, until the report is written.
WORK_FOLDER = ".modewarp-work"


class Question(Protocol):
    """What a command asks about the modes. Its `repr` names all that the answer depends on."""

    def admit(self, model: Model) -> None:
        """Refuses a model that the question does not fit, before any work is done."""

    def results(self, work: Workspace, modes: Modes) -> Sequence[Result]: ...


@dataclass(frozen=True)
class ShapeQuestion:
    """Who swings against whom, and the shapes on the variables that match the pattern."""

    pattern: str | None

    def admit(self, model: Model) -> None:
        if self.pattern is not None:
            naming.variables(model, self.pattern, "--shape")

    def results(self, work: Workspace, modes: Modes) -> Sequence[Result]:
        return [shapes_in(work, modes, self.pattern)]


def _questions(a: Namespace) -> Iterator[Question]:
    """Only the analyses that a command needs are loaded, since that takes longer than a small model does."""
    if a.command in ("modes", "deform", "study") or a.out is not None:
        yield ShapeQuestion(a.shape)
    if a.command in ("response", "tune"):
        from .control_questions import ResponseQuestion, TuneQuestion

        tuning = a.command == "tune"
        yield TuneQuestion.of(a) if tuning else ResponseQuestion(a.input, a.output, whole(a.leading, "--leading", 1))
    elif "method" in a:
        from .step_question import StepQuestion

        yield StepQuestion.of(a)
    elif "leading" in a:
        from .damping_questions import ResidueQuestion, SensitivityQuestion

        leading = whole(a.leading, "--leading", 1)
        if a.command == "residues":
            yield ResidueQuestion(a.input, a.output, leading)
        else:
            yield SensitivityQuestion(a.changed and [_export(other, a) for other in a.changed], a.parameter, leading)


def loaded(source: str, a: Namespace, on_read: Callable[[Model], object] = lambda model: None) -> Model:
    """With the changes that the flags ask for. `on_read` sees it before them, since they may be refused."""
    # Among several models, --dyr and --loads are for the power flows, if there are any. A trace is of one grid.
    mixed = a.command != "trace" and any(map(_is_power_flow, getattr(a, "models", ())))
    model = _read(source, a, _is_power_flow(source) or not mixed)
    on_read(model)
    if a.set:
        from ..modal.damping.tuning import retuned

        model = retuned(model, dict(a.set))
    if a.outages and not a.without and a.command != "screen":
        raise InputError("--outages names the .con file of --without; add that, or use modewarp screen for them all")
    for name in a.without or ():
        model = without(model, name, a.outages if a.outages not in (None, *KINDS) else "all")
    return model


def _export(source: str, a: Namespace) -> Model:
    """Another export of the grid. Its power flow may go with the same dynamic data."""
    return _read(source, a, _is_power_flow(source))


def _read(source: str, a: Namespace, with_dynamics: bool) -> Model:
    dynamics = {"dyr": a.dyr, "loads": a.loads} if with_dynamics else {}
    discrete = a.discrete and a.discrete.seconds(a.frequency)
    model = load(source, matrix=a.matrix, frequency=a.frequency, discrete=discrete, **dynamics)
    for saved in a.loop or ():
        from .control_questions import with_saved_loop

        model = with_saved_loop(model, saved)
    return model


def _is_power_flow(source: str) -> bool:
    return source.lower().endswith((".raw", ".rawx"))


@dataclass(frozen=True)
class Job:
    """The command line, checked before any MODEL is read."""

    arguments: Namespace
    selection: Selection
    questions: list[Question]
    warnings: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """Those of each model that has been read, to be shown if the run fails."""

    @classmethod
    def of(cls, a: Namespace) -> Job:
        if a.dyr is not None and len(a.models) > 1 and a.command != "trace" and not any(map(_is_power_flow, a.models)):
            raise InputError("--dyr belongs to one case, or to .raw files; convert each case to .npz, and give those")
        if a.command == "trace" and len(a.models) < 2:
            raise InputError("a trace goes from one model to another; give two or more")
        if a.command == "trace" and a.at and (len(a.at) != len(a.models) or not all(map(math.isfinite, a.at))):
            raise InputError(f"--at needs {len(a.models)} finite numbers, one for each model, such as 1,1.05,1.1")
        whole(a.ranks_per_solve, "--ranks-per-solve", 1)
        if a.max_shifts is not None:
            whole(a.max_shifts, "--max-shifts", 1)
        zero_tol = GROWTH if a.zero_tol is None else a.zero_tol
        selection = Selection(a.k, a.top, a.band, a.damping_below, a.near, zero_tol, getattr(a, "real", False))
        return cls(a, selection, list(_questions(a)))

    def load(self, index: int) -> Model:
        def keep_warnings(model: Model) -> None:
            self.warnings[index] = model.warnings

        model = loaded(self.arguments.models[index], self.arguments, keep_warnings)
        keep_warnings(model)
        for question in self.questions:
            question.admit(model)
        return model

    def scope(self, models: Sequence[Model]) -> str:
        """All that saved work depends on. The number of ranks is not part of it."""
        a, hashes = self.arguments, [model.sha256 for model in models]
        solvers = choose(a.backend, a.lu) if a.ranks_per_solve == 1 else choose("slepc", "mumps")
        return repr((__version__, hashes, solvers.eigensolver, solvers.lu, self.selection, self.questions))

    def analyse(self, models: Sequence[Model], comm: Any) -> tuple[Document, str]:
        """One model, or the series of a trace."""
        a, scope = self.arguments, together(comm, partial(self.scope, models))
        journal = None if a.out is None else Journal(Path(a.out) / WORK_FOLDER, scope)
        if journal is not None:
            together(comm, partial(announce_resuming, journal, comm))  # No rank saves a task before this has looked.
        setup = Setup(a.backend, a.lu, comm, a.ranks_per_solve, journal)
        traces = []
        if a.command == "trace":
            from ..modal.damping.root_locus import trace_in

            traces.append(trace_in(models, setup, self.selection, a.max_shifts, a.at))
        with workspace(models[0], setup, one_step=a.command == "modes") as work:
            modes = traces[0].modes if traces else find_modes(work, setup, self.selection, a.verify, a.max_shifts)
            results = [result for question in self.questions for result in question.results(work, modes)]
            return describe(modes, *results, *traces), scope


def announce_resuming(journal: Journal, comm: Any) -> None:
    if (comm is None or comm.rank == 0) and journal.has_work():
        folder = plain(str(journal.folder))
        note(f"Resuming from the work saved in {folder}. Delete that folder to start anew.")


def analyse_all(job: Job, world: World) -> tuple[list[Document], list[str]]:
    """The documents, and the scopes of their saved work."""
    count, per_solve = len(job.arguments.models), job.arguments.ranks_per_solve
    if count == 1 or job.arguments.command == "trace":
        document, scope = job.analyse(together(world.comm, lambda: list(map(job.load, range(count)))), world.comm)
        return [document], [scope]
    # Teams of equal size, and no more teams than models.
    sizes = range(per_solve, world.size + 1, per_solve)
    size = next((n for n in sizes if world.size % n == 0 and n * count >= world.size), per_solve)
    held: dict[int, Model] = {}

    def model_at(index: int) -> Model:
        return together(teams.group, lambda: held.pop(index, None) or job.load(index))

    def read(index: int) -> tuple[str, ...]:
        held.clear()  # One model in memory at a time.
        held[index] = model_at(index)
        return held[index].warnings

    def run(index: int) -> tuple[Document, str]:
        model, name = model_at(index), plain(job.arguments.models[index])
        progress.info("%s", name)
        try:
            with translated():
                return job.analyse([model], teams.group)
        except ModewarpError as error:
            raise type(error)(f"{name}: {error}") from None

    with Ranks(world.comm, size) as teams:
        # A bad file is refused before hours are spent on the others.
        job.warnings.update(enumerate(teams.map("read", read, range(count))))
        outcomes = teams.map("model", run, range(count))
    for document, _ in outcomes:
        document["backend"].update(ranks=world.size, ranks_per_model=size)
    return [document for document, _ in outcomes], [scope for _, scope in outcomes]


def forget(folder: str, scopes: Sequence[str]) -> None:
    """Removes the saved work, once the report is written."""
    for scope in scopes:
        Journal(Path(folder) / WORK_FOLDER, scope).clear()
