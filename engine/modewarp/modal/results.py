"""The critical modes as results: their vectors and participation, and the evidence that none is missing."""

from __future__ import annotations

import math
import platform
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, overload

import numpy as np
import scipy

from modewarp_kernels import petsc
from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.search.locating import Findings, Search
from modewarp_kernels.search.route import prune_route
from modewarp_kernels.search.survey import Survey

from .._version import __version__
from ..model.dae import Model
from ..model.workspace import Setup, Workspace, workspace
from ..output import wording
from ..output.document import SCHEMA, Document, point
from ..output.result import Result
from ..output.wording import DEAD_PERCENT
from .selection import Selection
from .vectors import column, whole_vectors


@dataclass(frozen=True)
class Participant:
    """A state's `share` in a mode, and its entry of the right vector, scaled to 1 for the mode's top state."""

    index: int
    name: str
    share: float
    shape: complex


@dataclass(frozen=True, eq=False)
class Mode:
    """`J v = s E v`. Vectors have one entry for each of `Model.states`; `left` is Eᵀw, with `left @ right` = 1.

    `full_right` is v on all variables and `full_left` is w on all equations, at the same scale.
    For a repeated eigenvalue they are one pair of several, and `shares` come from the whole projector.
    """

    eigenvalue: complex
    multiplicity: int
    residual: float
    participation: tuple[Participant, ...]
    space: Eigenspace = field(repr=False)
    _model: Model = field(repr=False)
    _setup: Setup = field(repr=False)

    @property
    def frequency_hz(self) -> float:
        return self.eigenvalue.imag / (2 * math.pi)

    @property
    def damping_percent(self) -> float:
        return damping_percent(self.eigenvalue)

    @property
    def swings(self) -> bool:
        """A real mode does not, nor one with 90 % damping or more. Neither bounds an accurate step."""
        return self.eigenvalue.imag > 0 and self.damping_percent < DEAD_PERCENT

    @cached_property
    def _vectors(self) -> tuple[Array, Array]:
        with workspace(self._model, self._setup, one_step=True) as work:
            V, W = whole_vectors(work, column(self.space))
        v = V[:, 0] * work.columns
        size = np.linalg.norm(v[self._model.states])
        return v / size, W[:, 0] * work.rows * size

    @property
    def full_right(self) -> Array:
        return self._vectors[0].copy()

    @property
    def full_left(self) -> Array:
        return self._vectors[1].copy()

    @property
    def right(self) -> Array:
        vector: Array = self._vectors[0][self._model.states]
        return vector

    @property
    def left(self) -> Array:
        vector: Array = (self._model.E.T @ self._vectors[1])[self._model.states]
        return vector

    @property
    def shares(self) -> Array:
        return shares(self.space.projector_diagonal)


def damping_percent(s: complex) -> float:
    return -100 * s.real / abs(s) if s else 0.0


def shares(participation: Array) -> Array:
    """|p_k| / Σ|p|."""
    result: Array = abs(participation) / abs(participation).sum()
    return result


def mode_of(work: Workspace, space: Eigenspace, top: int, response: Array | None = None) -> Mode:
    """`response` is the top state's column of the projector, if it reaches beyond the space's own blocks."""
    model, share = work.model, shares(space.projector_diagonal)
    leading = leading_states(space, top)
    # A column of the projector, so the shape does not depend on the choice of vectors.
    shape = space.right[leading] @ space.left[leading[0]] if response is None else response[leading]
    shape = shape * work.units[leading]
    participants = tuple(
        Participant(int(index), model.names[index], float(share[k]), complex(entry / shape[0]))
        for k, index, entry in zip(leading, model.states[leading], shape, strict=True)
    )
    return Mode(space.value, space.multiplicity, space.residual, participants, space, work.given, work.alone)


def leading_states(space: Eigenspace, top: int) -> Array:
    return np.argsort(-shares(space.projector_diagonal).round(9), kind="stable")[:top]


@dataclass(frozen=True, eq=False)
class Evidence:
    """Every eigenvalue in the polygons of `region` is known, because the discs cover them.

    A disc is (centre, radius), and a negative radius stands for the outside of the circle. No eigenvalue is
    larger than `bound`. `verified` is (counted, found) if the region was also counted.
    """

    region: tuple[Array, ...]
    discs: tuple[tuple[complex, float], ...]
    bound: float
    shifts: int
    verified: tuple[int, int] | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Modes(Result, Sequence[Mode]):
    """The chosen modes in order, and all `unstable` eigenvalues. `backend` names the solvers that ran."""

    model: Model
    unstable: tuple[Mode, ...]
    evidence: Evidence
    backend: dict[str, Any]
    warnings: tuple[str, ...]
    _chosen: tuple[Mode, ...]
    selection: Selection
    setup: Setup
    findings: Findings
    stable_steps: dict[str, Any] = field(default_factory=dict)
    surveys: tuple[Survey, ...] = ()

    @overload
    def __getitem__(self, index: int) -> Mode: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Mode]: ...
    def __getitem__(self, index: int | slice) -> Mode | Sequence[Mode]:
        return self._chosen[index]

    def __len__(self) -> int:
        return len(self._chosen)

    def __iter__(self) -> Iterator[Mode]:
        return iter(self._chosen)

    def __repr__(self) -> str:
        return f"<Modes of {self.model.title!r}: {', '.join(map(wording.eigenvalue, self.eigenvalues))}>"

    @property
    def eigenvalues(self) -> Array:
        return np.array([mode.eigenvalue for mode in self], complex)

    @property
    def nyquist_step(self) -> float:
        """π / max Im s: a longer step cannot represent the fastest of these modes that swing."""
        return min((math.pi / float(mode.eigenvalue.imag) for mode in self if mode.swings), default=math.inf)

    @cached_property
    def axis_shifts(self) -> Array:
        """For modewarp's own use: the shifts that it took to clear the right half-plane, or else the usual ones."""
        route = prune_route(self.surveys, self.evidence.region[:1])
        shifts = [stop.shift for stop in route if np.isfinite(stop.shift)]
        return np.array(shifts or self.selection.first_shifts(), complex)

    def resumed_search(self, work: Workspace) -> Search:
        """The search where it stopped, to go on with."""
        return Search(work.pencil(), work.ranks, self.selection.floor, self.findings)

    @property
    def modes(self) -> Modes:
        return self

    def add_to(self, document: Document) -> None:
        if not document:
            document.update(_document(self))


def state_entry(state: Participant) -> Document:
    return {"index": state.index, "name": state.name, "share": state.share, "shape": point(state.shape)}


def mode_entry(mode: Mode) -> Document:
    return {
        **point(mode.eigenvalue),
        "frequency_hz": mode.frequency_hz,
        "damping_percent": mode.damping_percent,
        "multiplicity": mode.multiplicity,
        "residual": mode.residual,
        "participation": [state_entry(state) for state in mode.participation],
    }


def _document(modes: Modes) -> Document:
    model, evidence, selection = modes.model, modes.evidence, modes.selection
    versions = {
        "modewarp": __version__,
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
        **(petsc.versions() if modes.backend["eigensolver"] == "slepc" else {}),
    }
    one_step = {"discrete": model.facts.step} if model.facts.step else {}
    return {
        "schema": SCHEMA,
        "model": {"title": model.title, "source": model.source, "sha256": model.sha256, **one_step},
        "variables": model.n_variables,
        "states": model.n_states,
        "warnings": [],
        "backend": modes.backend,
        "versions": versions,
        "selection": {**vars(selection), "band": selection.hertz},
        "search": {
            "bound": evidence.bound,
            "shifts": evidence.shifts,
            "verified": evidence.verified and dict(zip(("counted", "found"), evidence.verified, strict=True)),
            "region": [[point(corner) for corner in polygon] for polygon in evidence.region],
            "discs": [{**point(c), "radius": abs(r), "outside": r < 0} for c, r in evidence.discs],
        },
        "nyquist_step": modes.nyquist_step,
        "modes": [mode_entry(mode) for mode in modes],
        "unstable": [{**mode_entry(mode), "time_constant": 1 / mode.eigenvalue.real} for mode in modes.unstable],
    }
