"""What names say: which of them a user's pattern picks, and which states are the machines' speeds."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import PurePath

from modewarp_kernels.arrays import Array

from ...errors import InputError
from ...matrices import Place
from ...model.dae import Model
from ...model.matching import match_names
from ...output import wording

# How exporters call a rotor's speed. The first of these that any state matches is taken for the model's own.
_SPEEDS = tuple(
    re.compile(pattern)
    for pattern in (
        r"^WW(?=\s.*\d\s*$)",  # PacDyn, whose controllers end the name of their own WW in letters.
        r"(?i)(?<![a-z])(?:delta_?|[dΔ])?(?:omega|ω)(?:_?[mr])?(?![a-z])",
        r"(?i)(?<![a-z])(?:mac_|rotor[ _]?|x)?(?:speed|spd)(?![a-z])",
        r"^[dΔ]?w_?[mr]?(?=[\s_]*\d|\s|_[A-Z])|(?<=[.\s_:/])[dΔ]?w[mr]?$",
    )
)
# Controllers measure, filter and estimate speeds under much the same names.
_NO_ROTOR = re.compile(r"(?i)(?<![a-z])(?:pll|ref|filt(?:er(?:ed)?)?|meas(?:ured)?|washout|pss|gov|coi|est)(?![a-z])")
_LONGEST_SOURCE = 60


def compiled(pattern: str, flag: str) -> re.Pattern[str]:
    if not isinstance(pattern, str):
        raise InputError(f"{flag} is a {type(pattern).__name__}; give a regular expression as text, such as '^omega'")
    try:
        return re.compile(pattern)
    except (re.error, OverflowError) as error:
        raise InputError(
            f"{flag} {pattern!r} is no regular expression ({error}); escape signs such as ( with \\"
        ) from None


def picked(names: Sequence[str], place_at: Callable[[int], Place | None], pattern: str, flag: str, among: str) -> Array:
    """The indices that the pattern picks by name or by place. `flag` and `among` are for the error message."""
    indices = match_names(compiled(pattern, flag), names, place_at)
    if not len(indices):
        examples = ", ".join(map(repr, names[:: len(names) // 3 + 1]))
        raise InputError(f"{flag} {pattern!r} matches no {wording.plain(among)}; match names such as {examples}")
    return indices


def variables(model: Model, pattern: str, flag: str) -> Array:
    return picked(model.names, model.place_of, pattern, flag, f"name in {model.title}")


def titles(models: Sequence[Model]) -> list[str]:
    """Exports of one grid often share a title. They then go by where they came from, or else by their numbers."""
    given = [model.title for model in models]
    sources = [model.source.removeprefix("built-in case ") or model.title for model in models]
    for names in (given, [PurePath(source).name for source in sources], sources):
        if len(set(names)) == len(names) and (names is given or max(map(len, names)) <= _LONGEST_SOURCE):
            return names
    return [title if given.count(title) == 1 else f"{title} {number}" for number, title in enumerate(given, 1)]


def speeds(model: Model) -> dict[int, str]:
    """The index of each machine's speed, with the machine's name."""
    names = [(int(index), model.names[index]) for index in model.states]
    for pattern in _SPEEDS:
        found = {i: _unit(name, pattern) for i, name in names if pattern.search(name) and not _NO_ROTOR.search(name)}
        if found:
            return _without_paths(found)
    return {}


def _unit(name: str, speed: re.Pattern[str]) -> str:
    unit = " ".join(speed.sub(" ", name, count=1).split()).strip(" ._:/,-")
    return unit if any(map(str.isalpha, unit)) else name


def _without_paths(units: dict[int, str]) -> dict[int, str]:
    """PowerFactory gives a machine's whole path. That is kept only where it tells two machines apart."""
    short = {i: re.sub(r"^(?:.*\\)?(.+)\.ElmSym$", r"\1", unit) for i, unit in units.items()}
    counts = Counter(short.values())
    return {i: unit if counts[unit] == 1 else units[i] for i, unit in short.items()}
