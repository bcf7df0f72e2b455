"""The documents as CSV tables, in full precision. Models and modes are numbered from 1, as on the page."""

import csv
import io
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

from ..document import Document, all_entries
from ..reading import deformations, finite_or_inf, of_model, shape
from ..wording import plain
from . import control_rows, screen_rows

Rows = Iterator[list[Any]]

# A spreadsheet runs a cell that starts with one of these.
_FORMULA = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def _pick(entry: Document | None, keys: str) -> list[Any]:
    return [entry[key] if entry else None for key in keys.split()]


def _masking(entry: Document) -> float | None:
    """Results that were stored without a masking step leave its cell empty."""
    return finite_or_inf(entry["masking_step"]) if "masking_step" in entry else None


def _modes(d: Document) -> Rows:
    for number, mode in enumerate(d["modes"], 1):
        yield [number, *_pick(mode, "real imag frequency_hz damping_percent multiplicity residual")]


def _unstable(d: Document) -> Rows:
    for mode in d["unstable"]:
        yield [*_pick(mode, "real imag time_constant multiplicity"), *_pick(mode["participation"][0], "index name")]


def _participation(d: Document) -> Rows:
    for number, mode in enumerate(d["modes"], 1):
        for state in mode["participation"]:
            yield [number, *_pick(state, "index name share"), *_pick(state["shape"], "real imag")]


def _deformation(d: Document) -> Rows:
    for entry in deformations(d):
        for i, mode in enumerate(d["modes"]):
            apparent = _pick(entry["apparent"][i], "real imag frequency_hz damping_percent")
            shared = [entry["method"], entry["step"], i + 1, *apparent, entry["eps_s"][i], entry["eps_damping"][i]]
            for state, eps_p in zip(mode["participation"], entry["eps_p"][i], strict=True):
                yield [*shared, *_pick(state, "index name"), eps_p]


def _curves(d: Document) -> Rows:
    for entry in d.get("curves", ()):
        for number, (mode, curve) in enumerate(zip(d["modes"], entry["modes"], strict=True), 1):
            for *shared, errors in zip(*_pick(curve, "step real imag eps_s eps_damping eps_p"), strict=True):
                for state, eps_p in zip(mode["participation"], errors, strict=True):
                    yield [entry["method"], number, *shared, *_pick(state, "index name"), eps_p]


def _limits(d: Document) -> Rows:
    for entry in d.get("limits", ()):
        cause = entry["limited_by"]
        where = [cause["criterion"], cause["mode"] + 1] if cause else [None, None]
        bounds = _pick(entry, "method eps_s eps_p eps_damping")
        yield [*bounds, finite_or_inf(entry["max_step"]), *where, *_pick(cause and cause["state"], "index name")]


def _stability(d: Document) -> Rows:
    for entry in d.get("stability", ()):
        cause = entry["limited_by"]
        state = _pick(cause and cause["states"][0], "index name")
        why = [*_pick(cause, "cause real imag"), *state, cause and ("yes" if of_model(cause) else "no")]
        masked = [_masking(entry), *_pick(entry.get("masked"), "real imag")]
        yield [entry["method"], finite_or_inf(entry["stable_step"]), *why, *masked, entry.get("searched_up_to")]


def _recommended(d: Document) -> Rows:
    for entry in d.get("recommended", ()):
        steps = map(finite_or_inf, _pick(entry, "step max_step stable_step"))
        cost = _pick(entry, "bound_by network_solves_per_second implicit_solves_per_second")
        unmasked = finite_or_inf(entry["step_without_masking"]) if entry["bound_by"] == "masking" else None
        yield [entry["method"], *steps, *cost, _masking(entry), unmasked]


def _held(d: Document) -> Rows:
    for entry in d.get("explanations", ()):
        for number, mode in enumerate(entry["held"], 1):
            for variable in mode["variables"]:
                yield [entry["method"], entry["step"], number, *_pick(variable, "index name real imag part")]


def _trials(d: Document) -> Rows:
    for entry in d.get("explanations", ()):
        for trial in entry["trials"]:
            released = "all" if trial["released"] is None else ", ".join(v["name"] for v in trial["released"])
            yield [entry["method"], released, *map(finite_or_inf, _pick(trial, "step max_step stable_step gain"))]


def _checks(d: Document) -> Rows:
    for entry in d.get("checks", ()):
        yield [entry["method"], entry["step"], "yes" if entry["safe"] else "no", " ".join(entry["reasons"])]


def _ringing(d: Document) -> Rows:
    for entry in deformations(d):
        for own in entry.get("ringing", ()):
            where = [*_pick(own, "real imag"), *_pick(own["z"], "real imag"), *_pick(own["state"], "index name")]
            yield [entry["method"], entry["step"], *where]


def _substeps(d: Document) -> Rows:
    for entry in d.get("explanations", ()):
        if cure := entry.get("cure"):
            states = ", ".join(state["name"] for state in cure["states"])
            steps = map(finite_or_inf, _pick(cure, "step stable_step gain"))
            yield [entry["method"], cure["substeps"], states, *steps, cure["network_solves_saved"]]


def _time_constants(d: Document) -> Rows:
    for entry in d.get("time_constants", ()):
        steps = list(map(finite_or_inf, _pick(entry, "step stable_step")))
        for change in entry["changes"]:
            own = map(change.get, ("name", "value", "new_value", "file", "line"))
            yield [entry["method"], entry["target"], *own, *steps]


def _failures(d: Document) -> Rows:
    return (_pick(failure, "method what reason") for failure in d.get("failures", ()))


def _shapes(d: Document) -> Rows:
    cases = [(None, None, list(map(shape, d["modes"])))]
    cases += [(entry["method"], entry["step"], entry["shapes"]) for entry in deformations(d) if "shapes" in entry]
    for method, step, shapes in cases:
        for number, entries in enumerate(shapes, 1):
            yield from ([number, method, step, *_pick(entry, "index name magnitude angle_deg")] for entry in entries)


def _swings(d: Document) -> Rows:
    for number, mode in enumerate(d["modes"], 1):
        for entry in mode["swing"]["entries"] if mode.get("swing") else ():
            side = {0: "with", 1: "against"}.get(entry["group"])
            yield [number, mode["swing"]["extent"], *_pick(entry, "index name unit magnitude angle_deg"), side]


def _sensitivity(d: Document) -> Rows:
    for change in d.get("sensitivity", ()):
        for number, shift in enumerate(change["shifts"], 1):
            holds = {True: "yes", False: "no"}.get(shift["first_order_holds"])
            for copy, part in enumerate(shift["parts"] or [None], 1):
                moves = [*_pick(part, _MOVE), *_pick(shift["solved"], _MOVE)]
                yield [*_pick(change, "change kind value"), number, copy, *moves, holds]


def _equations(d: Document) -> Rows:
    for change in d.get("sensitivity", ()):
        for number, shift in enumerate(change["shifts"], 1):
            yield from ([change["change"], number, *_pick(e, f"index name {_MOVE} part")] for e in shift["equations"])


def _retuning(d: Document) -> Rows:
    for number, entry in enumerate(d.get("tuning", ()), 1):
        if trial := entry["trial"]:
            outcome = _pick(trial, "name value new_value damping_before damping_predicted damping_solved unstable")
            yield [number, *outcome, "yes" if trial["confirmed"] else "no"]


def _residues(d: Document) -> Rows:
    for number, pairs in enumerate(d.get("residues", ()), 1):
        yield from ([number, *_pick(pair, _RESIDUE)] for pair in pairs)


def _traces(d: Document) -> Rows:
    for number, locus in enumerate(d.get("traces", ()), 1):
        for place, (there, s) in enumerate(zip(d["series"]["points"], locus["points"], strict=True), 1):
            mode = [*_pick(s, "real imag frequency_hz damping_percent"), s and ("yes" if s["critical"] else "no")]
            yield [number, locus["name"], place, *_pick(there, "title value"), *mode]


def _crossings(d: Document) -> Rows:
    for number, locus in enumerate(d.get("traces", ()), 1):
        for own in locus["crossings"]:
            way = "falling" if own["falling"] else "rising"
            yield [number, own["at"] + 1, *_pick(own, "value damping_percent real imag"), way]


def _warnings(d: Document) -> Rows:
    return ([warning] for warning in d["warnings"])


_ERRORS = "eps_s_percent eps_damping_points index state eps_p_percent"
_MOVE, _MOVED = "real imag damping_points", "shift_real shift_imag damping_points"
_RESIDUE = "input input_name output output_name real imag magnitude angle_deg phase_deg gain"
# Columns are only ever added, at the end.
_TABLES: dict[str, tuple[str, Callable[[Document], Rows]]] = {
    "modes": ("mode real imag frequency_hz damping_percent multiplicity residual", _modes),
    "unstable": ("real imag time_constant_s multiplicity index state", _unstable),
    "participation": ("mode index state share shape_real shape_imag", _participation),
    "deformation": (f"method step_s mode real imag frequency_hz damping_percent {_ERRORS}", _deformation),
    "curves": (f"method mode step_s real imag {_ERRORS}", _curves),
    "limits": ("method eps_s_percent eps_p_percent eps_damping_points max_step_s limited_by mode index state", _limits),
    "stability": (
        "method stable_step_s cause real imag index state of_model masking_step_s masked_real masked_imag "
        "searched_up_to_s",
        _stability,
    ),
    "recommended": (
        "method step_s max_step_s stable_step_s bound_by network_solves_per_second implicit_solves_per_second "
        "masking_step_s step_without_masking_s",
        _recommended,
    ),
    "held": ("method step_s mode index variable shift_real shift_imag part", _held),
    "trials": ("method released step_s max_step_s stable_step_s gain", _trials),
    "checks": ("method step_s safe reasons", _checks),
    "ringing": ("method step_s real imag z_real z_imag index state", _ringing),
    "substeps": ("method substeps states step_s stable_step_s gain network_solves_saved_per_second", _substeps),
    "time_constants": ("method target_step_s name value_s new_value_s file line step_s stable_step_s", _time_constants),
    "failures": ("method what reason", _failures),
    "shapes": ("mode method step_s index variable magnitude angle_deg", _shapes),
    "swings": ("mode extent index variable unit magnitude angle_deg side", _swings),
    "sensitivity": (
        f"change kind value mode copy {_MOVED} solved_real solved_imag solved_damping_points first_order_holds",
        _sensitivity,
    ),
    "equations": (f"change mode index variable {_MOVED} part", _equations),
    "retuning": (
        "mode parameter value new_value damping_before damping_predicted damping_solved unstable confirmed",
        _retuning,
    ),
    "residues": (f"mode {_RESIDUE}", _residues),
    "traces": ("trace state point point_title value real imag frequency_hz damping_percent critical", _traces),
    "crossings": ("trace point value damping_percent real imag direction", _crossings),
    **screen_rows.TABLES,
    **control_rows.TABLES,
    "warnings": ("warning", _warnings),
}
# The columns that hold a variable's index, or a name. Each one's place follows at the end of the row.
_PLACED: dict[str, tuple[str, ...]] = dict.fromkeys(
    ("unstable", "participation", "deformation", "curves", "limits", "stability", "held", "ringing", "shapes"),
    ("index",),
)
_PLACED |= {"swings": ("index",), "equations": ("index",), "residues": ("input", "output")}
_PLACED |= {"sensitivity": ("change",), "retuning": ("parameter",), "traces": ("state",), "time_constants": ("name",)}
_PLACED |= control_rows.PLACED
NAMES = (*_TABLES, "comparison")


def _cell(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    text = plain(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA) else text


def _lines(rows: Iterable[Iterable[Any]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _places(d: Document) -> dict[Any, Document]:
    """The places in a document, by a variable's index or else by name."""
    return {
        entry[key]: entry[field]
        for entry in all_entries(d)
        for field, keys in (
            ("place", ("index", "name", "change")),
            ("input_place", ["input"]),
            ("output_place", ["output"]),
        )
        for key in keys
        if field in entry and key in entry and (key != "change" or "name" not in entry)
    }


def header(name: str) -> bytes:
    """The first line without its end. Excel reads UTF-8 only after a byte order mark."""
    columns = "method safe_step_s" if name == "comparison" else _TABLES[name][0]
    placed = _PLACED.get(name, ())
    ends = [
        f"{column}_" * (len(placed) > 1) + key for column in placed for key in ("bus", "bus_name", "unit_id", "area")
    ]
    return ",".join(["model", "title", *columns.split(), *ends]).encode("utf-8-sig")


def tables(documents: Sequence[Document]) -> Iterator[tuple[str, bytes]]:
    """The tables that have rows. That of the comparison names the model that binds."""
    models = [[number, d["model"]["title"]] for number, d in enumerate(documents, 1)]
    rows: dict[str, list[list[Any]]] = {name: [] for name in _TABLES}
    for model, d in zip(models, documents, strict=True):
        places = _places(d)
        for name, (columns, make) in _TABLES.items():
            placed = [columns.split().index(column) for column in _PLACED.get(name, ())]
            for row in make(d):
                ends = (cell for k in placed for cell in _pick(places.get(row[k]), "bus bus_name unit area"))
                rows[name].append([*model, *row, *ends])
    rows["comparison"] = [
        [*models[entry["model"]], entry["method"], finite_or_inf(entry["step"])]
        for entry in documents[0].get("comparison", ())
    ]
    for name, own in rows.items():
        if own:
            yield name, header(name) + b"\r\n" + _lines(own).encode()
