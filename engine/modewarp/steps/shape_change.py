"""A mode's shape as a simulation shows it: the eigenvector of G, beside the model's."""

import contextlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from modewarp_kernels.arrays import Array, length, random_vectors
from modewarp_kernels.eigen.iteration import iterate_inverse
from modewarp_kernels.errors import SingularMatrix

from ..errors import InputError
from ..modal.critical import Modes
from ..modal.damping.projector import mode_name
from ..modal.damping.shape import Shapes, largest, shape_entries, shapes_in
from ..model.workspace import Workspace, workspace
from ..output import wording
from ..output.document import Document
from ..output.result import Result
from .distortion import Deformation, true_states

# Inverse iteration at this distance from δ, relative to it, gains about as many digits with each step.
_NEAR, _ITERATIONS = 1e-9, 3
# In 1/s. At such a shift the states have no time to move, and the algebraic variables follow them.
_INSTANT = 1e9 * (0.8 + 0.6j)


@dataclass(frozen=True, eq=False)
class DeformedShapes(Result):
    """`values[mode, k]` is the shape on variable `shapes.indices[k]` under the method. The model's largest is 1.

    Algebraic variables are those that the network gives for the states. `speeds` go with each swing's entries.
    """

    values: Array
    speeds: tuple[Array, ...]
    shapes: Shapes
    deformation: Deformation
    warnings: tuple[str, ...]
    modes: Modes = field(repr=False)

    def add_to(self, document: Document) -> None:
        self.shapes.add_to(document)
        case = (self.deformation.method.name, self.deformation.step)
        if not any((entry["method"], entry["step"]) == case for entry in document.get("deformation", ())):
            self.deformation.add_to(document)
        entries = [
            shape_entries(self.modes.model.names, _shown(self.shapes, i), values if len(values) else speeds)
            for i, (values, speeds) in enumerate(zip(self.values, self.speeds, strict=True))
        ]
        for entry in document["deformation"]:
            if (entry["method"], entry["step"]) == case:
                entry["shapes"] = entries


def deformed_shapes(deformation: Deformation, pattern: str | None = None) -> DeformedShapes:
    """Each mode's shape under a deformation's method and step, on the variables that match, or the machines' speeds."""
    if not isinstance(deformation, Deformation):
        raise InputError(f"this is a {type(deformation).__name__}; give the result of modewarp.deformation")
    with workspace(deformation.modes.model, deformation.modes.setup) as work:
        (result,) = shapes_under(work, [deformation], pattern)
    deformation.modes.setup.warn(result.warnings)
    return result


def shapes_under(work: Workspace, deformations: Sequence[Deformation], pattern: str | None) -> list[DeformedShapes]:
    return [_under(work, deformation, pattern) for deformation in deformations]


def _shown(shapes: Shapes, number: int) -> Array:
    swing = shapes.swings[number]
    return shapes.indices if len(shapes.indices) or not swing else np.array([entry.index for entry in swing.entries])


def _under(work: Workspace, deformation: Deformation, pattern: str | None) -> DeformedShapes:
    modes, method, h = deformation.modes, deformation.method, deformation.step
    shapes = shapes_in(work, modes, pattern)
    swung = [swing.entries if swing else () for swing in shapes.swings]
    own = [
        (shapes.values[i], np.array([e.magnitude * np.exp(1j * np.radians(e.angle_deg)) for e in entries], complex))
        for i, entries in enumerate(swung)
    ]

    def task(i: int) -> tuple[Array, ...]:
        v = np.full(work.model.n_variables, np.nan, complex)
        with contextlib.suppress(SingularMatrix):
            v = _eigenvector(work, deformation, i) * work.columns
        places = (shapes.indices, np.array([entry.index for entry in swung[i]], int))
        return tuple(_like(v[indices], model) for indices, model in zip(places, own[i], strict=True))

    kept = method.closed_form(work.model) is not None
    moving = [i for i, parts in enumerate(own) if not kept and any(abs(part).max(initial=0) > 0 for part in parts)]
    found = dict(zip(moving, work.ranks.map(f"shapes {method.key()} {h!r} {pattern!r}", task, moving), strict=True))
    warnings = [
        f"Under {method.name} at h = {wording.duration(h, limit=False)}, {mode_name(i, modes[i])} has no clear shape."
        for i, parts in found.items()
        if any(np.isnan(part).any() for part in parts)
    ]
    parts = [found.get(i, model) for i, model in enumerate(own)]
    values = np.array([part[0] for part in parts]).reshape(shapes.values.shape)
    warnings += (*shapes.warnings, *deformation.warnings)
    return DeformedShapes(values, tuple(part[1] for part in parts), shapes, deformation, tuple(warnings), modes)


def _like(values: Array, model: Array) -> Array:
    """Scaled to 1 where the model's shape is. Variables that stand still in the model have no such scale."""
    if not abs(model).max(initial=0) > 0:
        return model
    with np.errstate(invalid="ignore", divide="ignore"):
        scaled: Array = values / values[largest(model)]
    return np.where(np.isfinite(scaled), scaled, np.nan)


def _eigenvector(work: Workspace, deformation: Deformation, number: int) -> Array:
    """On all variables of the balanced model. For a mode that the method splits, that of the part it reports."""
    method, h, states = deformation.method, deformation.step, work.model.states
    family = method.family(work)
    pencil = work.coupled(method.key(), lambda: family.terms).at(h)
    delta = np.expm1(deformation.eigenvalues[number] * h) / h
    inverse = pencil.shift_invert(delta * (1 + _NEAR * 1j), _NEAR * abs(delta))
    start = true_states(work, deformation.modes[number])
    # A part may lie in a block that the start does not reach.
    w = _NEAR * random_vectors(pencil.n_states, 1)[:, 0]
    w[: len(start)] += start / length(start)
    x = family.on_states(iterate_inverse(partial(inverse.apply, refined=True), w, _ITERATIONS))
    model = work.pencil()
    instant = model.shift_invert(_INSTANT, 1.0)
    v = np.zeros(work.model.n_variables, complex)
    v[states] = x
    for _ in range(2):  # Where states constrain one another, the first pass only makes them consistent.
        v = -instant.shift * model.given.solved(instant.refined, work.model.E @ v[:, None])[:, 0]
    v[states] = x
    return v
