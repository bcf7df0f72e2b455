"""A `.dyr` file beside an ANDES case, checked record by record and put into the form that ANDES reads rightly."""

from __future__ import annotations

import io
from collections import defaultdict
from dataclasses import dataclass
from importlib.resources import files
from typing import Any

from ...errors import AGAIN, FileError, listing
from ...matrices import Records
from ..psse import Record, about, machine_id
from .case_data import CaseData
from .jacobian import INFINITE_INERTIA
from .places import find_places

Unit = tuple[int, str]

# PSS/E's order of the values, where ANDES 2.0 expects another.
_ORDERS = {
    "ESST1A": "UEL VOS TR VIMAX VIMIN TC TB TC1 TB1 KA TA VAMAX VAMIN VRMAX VRMIN KC KF TF KLR ILR",
    "IEEET3": "TR KA TA VRMAX VRMIN TE KF TF KP KI VBMAX KE",
    "AC8B": "TR kP kI kD Td VPMAX VPMIN KA TA VRMAX VRMIN KC KD KE TE VFEMAX VEMIN E1 SE1 E2 SE2",
}
# Models read as another, which takes their first values, and how many more they have. ANDES's own ESAC1A lacks
# the rate feedback, and its SCRX ignores every value.
_READ_AS = {"GENROE": ("GENROU", 0), "GENSAE": ("GENSAL", 0), "ESAC1A": ("EXAC1", 2), "SCRX": ("SEXS", 2)}
_APPROXIMATE = {
    "GENROE": "GENROU, whose saturation is quadratic and not exponential",
    "GENSAE": "GENSAL, a GENROU with no transient circuit in its q axis, and with GENROU's saturation",
    "GENSAL": "a GENROU with no transient circuit in its q axis, and with GENROU's saturation",
    "SCRX": "SEXS, so a bus-fed exciter's output does not follow the terminal voltage",
    "ESAC6A": "a SEXS with ANDES's default values, so none of its own is used",
    "EXPIC1": "a SEXS with ANDES's default values, so none of its own is used",
    "GGOV1": "a TGOV1 with its droop, and ANDES's default time constants",
}
_BYPASSED = "ANDES leaves out A3, A5 and A6 of an IEEEST whose A4 is 0 (if A2 is not 0, swap A1, A2 with A3, A4)"
_UNCLOSED = "the last record has no closing /; check that the file was not cut short"
_NO_GENERATOR = "records for machines that the power flow lacks are left out"
# They do nothing before their time.
_EVENTS = ("TOGGLE", "FAULT")
# Renewable controllers name the device that they act on by these parameters.
_LINKS = {"reg": "RenGen", "ree": "RenExciter", "rego": "RenGovernor", "rea": "RenAerodynamics", "rep": "RenPitch"}
# The groups that others act on, each after those that it acts on itself.
_CHAIN = ("SynGen", "Exciter", *_LINKS.values())
_NEEDS = {"SynGen": "machine", "Exciter": "exciter"}


@dataclass(frozen=True)
class _Device:
    """A record that ANDES has a model for: its name there, its group, the groups that it acts on, its values."""

    record: Record
    unit: Unit
    model: str
    group: str
    needs: list[str]
    values: list[float]


def add_dynamics(andes: Any, system: Any, records: list[Record]) -> tuple[list[str], Records]:
    """Add the records' devices to a system that is not yet set up. Returns warnings, and the count of records."""
    for model in system.models.values():
        if "fn" in model.params:  # Else ANDES's machines and meters run at 60 Hz in any grid.
            model.fn.default = system.config.freq
    places, generators = find_places(CaseData.of(system)), dict[Unit, dict[str, Any]]()
    rows = [(model, k) for model in system.StaticGen.models.values() for k in range(model.n)]
    units = [places["StaticGen", model.idx.v[k]].unit or "" for model, k in rows]
    for number, ((model, k), unit) in enumerate(zip(rows, units, strict=True), 1):
        model.subidx.v[k] = number  # ANDES cannot match IDs that are letters.
        generators[model.bus.v[k], machine_id(unit)] = {"idx": model.idx.v[k], "subidx": number, "u": model.u.v[k]}
    found = _add(andes, system, records, generators)
    for (model, k), unit in zip(rows, units, strict=True):
        model.subidx.v[k] = unit
    return found


def _add(andes: Any, system: Any, records: list[Record], generators: dict[Unit, Any]) -> tuple[list[str], Records]:
    table = andes.io.psse.yaml.safe_load((files("andes.io") / "psse-dyr.yaml").read_text(encoding="utf-8"))
    notes = defaultdict[str, list[Record]](list)
    devices, unknown = list[_Device](), dict[Unit, Record]()
    records = [record for record in records if record.text(1).upper() not in _EVENTS]
    for record in records:
        name = record.text(1).upper()
        if _READ_AS.get(name, (name,))[0] in table:
            devices.append(_device(system, table, record, generators))
        else:
            if name.startswith("USR"):  # A user's model is named after the IDs and buses of what it acts on.
                name = next((text.upper() for text in record.fields[2:] if text[:1].isalpha() and len(text) > 2), name)
            notes[f"ANDES has no model {name}, so it is left out"].append(record)
            if name.startswith(("GEN", "CGEN")) and record.text(0).isdecimal():
                unknown[int(record.text(0)), machine_id(record.text(2))] = record
        if not record.closed:
            notes[_UNCLOSED].append(record)
    devices = _connected(devices, unknown, generators, notes)
    text = "".join(
        f"{d.unit[0]} '{d.model}' {generators[d.unit]['subidx']} {' '.join(f'{value:.17g}' for value in d.values)} /\n"
        for d in devices
    )
    if text and not andes.io.psse.read_add(system, io.StringIO(text)):
        raise ValueError(f"a record among those of {listing(dict.fromkeys(d.model for d in devices))} was not taken")
    _correct(system, table, devices, generators)
    for device in devices:
        if (name := device.record.text(1).upper()) in _APPROXIMATE and generators[device.unit]["u"]:
            notes[f"{name} is read as {_APPROXIMATE[name]}"].append(device.record)
        if device.model == "IEEEST" and not device.values[5] and any(device.values[4:8]):  # These are A3 to A6.
            notes[_BYPASSED].append(device.record)
    # PSS/E too leaves a record idle that has no generator.
    altered = {id(r) for note, found in notes.items() if note not in (_UNCLOSED, _NO_GENERATOR) for r in found}
    return [about(found, note) for note, found in notes.items()], Records(len(records), len(records) - len(altered))


def _device(system: Any, table: Any, record: Record, generators: dict[Unit, Any]) -> _Device:
    name = record.text(1).upper()
    model, more = _READ_AS.get(name, (name, 0))
    entry, found = table[model], len(record.fields) - 3
    wanted = entry["inputs"][2:]
    if found != len(wanted) + more:
        remedy = "correct the record" if record.closed else f"it has no closing / and seems cut short, so {AGAIN}"
        raise record.error(f"{name} at bus {record.text(0)} has {found} values, not {len(wanted) + more}; {remedy}")
    order = _ORDERS[model].split() if model in _ORDERS else wanted
    values = {key: 0 if key in ("ID2", "CKTID") else record.number(3 + k) for k, key in enumerate(order)}
    if model == "GENCLS" and not values["H"]:  # An infinite bus, to which ANDES would give H = 3.
        values["H"] = INFINITE_INERTIA
    if model == "EXST1":  # ANDES compares its rate feedback with this limit, and cuts the exciter off at 0.
        values["VRMIN"] = min(values["VRMIN"], -1)
    if "ID2" in values and values["BUS2"]:  # The second shaft's machine.
        second = int(values["BUS2"]), machine_id(record.text(4))
        values["ID2"] = generators[second]["subidx"] if second in generators else 0
    groups = [group for source in entry["find"].values() for group in source]
    needs = [group for group in groups if group not in ("StaticGen", "Line")]
    unit = int(record.number(0, None)), machine_id(record.text(2))
    group = system.models[entry["destination"]].group
    return _Device(record, unit, model, group, needs, [values[key] for key in wanted])


def _connected(
    devices: list[_Device], unknown: dict[Unit, Record], generators: dict[Unit, Any], notes: dict[str, list[Record]]
) -> list[_Device]:
    """The devices that have a generator, and whatever else they act on. ANDES stops at any other."""
    kept: dict[tuple[Unit, str], _Device] = {}
    sources = {device.unit for device in devices if not device.needs}
    bare = [unit for unit, generator in generators.items() if generator["u"] and unit not in sources]
    for device in sorted(
        devices, key=lambda device: _CHAIN.index(device.group) if device.group in _CHAIN else len(_CHAIN)
    ):
        record, (bus, machine) = device.record, device.unit
        missing = [group for group in device.needs if (device.unit, group) not in kept]
        if device.unit not in generators:
            if bare and not device.needs:
                raise record.error(
                    f"{record.text(1)} is for machine {machine} at bus {bus}, which the power flow lacks, while its "
                    f"machine {bare[0][1]} at bus {bare[0][0]} has no model; correct the record"
                )
            notes[_NO_GENERATOR].append(record)
        elif missing and device.unit in unknown and generators[device.unit]["u"]:
            raise unknown[device.unit].error(
                f"ANDES has no model {unknown[device.unit].text(1)} for machine {machine} at bus {bus}, on which "
                f"{record.text(1)} acts; replace it by GENROU, GENSAL or GENCLS"
            )
        elif missing:
            what = _NEEDS.get(missing[0], "device to act on")
            notes[f"{record.text(1)} with no {what} has no effect and is left out"].append(record)
        elif earlier := kept.get((device.unit, device.group)):
            raise record.error(
                f"machine {machine} at bus {bus} has {record.text(1)} and also {earlier.record.text(1)} on line "
                f"{earlier.record.line}; keep only one"
            )
        else:
            kept[device.unit, device.group] = device
    if not kept and unknown:
        first = next(iter(unknown.values()))
        raise FileError(first.path, f"ANDES has no model {first.text(1)}; use GENROU, GENSAL or GENCLS", first.line)
    return sorted(kept.values(), key=lambda device: device.record.line)


def _correct(system: Any, table: Any, devices: list[_Device], generators: dict[Unit, Any]) -> None:
    """ANDES gives a GENSAL a transient circuit in its q axis, and all controllers at a bus to its first converter."""
    salient = {generators[device.unit]["idx"] for device in devices if device.model == "GENSAL"}
    for k, generator in enumerate(system.GENROU.gen.v):
        if generator in salient:
            system.GENROU.xq1.v[k] = system.GENROU.xq.v[k]
    renewable = [device for device in devices if device.group.startswith("Ren")]
    places, counts = {}, defaultdict[str, int](int)
    for device in renewable:
        model = system.models[table[device.model]["destination"]]
        places[device.unit, device.group] = model, counts[device.model]
        counts[device.model] += 1
    for (unit, _), (model, k) in places.items():
        for key in _LINKS.keys() & model.idx_params.keys():
            if (unit, _LINKS[key]) in places and not hasattr(model.params.get(key), "indexer"):
                target, position = places[unit, _LINKS[key]]
                model.params[key].v[k] = target.idx.v[position]
