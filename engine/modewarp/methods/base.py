"""What every method provides."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from typing import Any, Protocol

import numpy as np

from modewarp_kernels.arrays import Array
from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.pencil.factoring import Pencil

from ..model.dae import Model
from ..model.workspace import Workspace
from ..output.document import Document

# G x, or Gᵀ x, for a complex x.
Step = Callable[[Array, bool], Array]


class Family(Protocol):
    """The pencils `J + h·slope - δE` of one method on one model. Their finite eigenvalues are δ = (z - 1)/h."""

    @property
    def pencil(self) -> Pencil:
        """For eigenvalues, at any h."""

    @property
    def terms(self) -> tuple[Any, Any, Any]:
        """The sparse J, E and slope."""

    @property
    def variables(self) -> Array:
        """For each unknown of the terms, the model's variable that it is a copy of."""

    def start(self, space: Eigenspace) -> Eigenspace:
        """An eigenspace of the model, as one of the pencil at h = 0."""

    def on_states(self, array: Array) -> Array:
        """The rows that belong to x, of an array on the pencil's states."""


class Method(ABC):
    """One step is `w_{n+1} = G w_n`. w holds the states x, and then whatever else the method carries."""

    name: str
    order: int
    """The power of h with which eps_s falls."""
    keeps_shapes: bool
    """Whether G commutes with the state matrix of every model."""
    network_solves: int
    """Solutions of the algebraic equations alone, in one step."""
    implicit_solves: int
    """Stages that solve the differential and algebraic equations together, in one step."""
    steps: int = 1
    """How many vectors it carries. A multistep method carries its last states, newest first."""
    hold: str | tuple[int, ...] | None = None
    """The held variables, where the caller has named them."""
    holds_network: bool = False
    """Whether it is the paper's Heun method, whose correctors do not solve the network again."""
    default_step: float | None = None
    """A simulator's own step, in seconds."""
    text: str = ""
    """The step as the lines of a scheme, if it is given so."""
    notes: tuple[str, ...] = ()
    """Warnings from reading its file."""

    @abstractmethod
    def pencil(self, model: Model, step: float) -> Model:
        """A sparse pencil whose finite eigenvalues are δ = (z - 1)/h, for the eigenvalues z of G."""

    @abstractmethod
    def operator(self, work: Workspace, h: float, stack: ExitStack) -> Step:
        """G, matrix-free. Its factors live as long as the stack."""

    @abstractmethod
    def closed_form(self, model: Model) -> LinearMethod | None:
        """The method as a function of hA, if on this model it is one."""

    def family(self, work: Workspace) -> Family:
        """The pencil for every h. Only a method with no closed form on this model has one."""
        raise NotImplementedError

    def carried(self, work: Workspace, s: complex, v: Array, h: float) -> Array:
        """The w at t = 0 of a run along the model's solution `x = v exp(st)`."""
        return np.outer(np.exp(-s * h * np.arange(self.steps)), v).ravel()

    def units(self, work: Workspace) -> Array:
        """An entry of w times this is in the user's units."""
        return np.tile(work.units, self.steps)

    def held(self, model: Model) -> Array:
        """For each variable, whether the step holds it at its old value while it corrects the states."""
        return np.zeros(model.n_variables, bool)

    def releasing(self, model: Model, indices: Iterable[int] | None = None) -> Method | None:
        """The method with these variables no longer held, or none at all held.

        None if their own equations do not give them.
        """
        return self

    def with_group(self, name: str, pattern: str) -> Method | None:
        """The method with the variables that match as its group of this name. None if it has no such group."""
        return None

    def warnings_on(self, model: Model) -> tuple[str, ...]:
        return self.notes

    def warnings_in(self, work: Workspace) -> tuple[str, ...]:
        """`warnings_on` the workspace's model, found once: for a scheme that may take a factorisation."""
        return work.cached(f"warnings {self.key()}", lambda: self.warnings_on(work.model))

    def key(self) -> str:
        """Equal for two methods only if they do the same."""
        return self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Method) and self.key() == other.key()

    def __hash__(self) -> int:
        return hash(self.key())

    def __repr__(self) -> str:
        return f"<Method {self.name}>"


class LinearMethod(Method):
    """A method whose G is a function of hA. On `x' = s x` it has `steps` roots z for each q = sh."""

    keeps_shapes = True

    @abstractmethod
    def roots(self, q: Array) -> Array:
        """All roots z - 1 for each q, along a last axis."""

    @abstractmethod
    def principal_root(self, s: complex, steps: Array) -> Array:
        """z - 1 at these steps, for the root that starts from z = 1 at h = 0."""

    def closed_form(self, model: Model) -> LinearMethod:
        return self


def method_entry(method: Method) -> Document:
    return {
        "name": method.name,
        "order": method.order,
        "keeps_shapes": method.keeps_shapes,
        "network_solves": method.network_solves,
        "implicit_solves": method.implicit_solves,
        "hold": method.hold,
        "holds_network": method.holds_network,
        "default_step": method.default_step,
    }
