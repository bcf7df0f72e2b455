"""A method given by the difference equations of one step."""

from __future__ import annotations

import copy
import hashlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.arrays import Array, by_column, inverted
from modewarp_kernels.eigen.invariant import Eigenspace
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.pencil.state_matrix import StateMatrix

from ..errors import InputError, listing
from ..model.alignment import aligned, equations
from ..model.dae import Model
from ..model.workspace import Workspace, translated
from ..output.wording import plain
from ..validation import step_size
from .base import LinearMethod, Method, Step
from .constraints import has_singular_gy, unsolvable, with_regular_gy
from .groups import Chosen, Group, as_group, cut, members
from .scheme_blocks import Assembled, Blocks, assemble
from .scheme_text import NEXT, Call, Line, Part, carried, parse
from .scheme_traits import MOST_GROUPS, Traits, derive, miscount, possible_parts

# Inverse iteration from this near an eigenvalue, relative to its size, removes the infinite ones in three rounds.
_NEAR = 1e-4 * (0.6 + 0.8j)


class Scheme(Method):
    """One step, as equations in `text`, one a line. `groups` names sets of variables for lines such as `fast: …`.

    A group is a regular expression searched in the variables' names, or their indices.
    """

    def __init__(
        self,
        text: str,
        groups: Mapping[str, str | Iterable[int] | Chosen] | None = None,
        name: str = "scheme",
        *,
        first_line: int | None = None,
    ) -> None:
        if not isinstance(text, str):
            raise InputError("the step is not text; give its equations as one string, one a line")
        if not isinstance(groups, Mapping | None) or len(groups or ()) > MOST_GROUPS:
            raise InputError(f'groups is not a table of at most {MOST_GROUPS}; give one such as {{ fast = "^pll_" }}')
        self.name, self.text = name, text
        self.groups: dict[str, Group] = {
            key: as_group(value, self._called(key)) for key, value in (groups or {}).items()
        }
        self._define(parse(text, self.groups, first_line))
        self.notes = self._unused([key for key in groups or () if key not in self.groups])

    def _define(self, lines: Sequence[Line]) -> None:
        self._lines = lines
        self._known: dict[tuple[Part, ...], Traits] = {}
        self.groups = {key: group for key, group in self.groups.items() if any(line.group == key for line in lines)}
        traits = self._traits(possible_parts(lines))
        self.order, self.keeps_shapes, self.steps = traits.order, traits.closed is not None, len(carried(lines))
        self.network_solves, self.implicit_solves = traits.network_solves, traits.implicit_solves

    def _unused(self, groups: Sequence[str]) -> tuple[str, ...]:
        return tuple(
            f"No line uses {self._called(group)} of {plain(str(self.name))}, so it has no effect. "
            f'Write "{plain(str(group))}:" before the lines that are for its variables.'
            for group in groups
        )

    def _called(self, group: str) -> str:
        """What messages call a group."""
        return f"the group {plain(str(group))}"

    def key(self) -> str:
        meaning = [(line.terms, line.group, line.inside) for line in self._lines], self.groups
        return f"{self.name} {hashlib.sha256(repr(meaning).encode()).hexdigest()[:16]}"

    def with_group(self, name: str, pattern: str) -> Method | None:
        if name not in self.groups:
            return None
        other = copy.copy(self)
        other.groups = {**self.groups, name: as_group(pattern, self._called(name))}
        return other

    def _members(self, model: Model, name: str) -> Array:
        mask = members(model, self.groups[name], self._called(name))
        if isinstance(self.groups[name], str) and not mask.any():
            examples = listing(repr(model.names[i]) for i in model.states[:: model.n_states // 3 + 1])
            raise self._unmatched(name, f"matches no name in {plain(model.title)}", examples)
        return mask

    def _unmatched(self, group: str, reason: str, examples: str) -> InputError:
        return next(line for line in self._lines if line.group == group).error(
            f"{self._called(group)} of {plain(self.name)}, {self.groups[group]!r}, {reason}; "
            f"match variables such as {examples}"
        )

    def _parts(self, model: Model) -> dict[Part, Array]:
        return cut(model, {name: self._members(model, name) for name in self.groups})

    def _traits(self, parts: Iterable[Part]) -> Traits:
        parts = tuple(parts)
        if parts not in self._known:
            if fault := next(filter(None, (miscount(self._lines, part) for part in parts)), None):
                raise fault
            self._known[parts] = derive(_tied(self._lines, parts), parts, self.name)
        return self._known[parts]

    def closed_form(self, model: Model) -> LinearMethod | None:
        return self._traits(self._parts(model)).closed

    def warnings_on(self, model: Model) -> tuple[str, ...]:
        notes = list(self.notes)
        if not self.keeps_shapes and model.n_states == model.n_variables == model.E.nnz:
            notes.append(
                f"This model is a state matrix alone, which does not say what fx is. {self.name} is analysed with no "
                "interface error, which is far too hopeful for a partitioned simulator; export the whole Jacobian."
            )
        elif not self.keeps_shapes and self.closed_form(model):
            notes.append(self._when_closed())
        elif not (self.keeps_shapes or self.held(model).any()) and has_singular_gy(model, aligned(model)[0]):
            notes.append(
                f"This model's gy is singular, so its network equations put constraints on the states. {self.name} is "
                "analysed with their derivatives in its network solutions, and with a projection onto them after "
                "each step. A simulator that treats them otherwise has other errors and another stable step."
            )
        for name, group in self.groups.items():
            if isinstance(group, Chosen):
                chosen = [model.label(i) for i in np.flatnonzero(self._members(model, name))]
                notes.append(
                    f"{self.name} takes as {name} {group.rule}: {listing(chosen)}. Choose others with --{name}."
                )
        return tuple(notes)

    def _when_closed(self) -> str:
        return f"On this model, {self.name} treats all variables alike, and so is a function of hA."

    def held(self, model: Model) -> Array:
        """The algebraic variables that are solved at x, and only copied from then on."""
        held, parts = np.zeros(model.n_variables, bool), self._parts(model)
        lines = _tied(self._lines, parts)
        for part, indices in parts.items():
            own = [line for line in lines if line.covers(part) and not line.copies]
            held[indices] = len(own) == 1 and own[0].solves is not None and own[0].solves.x == "x"
        return held

    def releasing(self, model: Model, indices: Iterable[int] | None = None) -> Method | None:
        held = self.held(model)
        held[slice(None) if indices is None else list(indices)] = False
        return None if held.any() and len(unsolvable(model, aligned(model)[0], ~held)) else self._holding(model, held)

    def _holding(self, model: Model, held: Array) -> Method:
        """The scheme in which each later slope has a network solution of its own, but for the held variables."""
        other, lines = copy.copy(self), _tied(self._lines, self._parts(model))
        later = [call for line in lines for call in line.calls if call.function == "f" and call.x != "x"]
        solved = {call: Call("f", call.x, f"y({call.x}, {call.y})") for call in later}
        lines = [line.renamed(solved) for line in lines]
        for old, new in solved.items():
            lines.append(Line({(new.y, 0): 1.0, (old.y, 0): -1.0}, "still held"))
            lines.append(Line({(Call("g", new.x, new.y), 0): 1.0}, "still held", inside=False))
        other.name = f"{self.name}, {'less' if held.any() else 'nothing'} held"
        other.groups = {**self.groups, "still held": tuple(np.flatnonzero(held).tolist())}
        other._define(lines)
        return other

    def assembled(self, model: Model, g_units: Array | None = None, whole: bool = False) -> Assembled:
        """The pencil. If it is `whole`, its states are the carried vectors as the text has them.

        `g_units` turn each row of the model's J into the user's row, over the unit of the variable that it gives.
        """
        parts = self._parts(model)
        self._traits(parts)
        J, E = aligned(model)
        if E.nnz == model.n_states:
            J, E = sp.csr_array(sp.diags(1 / np.where(E.diagonal(), E.diagonal(), 1)) @ J), None
        c = B = None
        # A step that holds the network solves it only at x, so its own equations keep x on the constraints.
        if not self.held(model).any():
            J, c, B = with_regular_gy(J, E, model.states)
        # Where x is moved back onto constraints after the step, a y that is tied to it has to follow.
        lines = _covering(self._lines, parts) if whole and c is None else _tied(self._lines, parts)
        self._check_solvable(model, J, lines, parts)
        if g_units is not None and any(line.kind == "y" and 0 < len(line.calls) < len(line.terms) for line in lines):
            J = sp.csr_array(sp.diags(g_units) @ J)
        pencil = assemble(lines, Blocks(J, E, list(parts), list(parts.values())), whole)
        return pencil if c is None else _projected(pencil, c, B, model.states)

    def _check_solvable(self, model: Model, J: Any, lines: Sequence[Line], parts: Mapping[Part, Array]) -> None:
        """Where only some algebraic variables are solved, their own equations must give them."""
        solved: dict[Call, frozenset[Part]] = {}
        for line in lines:
            if line.solves:
                solved[line.solves] = solved.get(line.solves, frozenset()) | set(filter(line.covers, parts))
        for some in dict.fromkeys(solved.values()):
            free = np.isin(np.arange(model.n_variables), np.concatenate([parts[part] for part in some]))
            if free.sum() < model.n_variables - model.n_states and len(lost := unsolvable(model, J, free)):
                raise self._unsolvable(len(lost), listing((repr(plain(model.names[i])) for i in lost), 3))

    def _unsolvable(self, count: int, names: str) -> InputError:
        return InputError(
            f"{plain(self.name)} solves a group of algebraic variables alone, but their own equations do not give "
            f"{count} of them ({names}); move those to the other group, or keep each device's variables together"
        )

    def pencil(self, model: Model, step: float) -> Model:
        if closed := self.closed_form(model):
            return closed.pencil(model, step)
        with translated():
            J, E, slope, _ = self.assembled(model)
        return Model(J + step_size(step) * slope, E, title=self.name)

    def family(self, work: Workspace) -> SchemeFamily:
        return SchemeFamily(self, work)

    def operator(self, work: Workspace, h: float, stack: ExitStack) -> Step:
        """I + h·(the pencil's state matrix): one sparse solve."""
        if self.steps == 1 and (closed := self.closed_form(work.model)):
            return closed.operator(work, h, stack)
        A = StateMatrix(stack.enter_context(self._whole(work).at(h).fork()))
        return lambda x, transposed: A.project(x, transposed) + h * A.apply(x, transposed)

    def _whole(self, work: Workspace) -> Pencil:
        whole = self.steps > 1
        return work.coupled(self.key() + " whole" * whole, lambda: SchemeFamily(self, work, whole).terms)

    def units(self, work: Workspace) -> Array:
        if self.steps == 1:
            return work.units
        family = SchemeFamily(self, work, whole=True)
        units: Array = work.columns[family.variables[np.flatnonzero(np.diff(family.terms[1].indptr))]]
        return units

    def carried(self, work: Workspace, s: complex, v: Array, h: float) -> Array:
        if self.steps == 1:
            return v
        with self._whole(work).at(h).fork() as pencil:
            w = _eigenvectors(pencil, complex(np.expm1(s * h) / h), v[:, None], v.conj()[:, None] / np.vdot(v, v))
        return np.append(v, w[len(v) :, 0])


class BuiltIn(Scheme):
    """A scheme whose text the user has not written, and whose groups come from the options of their names."""

    def _unused(self, groups: Sequence[str]) -> tuple[str, ...]:
        return ()

    def _called(self, group: str) -> str:
        return f"--{group}"

    def _unmatched(self, group: str, reason: str, examples: str) -> InputError:
        return InputError(
            f"for {self.name}, the pattern {self.groups[group]!r} {reason}; "
            f"give --{group} one that matches variables such as {examples}"
        )


class SchemeFamily:
    """A scheme's pencils on a workspace's balanced model."""

    def __init__(self, scheme: Scheme, work: Workspace, whole: bool = False) -> None:
        self._scheme, self._work, self._whole = scheme, work, whole

    @cached_property
    def _assembled(self) -> Assembled:
        work = self._work
        g_units = 1 / (work.rows[equations(work.model)] * work.columns)
        g_units[work.model.states] = 1
        return self._scheme.assembled(work.model, g_units, self._whole)

    @property
    def terms(self) -> tuple[Any, Any, Any]:
        return self._assembled[:3]

    @property
    def variables(self) -> Array:
        return self._assembled.variables

    @property
    def pencil(self) -> Pencil:
        # Built on a family of its own, so that this one does not keep the uncondensed terms.
        return self._work.pencil(self._scheme.key(), lambda: SchemeFamily(self._scheme, self._work).terms)

    def start(self, space: Eigenspace) -> Eigenspace:
        pencil = self.pencil
        if pencil.n_states == len(space.right):
            return space
        right = _eigenvectors(pencil, space.value, space.right, space.left)
        left = _eigenvectors(pencil, space.value, space.left, space.right, transposed=True)
        return replace(space, right=right, left=left @ inverted(right.T @ left))

    def on_states(self, array: Array) -> Array:
        return array[: self._work.model.n_states]


def _eigenvectors(pencil: Pencil, delta: complex, x: Array, partner: Array, transposed: bool = False) -> Array:
    """The eigenvectors of δ on all the pencil's states, from their part x, for which partnerᵀ x = I."""
    nudge = _NEAR * (abs(delta) + 0.01)
    inverse = pencil.shift_invert(delta + nudge, nudge)
    X = np.zeros((pencil.n_states, x.shape[1]), complex)
    X[: len(x)] = x
    for _ in range(3):
        X = by_column(lambda column: inverse.apply(column, transposed), X)
        X = X @ inverted(partner.T @ X[: len(x)])
    return X


def _covering(lines: Sequence[Line], parts: Iterable[Part]) -> list[Line]:
    return [line for line in lines if any(map(line.covers, parts))]


def _tied(lines: Sequence[Line], parts: Iterable[Part]) -> list[Line]:
    """The lines, with a stage in place of each carried y that `0 = g(x_next, y_next)` ties to x.

    Such a y is no state of its own: it only adds eigenvalues z = 0. The trapezoidal rule for g ties it as well,
    and its residual only adds z = -1, which never grows.
    """
    algebraic = [part for part in parts if part.kind == "y"]
    lines = _covering(lines, parts)
    for name in carried(lines):
        end = Call("g", "x" + NEXT, name + NEXT)
        both = (Call("g", "x", name), 0), (end, 0)
        averages = [line for line in lines if line.terms == dict.fromkeys(both, line.terms.get(both[0]))]
        ties = [line for line in lines if line.solves == end] + [replace(a, terms={(end, 0): 1.0}) for a in averages]
        if ties and all(any(line.covers(part) for line in ties) for part in algebraic):
            others = [line for line in lines if line.solves != end and line not in averages]
            lines = [*(line.renamed({end: Call("g", "x", name)}) for line in ties), *others]
            if any(end.y in line.vectors for line in others):
                lines = [line.renamed({end.y: end.y + "'"}) for line in lines + ties]
    return lines


def _projected(pencil: Assembled, c: Any, B: Any, states: Array) -> Assembled:
    """With `δx - Bμ` in place of δx, and the equations `c x = 0` for the new unknowns μ."""
    count, size = c.shape[0], pencil.J.shape[0]
    x = sp.eye(len(states), size)
    J = sp.csc_array(sp.bmat([[pencil.J, pencil.E @ x.T @ B], [c @ x, None]]))
    E, slope = (sp.csc_array(sp.block_diag([term, sp.csc_array((count, count))])) for term in pencil[1:3])
    return Assembled(J, E, slope, np.append(pencil.variables, states[np.ravel(abs(B).argmax(axis=0))]))
