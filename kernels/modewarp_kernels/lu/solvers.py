"""Chooses the eigensolver and the sparse LU. One that is asked for by name is never swapped."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from .. import compiled, petsc
from ..errors import Unavailable
from . import Factors, Pattern, suitesparse
from .checked import Checked
from .lanes import Lanes
from .petsc_lu import petsc_lu
from .superlu import SuperLU

Maker = Callable[[Pattern], Factors]

# Each LU, for a backend and a group of ranks. One that cannot run here raises Unavailable.
_LUS: dict[str, Callable[[str, Any], Maker]] = {
    "lanes": lambda backend, group: partial(Lanes, compiled.loaded()[0]),
    "klu": lambda backend, group: partial(Checked, petsc_lu("klu") if backend == "slepc" else suitesparse.klu()),
    "mumps": lambda backend, group: partial(Checked, petsc_lu("mumps", group)),
    "superlu": lambda backend, group: partial(Checked, SuperLU),
}
_FASTEST_FIRST = ("lanes", "klu", "superlu")
BACKENDS = ("auto", "slepc", "scipy")
LUS = ("auto", *_LUS)


@dataclass(frozen=True)
class Solvers:
    eigensolver: str
    lu: str
    factors: Maker
    group: Any = None
    """The ranks that share the factors, so that freeing them is collective."""

    def with_determinants(self) -> "Solvers":
        """These, or SuperLU in place of a library that does not show its factors."""
        return self if self.lu == "lanes" else Solvers(self.eigensolver, "superlu", partial(Checked, SuperLU))


def choose(backend: str = "auto", lu: str = "auto", group: Any = None) -> Solvers:
    """The solvers for these names. `group` is the communicator whose ranks share each factorisation."""
    for option, value, known in (("backend", backend, BACKENDS), ("lu", lu, LUS)):
        if value not in known:
            raise Unavailable(f"unknown {option} {value!r}; choose one of {', '.join(known)}")
    if group is not None:
        if backend == "scipy" or lu not in ("auto", "mumps"):
            raise Unavailable("ranks share a solve only through SLEPc and MUMPS; leave out --backend and --lu")
        backend, lu = "slepc", "mumps"
    if lu == "mumps":
        if backend == "scipy":
            raise Unavailable("MUMPS comes through PETSc; use --backend slepc, or another --lu")
        backend = "slepc"
    if backend == "auto":
        backend = "scipy" if missing(petsc.libraries) else "slepc"
    if backend == "slepc":
        petsc.libraries()
    if lu == "auto":
        lu = next(name for name in _FASTEST_FIRST if not missing(partial(_LUS[name], backend, None)))
    return Solvers(backend, lu, _LUS[lu](backend, group), group)


def missing(attempt: Callable[[], object]) -> str:
    """Why the attempt cannot run here and what to install, or nothing if it can."""
    try:
        attempt()
    except Unavailable as error:
        return str(error)
    return ""
