"""The derivatives that ANDES leaves out of its Jacobian: those through its `VarService`s and `ApplyFunc`s.

A service `s(z)` is computed from the variables before each residual `F(z, s)`, but ANDES differentiates F as if s were
a constant. The missing term `∂F/∂s · ds/dz` comes from running ANDES's own generated code on dual numbers, once for
all devices of a model.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from types import FunctionType
from typing import Any

import numpy as np

from ...grid import duals
from ...grid.duals import Dual, Signal, value_of
from ...grid.tables import Index


def addresses(variable: Any) -> Index:
    """Where a variable and its equation are, among the states and then the algebraic variables."""
    first = variable.owner.system.dae.n if variable.v_code == "y" else 0
    return np.asarray(variable.a, dtype=np.intp) + first


def applied_functions(model: Any) -> dict[str, Any]:
    """The services that are a function of another value whenever they are read, as REECA1's `Iqmin = -Iqmax` is."""
    return {name: own for name, own in model.services_ops.items() if own.class_name == "ApplyFunc" and not own.cache}


class Signals:
    """A model's variables and services as dual numbers, by name.

    The column `size + k` stands for the time derivative of the variable k, which a stabiliser may take as its input.
    """

    def __init__(self, model: Any) -> None:
        self._model, self._inputs = model, model.get_inputs()
        self._known: dict[str, Signal] = {}
        self._functions = applied_functions(model)
        self._hidden = {*model.services_var, *self._functions}
        for name, block in model.discrete.items():
            if block.class_name == "Derivative":
                columns = addresses(block.u) + model.system.dae.n + model.system.dae.m
                self._known[f"{name}_v"] = Dual.variables(block.v, columns)
                self._hidden.add(f"{name}_v")

    def of(self, name: str) -> Signal:
        if name not in self._known:
            # Meanwhile it is a constant, as it is to ANDES for a service that refers to itself.
            self._known[name] = self._inputs.get(name, 0.0)
            if name in self._model.cache.all_vars:
                self._known[name] = Dual.variables(self._inputs[name], addresses(self._model.cache.all_vars[name]))
            elif name in self._hidden:
                # A user's model may call a function that takes no dual numbers. The check by differences tells of it.
                with suppress(TypeError):
                    self._known[name] = self._service(name)
        return self._known[name]

    def hidden_terms(self) -> Iterator[tuple[Index, Signal]]:
        """Each equation's rows, and its value with the derivatives through the services alone."""
        calls, cache = self._model.calls, self._model.cache
        for function, names, variables in (
            (calls.f, calls.f_args, cache.states_and_ext),
            (calls.g, calls.g_args, cache.algebs_and_ext),
        ):
            if callable(function) and self._hidden.intersection(names):
                arguments = [self.of(name) if name in self._hidden else self._inputs[name] for name in names]
                yield from zip(map(addresses, variables.values()), _on_duals(function)(*arguments), strict=True)

    def _service(self, name: str) -> Signal:
        if name in self._functions:
            return self._functions[name].func(self.of(self._functions[name].u.name))
        model, service = self._model, self._model.services_var[name]
        if service.class_name == "VarHold":
            return duals.where(service.hold.v == 1, service.v, self.of(service.u.name))
        if service.v_numeric is not None:  # ANDES's own are flags. The check by differences tells of any other.
            return service.v
        if name in model.services_var_nonseq:
            found = self._call(model.calls.sns, model.calls.sns_args)[list(model.services_var_nonseq).index(name)]
        else:
            found = self._call(model.calls.s[name], model.calls.s_args[name])
        return found if np.iscomplexobj(service.v) else _part(np.real)(found)

    def _call(self, function: Any, names: Sequence[str]) -> Any:
        return _on_duals(function)(*map(self.of, names)) if callable(function) else function


def _on_duals(function: Any) -> Callable[..., Any]:
    """Generated code, with our functions in the place of NumPy's."""
    plain = getattr(function, "py_func", function)  # ANDES may have compiled it with Numba.
    return FunctionType(plain.__code__, plain.__globals__ | _FUNCTIONS)


def _smooth(function: Callable[[Any], Any], slope: Callable[[Any], Any]) -> Callable[[Signal], Signal]:
    return lambda x: x.chain(function(x.value), slope(x.value)) if isinstance(x, Dual) else function(x)


def _part(linear: Callable[[Any], Any]) -> Callable[[Signal], Signal]:
    """The variables are real, so a real or imaginary part, or a conjugate, commutes with the derivative."""

    def apply(x: Signal) -> Signal:
        if not isinstance(x, Dual):
            return linear(x)
        return Dual(linear(x.value), {key: (columns, linear(slopes)) for key, (columns, slopes) in x.terms.items()})

    return apply


def _reciprocal(x: Any) -> Any:
    """0 at 0, where a root or a magnitude has no slope. ANDES's limits on currents rest there."""
    return (x != 0) / np.where(x != 0, x, 1)


def _magnitude(x: Signal) -> Signal:
    if not isinstance(x, Dual):
        return np.abs(x)
    return _part(np.real)(x.chain(np.abs(x.value), np.conj(x.value) * _reciprocal(np.abs(x.value))))


def _angle(x: Signal) -> Signal:
    if not isinstance(x, Dual):
        return np.angle(x)
    return _part(np.imag)(x.chain(1j * np.angle(x.value), _reciprocal(x.value)))


def _select(conditions: Sequence[Any], choices: Sequence[Signal], default: Signal = 0.0) -> Signal:
    for condition, choice in zip(conditions[::-1], choices[::-1], strict=True):
        default = duals.where(condition, choice, default)
    return default


def _comparison(compare: np.ufunc) -> Callable[[Signal, Signal], Any]:
    return lambda x, y: compare(value_of(x), value_of(y))


_FUNCTIONS: dict[str, Any] = {
    "sin": duals.sin,
    "cos": duals.cos,
    "tan": _smooth(np.tan, lambda x: np.cos(x) ** -2),
    "arcsin": _smooth(np.arcsin, lambda x: (1 - x * x) ** -0.5),
    "arccos": _smooth(np.arccos, lambda x: -((1 - x * x) ** -0.5)),
    "arctan": _smooth(np.arctan, lambda x: 1 / (1 + x * x)),
    "arctan2": lambda y, x: _angle(x + 1j * y),
    "radians": lambda x: x * (np.pi / 180),
    "exp": _smooth(np.exp, np.exp),
    "log": _smooth(np.log, lambda x: 1 / x),
    "sqrt": _smooth(np.sqrt, lambda x: _reciprocal(2 * np.sqrt(x))),
    "safe_div": lambda x, y: x * _smooth(_reciprocal, lambda y: -(_reciprocal(y) ** 2))(y),
    "abs": _magnitude,
    "angle": _angle,
    "select": _select,
    **{name: _part(getattr(np, name)) for name in ("real", "imag", "conj")},
    **{name: _comparison(getattr(np, name)) for name in ("less", "less_equal", "greater", "greater_equal", "equal")},
}
