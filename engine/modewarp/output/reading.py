"""Look-ups in a document that the text, the tables and the figures share."""

import math
from collections.abc import Sequence

from .document import Document
from .severity import doubts_among
from .wording import DEAD_PERCENT, duration, eigenvalue, located

_SOLVERS = {"slepc": "SLEPc", "scipy": "ARPACK", "klu": "KLU", "mumps": "MUMPS", "superlu": "SuperLU"}
_SOLVERS["lanes"] = "the lanes LU"


def point(entry: Document) -> complex:
    return complex(entry["real"], entry["imag"])


def value(entry: Document, digits: int = 5) -> str:
    return eigenvalue(point(entry), digits)


def repeated(mode: Document) -> str:
    return value(mode) + (f" ×{mode['multiplicity']}" if mode["multiplicity"] > 1 else "")


def phasor(entry: Document) -> str:
    """In a column, the angles stand under one another."""
    return f"{entry['magnitude']:#.3g} ∠ {entry['angle_deg']:z4.0f}°"


def mode_heading(document: Document, place: int) -> str:
    mode = document["modes"][place]
    copies = f", repeated {mode['multiplicity']} times" if mode["multiplicity"] > 1 else ""
    return f"Mode {place + 1}: {mode['frequency_hz']:.3f} Hz, {mode['damping_percent']:z.2f} % damping{copies}"


def percent(error: float | None, sign: str = "") -> str:
    return "∞" if error is None else f"{error:{sign}.3g}" if error else "0"


def finite_or_inf(step: float | None) -> float:
    return math.inf if step is None else step


def label(variable: Document) -> str:
    """Names need not be unique, so the index goes with them."""
    return located(f"{variable['name']} [{variable['index']}]", variable.get("place"))


def named(entry: Document) -> str:
    """A parameter or a state, with its place and no index."""
    return located(entry["name"], entry.get("place"))


def case(entry: Document) -> str:
    return f"{entry['method']} at h = {duration(entry['step'], limit=False)}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def size(document: Document) -> str:
    return f"{count(document['variables'], 'variable')}, {count(document['states'], 'state')}"


def solvers(document: Document) -> str:
    names = (document["backend"][key] for key in ("eigensolver", "lu"))
    return " and ".join(_SOLVERS.get(name, name) for name in names)


def titles(documents: Sequence[Document]) -> list[str]:
    """The models' titles, numbered if some are equal."""
    given = [document["model"]["title"] for document in documents]
    if len(set(given)) == len(given):
        return given
    return [f"{title} (model {number})" for number, title in enumerate(given, 1)]


def by_method(document: Document, key: str) -> dict[str, Document]:
    return {entry["method"]: entry for entry in document.get(key, ())}


def method_names(document: Document) -> list[str]:
    return [method["name"] for method in document.get("methods", ())]


def deformations(document: Document) -> list[Document]:
    """Those at the steps that were asked for, or else at the steps to use."""
    recommended = [entry["deformation"] for entry in document.get("recommended", ()) if entry["deformation"]]
    return document.get("deformation") or recommended


def shape(mode: Document) -> list[Document]:
    """The variables that were asked for, or else the machines' speeds. A method's `shapes` are on the same ones."""
    entries: list[Document] = mode.get("shape", mode["swing"]["entries"] if mode.get("swing") else [])
    return entries


def stable_step(stability: Document, digits: int = 4) -> str:
    """A search that has found no blow-up vouches only for the steps that it covered."""
    if stability["stable_step"] is None and stability.get("searched_up_to"):
        return f"> {duration(stability['searched_up_to'], digits=digits)}"
    return duration(stability["stable_step"], digits=digits)


def of_model(blowup: Document) -> bool:
    return bool(blowup.get("of_model", blowup["cause"] != "stall"))


def failures(document: Document) -> list[str]:
    return [failure["sentence"] for failure in document.get("failures", ())]


def any_swings(document: Document) -> bool:
    """Whether a chosen mode bounds the accurate step. If none does, a verdict is about stability alone."""
    return any(mode["imag"] > 0 and mode["damping_percent"] < DEAD_PERCENT for mode in document["modes"])


def doubts(document: Document) -> list[str]:
    """Worst first. The documents of releases before 0.3 have them only among their warnings."""
    return list(document["model"].get("doubts", doubts_among(document["warnings"])))


def doubt_sentence(document: Document) -> str:
    """What a verdict opens with. It is empty for a sound model."""
    if not (found := doubts(document)):
        return ""
    more = f" The warnings name {count(len(found) - 1, 'more doubt')}." if found[1:] else ""
    return f"The model is in doubt: {found[0].removesuffix('.')}.{more}"


def models_in_doubt(documents: Sequence[Document]) -> str:
    """What a step that is safe for all models has to be read with."""
    names = [title for title, d in zip(titles(documents), documents, strict=True) if doubts(d)]
    return f"Beware: {', '.join(names)} {'are' if names[1:] else 'is'} in doubt." if names else ""


def retimings(document: Document, method: str | None = None) -> list[str]:
    """What other time constants would give, for one method or for all."""
    return [entry["sentence"] for entry in document.get("time_constants", ()) if method in (None, entry["method"])]


def method_notes(document: Document) -> list[str]:
    """What a reader has to know of the methods: who holds the network, and where a simulator's own step stands."""
    notes, recommended = [], by_method(document, "recommended")
    for method in document.get("methods", ()):
        if default := method.get("default_step"):
            notes.append(f"The default step of {method['name']} is {duration(default, limit=False)}")
            if method["name"] in recommended:
                within = default <= finite_or_inf(recommended[method["name"]]["step"])
                notes[-1] += f", which is {'within' if within else 'above'} the step to use"
            notes[-1] += "."
    if any(method.get("holds_network") for method in document.get("methods", ())):
        notes.append(
            "heun:R holds the network through its correctors, as in the paper. Most simulators solve it again: "
            "name yours with --method (see modewarp methods)."
        )
    return notes


def deciding_limit(document: Document, method: str) -> Document:
    """The entry of `limits` whose bounds the method's recommended step keeps."""
    recommended = by_method(document, "recommended")[method]
    keys = ("method", "eps_s", "eps_p", "eps_damping")
    limit: Document = next(entry for entry in document["limits"] if all(entry[k] == recommended[k] for k in keys))
    return limit


def leading_modes(document: Document, most: int) -> list[int]:
    """The places of at most this many modes: those that limit a recommended step, and then the first."""
    causes = [deciding_limit(document, method)["limited_by"] for method in by_method(document, "recommended")]
    ranked = [*(cause["mode"] for cause in causes if cause), *range(len(document["modes"]))]
    return sorted(list(dict.fromkeys(ranked))[:most])
