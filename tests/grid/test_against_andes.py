"""Our models of PSS/E's devices against ANDES's, which were written by others from the same block diagrams."""

import json

import numpy as np
import plants
import pytest
import scipy.linalg as la

import modewarp as mw

pytest.importorskip("andes", reason="ANDES is not installed: pip install '.[andes]'")

# The grid of `plants.raw_text`, on the plant's 300 MVA: ANDES does not convert every value from a unit's own base.
# Its lines have no charging, which ANDES's plant controller leaves out of the flow that it measures.
LINES = [(1, 3, 0.06), (2, 3, 0.03), (1, 2, 0.15)]
RAW = plants.raw_text().replace(",0.1\n", ",0\n")
GRID = {
    "Bus": [{"idx": bus} for bus in (1, 2, 3)],
    "PQ": [{"bus": 3, "p0": 4.5 / 3, "q0": 1.2 / 3}],
    "PV": [{"idx": 1, "bus": 1, "p0": 2 / 3, "v0": 1.03, "Sn": 300, "ra": 0.004, "xs": 0.22}],
    "Slack": [{"idx": 2, "bus": 2, "v0": 1.02, "Sn": 2000, "xs": 0.3}],
    "Line": [{"bus1": a, "bus2": b, "Sn": 300, "r": 0.3 * x, "x": 3 * x} for a, b, x in LINES],
    "_config": [{"section": "PFlow", "key": "tol", "value": 1e-11}, {"section": "System", "key": "mva", "value": 300}],
}


# ANDES starts the outer regulator at 0, and divides by the voltage before its filter.
CONVERTER = {"VMIN": -1, "Trv": 0, "QFLAG": 0}
# It takes a table of zeros as a limit of 0.
WIND = CONVERTER | {
    f"{kind}{axis}{k}": 0.5 * k if kind == "V" else 1.3 for kind in "VI" for axis in "pq" for k in range(1, 5)
}
MEASURED = {"BUS1": 1, "BUS2": 3, "CKT": 1, "Fflag": 0}
# Each plant's models, with the values that take a fault of ANDES 2.0 out of the comparison.
PLANTS = [
    *({name: {}} for name in ("GENCLS", "GENROU", "REGCA1")),
    *(
        {"GENROU": {}, name: {}}
        for name in ("SEXS", "EXST1", "EXAC4", "ESST1A", "ESST3A", "ESST4B", "IEEET1", "IEEET3", "IEEEX1", "AC8B")
    ),
    # It leaves out their voltage filter, and starts EXAC2 on a limit unless KB is small.
    *({"GENROU": {}, name: {"TR": 0}} for name in ("ESDC1A", "ESDC2A", "EXAC1", "ESAC1A")),
    {"GENROU": {}, "EXAC2": {"TR": 0, "KB": 1.5}},
    {"GENROU": {}, "EXDC2": {}},
    {"GENROU": {}, "SCRX": {"CSWITCH": 1}},
    *({"GENROU": {}, "SEXS": {}, name: {}} for name in ("IEEEVC", "IEEEST", "TGOV1", "IEESGO", "IEEEG1", "GAST")),
    # Its gate integrates the error without the factor 1/(r·Tr).
    {"GENROU": {}, "SEXS": {}, "HYGOV": {"r": 0.4, "Tr": 2.5}},
    # Its electrical power includes the stator's loss.
    {"GENROU": {}, "SEXS": {}, "ST2CUT": {"MODE2": 5}},
    *({"REGCA1": {}, "REECB1": CONVERTER | {"PFFLAG": flag}} for flag in (0, 1)),
    *({"REGCA1": {}, "REECA1": WIND | {"PFFLAG": flag}} for flag in (0, 1)),
    {"REGCA1": {}, "REECA1": WIND | {"QFLAG": 1, "VFLAG": 0}},
    *({"REGCA1": {}, "REECA1": WIND, "REPCA1": MEASURED | own} for own in ({}, {"VCFlag": 1}, {"RefFlag": 0})),
]


@pytest.mark.slow
@pytest.mark.parametrize("plant", PLANTS, ids=lambda plant: list(plant)[-1])
def test_our_eigenvalues_are_among_those_of_andes(tmp_path, monkeypatch, plant):
    monkeypatch.setattr(plants, "raw_text", lambda *_: RAW)
    models = {name: plants.sample(name, **changes) for name, changes in plant.items()}
    ours = plants.load(tmp_path, models)
    if "GENROU" in models:
        # ANDES takes the turbine's power as a torque, so it lacks a damping of the size of that power.
        free = plants.load(tmp_path, {"GENROU": models["GENROU"]})
        (k,) = (k for k, name in enumerate(free.names) if name.startswith("omega GENROU"))
        models["GENROU"]["D"] = -free.J[k, k] / free.E[k, k] * 2 * models["GENROU"]["H"]
    records = ["2 'GENCLS' 1 6 3 /", *(plants.record(name, values) for name, values in models.items())]
    (tmp_path / "andes.json").write_text(json.dumps(GRID))
    (tmp_path / "andes.dyr").write_text("\n".join(records))
    theirs = mw.load(tmp_path / "andes.json", dyr=tmp_path / "andes.dyr")
    J = theirs.J.toarray()
    if "EXDC2" in models:  # ANDES multiplies its output by the speed.
        J[theirs.names.index("vout EXDC2 1"), theirs.names.index("omega GENROU 2")] = 0
    values = la.eigvals(J, theirs.E.toarray())
    assert plants.distance(plants.eigenvalues(ours), values[np.isfinite(values)]) < 1e-6
