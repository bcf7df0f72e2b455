"""The outages of a model that comes from a case, and the model after one of them."""

import os
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from ..errors import InputError, NoFlow, suggestion
from ..grid.outages import KINDS, find_outage
from ..output.wording import plain
from .dae import Model
from .loading import model_of

Which = str | os.PathLike[str]


class OutageName(str):
    """An outage's name that knows which list it is `among`, so that a label of a .con file is enough to find it."""

    among: Which


def _require_outages(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"the model is a {type(model).__name__}; make one with modewarp.load")
    if not hasattr(model.tunable, "outages"):
        raise InputError(
            f"{plain(model.title)} has matrices but no grid, so it has no outages; give a built-in, PSS/E, MATPOWER "
            "or ANDES case, or export each outage from your simulator and screen those files"
        )


def outages(model: Model, which: Which = "branches") -> list[str]:
    """The names of the outages: of the "branches" in service, of the "units", of "all", or those of a .con file."""
    names = [OutageName(record.name) for record in list_records(model, which)]
    for name in names:
        name.among = which
    return list(names)


def list_records(model: Model, which: Which) -> list[Any]:
    """The case's own record of each outage."""
    _require_outages(model)
    if not isinstance(which, str | os.PathLike) or not (which in KINDS or os.path.isfile(which)):
        near = suggestion(which, KINDS) if isinstance(which, str) else ""
        raise InputError(f"the outages are {str(which)!r}; {near}give {', '.join(KINDS)} or the path of a .con file")
    return list(model.tunable.outages(os.fspath(which)))


def find_records(model: Model, names: Iterable[str], among: Which = "all") -> list[Any]:
    """The case's record of each named outage. A name may be written loosely, as `find_outage` takes it."""
    _require_outages(model)
    known: dict[Which, dict[str, Any]] = {}
    records = []
    for name in names:
        if not isinstance(name, str):
            raise InputError(f"the outage is {name!r}; give its name, as modewarp.outages lists them")
        source = name.among if isinstance(name, OutageName) else among
        if source not in known:
            known[source] = {record.name: record for record in reversed(list_records(model, source))}
        records.append(known[source].get(name) or find_outage(list(known[source].values())[::-1], name))
    return records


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
