"""The linearised model `E z' = J z`."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..errors import InputError
from ..formats import objects, registry
from ..matrices import Facts, Matrices, Place, Ports, checked_ports, from_blocks, real_matrix
from ..output.wording import located, plain
from ..size_limits import size
from ..validation import step_size
from . import one_step
from .vanishing import drop_vanishing_lags


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Model:
    """The real sparse pencil of `E z' = J z`, with a name for each variable.

    A variable is a state if its column of E is not zero. Without E every variable is a state, and J is the
    state matrix. `title` names the model in reports, `source` says where it came from, and `warnings` are
    passed on to every result.

    `B`, `C` and `D` give it inputs and outputs of its own, with the names `inputs` and `outputs`. With `discrete`, J
    is the matrix G of a simulator's step of so many seconds. J may also be a DataFrame, or a state-space object of
    python-control, SciPy or pyMOR, which then brings all that it has.
    """

    J: sp.csc_array
    E: sp.csc_array
    names: tuple[str, ...]
    title: str
    source: str
    warnings: tuple[str, ...]
    tunable: Any
    """For modewarp's own use: the nonlinear case behind the model, or None. It is not saved."""
    facts: Facts
    """For modewarp's own use: the doubts, places and the like that the source gave."""

    def __init__(
        self,
        J: Any,
        E: Any = None,
        names: Iterable[str] | None = None,
        *,
        B: Any = None,
        C: Any = None,
        D: Any = None,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        discrete: float | None = None,
        title: str = "model",
        source: str = "",
        warnings: Sequence[str] = (),
        tunable: Any = None,
        facts: Facts | None = None,
    ) -> None:
        if (found := objects.read(J, discrete)) is not None:
            E = objects.labelled(E, found.names)[0] if objects.is_frame(E) else found.E if E is None else E
            J, names, facts = found.J, found.names if names is None else names, facts or found.facts
            title = found.title if title == "model" else title
        J = real_matrix(J, "J")
        n = J.shape[0]
        if J.shape != (n, n) or n == 0:
            raise InputError(f"J is {size(J.shape)}; give a square matrix with at least one row")
        E = real_matrix(sp.identity(n) if E is None else E, "E")
        if E.shape != J.shape:
            raise InputError(f"J is {size(J.shape)} but E is {size(E.shape)}; export both from the same model")
        if E.nnz == 0:
            raise InputError("E is all zero, so the model has no state; give E a nonzero entry for each state")
        if isinstance(names, str):
            raise InputError("names is one string; give a list with one name for each variable")
        labels = tuple(f"z{i}" for i in range(n)) if names is None else tuple(map(str, names))
        if len(labels) != n:
            raise InputError(f"{len(labels)} names for {n} variables; give one name for each variable, or none")
        facts = facts or Facts()
        if facts.places is not None and len(facts.places) != n:
            raise InputError(f"{len(facts.places)} places for {n} variables; convert the model from its source again")
        if not all(0 <= index < n for delay in facts.delays for index, _ in (*delay.measured, *delay.driven)):
            raise InputError("a delay acts on variables that the model lacks; close the loop again")
        if any(given is not None for given in (B, C, D, inputs, outputs)):
            own = facts.ports
            B, C, D = (own.B, own.C, own.D) if own and B is None and C is None and D is None else (B, C, D)
            facts = replace(facts, ports=checked_ports(n, B, C, D, inputs, outputs))
        if discrete is not None and facts.step not in (None, discrete):
            raise InputError(f"the matrix states a step of {facts.step:g} s, not {discrete!r}; leave --discrete out")
        if (step := facts.step if discrete is None else discrete) is not None:
            facts, warnings = replace(facts, step=step_size(step)), [w for w in warnings if not one_step.is_hint(w)]
        warnings = tuple(dict.fromkeys((*facts.doubts, *warnings)))
        if step is None and not any(map(one_step.is_hint, warnings)) and one_step.looks_like_a_step(J, E):
            warnings = (*warnings, one_step.HINT)
        _fill(self, J, E, labels, title, source, warnings, tunable, facts)

    @classmethod
    def from_blocks(
        cls, fx: Any, fy: Any, gx: Any, gy: Any, names: Iterable[str] | None = None, *, title: str = "model"
    ) -> Model:
        """The model `x' = fx x + fy y`, `0 = gx x + gy y`. `names` lists the states, then the rest."""
        return cls(*from_blocks(fx, fy, gx, gy), names, title=title)

    def with_matrices(self, J: sp.csc_array, E: sp.csc_array) -> Model:
        """For modewarp's own use: this model with other matrices, which are neither checked nor copied.

        They must be of the same shape, real and finite, and E must store no zero.
        """
        other = object.__new__(Model)
        _fill(other, J, E, self.names, self.title, self.source, self.warnings, self.tunable, self.facts)
        return other

    def without_vanishing_lags(self) -> Model:
        """For modewarp's own use: the model that is analysed. It is this one, unless a lag is beyond floating point."""
        E, doubts = drop_vanishing_lags(self.J, self.E, self.names)
        if not doubts:
            return self
        other, facts = object.__new__(Model), replace(self.facts, doubts=(*self.facts.doubts, *doubts))
        _fill(other, self.J, E, self.names, self.title, self.source, (*self.warnings, *doubts), self.tunable, facts)
        return other

    @property
    def n_variables(self) -> int:
        return int(self.J.shape[0])

    @property
    def n_states(self) -> int:
        return len(self.states)

    @cached_property
    def ports(self) -> Ports:
        """The model's own `B`, `C` and `D`, and the names of its `inputs` and `outputs`. They may be empty."""
        n = self.n_variables
        return self.facts.ports or Ports(sp.csc_array((n, 0)), sp.csc_array((0, n)), sp.csc_array((0, 0)), (), ())

    @property
    def doubts(self) -> tuple[str, ...]:
        """Why the model may not be the grid of its source, worst first. A sound model has none."""
        return tuple(self.facts.doubts)

    def place_of(self, what: int | str) -> Place | None:
        """The bus, bus name, unit and area of a variable, by its index, or of a parameter, by its name."""
        if not isinstance(what, str):
            return None if self.facts.places is None else self.facts.places[what]
        place: Place | None = self.tunable.place_of(what) if hasattr(self.tunable, "place_of") else None
        return place

    def label(self, what: int | str) -> str:
        """The printable name and place of a variable, by its index, or of a parameter, by its name."""
        place = self.place_of(what)
        return plain(located(what if isinstance(what, str) else self.names[what], place._asdict() if place else None))

    @cached_property
    def states(self) -> NDArray[np.intp]:
        """The indices of the states, ascending. Vectors on the states are in this order."""
        return np.flatnonzero(np.diff(self.E.indptr))

    @cached_property
    def sha256(self) -> str:
        """A hash of J, E and the names, whichever file format they came in."""
        digest = hashlib.sha256()
        for matrix in (self.J, self.E):
            for part, kind in ((matrix.indptr, "<i8"), (matrix.indices, "<i8"), (matrix.data, "<f8")):
                digest.update(part.astype(kind).tobytes())
        digest.update("\0".join(self.names).encode("utf-8", "surrogatepass"))
        if self.facts.step or self.facts.delays:  # They give the same matrices other modes.
            digest.update(repr((self.facts.step, self.facts.delays)).encode())
        return digest.hexdigest()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model in the format that the path's ending names: `.npz` keeps everything.

        `.mat` is a MAT file, and no ending or a final slash a Matrix Market folder. What was written is read
        back and compared before it takes the place of anything at `path`.
        """
        whole = Matrices(self.J, self.E, self.names, self.title, self.source, self.warnings, facts=self.facts)
        registry.write(whole, path)

    def __repr__(self) -> str:
        return f"<Model {self.title!r}: {self.n_variables} variables, {self.n_states} states>"


def _fill(model: Model, *values: Any) -> None:
    for field, value in zip(fields(model), values, strict=True):
        object.__setattr__(model, field.name, value)
