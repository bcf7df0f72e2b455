"""The inputs and outputs that a user chooses: variables by name, or those of the B and C that the model holds."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from modewarp_kernels.arrays import Array

from ...errors import InputError, listing
from ...model.dae import Model
from ...model.matching import match_names
from ...output.document import Document
from ...output.wording import plain
from . import naming

# A controller's set point, or the state of a regulator that it enters first.
_REFERENCE = re.compile(r"(?i)ref(?![a-z]{2})|reference|set_?point|(?<![a-z])avr(?![a-z])")
_EXAMPLES = 4


@dataclass(frozen=True, eq=False)
class Signals:
    """Inputs or outputs. Each is a column of `matrix`: what it adds to the equations, or its weights on the variables.

    `indices` are those of variables, or, if they are `ports`, of the columns of the model's B or the rows of its C.
    """

    matrix: sp.csc_array
    indices: Array
    names: tuple[str, ...]
    ports: bool

    def __len__(self) -> int:
        return len(self.indices)

    def __repr__(self) -> str:
        """It tells any two apart, as saved work needs."""
        parts = (self.matrix.indptr, self.matrix.indices, self.matrix.data)
        return f"<{len(self)} signals {hashlib.sha256(b''.join(part.tobytes() for part in parts)).hexdigest()[:16]}>"

    def only(self, place: int) -> "Signals":
        return Signals(self.matrix[:, [place]], self.indices[[place]], (self.names[place],), self.ports)

    def label(self, model: Model, place: int = 0) -> str:
        """For a sentence."""
        return plain(self.names[place]) if self.ports else model.label(int(self.indices[place]))

    def entry(self, place: int = 0) -> Document:
        """For the JSON document, in which an "index" is always a variable's."""
        return {"port" if self.ports else "index": int(self.indices[place]), "name": self.names[place]}


def choose_signals(model: Model, choice: str | int | None, side: str) -> Signals:
    """The "input" or "output" signals that a pattern finds among the variables, or else among the model's own.

    A number is a variable's index, and None stands for all of the model's own.
    """
    own, flag = (model.ports.inputs if side == "input" else model.ports.outputs), f"--{side}"
    if choice is None:
        if not own:
            raise InputError(
                f"{plain(model.title)} has no {side}s of its own; give {flag} REGEX. {_hint(model, own, side)}"
            )
        return port_signals(model, range(len(own)), side)
    if isinstance(choice, int | np.integer):
        if not 0 <= choice < model.n_variables:
            raise InputError(f"the {side} is {choice}; give a name, or an index from 0 to {model.n_variables - 1}")
        return variable_signals(model, [choice])
    if choice in own and choice not in model.names:  # A name such as u[0] or u1 is no good pattern for itself.
        return port_signals(model, [own.index(choice)], side)
    pattern = naming.compiled(choice, flag)
    if len(found := match_names(pattern, model.names, model.place_of)):
        if not len(left := np.asarray(found)[~find_lost(model)[found]]):
            raise InputError(f"{flag} {choice!r} matches only what is cut off in {plain(model.title)}; choose another")
        return variable_signals(model, left)
    if places := [k for k, name in enumerate(own) if pattern.search(name)]:
        return port_signals(model, places, side)
    if choice in model.names:
        return variable_signals(model, [k for k, name in enumerate(model.names) if name == choice])
    raise InputError(f"{flag} {choice!r} matches no name in {plain(model.title)}. {_hint(model, own, side)}")


def find_lost(model: Model) -> Array:
    """A mask of the variables that an outage has cut off. Each stays as `0 = -x`, which would seem a gain of 1."""
    if model.facts.lost is None:
        return np.zeros(model.n_variables, bool)
    links = abs(sp.triu(model.J, 1)) + abs(sp.tril(model.J, -1)) + abs(model.E)
    return np.asarray((links + links.T).sum(axis=0) == 0).ravel()


def variable_signals(model: Model, indices: Sequence[int] | Array) -> Signals:
    chosen, count = np.asarray(indices, int), len(indices)
    matrix = sp.csc_array((np.ones(count), chosen, np.arange(count + 1)), shape=(model.n_variables, count))
    return Signals(matrix, chosen, tuple(model.names[i] for i in chosen), False)


def port_signals(model: Model, places: Sequence[int], side: str) -> Signals:
    own = model.ports
    matrix, names = (own.B, own.inputs) if side == "input" else (sp.csc_array(own.C.T), own.outputs)
    chosen = np.asarray(places, int)
    return Signals(matrix[:, chosen], chosen, tuple(names[i] for i in chosen), True)


def feedthrough(model: Model, inputs: Signals, outputs: Signals) -> sp.csc_array:
    """The part of the model's D between these signals."""
    if inputs.ports and outputs.ports:
        return model.ports.D[outputs.indices][:, inputs.indices]
    return sp.csc_array((len(outputs), len(inputs)))


def _hint(model: Model, own: Sequence[str], side: str) -> str:
    kinds = {
        f"Its own {side}s are": own,
        "Its references are": [name for name in model.names if _REFERENCE.search(name)],
        "Its speeds are": [model.names[index] for index in naming.speeds(model)],
    }
    if not any(kinds.values()):
        kinds = {"Its names are such as": model.names[:: len(model.names) // _EXAMPLES + 1]}
    return ". ".join(
        f"{lead} {listing(map(repr, _varied(names)), _EXAMPLES)}" for lead, names in kinds.items() if names
    )


def _varied(names: Sequence[str]) -> list[str]:
    """The first name of each kind, such as vref and pref, before the others."""
    first = {re.split(r"[\s\d]", name)[0]: name for name in reversed(names)}
    leading = set(first.values())
    return sorted(names, key=lambda name: name not in leading)
