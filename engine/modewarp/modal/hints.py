"""What the located eigenvalues say about mistakes in the export of a model."""

import numpy as np

from modewarp_kernels.search.locating import Findings

from ..errors import InputError
from ..model.dae import Model
from ..model.one_step import is_hint
from ..output.wording import plain

_FLIPPED = (
    "the sign of J seems to be flipped, since nearly all eigenvalues are unstable and -J would make them stable. "
    "The model must be E z' = J z: from a residual F(z, z') = 0, export J = -∂F/∂z and E = ∂F/∂z'"
)
# This fraction of the eigenvalues seen, and this many at least, lie to the right. A grid may have some that grow.
_NEARLY_ALL, _FEWEST = 0.8, 3
# To list more unstable eigenvalues than this takes minutes, and would only keep the hint from the user.
_MOST_LISTED = 1000


def check_sign(model: Model, findings: Findings, floor: float, states: int) -> tuple[str, ...]:
    """A warning if the first shifts see a grid's spectrum in the mirror. With many `states` to search, an error."""
    seen = np.append(findings.located()[0], findings.guesses)
    seen = seen[abs(seen.real) > floor]
    growing = np.count_nonzero(seen.real > 0)
    if growing < max(_NEARLY_ALL * len(seen), _FEWEST) or seen[abs(seen).argmax()].real < 0:
        return ()
    if model.facts.step or any(map(is_hint, model.warnings)):  # The eigenvalues of one step lie near +1.
        return ()
    if states > _MOST_LISTED:
        raise InputError(f"{plain(model.title)}: {_FLIPPED}; if the sign is meant, give --max-shifts to go on")
    return (f"{_FLIPPED[0].upper()}{_FLIPPED[1:]}.",)


def is_mirrored(s: float, findings: Findings) -> bool:
    """Whether -s is an eigenvalue too, within a tenth, as when rounding has split a double zero."""
    return bool((abs(findings.located()[0] + s) < s / 10).any())
