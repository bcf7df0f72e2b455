"""An ANDES case behind a model: its parameters and outages, and its linearisation with either."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from ...errors import InputError, NoFlow
from ...grid.outages import KINDS, Outage, list_outages
from ...matrices import Facts, Matrices, Place
from ..psse import read_con
from .case_data import CaseData
from .linearisation import linearise, solve_power_flow
from .outages import SolvedCase
from .places import Key, find_places
from .quiet_calls import short_lived_systems


@dataclass(frozen=True, eq=False)
class TunableSystem:
    """A parameter is named as ANDES names a variable, as in `KA EXDC2 1`. Its value is in the case's own units.

    `notes` and `known` are the warnings and the facts that the case's source gave.
    """

    case: CaseData
    places: dict[Key, Place]
    title: str
    notes: tuple[str, ...]
    known: Facts

    @classmethod
    def of(cls, system: Any, title: str, notes: Sequence[str] = (), known: Facts | None = None) -> TunableSystem:
        case = CaseData.of(system)
        return cls(case, find_places(case), title, tuple(notes), known or Facts())

    def parameters(self) -> dict[str, float]:
        return {name: float(self.case.models[model].rows[k][key]) for name, (model, k, key) in self._cells.items()}

    def place_of(self, parameter: str) -> Place | None:
        if parameter not in self._cells:
            return None
        model, k, _ = self._cells[parameter]
        devices = self.case.models[model]
        return self.places.get((devices.group, devices.rows[k]["idx"]))

    def time_constants_of(self, state: str) -> list[str]:
        """The parameter that multiplies this state's derivative, if one does."""
        variable, _, device = state.partition(" ")
        names = (f"{own.time_constants.get(variable)} {device}" for own in self.case.models.values())
        return [
            name
            for name, model in zip(names, self.case.models, strict=True)
            if name in self._cells and self._cells[name][0] == model
        ]

    @short_lived_systems()
    def linearised(self, changes: Mapping[str, float]) -> Matrices:
        """The power flow and the equilibrium are found again."""
        changed = replace(self, case=self.case.changed(changes)) if changes else self
        return changed.linearised_as(changed.case.build())

    def linearised_as(self, system: Any) -> Matrices:
        """With a system of this case that is at hand."""
        try:
            heard = [] if system.TDS.initialized else solve_power_flow(system)
        except NoFlow as error:
            raise InputError(f"{error}; correct the loads and set points") from None
        return self._matrices(system, heard)

    def outages(self, which: str | os.PathLike[str] = "branches") -> list[Outage]:
        grid = self._solved.grid
        return list_outages(grid, str(which)) if which in KINDS else read_con(which, grid)

    @short_lived_systems()
    def without(self, outage: Outage) -> Matrices:
        """Lost buses and devices take their variables with them."""
        case, lost, doubts = self._solved.without(outage)
        after = replace(self, case=case, known=replace(self.known, doubts=(*doubts, *self.known.doubts), lost=lost))
        system = case.build()
        try:
            heard = solve_power_flow(system)
        except NoFlow as error:
            raise NoFlow(str(error), lost.buses, lost.mw) from None
        return after._matrices(system, heard)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached, so that one case always has one pickle."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def _matrices(self, system: Any, heard: list[str]) -> Matrices:
        found = linearise(system, self.places, [*self.notes, *heard], self.known)
        return replace(found, title=self.title, tunable=self)

    @cached_property
    def _cells(self) -> dict[str, tuple[str, int, str]]:
        return {name: (model, k, key) for name, model, k, key in self.case.parameters()}

    @cached_property
    def _solved(self) -> SolvedCase:
        system = self.case.build()
        solve_power_flow(system)
        return SolvedCase.of(self.case, system, self.places)
