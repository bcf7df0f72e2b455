"""The analysis of one outage. Whatever goes wrong in it ends as that outage's row."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from modewarp_kernels.errors import KernelError, Unavailable
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.search.route import Stop

from ..errors import ModewarpError, NoFlow, NoTrustworthyAnswer
from ..matrices import Lost
from ..methods import Method
from ..modal.critical import Modes, find_modes
from ..modal.selection import Selection
from ..modal.warm_start import Precedent
from ..model.dae import Model
from ..model.workspace import Setup, workspace
from ..steps.accuracy import Criterion
from ..steps.recommendation import step_to_use
from .rows import DOUBTFUL, NO_FLOW, OutageMode, OutageStep, Row
from .sources import Item, Source


@dataclass(frozen=True, repr=False)
class Question:
    """What is asked of each model: the modes of the `selection`, all that are damped less than `damping_below`
    percent, and for each method the step to use."""

    selection: Selection
    damping_below: float | None
    methods: tuple[Method, ...]
    criterion: Criterion
    max_shifts: int | None

    def __repr__(self) -> str:
        """All that a row depends on besides its model."""
        keys = [method.key() for method in self.methods]
        return repr((self.selection, self.damping_below, keys, self.criterion, self.max_shifts))


@dataclass(frozen=True)
class Examiner:
    """All that a worker needs. The search of each model follows a `route` that was made for the `reference` model.

    `doubts` are those of the intact case, which the verdict names. A row with one of another kind is doubtful.
    Nothing in it changes from one outage to the next, so no row depends on which outages shared a worker.
    """

    source: Source
    question: Question
    reference: Model
    setup: Setup
    route: tuple[Stop, ...]
    doubts: tuple[str, ...] = ()

    @cached_property
    def _precedent(self) -> Precedent:
        with workspace(self.reference, self.setup, one_step=True) as work:
            return Precedent(work.alone.prepared[0], many=True)

    def examine(self, item: Item) -> Row:
        row = Row(item.name)
        try:
            model = self.source.make_model(item.record)
            lost = model.facts.lost or Lost()
            row = replace(row, lost_buses=tuple(lost.buses), lost_mw=lost.mw, lost_load_mw=lost.load_mw)
            return self._analyse(model, row)
        except NoFlow as error:
            return Row(item.name, NO_FLOW, str(error), error.lost_buses, error.lost_mw)
        except (ModewarpError, KernelError, Unavailable) as error:
            if isinstance(error, NoTrustworthyAnswer) and isinstance(error.partial, Modes):
                row = _with_modes(row, error.partial, error.partial)
            return replace(row, status=DOUBTFUL, reason=str(error))
        except MemoryError:
            return replace(row, status=DOUBTFUL, reason="out of memory; run fewer jobs or ranks on each machine")
        except Exception as error:
            reason = f"internal error ({type(error).__name__}: {error}); repeat this outage alone, and report it"
            return replace(row, status=DOUBTFUL, reason=reason)

    def _analyse(self, model: Model, row: Row) -> Row:
        question = self.question
        backend, lu = self.setup.backend, self.setup.lu
        setup = Setup(backend, lu, prepared=self._precedent.prepare(model, choose(backend, lu)))
        with workspace(model, setup, one_step=not question.methods) as work:
            modes = listed = find_modes(work, setup, question.selection, False, question.max_shifts, self.route)
            limit = question.damping_below
            if limit is not None and len(modes) == modes.selection.k and modes[-1].damping_percent < limit:
                below = replace(question.selection, damping_below=limit)
                listed = find_modes(work, setup, below, False, question.max_shifts, known=modes.findings)
            row = _with_modes(row, modes, listed)
            warnings, doubts, reasons = list(listed.warnings), list(model.doubts), []
            for method in question.methods:
                try:
                    found = step_to_use(work, modes, method, question.criterion)
                    step = OutageStep(method.name, found.step, found.bound_by, found.sentence)
                    row = replace(row, steps=(*row.steps, step))
                    warnings += found.step_warnings
                    doubts += found.doubts
                except (KernelError, ModewarpError) as error:
                    reasons.append(f"the step of {method.name} cannot be vouched for: {error}")
        reasons = [*_find_new(dict.fromkeys(doubts), self.doubts, _kind_of), *reasons]
        own = _find_new(dict.fromkeys(warnings), (*self.reference.warnings, *reasons), _without_numbers)
        row = replace(row, warnings=tuple(own))
        return replace(row, status=DOUBTFUL, reason="; ".join(reasons)) if reasons else row


def _with_modes(row: Row, modes: Modes, listed: Modes) -> Row:
    chosen, unstable = (tuple(OutageMode.of(mode, modes.model) for mode in own) for own in (listed, listed.unstable))
    return replace(row, modes=chosen, unstable=unstable, shifts=listed.evidence.shifts)


def _find_new(sentences: Iterable[str], known: Iterable[str], key: Callable[[str], str]) -> list[str]:
    keys = set(map(key, known))
    return [sentence for sentence in sentences if key(sentence) not in keys]


def _without_numbers(sentence: str) -> str:
    return re.sub(r"[-+]?[\d.,]*\d(e[-+]?\d+)?", "#", sentence)


def _kind_of(doubt: str) -> str:
    """A doubt's first clause says what is wrong, and the rest where."""
    return _without_numbers(doubt).partition(", ")[0]
