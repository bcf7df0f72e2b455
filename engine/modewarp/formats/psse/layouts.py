"""Which sections each revision of a `.raw` file has, and which fields their records.

The names are those of `.rawx` files. A dash is a field that we do not use, as are those after the last name.
"""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from .records import Section

REVISIONS = range(29, 37)
# Each section in its usual order, in words.
SECTIONS = {
    "bus": "buses",
    "load": "loads",
    "fixshunt": "fixed shunts",
    "droop": "voltage droop controls",
    "generator": "generators",
    "ratings": "switching devices' ratings",
    "acline": "branches",
    "sysswd": "switching devices",
    "transformer": "transformers",
    "area": "areas",
    "twotermdc": "two-terminal DC lines",
    "vscdc": "VSC DC lines",
    "impcor": "impedance corrections",
    "ntermdc": "multi-terminal DC lines",
    "msline": "multi-section lines",
    "zone": "zones",
    "iatrans": "transfers",
    "owner": "owners",
    "facts": "FACTS devices",
    "swshunt": "switched shunts",
    "gne": "GNE devices",
    "indmach": "induction machines",
}
_SINCE = {"fixshunt": 31, "droop": 36, "ratings": 36, "sysswd": 34, "gne": 32, "indmach": 33}
_RATES = "- " * 12
# For each table, the fields from a revision on. A record of several lines is a row in several tables.
_FIELDS = {
    "bus": {29: "ibus name baskv ide gl bl area zone vm va owner", 31: "ibus name baskv ide area zone owner vm va"},
    "load": {
        29: "ibus loadid stat area zone pl ql ip iq yp yq owner",
        34: "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm",
    },
    "fixshunt": {29: "ibus shntid stat gl bl"},
    "generator": {
        29: "ibus machid pg qg qt qb vs ireg mbase zr zx rt xt gtap stat rmpct pt pb",
        31: f"ibus machid pg qg qt qb vs ireg mbase zr zx rt xt gtap stat rmpct pt pb {'- ' * 8} wmod wpf",
        35: f"ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb {'- ' * 9} wmod wpf",
    },
    "acline": {
        29: "ibus jbus ckt rpu xpu bpu - - - gi bi gj bj stat",
        34: f"ibus jbus ckt rpu xpu bpu name {_RATES} gi bi gj bj stat",
        36: f"ibus jbus ckt rpu xpu bpu name {_RATES} gi bi gj bj stat bp",
    },
    "sysswd": {29: f"ibus jbus ckt xpu {_RATES} stat", 36: "ibus jbus ckt xpu rsetnam stat"},
    "transformer": {29: f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {'- ' * 8} vecgrp zcod"},
    "impedances": {29: "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar"},
    **{
        f"winding{k}": {
            29: f"windv{k} nomv{k} ang{k} - - - cod{k} - - - - - - tab{k}",
            34: f"windv{k} nomv{k} ang{k} {_RATES} cod{k} - - - - - - tab{k}",
            35: f"windv{k} nomv{k} ang{k} {_RATES} cod{k} - - - - - - - tab{k}",
        }
        for k in (1, 2, 3)
    },
    "twotermdc": {29: "name mdc rdc setvl vschd"},
    "rectifier": {29: "ipr"},
    "inverter": {29: "ipi"},
    "vscdc": {29: "name mdc rdc"},
    **{f"converter{k}": {29: f"ibus{k} type{k} mode{k} dcset{k}"} for k in (1, 2)},
    "impcor": {29: "itable tap refact imfact"},
    "ntermdc": {29: "name nconv ndcbs ndcln mdc"},
    "ntermdcconv": {29: "name ib"},
    "msline": {29: "ibus jbus mslid", 31: "ibus jbus mslid met"},
    "facts": {29: "name ibus jbus mode pdes qdes"},
    "swshunt": {
        29: "ibus modsw vswhi vswlo swreg rmpct rmidnt binit",
        32: "ibus modsw adjm stat vswhi vswlo swreg rmpct rmidnt binit",
        35: "ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit",
    },
    "gne": {29: "name model stat bus1 bus2"},
    "indmach": {29: "ibus imid stat sc dc area zone owner tc bc mbase ratekv pcode pset"},
    "subnode": {29: "isub inode name ibus stat"},
    "subswd": {29: "isub inode jnode swdid name type stat"},
    "subterm": {29: "isub ibus inode type eqid jbus kbus"},
}
_FIELDS["msline"] = {
    since: names + "".join(f" dum{k}" for k in range(1, 10)) for since, names in _FIELDS["msline"].items()
}
TABLES = tuple(_FIELDS)
# The further lines of a record, which a `.rawx` file has in the record's one row.
PARTS = {
    "transformer": ("impedances", "winding1", "winding2", "winding3"),
    "twotermdc": ("rectifier", "inverter"),
    "vscdc": ("converter1", "converter2"),
}


@dataclass(frozen=True)
class RawFile:
    """A power flow's records, with a section for each of `TABLES`. The frequency is 0 if the file has none."""

    path: Path
    mva: float
    frequency_hz: float
    sections: dict[str, Section]

    def __getitem__(self, name: str) -> Section:
        return self.sections[name]


def section_order(revision: int) -> list[str]:
    order = [name for name in SECTIONS if revision >= _SINCE.get(name, 0)]
    if revision <= 30:
        order.insert(order.index("impcor"), order.pop(order.index("swshunt")))
    return order


def field_names(table: str, revision: int) -> list[str]:
    return _FIELDS[table][max(since for since in _FIELDS[table] if since <= revision)].split()
