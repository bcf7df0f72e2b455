"""What the device of each record is called: its model and a number, as in `EXDC2 4`.

The numbers, and some labels, are those of release 0.2.0, so that its names keep their meaning. A number counts through
a whole family, one model after another, and records of units that are out of service count too.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ...grid.device import Kind

# Models joined by a + are numbered together, in the file's order. Those that are not here follow by their names.
_ORDER = """
    GENCLS GENSAL+GENSAE GENROU+GENROE
    EXDC2 IEEEX1 ESDC1A ESDC2A EXST1 ESST3A SEXS+SCRX IEEET1 EXAC1+ESAC1A EXAC2 EXAC4 ESST4B AC8B IEEET3 ESST1A ESAC6A
    EXPIC1 GAST TGOV1 GGOV1 HYGOV IEESGO IEEEG1 IEEEST ST2CUT REECA1 REECB1 REPCA1
"""
_RANK = {name: rank for rank, together in enumerate(_ORDER.split()) for name in together.split("+")}
# They share the machines' family, but each is numbered by itself.
_APART = ("REGCA1", "CSVGN1")


class Former(NamedTuple):
    """The model that release 0.2.0 read this one as, and the variables and parameters that are still named after it."""

    model: str
    names: str


_MACHINE = Former("GENROU", "*")
FORMER = {
    "GENROE": _MACHINE,
    "GENSAL": _MACHINE,
    "GENSAE": _MACHINE,
    "SCRX": Former("SEXS", "vref TATB TB K TE EMIN EMAX"),
    "ESAC1A": Former("EXAC1", "vref TR TB TC KA TA TE KF TF KC KD KE E1 SE1 E2 SE2"),
    "ESAC6A": Former("SEXS", "vref"),
    "EXPIC1": Former("SEXS", "vref"),
    "GGOV1": Former("TGOV1", "R"),
}


def number_records(kinds: Sequence[Kind]) -> list[int]:
    """The number of each record, given their models in the file's order."""
    numbers, counts = [0] * len(kinds), Counter[object]()
    keys = {kind.name: (_RANK[kind.name], "") if kind.name in _RANK else (len(_RANK), kind.name) for kind in set(kinds)}
    for k in sorted(range(len(kinds)), key=lambda k: keys[kinds[k].name]):
        group = kinds[k].name if kinds[k].name in _APART else kinds[k].family
        counts[group] += 1
        numbers[k] = counts[group]
    return numbers


def label_units(kind: Kind, numbers: Sequence[int]) -> tuple[list[str], dict[str, list[str]]]:
    """The labels of a device's units, and the other labels that some of its variables and parameters have."""
    former = FORMER.get(kind.name, Former(kind.name, "*"))
    labels = [f"{former.model} {number}" for number in numbers]
    if former.names == "*":
        return labels, {}
    return [f"{kind.name} {number}" for number in numbers], dict.fromkeys(former.names.split(), labels)
