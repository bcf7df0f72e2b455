"""Results as the JSON document that `--json` prints, and that tables and reports are drawn from.

`results.schema.json` describes it. Keys are added, never renamed or removed.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from .severity import worst_first

SCHEMA = 1
# Stands in the metadata of the page and of each figure.
SIGNATURE = "modewarp report"
# A ring-down that has grown by this factor has made its point, and ends.
BLOWN_UP = 1e3

Document = dict[str, Any]


def describe(*results: Any) -> Document:
    """One document for results that come from the same modes. Each adds its own part."""
    results = (results[0].modes, *results)
    document: Document = {}
    for result in results:
        result.add_to(document)
    model = results[0].model
    doubts = [*model.doubts, *(doubt for result in results for doubt in getattr(result, "doubts", ()))]
    document["model"]["doubts"] = doubts = list(dict.fromkeys(doubts))
    if model.facts.records:
        document["model"]["records"] = model.facts.records._asdict()
    if model.facts.cuts:
        document["model"]["cuts"] = [{**cut._asdict(), "place": cut.place._asdict()} for cut in model.facts.cuts]
    document["warnings"] = worst_first((warning for result in results for warning in result.warnings), doubts)
    plain: Document = _plain(document)
    add_places(plain, model)
    return plain


def add_places(document: Document, model: Any) -> None:
    """Puts a "place" beside each variable and parameter in a document of this model, where its source gives one."""
    if model.facts.places is None:
        return
    index_of = {name: index for index, name in enumerate(model.names)} if "traces" in document else {}
    for entry in all_entries(document):
        places = {}
        for prefix, key in (("", "index"), ("input_", "input"), ("output_", "output")):
            name = entry.get(f"{prefix}name")
            index = entry.get(key, index_of.get(name) if isinstance(name, str) else None)
            if isinstance(index, int) and model.names[index : index + 1] == (name,):
                places[f"{prefix}place"] = model.place_of(index)
        if "value" in entry and isinstance(name := entry.get("name", entry.get("change")), str):
            places.setdefault("place", model.place_of(name))
        entry.update({key: _plain(place._asdict()) for key, place in places.items() if place})


def all_entries(value: Any) -> Iterator[Document]:
    """All the dicts within a value, each after those inside it."""
    for item in value.values() if isinstance(value, dict) else value:
        if isinstance(item, dict | list):
            yield from all_entries(item)
    if isinstance(value, dict):
        yield value


def is_document(value: Any) -> bool:
    versions = value.get("versions") if isinstance(value, dict) else None
    return isinstance(versions, dict) and "modewarp" in versions and isinstance(value.get("schema"), int)


def enter(document: Document, key: str, method: Document, entry: Document) -> None:
    """Adds a method's entry to the list under `key`, and the method to "methods", each once."""
    for name, item in (("methods", method), (key, {"method": method["name"], **entry})):
        if item not in document.setdefault(name, []):
            document[name].append(item)


def point(s: complex) -> Document:
    return {"real": s.real, "imag": s.imag}


def compared(documents: Sequence[Document]) -> list[Document]:
    """The documents of several models, each with the steps that are safe for all of them."""
    steps = [{entry["method"]: entry["step"] for entry in d.get("recommended", ())} for d in documents]
    comparison = []
    for method in steps[0]:
        if all(method in own for own in steps):  # Else its step could not be vouched for on some model.
            binding = int(np.argmin([math.inf if own[method] is None else own[method] for own in steps]))
            comparison.append({"method": method, "step": steps[binding][method], "model": binding})
    return [{**document, "comparison": comparison} if comparison else document for document in documents]


def _plain(value: Any) -> Any:
    """Python's own types, with null for what strict JSON has no number for."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value + 0.0 if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [_plain(item) for item in value]
    return value
