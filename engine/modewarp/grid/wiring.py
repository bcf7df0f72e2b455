"""What a block diagram is drawn on: its variables, and the signals that join it to the grid and to other devices.

A diagram is a function that is called in two ways. First it is *started*: every signal has its steady value, and each
block notes the state that holds it there. After that it is *evaluated*, for given values of the variables, as often
as needed. So a diagram may branch on its parameters, but never on a signal.

A *unit* is one generator or load with its controllers. Measurements go outwards, from the network to the controllers,
and commands come inwards.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from .device import Device, Family
from .duals import NO_VARIABLE, Dual, Signal, overlaid, where
from .tables import Array, Grid, Index

# An equation that is off by more than this at the steady values has no equilibrium there. Rounding, times the largest
# gains and rates of any real record, stays far below it.
UNBALANCED = 1e-6


@dataclass(eq=False)
class Variable:
    """One variable of each unit of a device. Every unit has a slot for it, which is a constant unless it `exists`."""

    slots: Index
    steady: Array
    is_state: Any
    exists: Any
    cut: Any = False
    """Where a limit holds it at its steady value."""
    on_demand: bool = False
    """Whether it comes to exist where a controller measures it."""
    time_constants: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Output:
    """The latest value of a command that a device drives for these units."""

    units: Index
    signal: Signal = None


class Finding(NamedTuple):
    """Something to tell about the units of a device at the positions `at`, with a size for each."""

    what: str
    device: Device
    at: Index
    sizes: Array


class Board:
    """What the diagrams of one system share. The first slots are the buses' angles, then their voltages."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        self.slots = 2 * len(grid.buses.v)
        self.started = False  # Whether all diagrams have been started, so that they are now evaluated.
        self.devices = defaultdict[Family, list[Device]](list)
        # By name: each variable with the units that have it, each command's steady value by unit, and who drives it.
        self.owners = defaultdict[str, list[tuple[Index, Variable]]](list)
        self.wanted = defaultdict[str, Array](lambda: np.full(len(grid.units.bus) + 1, np.nan))
        self.drivers = defaultdict[str, list[Output]](list)
        self.limits: list[Finding] = []  # They bind, and the size is how far the equilibrium lies beyond them.
        self.dead_bands: list[Finding] = []  # The equilibrium lies inside them.
        self.approximations: list[Finding] = []
        self.oddities: list[Finding] = []  # The values make a model, but hardly the one that was meant.
        self.refusals: list[Finding] = []  # The values make no model.
        self.idle: list[Finding] = []  # The unit has nothing for the device to drive.
        # The evaluation under way: the value of each slot, then a 0 for NO_VARIABLE; and the equations' terms by row.
        self.values: Array = np.r_[grid.buses.a, grid.buses.v, 0]
        self.differentiate = False
        self.terms: list[tuple[Index, Signal]] = []

    def read(self, slots: Index) -> Signal:
        return Dual.variables(self.values[slots], slots) if self.differentiate else self.values[slots]


class Wiring:
    """The variables and signals of one device. All values are in per unit of the unit's own `mva`."""

    def __init__(self, board: Board, device: Device) -> None:
        self.board, self.device, self.grid = board, device, board.grid
        board.devices[device.kind.family].append(device)
        self.is_load = device.kind.family is Family.LOAD
        table = self.grid.loads if self.is_load else self.grid.units
        self.bus: Index = table.bus[device.units]
        self.on = table.on[device.units]
        self.mva: Any = self.grid.base_mva if self.is_load else self.grid.units.mva[device.units]
        self.power0 = table.power[device.units] * (self.grid.base_mva / self.mva)
        """The steady power that a unit injects, or that a load draws."""
        self.v0, self.a0 = self.grid.buses.v[self.bus], self.grid.buses.a[self.bus]
        self.base_speed = 2 * np.pi * self.grid.frequency_hz
        self.variables: dict[str, Variable] = {}
        self.outputs: list[Output] = []
        self.unfit = np.zeros(len(self.bus), bool)
        """The units whose steady output is not what the power flow, or the device that they drive, asks for."""
        self._parameters = SimpleNamespace(**device.values)
        self._rows = self.bus, len(self.grid.buses.v) + self.bus
        self._zeros = np.zeros(len(self.bus))
        self._kept: list[Any] = []
        self._recalled: Iterator[Any] = iter(())
        self._routes: dict[str, list[tuple[Index, Index, Output]]] = {}

    def draw(self) -> None:
        """Starts the diagram or, once the board has started, evaluates it."""
        self._recalled = iter(self._kept)
        self.a, self.v = map(self.board.read, self._rows)
        self.device.kind.draw(self, self._parameters)

    def steady(self, signal: Any) -> Any:
        """The value that a signal, or anything made of signals, had at the equilibrium.

        Starting keeps the argument, and each evaluation gets it back by the order of the calls. So a diagram must make
        the same calls every time. Blocks keep their masks and positions in this way too.
        """
        if self.board.started:
            return next(self._recalled)
        self._kept.append(signal)
        return signal

    # Variables

    def state(self, name: str, steady: Signal, exists: Any = True, shared: bool = False) -> Signal:
        """A state, which `rate` gives its equation. Where it does not exist, it is its steady value.

        A `shared` state is one for all the units, and its rate is the sum of theirs.
        """
        board = self.board
        if board.started:
            return board.read(self.variables[name].slots)
        if name in self.variables:
            raise ValueError(f"{self.device.kind.name} has two blocks called {name}; rename one")
        slots = board.slots + np.arange(len(self.bus)) * (not shared)
        board.slots = int(slots[-1]) + 1
        variable = self.variables[name] = Variable(slots, self._zeros + steady, True, (slots >= 0) & exists)
        if not self.is_load:
            board.owners[name].append((self.device.units, variable))
        return variable.steady

    def rate(self, name: str, rate: Signal, T: Any = 1.0) -> None:
        """`T x' = rate`, for the state x of this name. Where T is 0, x is an algebraic variable with `0 = rate`."""
        variable, divisor = self.variables[name], self.steady(None if self.board.started else np.where(T == 0, 1.0, T))
        if self.board.started:
            self.board.terms.append((variable.slots, rate / divisor + self._zeros))
        else:
            variable.is_state, variable.time_constants = T != 0, self.fields_of(T)
            self.refuse(variable.exists & (T < 0), f"{' '.join(variable.time_constants) or 'a lag'} is negative")

    def hold(self, name: str, units: Any) -> None:
        """Keeps a variable of these units at its steady value."""
        self.variables[name].cut = units

    def algebraic(self, name: str, steady: Signal, exists: Any = True) -> Signal:
        """An algebraic variable for a signal that is used before it is known. `define` says what it is."""
        return self.state(name, steady, exists)

    def define(self, name: str, signal: Signal) -> None:
        """`0 = signal - y`, for the algebraic variable y of this name."""
        self.rate(name, signal - (self.board.read(self.variables[name].slots) if self.board.started else 0), 0.0)

    def fields_of(self, *values: Any) -> list[str]:
        """The names of those values that are parameters as they stand in the record."""
        return [name for name, own in self.device.values.items() if any(own is value for value in values)]

    def values_of(self, family: Family, *fields: str) -> list[Array]:
        """These fields of the unit's device of another family, or NaN where it has none."""
        columns = []
        if not self.board.started:
            columns = [self._zeros + np.nan for _ in fields]
            for other in self.board.devices[family]:
                places, taken = self._overlap(self.device.units, other.units)
                for column, name in zip(columns, fields, strict=True):
                    column[places] = other.values[name][taken] if name in other.values else np.nan
        kept: list[Array] = self.steady(columns)
        return kept

    # From the network outwards

    def offer(self, name: str, signal: Signal, exists: bool = False) -> None:
        """Lets the unit's controllers measure a signal. It becomes an algebraic variable where one does."""
        self.algebraic(name, signal, exists)
        self.define(name, signal)
        self.variables[name].on_demand = True

    def measured(self, name: str, needed: Any = True, default: Any = np.nan) -> Signal:
        """A state of the unit's other devices, or a signal that they offer. It is `default` where none has it."""
        if self.board.started:
            slots, defaults = self.steady(None)
            return self.board.read(slots) + defaults
        units = self.device.units
        slots, values = np.full(len(units), NO_VARIABLE), self._zeros + np.nan_to_num(default)
        for owners, variable in self.board.owners[name]:
            places, taken = self._overlap(units, owners)
            slots[places], values[places] = variable.slots[taken], variable.steady[taken]
            if variable.on_demand:
                variable.exists[taken] |= np.broadcast_to(needed, units.shape)[places]
        missing = slots == NO_VARIABLE
        self.refuse(missing & needed & np.isnan(default), f"its unit has no {name} to measure")
        self.steady((slots, values * missing))
        return values

    def bus_voltage(self, numbers: Array) -> tuple[Signal, Signal]:
        """The magnitude and angle at the buses of these numbers. 0 stands for the unit's own, as does a dead bus."""
        at = None
        if not self.board.started:
            at = self.bus.copy()
            for k in np.flatnonzero(numbers):
                at[k] = self.grid.buses.position.get(abs(int(numbers[k])), NO_VARIABLE)
            dead = (at == NO_VARIABLE) | ~self.grid.buses.on[at]
            self.approximate(dead, "its remote bus is not in service, so it measures at its own")
            at = np.where(dead, self.bus, at)
        at = self.steady(at)
        return self.board.read(len(self.grid.buses.v) + at), self.board.read(at)

    def other_units(self, buses: Array, ids: Any) -> Index:
        """The positions of the units with these bus numbers and IDs, or NO_VARIABLE where there is none."""
        found = None
        if not self.board.started:
            keys = zip(buses.astype(int).tolist(), ids.tolist(), strict=True)
            found = np.array([self.board.grid.unit_positions.get(key, NO_VARIABLE) for key in keys], np.intp)
        return self.steady(found)

    # From the controllers inwards

    def command(self, name: str, steady: Signal) -> Signal:
        """An input that a controller of the unit may drive. Where none does, it keeps its steady value."""
        if not self.board.started:
            self.board.wanted[name][self.device.units] = steady
        return self.read_command(name)

    def read_command(self, name: str) -> Signal:
        """The same signal as `command`, for a device that only listens to it, and comes before its driver."""
        steady = self.steady(None if self.board.started else self.board.wanted[name][self.device.units])
        if not self.board.started:
            return steady
        if name not in self._routes:
            routes = ((*self._overlap(self.device.units, output.units), output) for output in self.board.drivers[name])
            self._routes[name] = [route for route in routes if len(route[0])]
        return overlaid(steady, [(places, taken, output.signal) for places, taken, output in self._routes[name]])

    def wanted(self, name: str, units: Index | None = None) -> Array:
        """The steady value of a command that this device is to drive. It is NaN for other `units` that lack it."""
        steady: Array = self.steady(self.board.wanted[name][self.device.units if units is None else units])
        if units is None and not self.board.started:
            self.report(self.board.idle, f"its unit has no {name} for it to drive", np.isnan(steady))
        return steady

    def drive(self, name: str, signal: Signal, units: Index | None = None) -> None:
        """Gives a command its value, for the device's own units or for others, with NO_VARIABLE for none."""
        output = self.steady(Output(self.device.units if units is None else units))
        output.signal = signal + self._zeros
        if not self.board.started:
            self.board.drivers[name].append(output)
            self.outputs.append(output)
            self._compare(signal, np.where(output.units == NO_VARIABLE, signal, self.board.wanted[name][output.units]))

    def inject(self, p: Signal, q: Signal) -> None:
        """Power into the unit's bus. Here, and only here, it goes from the unit's base to the grid's."""
        if self.board.started:
            size = self.mva / self.grid.base_mva
            for rows, power in zip(self._rows, (p, q), strict=True):
                self.board.terms.append((rows, where(self.on, size * power, 0.0)))
        else:
            self._compare(p + 1j * q, -self.power0 if self.is_load else self.power0)

    def _compare(self, steady: Any, asked: Any) -> None:
        self.unfit |= ~(abs(steady - asked) <= UNBALANCED)

    def _overlap(self, mine: Index, theirs: Index) -> tuple[Index, Index]:
        """The positions in both lists of the units that they share. Theirs may have NO_VARIABLE for no unit."""
        position = np.full(len(self.grid.units.bus) + 1, NO_VARIABLE)
        position[theirs] = np.arange(len(theirs))
        places = np.flatnonzero(position[mine] != NO_VARIABLE)
        return places, position[mine[places]]

    # Findings

    def refuse(self, units: Any, why: str) -> None:
        """These units' values make no model."""
        self.report(self.board.refusals, why, units)

    def approximate(self, units: Any, how: str) -> None:
        """These units get something other than what their record says."""
        self.report(self.board.approximations, how, units)

    def report(self, findings: list[Finding], what: str, units: Any, sizes: Any = 0.0) -> None:
        if not self.board.started and len(at := np.flatnonzero(self.on & units)):
            findings.append(Finding(what, self.device, at, (self._zeros + sizes)[at]))
