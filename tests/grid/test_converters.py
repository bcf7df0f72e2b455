"""The wind and solar models, with every flag, against transfer functions that were written from the diagrams."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from converter_plants import VOLTAGES, lag, pi, response
from plants import distance, eigenvalues, load, raw_text, record, sample
from reference import case_path
from replay import replay, solar
from scipy.sparse.linalg import splu

import modewarp as mw
from modewarp.grid.system import System

POINTS = (0.2j, -0.4 + 6j, 3 + 40j)
WIND = ("WTDTA1", "WTARA1", "WTTQA1", "WTPTA1")
V = VOLTAGES[0][:6]


def build(folder, *units, power=200.0):
    """A case with these plants at bus 1, each as its models' values by name."""
    records = [record(name, values, str(k + 1)) for k, unit in enumerate(units) for name, values in unit.items()]
    return load(folder, {}, shares=(1 / len(units),) * len(units), power=power, more=records)


def samples(*names, **changes):
    return {name: sample(name, **changes.get(name, {})) for name in ("REGCA1", *names, *changes)}


def injected(model, s):
    """The derivatives of P and Q into bus 1 by the buses' angles and voltages, on the 300 MVA of the plants."""
    buses = model.tunable.grid.buses
    at = [model.names.index(f"{name} Bus {number}") for name in "av" for number in buses.number]
    rest, M = np.setdiff1d(np.arange(len(model.names)), at), sp.csr_array(model.J - s * model.E, dtype=complex)
    inner = splu(M[rest][:, rest].tocsc()).solve(M[rest][:, at].toarray())
    rows, columns, values = model.tunable.system.network.jacobian(buses.v, buses.a)
    network = sp.coo_array((values, (rows, columns))).toarray()
    return (M[at][:, at] - M[at][:, rest] @ inner + network)[[0, len(buses)]] / 3


def check(folder, *units):
    model = build(folder, *units)
    system, grid = model.tunable.system, model.tunable.grid
    assert model.facts.records.as_given == model.facts.records.read and not model.doubts
    n, z = system.n_states, np.r_[system.x0, system.y0]
    assert abs(np.concatenate(system.equations(z[:n], z[n:]))).max() < 1e-9

    step = 1e-6 * np.random.default_rng(0).standard_normal(len(z))
    ahead, behind = (np.concatenate(system.equations(*np.split(z + side * step, [n]))) for side in (1, -1))
    J = system.jacobian(z[:n], z[n:])
    assert (abs((ahead - behind) / 2 - J @ step) <= 1e-6 * abs(J) @ abs(step) + 1e-15).all()

    powers = grid.units.power * 100 / grid.units.mva
    for s in POINTS:
        each = [response(s, unit, grid.buses, powers[k], 300 / len(units)) for k, unit in enumerate(units)]
        assert injected(model, s) == pytest.approx(np.mean(each, axis=0), rel=1e-6, abs=1e-8)
    return model


def flags(names):
    return [
        dict(zip(names.split(), values, strict=True)) for values in itertools.product((0, 1), repeat=len(names.split()))
    ]


ELECTRICAL = [
    *({"REECA1": each} for each in flags("PFFLAG VFLAG QFLAG PFLAG PQFLAG")),
    *({"REECB1": each} for each in flags("PFFLAG VFLAG QFLAG PQFLAG")),
]
METERS = {
    "own power": {},
    "own power, remote bus": {"BUSR": 3},
    "branch": {"BUS1": 1, "BUS2": 3, "CKT": 1},
    "branch at its end": {"BUSR": 3, "BUS1": -3, "BUS2": 1, "CKT": 1},
    "branch, another bus": {"BUSR": 2, "BUS1": 3, "BUS2": 1, "CKT": 1},
}


@pytest.mark.parametrize(
    "plant",
    [pytest.param(each, marks=[pytest.mark.slow] * each["VCFlag"]) for each in flags("VCFlag RefFlag Fflag")],
    ids=str,
)
def test_every_electrical_control_under_every_plant_control(tmp_path, plant):
    meters = itertools.cycle(METERS.values())
    check(tmp_path, *(samples(**each, REPCA1=plant | next(meters)) for each in ELECTRICAL))


@pytest.mark.parametrize("meter", METERS)
def test_plant_control_measures_where_it_is_told(tmp_path, meter):
    check(tmp_path, *(samples("REECB1", REPCA1=each | METERS[meter]) for each in flags("VCFlag RefFlag Fflag")))


@pytest.mark.parametrize("variant", flags("Tflag PFLAG one_mass"), ids=str)
def test_wind_turbine_with_any_of_its_parts(tmp_path, variant):
    changes = {
        "WTTQA1": {"Tflag": variant["Tflag"], "Tn": 16.5 * variant["one_mass"]},
        "WTDTA1": {"Htfrac": 0} if variant["one_mass"] else {},
        "WTPTA1": {"thmin": -4 * variant["PFLAG"]},
    }
    parts = [chosen for count in range(5) for chosen in itertools.combinations(WIND, count)]
    control = {"PFLAG": variant["PFLAG"]}
    check(tmp_path, *(samples("REPCA1", REECA1=control, **{n: changes.get(n, {}) for n in some}) for some in parts))


@pytest.mark.parametrize(
    "changes",
    [
        {"REGCA1": {"Lvpnt1": 1.1}},
        {"REGCA1": {"Volim": 1.0}},
        {"REGCA1": {"Iqrmax": 0, "Iqrmin": 0, "Rrpwr": 0}},
        {"REECB1": {"BUSR": 3}},
        {"REECB1": {"Vref0": 1.05}},
        {"REECB1": {"Kqi": 0, "Kvi": 0}, "REPCA1": {"Ki": 0, "Kig": 0}},
        {"REECB1": {"Trv": 0, "Tp": 0, "Tiq": 0, "Tpord": 0}, "REPCA1": {"Tfltr": 0, "Tp": 0, "Tg": 0}},
        {"REGCA1": {"Tg": 0, "Tfltr": 0}, "REPCA1": {"Tft": 0, "Tfv": 0}, "WTTQA1": {"Tp": 0, "Twref": 0}},
        {"WTPTA1": {"Tp": 0}, "WTTQA1": {"Tn": 26}},  # The power is beyond the last point of the speed curve.
    ],
    ids=str,
)
def test_voltage_logic_remote_buses_and_bypassed_blocks(tmp_path, changes):
    modes = flags("PFFLAG VFLAG QFLAG")
    check(tmp_path, *(samples("REPCA1", *WIND, **changes | {"REECB1": changes.get("REECB1", {}) | m}) for m in modes))


@pytest.mark.parametrize("RefFlag", [0, 1, 2])
@pytest.mark.parametrize("site", [{}, {"MVA": 0, "VCFlag": 1, "BUSR": 3}, {"Fflag": 0}], ids=str)
def test_one_controller_for_several_units(tmp_path, site, RefFlag):
    shared = {"PLNTBU1": site | {"RefFlag": RefFlag}}
    wind = samples("REECA1", "REAXB1", *WIND, **shared)
    solar = samples(REECB1={"QFLAG": 0}, REAXB1={"Kw": 0.3, "Kz": 1.1}, **shared)
    check(tmp_path, wind, solar, samples("REAXB1", REECB1={"PFFLAG": 1}, **shared), samples("REECB1", "REPCA1"))


def test_controller_for_several_units_outlives_each_of_them(tmp_path):
    unit = samples("REECB1", "REAXB1", "PLNTBU1")
    model = build(tmp_path, unit, unit)
    first, second = (eigenvalues(mw.without(model, f"unit 1 {k}")) for k in (1, 2))
    assert len(first) == len(second) and distance(first, second) < 1e-6


def test_controller_of_a_bus_that_no_unit_names_is_idle(tmp_path):
    model = build(tmp_path, samples("REECB1", "PLNTBU1", REAXB1={"SITE": 2}))
    assert not model.doubts and "1 PLNTBU1, from line 4: there is nothing to act on" in model.warnings[0]


def states(model):
    return {" ".join(model.names[k].split()[:2]) for k in model.states if model.names[k].split()[1] != "GENCLS"}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"REECA1": {"QFLAG": 0}}, "Iqord REECA1"),
        ({"REECA1": {"VFLAG": 0}}, "PIV REECA1"),
        ({"REECA1": {"PFFLAG": 1}, "REPCA1": {"Fflag": 0}}, "Pmeas REECA1, PIQ REECA1, PIV REECA1"),
        (
            {"REECA1": {"QFLAG": 0}, "REPCA1": {"Fflag": 0, "RefFlag": 0}},
            "Iqord REECA1, Qmeas REPCA1, PIQ REPCA1, LL REPCA1",
        ),
        ({"REECA1": {"QFLAG": 0}, "WTTQA1": {}, "WTARA1": {}, "WTPTA1": {}}, "Iqord REECA1, Pmeas WTTQA1, PI WTTQA1"),
        ({"REECA1": {"QFLAG": 0}, "WTDTA1": {"Htfrac": 0}}, "Iqord REECA1, wg WTDTA1"),
    ],
    ids=str,
)
def test_path_that_is_switched_off_has_no_state(tmp_path, changes, expected):
    model = build(tmp_path, samples(REGCA1={"Lvplsw": 0}, **changes))
    assert states(model) == {"Ip REGCA1", "Iq REGCA1", "Vmeas REECA1", "Pord REECA1", *expected.split(", ")}


def currents(model, s):
    """The derivatives of Ip and Iq, and their steady values."""
    v0, power = model.tunable.grid.buses.v[0], model.tunable.grid.units.power[0] / 3
    steady = np.array([power.real, power.imag]) / v0
    return (injected(model, s) - np.outer(steady, V)) / v0, steady


FLAT = {"Vq1": 0.1, "Iq1": 1.2, "Vq2": 0.9, "Iq2": 1.2}


@pytest.mark.parametrize(
    ("changes", "what", "active", "reactive"),
    [
        ({"REECA1": FLAT}, None, "free", "free"),
        ({"REECA1": {"Imax": 0.6}}, "the upper limit of Ipcmd", "rest", "free"),
        ({"REECA1": {"Imax": 0.66, "PQFLAG": 1}}, "the upper limit of Iqcmd", "free", "rest"),
        ({"REECA1": {"Vp1": 0.5, "Ip1": 0.1, "Vp2": 1.5, "Ip2": 0.9}}, "the upper limit of Ipcmd", 0.8, "free"),
        ({"REECA1": {"Vp1": 0.1, "Ip1": 1, "Vp2": 0.5, "Ip2": 0.6}}, "the upper limit of Ipcmd", 0.0, "free"),
        ({"REECA1": FLAT | {"Vq3": 1, "Iq3": 0.1, "Vq4": 2, "Iq4": 0}}, "the upper limit of Iqcmd", "free", -0.1),
        ({"REECA1": {"Vup": 1.0}}, "Vdip or Vup", "free", "dip"),
        ({"REECA1": {"Vdip": 1.1, "dbd1": -0.1, "dbd2": 0.1}}, "the dead band of the voltage", "free", "frozen"),
        ({"REECA1": {}, "REGCA1": {"Brkpt": 1.4, "Lvpl1": 0.9}}, "the upper limit of Ip", "logic", "free"),
        ({"REECA1": {}, "REGCA1": {"Brkpt": 1.4, "Lvpl1": 0.9, "Lvplsw": 0}}, None, "free", "free"),
        ({"REECA1": {}, "REGCA1": {"Lvpl1": 0.1}}, None, "free", "free"),
        ({"REECA1": {}, "REGCA1": {"Iolim": 0.9}}, "Iolim", "free", 0.0),
    ],
    ids=str,
)
def test_current_follows_the_limit_that_binds(tmp_path, changes, what, active, reactive):
    models = samples(**changes | {"REECA1": changes["REECA1"] | {"VFLAG": 0}})
    model, e, s = build(tmp_path, models), models["REECA1"], POINTS[1]
    found, (ip0, iq0) = currents(model, s)
    chain = lag(s, e["Trv"]) * lag(s, models["REGCA1"]["Tg"]) * V
    ip, iq = -ip0 / 1.03 * chain, -pi(s, e["Kvp"], e["Kvi"]) * chain
    ips = {"free": ip, "logic": 0.9 * lag(s, models["REGCA1"]["Tfltr"]) * V}
    iqs = {"free": iq, "frozen": -e["Kvp"] * chain, "dip": -(e["Kvp"] + e["Kqv"]) * chain}
    if active == "rest":
        ips["rest"] = -iq0 / np.sqrt(e["Imax"] ** 2 - iq0**2) * iq
    if reactive == "rest":
        iqs["rest"] = -ip0 / np.sqrt(e["Imax"] ** 2 - ip0**2) * ip
    expected = [table[key] if key in table else key * chain for table, key in ((ips, active), (iqs, reactive))]
    assert found == pytest.approx(np.array(expected), abs=1e-9)
    assert what in [cut.what for cut in model.facts.cuts] if what else not model.facts.cuts
    assert np.sum(abs(eigenvalues(model)) < 1e-6) == 1


NO_VOLTAGE_CONTROL, NO_POWER_CONTROL = {"REPCA1": {"Kp": 0, "Ki": 0}}, {"REPCA1": {"Fflag": 0}}


@pytest.mark.parametrize(
    ("changes", "what", "like"),
    [
        ({"REPCA1": {"dbd1": -0.01, "dbd2": 0.01}}, "the dead band of the error", NO_VOLTAGE_CONTROL),
        ({"REPCA1": {"dbd1": 0.01}}, "the dead band of the error", NO_VOLTAGE_CONTROL),
        ({"REPCA1": {"Qmax": 0}}, "Qmax", NO_VOLTAGE_CONTROL),
        ({"REPCA1": {"emin": 0}}, "emin", NO_VOLTAGE_CONTROL),
        ({"REECA1": {"QMax": 0}}, "QMax", NO_VOLTAGE_CONTROL),
        ({"REPCA1": {"Vfrz": 1.1}}, "Vfrz", {"REPCA1": {"Ki": 0}}),
        ({"REECA1": {"VMAX": 1}}, "VMAX", {"REECA1": {"Kqp": 0, "Kqi": 0}}),
        (
            {"REPCA1": {"fdbd1": -6e-4, "fdbd2": 6e-4}},
            "the dead band of the frequency",
            {"REPCA1": {"Ddn": 0, "Dup": 0}},
        ),
        ({"REPCA1": {"femin": 0}}, "femin", NO_POWER_CONTROL),
        ({"REPCA1": {"Pmax": 0.5}}, "Pmax", NO_POWER_CONTROL),
        ({"REECA1": {"PMAX": 0.5}}, "PMAX", {"WTTQA1": {"Kpp": 0, "Kip": 0}, "WTDTA1": {"H": 1e12}}),
        ({"WTTQA1": {"Temax": 0.5}}, "Temax", {"WTTQA1": {"Kpp": 0, "Kip": 0}}),
        ({"WTPTA1": {"thmin": 6}}, "thmin", {"WTARA1": {"Ka": 0}}),
    ],
    ids=str,
)
def test_cut_path_acts_as_a_gain_of_zero_and_leaves_no_zero_mode(tmp_path, changes, what, like):
    cut, zero = (build(tmp_path, samples("REECA1", "REPCA1", *WIND, **each)) for each in (changes, like))
    assert what in [each.what for each in cut.facts.cuts]
    assert injected(cut, POINTS[1]) == pytest.approx(injected(zero, POINTS[1]), abs=1e-9)
    assert np.sum(abs(eigenvalues(cut)) < 1e-6) == 1


def test_droop_differs_above_and_below_the_nominal_frequency(tmp_path):
    system = build(tmp_path, samples("REECB1", "REPCA1")).tunable.system
    filtered, integral = (system.names.index(f"{name} REPCA1 1") for name in ("frequency", "PIP"))
    for change, droop in ((1e-3, 20), (-1e-3, 8)):
        x = system.x0.copy()
        x[filtered] -= change * 120 * np.pi / 30
        assert system.equations(x, system.y0)[0][integral] == pytest.approx(-0.25 * droop * change)


@pytest.mark.parametrize("control", ELECTRICAL[::5], ids=str)
def test_plant_that_gives_no_power_rests_on_its_limits(tmp_path, control):
    ((name, values),) = control.items()
    model = build(tmp_path, samples("REPCA1", *WIND, **{name: values | {"PMIN": 0}}), power=0.0)
    assert not model.doubts and "PMIN" in [cut.what for cut in model.facts.cuts]


def test_flow_is_measured_through_taps_and_with_the_shunts_of_the_line(tmp_path):
    """All that the plant gives goes into its only branch, so both must give the same modes."""
    lines = raw_text().splitlines()
    k = next(k for k, line in enumerate(lines) if line.startswith("1,3,"))
    line = "{},'1',0.006,0.06,0.1,0,0,0,{}"
    transformer = "{},0,'1',1,1,1,0.01,-0.03,2,'T',1\n0.004,0.06,100\n1.04,0,7\n0.99,0"
    for branches, transformers in (
        ([line.format("1,3", "0.02,0.1,0.03,-0.2")], []),
        ([line.format("3,1", "0.02,0.1,0.03,-0.2")], []),
        ([], [transformer.format("1,3")]),
        ([], [transformer.format("3,1")]),
    ):
        (tmp_path / "case.raw").write_text(
            "\n".join([*lines[:k], *branches, lines[k + 1], "0", *transformers, "0\nQ\n"])
        )
        found = []
        for meter in ("own power", "branch"):
            records = [record(*item) for item in samples("REECB1", REPCA1=METERS[meter] | {"VCFlag": 1}).items()]
            (tmp_path / "case.dyr").write_text("\n".join(["2 'GENCLS' 1 6 3 /", *records]))
            model = mw.load(tmp_path / "case.raw", dyr=tmp_path / "case.dyr")
            assert not model.doubts and ("Pe REGCA1 1" in model.names) == (not found)
            found.append(eigenvalues(model))
        assert distance(*found) < 1e-6


def test_missing_branch_is_a_doubt_and_the_own_power_stands_in(tmp_path):
    missing, own = (build(tmp_path, samples("REECB1", REPCA1=m)) for m in ({"BUS1": 1, "BUS2": 3, "CKT": 7}, {}))
    assert "its branch is not in service" in missing.doubts[0]
    assert distance(eigenvalues(missing), eigenvalues(own)) < 1e-9


@pytest.mark.parametrize("models", [("REPCA1",), ("REAXB1", "PLNTBU1")])
def test_branch_that_is_measured_backwards_makes_the_plant_run_away_and_is_told(tmp_path, models):
    forwards, backwards = (
        build(tmp_path, samples("REECB1", *models[:-1], **{models[-1]: {"BUS1": a, "BUS2": b, "CKT": 1, "RefFlag": 0}}))
        for a, b in ((1, 3), (3, 1))
    )
    assert eigenvalues(forwards).real.max() < 1e-6 and not forwards.warnings
    assert eigenvalues(backwards).real.max() > 0.01 and "swap BUS1 and BUS2" in backwards.warnings[0]


def test_rate_limit_of_zero_is_told(tmp_path):
    model = build(tmp_path, samples(REGCA1={"Iqrmax": 0}))
    assert not model.doubts and "REGCA1 1 at bus 1, unit 1: a rate limit of 0 is read as none" in model.warnings[0]


def test_branch_that_trips_carries_nothing_and_leaves_no_zero_mode(tmp_path):
    model = build(tmp_path, samples("REECB1", REPCA1=METERS["branch"] | {"RefFlag": 0}))
    after = mw.without(model, "branch 1-3 1")
    assert after.names == model.names and np.sum(abs(eigenvalues(after)) < 1e-6) == 1


@pytest.mark.parametrize(("Kc", "zeros"), [(0.05, 1), (0, 3)])
def test_plants_that_hold_one_voltage_share_it_only_by_their_droop(tmp_path, Kc, zeros):
    model = build(tmp_path, *[samples("REECB1", REPCA1={"Kc": Kc, "BUSR": 3})] * 3)
    assert np.sum(abs(eigenvalues(model)) < 1e-6) == zeros


def test_shaft_resonates_at_its_given_frequency(tmp_path):
    model = build(tmp_path, samples("REECA1", WTDTA1={"DAMP": 0, "Dshaft": 0}), power=1e-3)
    assert distance(np.array([2j * np.pi * 1.8]), eigenvalues(model)) < 1e-5


@pytest.mark.parametrize(
    ("changes", "why"),
    [
        ({"WTDTA1": {"Htfrac": 1}}, "Htfrac is not from 0 to below 1"),
        ({"WTDTA1": {"H": 0}}, "H is not above 0"),
        ({"REGCA1": {"Lvpnt0": 1.1, "Lvpnt1": 1.2}}, "its voltage is below Lvpnt0"),
        ({"REPCA1": {"Tfv": -1}}, "Tfv is negative"),
        ({"REAXB1": {}, "PLNTBU1": {"CKT": 7}}, "it names no branch in service"),
    ],
    ids=str,
)
def test_values_that_make_no_model_are_left_out_and_told(tmp_path, changes, why):
    assert why in " ".join(build(tmp_path, samples("REECA1", **changes)).doubts)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(60))
def test_any_values_may_be_zero(tmp_path, seed):
    """The plant is at its equilibrium with finite derivatives, and only the refusals above leave a record out."""
    rng = np.random.default_rng(seed)
    units = [samples(("REECA1", "REECB1")[k % 2], "REPCA1", *WIND) for k in range(4)]
    for values in (values for unit in units for values in unit.values()):
        values |= {key: 0 for key in values if key != "H" and rng.random() < 0.2}
        values |= {key: rng.integers(2) for key in values if "flag" in key.lower()}
    model = build(tmp_path, *units)
    system = model.tunable.system
    assert model.facts.records.as_given == model.facts.records.read
    assert abs(np.concatenate(system.equations(system.x0, system.y0))).max() < 1e-9
    assert np.isfinite(eigenvalues(model)).all()


def test_controls_are_idle_on_a_machine(tmp_path):
    machine = {"GENROU": sample("GENROU")}
    controls = {name: sample(name) for name in ("REECA1", "REPCA1", *WIND)}
    both, alone = build(tmp_path, machine | controls), build(tmp_path, machine)
    assert both.names == alone.names and not both.doubts


@pytest.mark.parametrize("plant", ["REPCAU1", "REPCTAU1"])
def test_users_models_are_the_same_records(tmp_path, plant):
    models = samples("REECA1", "REPCA1", *WIND)
    names = {name: f"{name[:-1]}U1" for name in models} | {"REPCA1": plant}
    records = [
        record("USRMDL", values).replace("' 1 ", f"' 1 '{names[name]}' 101 0 1 9 3 4 ", 1)
        for name, values in models.items()
    ]
    users, own = load(tmp_path, {}, more=records), build(tmp_path, models)
    assert users.names == own.names and (users.J != own.J).nnz == 0


def test_powers_are_those_of_the_recorded_run_once_its_channels_have_caught_up():
    """They show half of the jump that the recorded voltage gives a current source, and then half of the rest a step."""
    run = solar("FREQ_FLAG", "FREQ_FLAG", {"Pe REGCA1 1": 1, "Qe REGCA1 1": 2})
    for theirs, ours in replay(run, 0.6)[1].values():
        gap = abs(ours - theirs)
        assert gap[2:5] / gap[1:4] == pytest.approx(0.5, abs=0.03)
        assert gap[6:].max() < 0.02 * np.ptp(theirs)


def test_published_pairs_agree():
    folder = case_path("psse/pairs")
    on_100, on_900, users = (
        mw.load(folder / f"{raw}.raw", dyr=folder / f"{dyr}.dyr")
        for raw, dyr in (("kundur", "plant_kp18"), ("kundur_sbase900", "plant_kp18"), ("kundur", "plant_usrmdl"))
    )
    assert not on_100.doubts and not users.doubts
    assert distance(eigenvalues(on_100), eigenvalues(on_900)) < 1e-6
    case = on_100.tunable
    without = System(case.grid, [device for device in case.devices if device.kind.name != "REPCA1"])
    assert distance(eigenvalues(mw.Model(*without.linearise())), eigenvalues(users)) < 1e-6
