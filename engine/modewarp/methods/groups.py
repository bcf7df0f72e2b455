"""Sets of variables that a scheme treats apart: named by the user, or chosen from the model."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from modewarp_kernels.arrays import Array

from ..errors import InputError
from ..model.alignment import aligned
from ..model.dae import Model
from ..model.matching import match_names
from ..validation import whole
from .scheme_text import Part

# A state takes part in an eigenvalue if its participation is at least this part of the largest.
_TAKES_PART = 0.1
# A block of fx with more states than this is no device, and is not decomposed.
_LARGEST_DEVICE = 300


class Chosen(ABC):
    """A group that a rule picks from each model."""

    @property
    @abstractmethod
    def rule(self) -> str:
        """The rule, in words."""

    @abstractmethod
    def indices(self, model: Model) -> Array: ...


Group = str | tuple[int, ...] | Chosen

_members: WeakKeyDictionary[Model, dict[Group, Array]] = WeakKeyDictionary()


def as_group(value: str | Iterable[int] | Chosen, called: str) -> Group:
    if isinstance(value, str):
        try:
            re.compile(value)
        except (re.error, OverflowError, RecursionError) as error:
            raise InputError(
                f"{called} {value!r} is no regular expression ({error}); escape signs such as ( with \\"
            ) from None
    elif isinstance(value, Iterable):
        return tuple(whole(i, f"an index in {called}", 0) for i in value)
    elif not isinstance(value, Chosen):
        raise InputError(f'{called} is {value!r}; give a regular expression in quotes, such as "^pll_"')
    return value


def members(model: Model, group: Group, called: str) -> Array:
    """For each variable, whether it is in the group."""
    known = _members.setdefault(model, {})
    if group not in known:
        mask = np.zeros(model.n_variables, bool)
        if isinstance(group, str):
            mask[match_names(re.compile(group), model.names, model.place_of)] = True
        elif isinstance(group, Chosen):
            mask[group.indices(model)] = True
        elif max(group, default=0) >= model.n_variables:
            raise InputError(
                f"the index {max(group)} in {called} is not one of the {model.n_variables} variables; count from 0"
            )
        else:
            mask[list(group)] = True
        known[group] = mask
    return known[group]


def cut(model: Model, masks: Mapping[str, Array]) -> dict[Part, Array]:
    """The variables of each part that has any, the states' parts first."""
    labels = np.full(model.n_variables, 1 << len(masks))
    labels[model.states] = 0
    for bit, mask in enumerate(masks.values()):
        labels += mask * (1 << bit)
    return {
        Part("xy"[label >> len(masks)], frozenset(name for bit, name in enumerate(masks) if label >> bit & 1)): (
            np.flatnonzero(labels == label)
        )
        for label in np.flatnonzero(np.bincount(labels))
    }


@dataclass(frozen=True)
class Fastest(Chosen):
    """The states that N sub-steps are for. They gain at most a factor of N, so a slower state gains nothing."""

    count: int

    @property
    def rule(self) -> str:
        return f"the states that are within a factor of {max(self.count, 2)} of the fastest, with the network held"

    def indices(self, model: Model) -> Array:
        speed = rates(model)
        # Round time constants are often in just that ratio, and rounding must not decide.
        fast: Array = model.states[speed * max(self.count, 2) >= speed.max() * (1 + 1e-6)]
        return fast


def rates(model: Model) -> Array:
    """For each state, the size of the fastest eigenvalue of fx that it takes part in."""
    J, E = (matrix[model.states][:, model.states] for matrix in aligned(model))
    fx = sp.csr_array(sp.diags(1 / E.diagonal()) @ J)
    # Each state alone, or with one other.
    speed: Array = np.sqrt(abs(fx.multiply(fx.T)).max(axis=1).toarray().ravel())
    labels = connected_components(abs(J) + abs(E), connection="strong")[1]
    for block in np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1]):
        if 1 < len(block) <= _LARGEST_DEVICE:
            A = np.linalg.lstsq(E[block][:, block].toarray(), J[block][:, block].toarray(), rcond=0)[0]
            values, left, right = la.eig(A, left=True)
            participation = abs(left * right)
            speed[block] = (abs(values) * (participation >= _TAKES_PART * participation.max(axis=0))).max(axis=1)
    return speed
