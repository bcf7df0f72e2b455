"""Simulators by name: each one's step, its default step size, and how we know them."""

from collections.abc import Callable
from dataclasses import dataclass

from .base import Method
from .heun import heun_exact
from .linear import Theta, ab2, bdf2
from .scheme import BuiltIn, Scheme
from .split_steps import substeps

RAN, READ_CODE, READ_MANUAL = "ran it", "read its code", "read its manual"
FITTED = "fitted its runs"

_TRAPEZOIDAL = """\
x_next = x + h/2*(f(x, y) + f(x_next, y_next))
0 = g(x_next, y_next)
"""
_BACKWARD_EULER = """\
x_next = x + h*f(x_next, y_next)
0 = g(x_next, y_next)
"""
_BDF2 = """\
x_next = 4/3*x - 1/3*xp + 2/3*h*f(x_next, y1)
0 = g(x_next, y1)
xp_next = x
"""
_AB2 = """\
0 = g(x, y)
x_next = x + h*(3/2*f(x, y) - 1/2*xd)
xd_next = f(x, y)
"""
_HEUN = """\
0 = g(x, y)
x1 = x + h*f(x, y)
0 = g(x1, y1)
x_next = x + h/2*(f(x, y) + f(x1, y1))
"""
# In the predictor and in the corrector, the machines see controllers that have already taken it.
_CONTROLLERS_FIRST = """\
0 = g(x, y)
~machines: x1 = x + h*f(x, y)
~machines: xa = x1
machines: xa = x
machines: x1 = x + h*f(xa, y)
0 = g(x1, y1)
~machines: x_next = x + h/2*(f(x, y) + f(x1, y1))
~machines: xb = x_next
machines: xb = x1
machines: x_next = x + h/2*(f(xa, y) + f(xb, y1))
"""
_CARRIED_SLOPE = """\
0 = g(x, y)
x1 = x + h/2*(xd + f(x, y))
0 = g(x1, y1)
xd_next = f(x1, y1)
x_next = x + h/2*(xd + f(x1, y1))
"""
# Rotor angle, speed and fluxes, as the built-in grids, ANDES, PSAT, RAMSES and PacDyn name them.
_MACHINES = r"(?i)^(delta?|omega|ww|e[12][dq]|e[dq]''?|psi(f|[12]?[dq][12]?))[ _]"


@dataclass(frozen=True)
class Simulator:
    """`make` gives its method, of which `scheme` is the short name and `equations` the text."""

    usage: str
    title: str
    scheme: str
    make: Callable[..., Method]
    equations: str
    default_step: float | None
    evidence: str
    source: str
    example: int | None = None


# We found no public source for the steps of these.
UNDOCUMENTED = {"tsat": "TSAT", "powerfactory": "PowerFactory", "digsilent": "PowerFactory"}
# Their users cannot choose states for sub-steps, and change time constants instead.
WITHOUT_SUBSTEPS = ("psse", "pslf")
# Recorded runs of these models are stable at steps at which the simulator's method would blow up.
_OWN_INTEGRATORS = {"psse": ("EXST1", "ESST1A", "EXAC1", "ESAC1A", "IEEET1", "IEEET2", "ST5B")}

SIMULATORS = (
    Simulator("psse", "PSS/E", "ab2", ab2, _AB2, None, FITTED, "angle against speed"),
    Simulator("pslf", "PSLF", "ab2", ab2, _AB2, None, FITTED, "angle against speed"),
    Simulator("andes", "ANDES", "trapezoidal", lambda: Theta(0.5), _TRAPEZOIDAL, 1 / 30, RAN, "daeint.py, tds.py"),
    Simulator("psat", "PSAT", "trapezoidal", lambda: Theta(0.5), _TRAPEZOIDAL, None, READ_CODE, "fm_int.m"),
    Simulator(
        "dynawo", "Dynawo", "backward-euler", lambda: Theta(0), _BACKWARD_EULER, None, READ_CODE, "DYNSolverSIM.cpp"
    ),
    Simulator("ramses", "RAMSES", "bdf2", bdf2, _BDF2, None, READ_MANUAL, "STEPSS docs"),
    Simulator("tops", "TOPS", "heun-exact:1", lambda: heun_exact(1), _HEUN, 0.005, RAN, "solvers.py"),
    Simulator("pst", "Power System Toolbox", "heun-exact:1", lambda: heun_exact(1), _HEUN, 0.01, READ_CODE, "s_simu.m"),
    Simulator("gridpack", "GridPACK", "heun-exact:1", lambda: heun_exact(1), _HEUN, None, READ_CODE, "genrou.cpp"),
    Simulator(
        "powerworld", "PowerWorld", "heun-exact:1", lambda: heun_exact(1), _HEUN, 1 / 120, READ_MANUAL, "online help"
    ),
    Simulator(
        "powerworld:N", "PowerWorld with sub-intervals", "substeps:N", substeps, "", 1 / 120, READ_MANUAL,
        "online help", example=2,
    ),
    Simulator(
        "matdyn", "MatDyn", "Heun, controllers first",
        lambda: BuiltIn(_CONTROLLERS_FIRST, {"machines": _MACHINES}, "matdyn"), _CONTROLLERS_FIRST, None, READ_CODE,
        "ModifiedEuler.m",
    ),
    Simulator(
        "opendss", "OpenDSS", "Heun with a carried slope", lambda: Scheme(_CARRIED_SLOPE, name="opendss"),
        _CARRIED_SLOPE, 0.001, READ_CODE, "SolutionAlgs.pas, generator.pas",
    ),
)  # fmt: skip


def has_own_integrator(method: Method, name: str) -> bool:
    """Whether the simulator has a finer method for the model of a state or a parameter, such as `TR EXST1 4`."""
    return not set(name.split()[1:]).isdisjoint(_OWN_INTEGRATORS.get(method.name, ()))
