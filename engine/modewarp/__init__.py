"""How far an integration method deforms a power system's modes, and the largest step that can be trusted."""

import importlib
import logging
from typing import TYPE_CHECKING

from ._version import __version__
from .errors import InputError, ModewarpError, NoTrustworthyAnswer

# Where each public name is. It is loaded on first use, since NumPy, SciPy and Matplotlib take most of a short run.
_HOMES = {
    "control.design": "Loop tune",
    "control.frequency_response": "Response response",
    "control.loop": "closed_loop",
    "methods": "Dirk Heun Method Multistep RungeKutta Scheme Theta method step_operator",
    "modal.critical": "Mode Modes critical_modes",
    "modal.damping.control": "Residues residues",
    "modal.damping.first_order": "Sensitivity sensitivity",
    "modal.damping.loci": "Trace",
    "modal.damping.root_locus": "trace",
    "modal.damping.shape": "Shapes mode_shapes",
    "modal.damping.tuning": "parameters retuned",
    "model.dae": "Model",
    "model.loading": "from_andes load",
    "model.outages": "outages without",
    "screening.result": "Screening",
    "screening.run": "screen",
    "steps.accuracy": "Limit max_step",
    "steps.distortion": "Deformation deformation",
    "steps.explanation": "Explanation explain",
    "steps.full_study": "Study study",
    "steps.recommendation": "Recommendation recommended_step",
    "steps.shape_change": "DeformedShapes deformed_shapes",
    "steps.stability": "StableStep stable_step",
    "steps.verdict": "Check check",
}

if TYPE_CHECKING:
    from . import figures
    from .control.design import Loop, tune
    from .control.frequency_response import Response, response
    from .control.loop import closed_loop
    from .methods import Dirk, Heun, Method, Multistep, RungeKutta, Scheme, Theta, method, step_operator
    from .modal.critical import Mode, Modes, critical_modes
    from .modal.damping.control import Residues, residues
    from .modal.damping.first_order import Sensitivity, sensitivity
    from .modal.damping.loci import Trace
    from .modal.damping.root_locus import trace
    from .modal.damping.shape import Shapes, mode_shapes
    from .modal.damping.tuning import parameters, retuned
    from .model.dae import Model
    from .model.loading import from_andes, load
    from .model.outages import outages, without
    from .screening.result import Screening
    from .screening.run import screen
    from .steps.accuracy import Limit, max_step
    from .steps.distortion import Deformation, deformation
    from .steps.explanation import Explanation, explain
    from .steps.full_study import Study, study
    from .steps.recommendation import Recommendation, recommended_step
    from .steps.shape_change import DeformedShapes, deformed_shapes
    from .steps.stability import StableStep, stable_step
    from .steps.verdict import Check, check
else:

    def __getattr__(name: str) -> object:
        if name == "figures":
            return importlib.import_module(".figures", __name__)
        for home, names in _HOMES.items():
            if name in names.split():
                return globals().setdefault(name, getattr(importlib.import_module(f".{home}", __name__), name))
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})


__all__ = [
    "Check",
    "Deformation",
    "DeformedShapes",
    "Dirk",
    "Explanation",
    "Heun",
    "InputError",
    "Limit",
    "Loop",
    "Method",
    "Mode",
    "Model",
    "Modes",
    "ModewarpError",
    "Multistep",
    "NoTrustworthyAnswer",
    "Recommendation",
    "Residues",
    "Response",
    "RungeKutta",
    "Scheme",
    "Screening",
    "Sensitivity",
    "Shapes",
    "StableStep",
    "Study",
    "Theta",
    "Trace",
    "__version__",
    "check",
    "closed_loop",
    "critical_modes",
    "deformation",
    "deformed_shapes",
    "explain",
    "figures",
    "from_andes",
    "load",
    "max_step",
    "method",
    "mode_shapes",
    "outages",
    "parameters",
    "recommended_step",
    "residues",
    "response",
    "retuned",
    "screen",
    "sensitivity",
    "stable_step",
    "step_operator",
    "study",
    "trace",
    "tune",
    "without",
]

# Warnings travel with the results. A host that wants them logged as well adds a handler.
logging.getLogger(__name__).addHandler(logging.NullHandler())
