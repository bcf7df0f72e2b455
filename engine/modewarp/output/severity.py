"""How bad a warning is. Warnings are plain sentences, also in stored files, so they are told by their words."""

import re
from collections.abc import Iterable, Sequence

# What releases before 0.3 warned of, and is a doubt: an equilibrium missed, records lost, records replaced.
_OLD_DOUBTS = (
    r"the case is not at an equilibrium",
    r"ANDES has no model|ANDES leaves out|machines that the power flow lacks are left out",
    r"^ANDES: <.*> is not an existing model|with no dynamic model stay ideal sources",
    r" is read as (?:an? )?(?:GEN|SEXS|TGOV1)",
)
# After the doubts: what can turn an answer round, and then what only qualifies it. Mere remarks come last.
_GRAVE = r"look (?:un)?stable|may blow up|^Incomplete|one-step matrix|far too hopeful|another operating point"
_REMARKS = r"asked for\.$|become constant impedances|Choose others with --"


def doubts_among(warnings: Sequence[str]) -> tuple[str, ...]:
    """The doubts of a model that was stored with its warnings alone, worst first."""
    return tuple(dict.fromkeys(text for pattern in _OLD_DOUBTS for text in warnings if re.search(pattern, text)))


def worst_first(warnings: Iterable[str], doubts: Sequence[str] = ()) -> list[str]:
    """Each once. Those of one rank keep their order."""

    def rank(text: str) -> int:
        return 0 if re.search(_GRAVE, text) else 2 if re.search(_REMARKS, text) else 1

    return list(dict.fromkeys((*doubts, *sorted(warnings, key=rank))))
