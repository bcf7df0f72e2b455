"""What release 0.2.0 added to the record of `release_record`, and its names for a PSS/E case.

`stored/0.2.0/` holds this record, and files that the release wrote. With a checkout of `85ada6e`, and ANDES 2.0:

    PYTHONPATH=RELEASE/engine:RELEASE/kernels python tests/released/release_0_2_record.py
"""

import inspect
import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import release_record as first
from release_record import command, keys, listing, outputs, swings
from scipy.sparse.csgraph import shortest_path

import modewarp as mw

STORED = first.STORED / "0.2.0"
COMMANDS = (*first.COMMANDS, "sensitivity", "residues", "trace")
# The folders that these wrote are kept.
KEPT = {
    "study": "study swings.npz -k 2 --method heun:1 --method mixed.toml --step 0.05 --shape ^ω",
    "residues": "residues swings.npz -k 2 --input ^p --output ^ω",
    "changed": "sensitivity swings.npz -k 2 --changed unstable.npz",
    "parameter": "sensitivity ieee39 -k 1 --parameter ^Ks.G30",
    "trace": "trace swings.npz unstable.npz -k 2 --at 1,2 --damping-below 1",
}
LINES = (
    *KEPT.values(),
    *first.LINES[:-1],
    "modes swings.npz -k 2 --shape ^ω",
    "check swings.npz -k 1 --method powerworld",
)
# Where `Modes` kept work for later questions. No page named them.
_CACHES = ("findings", "resumed_search", "stable_steps", "surveys")
# The release listed these, but their values were ANDES's own, or those of another field of the record.
_NOT_OF_A_RECORD = re.compile(
    r"(Sn|ra|kp|kw|gammap|gammaq|xq2|Tn|wref0|w0|PLflag) | (PQ|PV|Slack|Shunt|Line|BusFreq|BusROCOF) "
    r"|^(xd1|xl|S10|S12) GENCLS|^(Tq10|xq1) GENROU ([2-9]|10)$| SEXS 2[01]$|^(?!R ).* TGOV1 4$"
    r"|^VRM(AX|IN) EXAC1 11$|^VGMAX ESST4B|^VC[UL] "
)


def inputs(folder):
    first.inputs(folder)
    shutil.copy(STORED / "mixed.toml", folder)


def objects():
    """An object of each kind that the public calls take or return."""
    modes, grid = mw.critical_modes(swings(), 2), mw.critical_modes(mw.load("ieee39"), 1)
    found = {
        "Scheme": mw.method(STORED / "mixed.toml"),
        "Shapes": mw.mode_shapes(modes, "^ω"),
        "DeformedShapes": mw.deformed_shapes(mw.deformation(modes, "heun:1", 0.01), "^ω"),
        "Residues": mw.residues(modes, "^p", "^ω"),
        "Sensitivity": mw.sensitivity(grid, parameter="^Ks G30"),
        "Trace": mw.trace([swings(), swings(-0.1)], k=2, damping_below=1),
    }
    for kind, value in list(found.items()):
        found |= _parts(kind, value)
    return first.objects() | found


def _parts(kind, value, depth=3):
    """The objects of ours in a result's fields, by their path. The first stands for a sequence."""
    found = {}
    for name in getattr(value, "__dataclass_fields__", getattr(value, "_fields", ())) if depth else ():
        part = getattr(value, name)
        while type(part) in (tuple, list) and part:
            part = part[0]
        ours = type(part).__module__.startswith("modewarp.")
        if ours and name[0] != "_" and type(part).__name__ not in mw.__all__ and kind != "Scheme":
            found |= {f"{kind}.{name}": part} | _parts(f"{kind}.{name}", part, depth - 1)
    return found


def fields():
    named = ((kind, [name for name in dir(value) if name[0] != "_"]) for kind, value in objects().items())
    return {kind: [name for name in names if name not in _CACHES] for kind, names in named}


def arguments():
    plain = (p.replace(annotation=p.empty) for p in inspect.signature(mw.Scheme).parameters.values())
    return first.arguments() | {"Scheme": ["*, " * (p.kind is p.KEYWORD_ONLY) + str(p) for p in plain]}


def flags():
    return {
        name: sorted(set(re.findall(r"^  (?:-h, )?(--?[a-z][a-z-]*)", command(f"{name} --help")[1], re.MULTILINE)))
        for name in ("", *COMMANDS)
    }


def plants():
    return mw.load(STORED / "plants.raw", dyr=STORED / "plants.dyr")


def buses_of(model, names):
    """For each variable, the bus that the fewest equations separate it from."""
    buses = [k for k, name in enumerate(model.names) if re.fullmatch(r"[av] Bus \d+", name)]
    links = (abs(model.J) + abs(model.E)).tocsr()
    distances = shortest_path(links, directed=False, unweighted=True, indices=[model.names.index(n) for n in names])
    nearest = np.array(buses)[distances[:, buses].argmin(axis=1)]
    return {name: int(model.names[k].split()[-1]) for name, k in zip(names, nearest, strict=True)}


def psse_names():
    model = plants()
    return {
        "variables": buses_of(model, [n for n in model.names if re.match(r"(delta|omega) GEN|vref |[av] Bus \d", n)]),
        "parameters": {n: value for n, value in mw.parameters(model).items() if not _NOT_OF_A_RECORD.search(n)},
    }


if __name__ == "__main__":
    assert mw.__version__ == "0.2.0", "this is not the release"
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        inputs(Path(scratch))
        methods = listing("methods")
        record = {
            "names": mw.__all__,
            "arguments": arguments(),
            "fields": fields(),
            "flags": flags(),
            "outputs": {line: outputs(line, f"out{i}") for i, line in enumerate(LINES)},
            "listings": {name: sorted(keys(listing(name))) for name in ("methods", "doctor")},
            "methods": {key: [entry["name"] for entry in own] for key, own in methods.items() if type(own) is list},
        }
        (STORED / "interface.json").write_text(first._lines(record) + "\n", "utf-8")
        (STORED / "plants.json").write_text(first._lines(psse_names()) + "\n", "utf-8")
        shutil.copy("swings.npz", STORED)
        unkept = shutil.ignore_patterns("figures", "report.html", "curves.csv")
        for i, name in enumerate(KEPT):
            shutil.copytree(f"out{i}", STORED / name, ignore=unkept, dirs_exist_ok=True)
