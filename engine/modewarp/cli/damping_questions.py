"""What `sensitivity` and `residues` ask about the modes."""

from collections.abc import Sequence
from dataclasses import dataclass

from ..modal.critical import Modes
from ..modal.damping.control import residues_in
from ..modal.damping.first_order import lines_to, sensitivity_in
from ..modal.damping.signals import choose_signals
from ..modal.damping.tuning import chosen_parameters
from ..model.dae import Model
from ..model.workspace import Workspace
from ..output.result import Result


@dataclass(frozen=True, repr=False)
class SensitivityQuestion:
    changed: list[Model] | None
    parameter: str | None
    leading: int

    def __repr__(self) -> str:
        return repr(("sensitivity", [model.sha256 for model in self.changed or ()], self.parameter, self.leading))

    def admit(self, model: Model) -> None:
        if self.changed:
            lines_to(model, self.changed)
        elif self.parameter is not None:
            chosen_parameters(model, self.parameter)

    def results(self, work: Workspace, modes: Modes) -> Sequence[Result]:
        return [sensitivity_in(work, modes, self.changed, self.parameter, self.leading)]


@dataclass(frozen=True)
class ResidueQuestion:
    input: str | None
    output: str | None
    leading: int

    def admit(self, model: Model) -> None:
        choose_signals(model, self.input, "input")
        choose_signals(model, self.output, "output")

    def results(self, work: Workspace, modes: Modes) -> Sequence[Result]:
        return [residues_in(work, modes, self.input, self.output, self.leading)]
