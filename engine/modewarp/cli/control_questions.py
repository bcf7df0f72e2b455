"""What `response` and `tune` ask about a model, and the loop that `--loop` closes."""

import json
import os
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from modewarp_kernels.parallel.ranks import together

from ..control.design import Request, tune_in
from ..control.frequency_response import response_in
from ..control.loop import UP_TO_HZ, Controller, End, close
from ..errors import FileError, InputError, blaming, listing
from ..methods import Method, configured
from ..modal.critical import Modes
from ..modal.damping.signals import choose_signals
from ..model.dae import Model
from ..model.workspace import Workspace
from ..output.report.folder import RESULTS
from ..output.result import Result
from ..output.wording import plain
from ..size_limits import MAX_BYTES
from ..steps.recommendation import method_list
from .arguments import GROUPS
from .console import note
from .damping_questions import ResidueQuestion
from .quantities import Duration

CLOSED_LOOP = "closed_loop.npz"


@dataclass(frozen=True)
class ResponseQuestion(ResidueQuestion):
    """It takes the same signals."""

    def results(self, work: Workspace, modes: Modes) -> Sequence[Result]:
        return [response_in(work, modes, self.input, self.output, self.leading)]


@dataclass(frozen=True)
class TuneQuestion:
    """No saved work depends on the `methods` or the `folder`."""

    input: str | None
    output: str | None
    delay: Duration
    damping: float | None
    washout: Duration
    frequency_hz: float | None
    methods: list[Method] = field(repr=False)
    folder: str | None = field(repr=False)

    @classmethod
    def of(cls, a: Namespace) -> "TuneQuestion":
        methods = method_list(configured(a.method, **{group: getattr(a, group) for group in GROUPS}))
        delay, washout = a.delay or Duration(0.0), a.washout or Duration(Request.washout)
        return cls(a.input, a.output, delay, a.damping, washout, a.frequency, methods, a.out)

    def _request(self, model: Model) -> Request:
        hertz = self.frequency_hz or model.facts.frequency_hz
        return Request(self.input, self.output, self.delay.seconds(hertz), self.damping, self.washout.seconds(hertz))

    def admit(self, model: Model) -> None:
        self._request(model)
        choose_signals(model, self.input, "input")
        choose_signals(model, self.output, "output")

    def results(self, work: Workspace, modes: Modes) -> Sequence[Result]:
        loop = tune_in(work, modes, self._request(modes.model), self.methods)

        def save() -> None:
            if self.folder is not None and modes.setup.leads:
                loop.model.save(path := Path(self.folder, CLOSED_LOOP))
                note(f"The closed loop is in {plain(str(path))}")

        together(modes.setup.comm, save)
        return [loop]


def with_saved_loop(model: Model, source: str) -> Model:
    """The model with the loop of a folder that `tune --out` wrote, of what `tune --json` printed, or of a like file."""
    path = Path(source, RESULTS) if os.path.isdir(source) else Path(source)
    with blaming(path):
        if not path.is_file() or path.stat().st_size > MAX_BYTES:
            raise InputError("no such file, or too large a one; give the folder that tune --out wrote")
        try:
            content = json.loads(path.read_bytes())
            loop = content.get("loop", content)
            ends = [_end(model, loop[side], side) for side in ("input", "output")]
            numbers = loop["numerator"], loop["denominator"], loop.get("delay", 0.0), loop.get("up_to_hz", UP_TO_HZ)
        except json.JSONDecodeError as error:
            raise FileError(
                path, f"it holds no loop, since it is not JSON ({error.msg}); mend it", error.lineno
            ) from None
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
            raise InputError(
                'it holds no loop; give the folder of tune --out, or JSON with "input", "output", "numerator", '
                '"denominator" and "delay"'
            ) from None
        if "delay" not in loop and (others := loop.keys() - {"input", "output", "numerator", "denominator"}):
            raise InputError(f'it has {listing(sorted(others))} but no "delay"; give that too, in seconds or as 0')
        return close(model, Controller(ends[0], ends[1], *numbers))


def _end(model: Model, entry: Any, side: str) -> End:
    """A plain name is a variable's, or else that of one of the model's own inputs or outputs."""
    if isinstance(entry, str):
        return End(entry, port=entry not in model.names)
    return End(str(entry["name"]), abs(int(entry.get("copy", 0))), "port" in entry)
