"""A mode's magnitude and angle on any variables, and the machines that swing against each other."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field

import numpy as np

from modewarp_kernels.arrays import Array

from ...model.dae import Model
from ...model.workspace import Workspace, workspace
from ...output import wording
from ...output.document import Document
from ...output.result import Result
from ..critical import Mode, Modes
from . import naming
from .projector import NONE, defective_warnings, factors, mode_name

# A machine moves if its swing is this part of the largest.
_MOVING = 0.25
# It is on one side if it is within 60° of it.
_ON_SIDE = 0.5
# The speeds of a rotor swing hold about half its participation. Below this, the rotors only follow.
_ROTOR_SHARE = 0.2
_MOST_ENTRIES, _MOST_NAMED = 40, 4


@dataclass(frozen=True)
class Phasor:
    """One variable of a shape."""

    index: int
    name: str
    magnitude: float
    angle_deg: float


@dataclass(frozen=True)
class Arrow(Phasor):
    """`group` is 0 on the side of the largest swing, 1 on the other, and None if small or in between."""

    unit: str
    group: int | None


@dataclass(frozen=True)
class Swing:
    """Who swings against whom, judged by the "speeds" or, if none is named, by the "shape" that was asked for.

    `entries` are the largest of the two sides, and `groups` their leading units. The sides have `sizes` members.
    `extent` is "local" or "spread", by how many are `moving`; or "control", if the rotors only follow.
    `areas` has for each side the areas of its members, by how much they swing, if the grid has several.
    """

    of: str
    entries: tuple[Arrow, ...]
    groups: tuple[tuple[str, ...], ...]
    sizes: tuple[int, ...]
    moving: int
    total: int
    extent: str
    sentence: str
    areas: tuple[tuple[int | str, ...], ...] = ((), ())


@dataclass(frozen=True, eq=False)
class Shapes(Result):
    """`values[mode, k]` is the shape on variable `indices[k]`, with 1 for the largest. A defective mode has NaN."""

    indices: Array
    values: Array
    swings: tuple[Swing | None, ...]
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.modes.model.names[index] for index in self.indices)

    def add_to(self, document: Document) -> None:
        for entry, values, swing in zip(document["modes"], self.values, self.swings, strict=True):
            if len(self.indices):
                entry["shape"] = shape_entries(self.modes.model.names, self.indices, values)
            entry["swing"] = swing and asdict(swing)


def mode_shapes(modes: Modes, pattern: str | None = None) -> Shapes:
    """Each mode's shape on the variables whose names match, and the groups of machines that swing in it."""
    with workspace(modes.model, modes.setup, one_step=True) as work:
        result = shapes_in(work, modes, pattern)
    modes.setup.warn(result.warnings)
    return result


def shapes_in(work: Workspace, modes: Modes, pattern: str | None) -> Shapes:
    stage = f"shapes {pattern!r} {modes.eigenvalues.tolist()}"
    return work.cached(stage, lambda: _shapes(work, modes, pattern, stage))


def _shapes(work: Workspace, modes: Modes, pattern: str | None, stage: str) -> Shapes:
    model = modes.model
    indices = np.zeros(0, int) if pattern is None else naming.variables(model, pattern, "--shape")
    speeds = naming.speeds(model)
    units = speeds or {int(index): model.names[index] for index in indices}
    wanted = np.r_[indices, list(units)].astype(int)
    rows = np.full((len(modes), len(wanted)), np.nan, complex)
    regular = [i for i, mode in enumerate(modes) if len(wanted) and not mode.space.defective]
    for i, row in zip(regular, work.ranks.map(stage, lambda i: shape(work, modes[i], wanted), regular), strict=True):
        rows[i] = row
    values = np.array([_scaled(row[: len(indices)]) for row in rows]).reshape(len(modes), len(indices))
    swings = tuple(
        _swing(modes, mode, units, _scaled(row[len(indices) :]), bool(speeds))
        for mode, row in zip(modes, rows, strict=True)
    )
    warnings = [] if pattern is None else defective_warnings(modes, "shape")
    for i in regular if pattern is not None else ():
        if not values[i].any():
            warnings.append(f"The variables that match {pattern!r} do not move in {mode_name(i, modes[i])}.")
        elif modes[i].multiplicity > 1:
            warnings.append(
                f"There are {modes[i].multiplicity} independent shapes of {mode_name(i, modes[i])}, which is repeated. "
                f"The one given follows a disturbance of {model.label(modes[i].participation[0].index)}."
            )
    return Shapes(indices, values, swings, tuple(warnings), modes)


def shape(work: Workspace, mode: Mode, wanted: Array) -> Array:
    """The projector's column for the mode's top state: for a repeated mode, no choice of vectors changes it."""
    V, W = factors(work, mode, (wanted, NONE))
    column: Array = V[wanted] @ (work.given.E[:, [mode.participation[0].index]].T @ W)[0]
    return column


def largest(values: Array) -> int:
    """The first of the entries that only rounding tells from the largest."""
    return int(np.argmax(abs(values) >= (1 - 1e-9) * abs(values).max()))


def _scaled(values: Array) -> Array:
    if not abs(values).max(initial=0) > 0:
        return values
    first = largest(values)
    values = values / values[first]
    values[first] = 1
    return values


def angle_deg(value: complex) -> float:
    """In (-180, 180], also where rounding has left a negative number just below the axis."""
    angle = math.degrees(math.atan2(value.imag, value.real)) if value else 0.0
    return 180.0 if angle < -180 + 1e-6 else angle


def shape_entries(names: Sequence[str], indices: Array, values: Array) -> list[Document]:
    if np.isnan(values).any():
        return []
    pairs = zip(indices.tolist(), values.tolist(), strict=True)
    return [{"index": i, "name": names[i], "magnitude": abs(z), "angle_deg": angle_deg(z)} for i, z in pairs]


def _swing(modes: Modes, mode: Mode, units: dict[int, str], values: Array, rotors: bool) -> Swing | None:
    if not abs(values).max(initial=0) > 0:
        return None
    order = np.argsort(-abs(values).round(9), kind="stable")
    indices, values = np.array(list(units))[order], values[order]
    # The line through the origin that fits the phasors best.
    along = (values * np.exp(-0.5j * np.angle((values**2).sum()))).real
    along *= np.copysign(1, along[0])
    moves = abs(values) >= _MOVING
    sides = np.where(moves & (abs(along) >= _ON_SIDE * abs(values)), along < 0, -1)
    # On a large grid, the many machines of one area would crowd out all those of the other.
    opposed = (sides == 1) & (np.cumsum(sides == 1) <= _MOST_ENTRIES // 4)
    shown = np.sort(np.argsort(~opposed, kind="stable")[:_MOST_ENTRIES])
    arrows = tuple(
        Arrow(i, modes.model.names[i], abs(z), angle_deg(z), units[i], None if side < 0 else side)
        for i, z, side in zip(*(own[shown].tolist() for own in (indices, values, sides)), strict=True)
    )
    groups = tuple(tuple(units[i] for i in indices[sides == side][:_MOST_NAMED]) for side in (0, 1))
    sizes = tuple(int((sides == side).sum()) for side in (0, 1))
    moving, total = int(moves.sum()), len(values)
    # Half the machines of a small grid. In a large one, an area is a smaller part of the whole.
    extent = "spread" if moving > max(1, min(total / 2, 2 * math.sqrt(total))) else "local"
    led = mode.participation[0].index in units
    if rotors and not led and mode.shares[np.searchsorted(modes.model.states, indices)].sum() < _ROTOR_SHARE:
        extent = "control"
    areas = _areas(modes.model, indices, values, sides)
    names = [_side(modes.model, units, indices[sides == side], areas[side]) for side in (0, 1)]
    sentence = _sentence(names, sizes, extent == "local" and total > moving)
    count = f"{moving} of {total} {'machine' if rotors else 'variable'}{'s' * (total > 1)} move{'s' * (moving == 1)}"
    sentence = {
        "local": f"{sentence} The mode is local: {count}.",
        "spread": f"{sentence} The mode is spread over the grid: {count}.",
        "control": f"The rotors only follow: this is a mode of {modes.model.label(mode.participation[0].index)}.",
    }[extent]
    return Swing("speeds" if rotors else "shape", arrows, groups, sizes, moving, total, extent, sentence, areas)


def _areas(model: Model, indices: Array, values: Array, sides: Array) -> tuple[tuple[int | str, ...], ...]:
    """For each side, the areas of its members, by the sum of their swings. None are told in a grid of one area."""
    areas = [place.area if (place := model.place_of(index)) else None for index in indices.tolist()]
    weights = [defaultdict[int | str, float](float) for _ in range(2)]
    for area, size, side in (
        zip(areas, abs(values).round(9), sides, strict=True) if len(set(areas) - {None}) > 1 else ()
    ):
        if area is not None and side >= 0:
            weights[side][area] += size
    return tuple(tuple(sorted(own, key=own.__getitem__, reverse=True)) for own in weights)


def _side(model: Model, units: dict[int, str], members: Array, areas: Sequence[int | str]) -> str:
    """The machines of one side by name, or by area if they are too many for that."""
    names = [wording.plain(units[i]) + wording.bracketed(model.place_of(i)) for i in members[:_MOST_NAMED].tolist()]
    if areas and len(members) > _MOST_NAMED:
        where = _listed([wording.plain(str(area)) for area in areas[:_MOST_NAMED]], len(areas))
        return f"{len(members)} machines in area{'s' * (len(areas) > 1)} {where} led by {names[0]}"
    return _listed(names, len(members)) if names else ""


def _listed(names: Sequence[str], count: int) -> str:
    *most, last = [*names, *([f"{count - len(names)} more"] if count > len(names) else [])]
    return f"{', '.join(most)} and {last}" if most else last


def _sentence(names: Sequence[str], sizes: Sequence[int], alone: bool) -> str:
    if not sizes[0]:
        return "The machines fall into no two sides."
    swing = f"{names[0]} swing{'s' * (sizes[0] == 1)}"
    if sizes[1]:
        return f"{swing} against {names[1]}."
    return f"{swing} against the rest of the grid." if alone else f"{swing} {'together' if sizes[0] > 1 else 'most'}."
