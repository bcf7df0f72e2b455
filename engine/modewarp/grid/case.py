"""A grid with its devices, and all that can be asked of it: its model, its parameters and its outages."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Protocol, Self

from ..errors import InputError, listing
from ..matrices import Facts, Lost, Matrices, Place, Records
from . import findings
from .device import Device
from .outages import KINDS, Outage, apply_outage, list_outages
from .system import System
from .tables import Grid


class NetworkParameters(Protocol):
    """The parameters of a case's network and power flow."""

    def parameters(self) -> dict[str, float]: ...

    def changed(self, changes: Mapping[str, float]) -> Grid:
        """The solved grid with these values. Names that are not its own are passed over."""


@dataclass(frozen=True, eq=False)
class Case:
    """A solved grid and its devices, which can be linearised again with other parameters or after an outage.

    `grid` is solved, and is the one before any outage. A case after an `outage` also has the case `before` it.
    `changes` are the network's parameters that differ from the source's. A parameter is named after its field
    and its unit, as in `KA EXDC2 1`.
    """

    grid: Grid
    devices: tuple[Device, ...]
    title: str = "model"
    source: str = ""
    warnings: tuple[str, ...] = ()
    doubts: tuple[tuple[float, str], ...] = ()
    """Each after the percentage of the online MVA that it concerns, by which they are ranked."""
    records: Records | None = None
    approximated: frozenset[str] = frozenset()
    """What the `doubts` already say is approximated."""
    dyr: Path | None = None
    """The file of the devices' records. With one, each variable gets its bus and unit ID, which its name lacks."""
    network: NetworkParameters | None = None
    changes: Mapping[str, float] = field(default_factory=dict)
    read_outages: Callable[[str, Grid], Sequence[Outage]] | None = None
    before: Case | None = None
    outage: Outage | None = None

    # The model

    @cached_property
    def system(self) -> System:
        grid = self._as_modelled(self._operating_point[0])
        return System(grid, self.devices, self.before.system.pattern if self.before else None)

    def _as_modelled(self, grid: Grid) -> Grid:
        """The grid with the units that the devices are for."""
        return grid

    def with_system(self, system: System) -> Self:
        """For a reader that has built this case's system already, to see which records it can use."""
        vars(self)["system"] = system
        return self

    @cached_property
    def _operating_point(self) -> tuple[Grid, Lost | None]:
        if self.before is None or self.outage is None:
            return self.grid, None
        return apply_outage(self.before._operating_point[0], self.outage)

    @cached_property
    def _labels(self) -> tuple[tuple[str, ...], tuple[Place | None, ...] | None]:
        """The variables' names and places."""
        if self.before is not None:
            return self.before._labels
        system = self.system
        if self.dyr is None:
            return tuple(system.names), None
        places: list[Place | None] = [None] * (len(system.slots) + 1)
        places[system.n_states : system.n_states + 2 * len(self.grid.buses)] = findings.places_of(self.grid) * 2
        own = {device: findings.places_of(self.grid, device) for device in self.devices}
        for device, _, _, positions in system.variables():
            for k, place in zip(positions.tolist(), own[device], strict=True):
                places[k] = place
        return tuple(system.names), tuple(places[:-1])

    def matrices(self) -> Matrices:
        """The model at the equilibrium."""
        system = self.system
        for finding in (*system.board.refusals, *system.unbalanced()):
            raise InputError(f"{findings.tell_units(system.grid, finding)}; correct its values")
        cuts, (names, places) = findings.list_cuts(system.board), self._labels
        beyond, warnings = findings.tell_cuts(cuts)
        doubts = [*self.doubts, *((findings.share_beyond_limits(system.board), text) for text in beyond)]
        if new := [
            text for text in findings.list_findings(system.board.approximations) if text not in self.approximated
        ]:
            doubts.append((0.0, f"{len(new)} of the changed case's devices are approximated: {listing(new, 3)}"))
        warnings += findings.tell_oddities(system.board)
        worst_first = tuple(text for _, text in sorted(doubts, key=lambda doubt: -doubt[0]))
        facts = Facts(worst_first, self.records, places, self.grid.frequency_hz, self._operating_point[1], cuts)
        tunable = replace(self)  # Without the system, which is several times as large as the model.
        return Matrices(
            *system.linearise(), names, self.title, self.source, (*self.warnings, *warnings), tunable, facts
        )

    def __getstate__(self) -> dict[str, Any]:
        """What was computed is left behind."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    # Parameters

    def parameters(self) -> dict[str, float]:
        own = {name: factor * float(device.values[key][k]) for name, (device, key, k, factor) in self._cells.items()}
        return own | ({} if self.network is None else self.network.parameters()) | dict(self.changes)

    def linearised(self, changes: Mapping[str, float]) -> Matrices:
        """The power flow and the equilibrium are found again."""
        return self.changed(changes).matrices()

    def changed(self, changes: Mapping[str, float]) -> Case:
        if self.before is not None:
            before = self.before.changed(changes)
            return replace(before, before=before, outage=self.outage)
        return self._changed(changes)

    def _changed(self, changes: Mapping[str, float]) -> Case:
        values = {device: dict(device.values) for device in self.devices}
        for name in (name for name in changes if name in self._cells):
            device, key, k, factor = self._cells[name]
            if changes[name] <= 0 < device.values[key][k] and key in device.kind.marked("+"):
                raise InputError(f"PSS/E needs {key} of {device.kind.name} above 0; give a positive value")
            values[device][key] = values[device][key].copy()
            values[device][key][k] = changes[name] / factor
        others = {name: value for name, value in changes.items() if name not in self._cells}
        grid = self.network.changed({**self.changes, **others}) if self.network and others else self.grid
        devices = tuple(replace(device, values=own) for device, own in values.items())
        return replace(self, grid=grid, devices=devices, changes={**self.changes, **others})

    @cached_property
    def _cells(self) -> dict[str, tuple[Device, str, int, float]]:
        """For each parameter of a device: its field, its unit, and its ratio to the field's value."""
        return {
            name: (device, key, k, factor)
            for device in self.devices
            for key in device.kind.marked(" +")
            for shown, factor in self._names_of(device, key)
            for k, name in enumerate(self._named(device, shown))
        }

    def _names_of(self, device: Device, key: str) -> Iterator[tuple[str, float]]:
        yield key, 1.0
        if key == "H" and "D" in device.values and self.dyr:  # Release 0.2.0 named a machine's inertia M = 2H.
            yield "M", 2.0

    def _named(self, device: Device, key: str) -> list[str]:
        """A record's label names its model. Other devices share their unit's label, so their kind follows it."""
        kind = "" if self.dyr else f" {device.kind.name}"
        return [f"{key} {label}{kind}" for label in device.labels_of(key)]

    def place_of(self, parameter: str) -> Place | None:
        if self.dyr is None or parameter not in self._cells:
            return None
        device, _, k, _ = self._cells[parameter]
        return findings.places_of(self.grid, device)[k]

    def origin_of(self, parameter: str) -> tuple[Path, int] | None:
        """The file and the line of a parameter's record."""
        device, _, k, _ = self._cells.get(parameter, (None, "", 0, 0))
        return None if self.dyr is None or device is None or device.lines is None else (self.dyr, int(device.lines[k]))

    def time_constants_of(self, variable: str) -> list[str]:
        """The parameters that divide a state's equation."""
        block, _, label = variable.partition(" ")
        for device, name, own, _ in self.system.variables():
            if name == block and label in device.labels_of(name):
                return [self._named(device, key)[device.labels_of(name).index(label)] for key in own.time_constants]
        return []

    # Outages

    def outages(self, which: str = "branches") -> Sequence[Outage]:
        """`branches`, `units` or `all`, or those of a contingency file."""
        grid = self._operating_point[0]
        if which not in KINDS and Path(which).suffix and self.read_outages:
            return self.read_outages(which, grid)
        return list_outages(grid, which)

    def without(self, outage: Outage) -> Matrices:
        """The model at the operating point after an outage, with the variables of this one."""
        return replace(self, before=self, outage=outage).matrices()
