"""The outages of a model that comes from a case, and the model after one of them."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

from ..errors import InputError, NoFlow, suggestion
from ..output.wording import plain
from .dae import Model
from .loading import model_of

KINDS = ("branches", "units", "all")

Which = str | os.PathLike[str]


class OutageName(str):
    """An outage's name. It keeps the case's `record` of the outage, so that a label of a .con file is enough."""

    record: Any

    @classmethod
    def of(cls, record: Any) -> Self:
        name = cls(record.name)
        name.record = record
        return name


def has_outages(model: Model) -> bool:
    return hasattr(model.tunable, "outages")


def _require_outages(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"the model is a {type(model).__name__}; make one with modewarp.load")
    if not has_outages(model):
        raise InputError(
            f"{plain(model.title)} has matrices but no grid, so it has no outages; give a built-in, PSS/E, MATPOWER "
            "or ANDES case, or export each outage from your simulator and screen those files"
        )


def outages(model: Model, which: Which = "branches") -> list[str]:
    """The names of the outages: of the "branches" in service, of the "units", of "all", or those of a .con file."""
    _require_outages(model)
    if not isinstance(which, str | os.PathLike) or not (which in KINDS or os.path.isfile(which)):
        near = suggestion(which, KINDS) if isinstance(which, str) else ""
        raise InputError(f"the outages are {str(which)!r}; {near}give {', '.join(KINDS)} or the path of a .con file")
    return [OutageName.of(record) for record in model.tunable.outages(os.fspath(which))]


def find_records(model: Model, names: Iterable[str], among: Which = "all") -> list[Any]:
    """The case's record of each named outage. Case and the number of spaces do not matter, if no name is exact."""
    _require_outages(model)
    known: dict[str, Any] = {}
    records = []
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"the outage is {name!r}; give its name, as modewarp.outages lists them")
        if isinstance(name, OutageName):
            records.append(name.record)
            continue
        if not known:
            listed: list[Any] = outages(model, among)[::-1]
            known = {_loosely(own): own.record for own in listed} | {own: own.record for own in listed}
        if (record := known.get(name, known.get(_loosely(name)))) is None:
            near = suggestion(name, [record.name for record in known.values()])
            where = "in service" if among in KINDS else f"in {plain(os.fspath(among))}"
            remedy = "write it as 'branch 101-102 1' or 'unit 30 1', or give its .con file with --outages"
            raise InputError(f"{plain(model.title)} has no outage {name!r} {where}; {near}{remedy}")
        records.append(record)
    return records


def _loosely(name: str) -> str:
    return " ".join(name.lower().split())


def apply_outage(model: Model, record: Any) -> Model:
    if record.problem:
        raise InputError(record.problem)
    after = model.tunable.without(record)
    return model_of(replace(after, title=f"{model.title} without {record.name}", source=model.source))


def without(model: Model, name: str, among: Which = "all") -> Model:
    """The model after this outage, at its new operating point. `among` is the .con file that has the name.

    Raises `NoTrustworthyAnswer` if no power flow is left.
    """
    (record,) = find_records(model, [name], among)
    try:
        return apply_outage(model, record)
    except NoFlow as error:
        raise NoFlow(f"without {plain(record.name)}, {error}", error.lost_buses, error.lost_mw) from None
