"""What must hold for every model of PSS/E, on its sample record."""

import re

import numpy as np
import plants
import pytest
from plants import distance, eigenvalues, load, plant
from psse_page import PAGE, model_table

import modewarp as mw
from modewarp.grid.devices import MODELS

every_model = pytest.mark.parametrize("model", list(plants.SAMPLES))
# Limits that do not bind, and what serves only them, move no eigenvalue.
LIMITS = r"(?i).*(MAX|MIN|MX|MN)|VELM|HLIM|VC[UL]|U[OC]|VR[12]"
AT_REST = {
    "SCRX": "rcrfd",
    "EXST1": "KC",
    "EXAC4": "KC",
    "ESST1A": "KC UELc VOSc ILR",
    "ST6B": "KCI KLR ILR",
    "EXAC2": "KL VLR",
    "ESAC6A": "VFELIM",
    "CSVGN1": "CBASE",
    "GAST": "AT KT",
    "GGOV1": "maxerr minerr Ldref Ropen Rclose Aset Ka Tsa Rup Rdown",
    # The plant works between the second and the third point of these curves.
    "WSIEG1": "GV2 PGV2 GV5 PGV5",
    "PIDGOV": "G0 P3",
    "WPIDHY": "G0 P3",
    "WTTQA1": "Tflag p1 sp1 p2 sp2",
    # Flags, and the logic for low and high voltages. test_converters.py tries every flag, and makes that logic act.
    "REGCA1": "Lvplsw Rrpwr Brkpt Zerox Lvpl1 Volim Lvpnt1 Lvpnt0 Iolim Khv Accel",
    "REECA1": "VFLAG QFLAG Vdip Vup Kqv Iqh1 Iql1 Tp Tiq",
    "REECB1": "VFLAG QFLAG Vdip Vup Iqh1 Iql1 Tp Tiq",
    "REPCA1": "RefFlag Fflag Vfrz Rc Xc",
    "PLNTBU1": "Vfrz Rc Xc",
}
# Values that are not on the unit's own base.
OF_A_HALF = {"CSVGN1": {"CBASE": 75, "RMIN": 0.5}, "REAXB1": {"Kw": 0.4, "Kz": 0.3}}


def loaded(folder, model, **options):
    return load(folder, plant(model), **{"power": 0.0} if model == "CSVGN1" else {}, **options)


@every_model
def test_model_is_at_its_equilibrium_and_taken_as_given(tmp_path, model):
    found = loaded(tmp_path, model)
    system = found.tunable.system
    assert abs(np.concatenate(system.equations(system.x0, system.y0))).max() < 1e-9
    assert found.facts.records.as_given == found.facts.records.read
    assert not found.warnings and not found.facts.cuts
    assert np.sum(abs(eigenvalues(found)) < 1e-6) == 1  # That of the angles' reference.


@every_model
@pytest.mark.parametrize("offset", [0, 1e-4])
def test_jacobian_equals_differences(tmp_path, model, offset):
    system, h = loaded(tmp_path, model).tunable.system, 1e-6
    n, z = system.n_states, np.r_[system.x0, system.y0]
    z += offset * np.random.default_rng(0).standard_normal(len(z))

    def equations(z):
        return np.concatenate(system.equations(z[:n], z[n:]))

    differences = np.transpose([equations(z + d) - equations(z - d) for d in h * np.eye(len(z))]) / (2 * h)
    J = system.jacobian(z[:n], z[n:]).toarray()
    assert (abs(J - differences).max(axis=1) <= 1e-7 * abs(J).max(axis=1)).all()


@every_model
def test_modes_do_not_depend_on_the_base_or_on_splitting_the_unit(tmp_path, model):
    whole, rebased = (eigenvalues(loaded(tmp_path, model, base=base)) for base in (100.0, 730.0))
    assert len(whole) == len(rebased) and distance(whole, rebased) < 1e-6
    halved = {name: plants.sample(name, **OF_A_HALF[name]) for name in OF_A_HALF.keys() & plant(model)}
    halves, shares = plant(model) | halved, (0.5, 0.5) if halved else (0.3, 0.7)
    assert distance(whole, eigenvalues(load(tmp_path, halves, shares=shares, power=200 * (model != "CSVGN1")))) < 1e-6


@every_model
def test_every_value_that_should_matter_moves_an_eigenvalue(tmp_path, model):
    found, values = loaded(tmp_path, model), plants.sample(model)
    before = eigenvalues(found)
    device = next(device for device in found.tunable.devices if device.kind is MODELS[model])
    k = int(np.argmin(device.units))
    still = {
        key
        for key in device.kind.marked(" +")
        if values[key]
        and not re.fullmatch(LIMITS, key)
        and distance(eigenvalues(retuned(found, f"{key} {device.labels_of(key)[k]}", 1.02 * values[key])), before)
        < 2e-7
    }
    assert still == {key for key in AT_REST.get(model, "").split() if not re.fullmatch(LIMITS, key)}


def retuned(model, name, value):
    found = model.tunable.linearised({name: value})
    return mw.Model(found.J, found.E)


LAGS = {
    "EXST1": "TR TA",
    "ESST1A": "TR TA",
    "ESST3A": "TR TA TM",
    "ESST4B": "TR TA",
    "EXPIC1": "TA2 TA4 TF2",
    "IEEET2": "TA TF2 TE",
    "ESAC1A": "TA TE",
    "SEXS": "TE",
    "IEEEG1": "T3 T4 T5 T6 T7",
    "GGOV1": "Tpelec Tact",
    "HYGOV": "Tf Tg",
    "GAST": "T1 T2 T3",
    "PIDGOV": "Treg Tb",
    "IEEEST": "A2 A4",
    "PSS2A": "T6 T7",
    "GENROU": "Tq10 Td20",
}


@pytest.mark.parametrize(("model", "key"), [(model, key) for model, keys in LAGS.items() for key in keys.split()])
def test_lag_of_zero_is_the_limit_of_a_small_one_and_leaves_no_state(tmp_path, model, key):
    none, small = (load(tmp_path, plant(model, **{key: value})) for value in (0, 1e-6 if key == "Tf" else 1e-8))
    assert none.n_states == small.n_states - 1 and not none.warnings
    assert distance(eigenvalues(none), eigenvalues(small)) < 1e-4


def test_one_unit_bypasses_a_block_that_its_neighbour_keeps(tmp_path):
    """A lead-lag whose lag is 0 passes its input, as one with equal time constants does."""
    bypassed, cancelled = (
        eigenvalues(load(tmp_path, plant("GENROU"), shares=(0.5, 0.5), more=[exciter("1", **changes), exciter("2")]))
        for changes in ({"TB": 0}, {"TB": 1})
    )
    assert len(bypassed) == len(cancelled) - 1 and distance(bypassed, cancelled) < 1e-6


def exciter(unit, **changes):
    return plants.record("EXST1", plants.sample("EXST1", **changes), unit)


@pytest.mark.parametrize(
    ("model", "changes", "what"),
    [
        ("TGOV1", {"VMAX": 0.5}, "VMAX"),
        ("IEEEG1", {"PMAX": 0.5}, "PMAX"),
        ("IEEEG1", {"UO": 0, "UC": 0}, "UO"),
        ("WSIEG1", {"db1": 0.001}, "the dead band of the speed"),
        ("WSIEG1", {"db2": 0.001}, "the dead band of the valve"),
        ("WSIEG1", {"PMAX": 0, "IBLOCK": 2}, "the upper limit of valve"),
        ("IEESGO", {"PMIN": 0.9}, "PMIN"),
        ("GAST", {"VMAX": 0.5}, "VMAX"),
        ("HYGOV", {"GMAX": 0.5}, "GMAX"),
        ("PIDGOV", {"Gmax": 0.5}, "Gmax"),
        ("WPIDHY", {"GATMX": 0.5}, "GATMX"),
        ("GGOV1", {"Vmax": 0.5, "Fswitch": 0, "Kimw": 0}, "Vmax"),
        ("GGOV1", {"db": 0.001, "Fswitch": 0}, "the dead band of the error"),
        ("IEEEST", {"LSMAX": 0, "LSMIN": 0}, "LSMAX"),
        ("IEEEST", {"VCU": 1.01}, "VCU or VCL"),
        ("ESST4B", {"VMMAX": 0.1, "KP": 99, "KI": 99, "VBMAX": 5}, "VMMAX"),
        ("AC8B", {"VRMAX": 1, "KC": 0, "KD": 0}, "VRMAX"),
        ("SEXS", {"EMAX": 1}, "EMAX"),
    ],
)
def test_cut_path_gives_the_swings_without_the_device_and_no_zero_mode(tmp_path, model, changes, what):
    undamped = dict.fromkeys({"Dt", "Dturb", "Dm", "D"} & set(MODELS[model].fields), 0)
    models = plant(model, **changes, **undamped)
    cut = load(tmp_path, models)
    without = eigenvalues(load(tmp_path, {name: values for name, values in models.items() if name != model}))
    assert what in [each.what for each in cut.facts.cuts]
    assert distance(without, eigenvalues(cut)) < 1e-6
    assert np.sum(abs(eigenvalues(cut)) < 1e-6) == 1
    assert bool(cut.doubts) == (max(each.beyond for each in cut.facts.cuts) > 1e-3)


def test_page_lists_the_models_as_they_are_declared():
    assert model_table() in PAGE.read_text(), "run tests/grid/psse_page.py"
