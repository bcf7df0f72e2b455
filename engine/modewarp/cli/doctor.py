"""Which solvers and which MPI are there, and how to get the rest."""

import importlib.metadata
import platform
import shutil
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from modewarp_kernels import compiled, petsc
from modewarp_kernels.errors import KernelError, Unavailable
from modewarp_kernels.lu.solvers import choose
from modewarp_kernels.parallel import launch
from modewarp_kernels.pencil.factoring import Pencil
from modewarp_kernels.search.survey import survey_shift

from .._version import __version__
from ..errors import install_line
from ..output.text.layout import paragraph, table


def examine(world: launch.World) -> dict[str, Any]:
    checks: dict[str, Callable[[], str]] = {
        "slepc": lambda: "SLEPc {slepc} and PETSc {petsc}, complex scalars".format(**petsc.versions()),
        "lanes": lambda: f"{_tried('auto', 'lanes')}, with {compiled.loaded()[1]} instructions",
        "slepc + klu": lambda: _tried("slepc", "klu"),
        "slepc + mumps": lambda: _tried("slepc", "mumps"),
        "scipy + klu": lambda: _tried("scipy", "klu"),
        "scipy + superlu": lambda: _tried("scipy", "superlu"),
        "mpi4py": lambda: launch.mpi().Get_library_version().strip("\0 \n").splitlines()[0].split(",")[0],
        "mpirun": lambda: shutil.which("mpirun") or _absent("install MPI (Debian: openmpi-bin)"),
        "andes": lambda: _installed("andes", f"for ANDES's own cases, {install_line('andes')}"),
    }
    components = []
    for name, attempt in checks.items():
        try:
            components.append({"name": name, "found": True, "detail": attempt()})
        except KernelError as error:
            components.append({"name": name, "found": False, "detail": str(error)})
    solvers = choose()
    versions = {name: importlib.metadata.version(name) for name in ("numpy", "scipy")}
    return {
        "schema": 1,
        "versions": {"modewarp": __version__, "python": platform.python_version(), **versions},
        "backend": {"eigensolver": solvers.eigensolver, "lu": solvers.lu, "ranks": world.size},
        "components": components,
    }


def _absent(remedy: str) -> str:
    raise Unavailable(remedy)


def _installed(package: str, remedy: str) -> str:
    try:
        return importlib.metadata.version(package)
    except importlib.metadata.PackageNotFoundError:
        return _absent(remedy)


def _tried(backend: str, lu: str) -> str:
    """Finds a known eigenvalue: tridiag(-1, 0, 1) has 2j·cos(kπ/(n + 1))."""
    n = 60
    J = sp.diags([-1.0, 1.0], [-1, 1], shape=(n, n))
    known = 2j * np.cos(20 * np.pi / (n + 1))
    with Pencil(J, sp.identity(n), choose(backend, lu)) as pencil:
        if not abs(survey_shift(pencil, known + 0.01, 1e-6).holes - known).min(initial=1) < 1e-8:
            raise Unavailable("it runs, but misses a known eigenvalue; reinstall it")
    return "finds a known eigenvalue"


def render(findings: dict[str, Any]) -> str:
    rows = []
    first_to_say: dict[str, str] = {}
    for entry in findings["components"]:
        name, detail = entry["name"], entry["detail"]
        if not entry["found"] and first_to_say.setdefault(detail, name) != name:
            detail = f"as for {first_to_say[detail]}"
        rows.append([name, "ok" if entry["found"] else "missing", detail])
    versions = ", ".join(f"{name} {version}" for name, version in findings["versions"].items())
    default = "By default modewarp runs with --backend {eigensolver} --lu {lu}.".format(**findings["backend"])
    return "\n\n".join([paragraph(versions), table(rows, "<<<"), default])
