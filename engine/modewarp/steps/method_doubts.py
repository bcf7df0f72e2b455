"""Whether a simulator could run a method on a model as the model is written."""

from collections.abc import Sequence

import numpy as np

from modewarp_kernels.pencil.state_matrix import StateMatrix

from ..errors import InputError, listing
from ..methods import Method
from ..methods.constraints import unsolvable
from ..model.alignment import aligned, equations
from ..model.dae import Model
from ..model.workspace import Workspace

_NAMED = 3


def find_doubts(work: Workspace, method: Method) -> tuple[str, ...]:
    """The model's own doubts, and one more if the method solves algebraic equations that cannot be solved alone."""
    model = work.given

    def task(_: int) -> str:
        if not _pairs_up(model):
            return f"its {_unpaired(model)}"
        with work.pencil().fork() as pencil:  # The links between its blocks make nothing singular.
            if not StateMatrix(pencil).constrained:
                return ""
        left = unsolvable(work.model, aligned(work.model)[0], np.ones(model.n_variables, bool))
        count = f"{len(left):,} of the {model.n_variables - model.n_states:,} algebraic variables"
        names = listing([model.label(index) for index in left], _NAMED)
        return f"the algebraic equations do not give {count} ({names})" if len(left) else ""

    cause = work.ranks.map("solvable", task, [0])[0] if method.network_solves else ""
    doubt = (
        f"{cause}, so an explicit or partitioned method cannot be run on it as written; "
        "the figures for such a method are those of the model with its constraints eliminated"
    )
    return (*model.doubts, doubt) if cause else model.doubts


def keep_defined(model: Model, methods: Sequence[Method]) -> tuple[list[Method], tuple[str, ...]]:
    """The methods that have a meaning on this model, and a warning that names the others."""
    undefined = [] if _pairs_up(model) else [method for method in methods if not method.keeps_shapes]
    names = " and ".join(method.name for method in undefined)
    warning = f"{names} are left out, since they are not defined where the {_unpaired(model)}."
    return [method for method in methods if method not in undefined], (warning,) * bool(undefined)


def _pairs_up(model: Model) -> bool:
    try:
        equations(model)
    except InputError:
        return False
    return True


def _unpaired(model: Model) -> str:
    return f"{len(np.unique(model.E.indices)):,} differential equations do not pair with the {model.n_states:,} states"
