"""The built-in methods, by name."""

import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

from ..errors import InputError, suggestion
from ..output.document import Document
from .base import Method, method_entry
from .heun import Heun, heun_exact, heun_iterated
from .linear import Dirk, Theta, ab2, bdf2, radau5, rk4
from .simulators import SIMULATORS, UNDOCUMENTED, Simulator
from .split_steps import cosim, multirate, substeps
from .toml_file import read

DEFAULT_METHODS = ("theta:0.47", "dirk", "heun:1", "heun:2")
# Each option gives the scheme's group of the same name.
_TAKEN_BY = {
    "hold": "heun:R with R ≥ 1",
    "fast": "substeps:N, multirate:N and powerworld:N",
    "split": "cosim",
    "machines": "matdyn",
}


@dataclass(frozen=True)
class Entry:
    """`make` takes the number after the colon, where `usage` has one. `example` is such a number."""

    usage: str
    summary: str
    make: Callable[..., Method]
    example: Any = None
    needs: str | None = None
    """The option without which it is not defined."""
    simulator: Simulator | None = None

    def made(self, *number: Any) -> Method:
        made = self.make(*number)
        word = self.usage.partition(":")[0]
        if self.simulator or not number:
            made.name = ":".join([word, *map(str, number)])
        if self.simulator:
            made.default_step, made.text = self.simulator.default_step, made.text or self.simulator.equations
        return made


def catalog() -> tuple[Entry, ...]:
    return (
        Entry("theta:T", "T in [0, 0.5] weights the explicit part", Theta, 0.47),
        Entry("backward-euler", "theta:0", lambda: Theta(0)),
        Entry("trapezoidal", "theta:0.5", lambda: Theta(0.5)),
        Entry("dirk", "two-stage diagonally implicit Runge-Kutta", Dirk),
        Entry("radau5", "three-stage Radau IIA", radau5),
        Entry("bdf2", "backward differences", bdf2),
        Entry("heun:R", "R correctors, algebraic variables held", Heun, 1),
        Entry("heun-exact:R", "network solved for each corrector", heun_exact, 1),
        Entry("heun-iterated:R", "correctors see the network of the step's end", heun_iterated, 1),
        Entry("forward-euler", "heun:0", lambda: Heun(0)),
        Entry("rk4", "classical Runge-Kutta", rk4),
        Entry("ab2", "Adams-Bashforth", ab2),
        Entry("substeps:N", "Heun, N sub-steps for the --fast states", substeps, 2),
        Entry("multirate:N", "trapezoidal, N sub-steps for the --fast ones", multirate, 2),
        Entry("cosim", "two trapezoidal solvers, parted by --split", cosim, needs="split"),
        *(Entry(s.usage, f"{s.title}: {s.scheme}", s.make, s.example, simulator=s) for s in SIMULATORS),
    )


def listing() -> list[Document]:
    """What `modewarp methods` shows."""
    entries = []
    for entry in catalog():
        example = entry.made() if entry.example is None else entry.made(entry.example)
        entries.append({**method_entry(example), "usage": entry.usage, "summary": entry.summary})
        if entry.needs:
            entries[-1]["needs"] = entry.needs
        if example.text:
            entries[-1]["equations"] = example.text.splitlines()
        if tool := entry.simulator:
            entries[-1]["simulator"] = {key: getattr(tool, key) for key in ("title", "scheme", "evidence", "source")}
    return entries


def method(
    name: str | os.PathLike[str],
    *,
    hold: str | None = None,
    fast: str | None = None,
    split: str | None = None,
    machines: str | None = None,
) -> Method:
    """The method that `--method` means by this name, or the one in a `.toml` file, with the options' groups."""
    return configured([name], hold=hold, fast=fast, split=split, machines=machines)[0]


def as_method(value: Method | str) -> Method:
    return configured([value])[0]


def configured(names: Iterable[Method | str | os.PathLike[str]] | None, **patterns: str | None) -> list[Method]:
    """The methods, or the default ones. Each pattern becomes the group of its name in every method that has one."""
    given = {option: pattern for option, pattern in patterns.items() if pattern is not None}
    methods = [_named(name, given) for name in (DEFAULT_METHODS if names is None else names)]
    for option, pattern in given.items():
        changed = [old.with_group(option, pattern) for old in methods]
        if not any(changed):
            raise InputError(
                f"--{option} applies to {_TAKEN_BY[option]}, and to a scheme file with a group of that name; "
                f"add such a --method, or leave --{option} out"
            )
        methods = [new or old for new, old in zip(changed, methods, strict=True)]
    return methods


def _named(name: Method | str | os.PathLike[str], options: Iterable[str]) -> Method:
    if isinstance(name, Method):
        return name
    if not isinstance(name, str | os.PathLike):
        raise InputError(f"{name!r} is not a method; give one such as modewarp.Heun(2), or a name such as 'dirk'")
    text = os.fspath(name)
    if text.lower().endswith(".toml"):
        return read(text)
    word, colon, argument = text.strip().lower().replace("pss/e", "psse").partition(":")
    entries = [entry for entry in catalog() if entry.usage.partition(":")[0] == word]
    if word in UNDOCUMENTED:
        raise InputError(
            f"modewarp knows no public source for the step of {UNDOCUMENTED[word]}; compare several methods, such as "
            "heun:1, heun-exact:1, ab2 and trapezoidal, or write the step from its manual as a .toml file"
        )
    if not entries:
        known = ", ".join(entry.usage for entry in catalog())
        near = suggestion(word, (entry.usage.partition(":")[0] for entry in catalog()))
        raise InputError(f"unknown method {text!r}; {near + 'Or ' if near else ''}choose {known}, or a .toml file")
    entry = entries[-1 if colon else 0]
    if entry.needs and entry.needs not in options:
        raise InputError(f"{word} needs --{entry.needs} REGEX, which names the variables on one side; add it")
    if entry.example is None and not colon:
        return entry.made()
    try:
        number = type(entry.example)(argument)
    except (TypeError, ValueError):
        form = word if entry.example is None else f"{entry.usage}, such as {word}:{entry.example}"
        raise InputError(f"cannot read the method {text!r}; write {form}") from None
    return entry.made(number)
