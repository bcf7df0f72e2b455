"""The Jacobian of an ANDES case is the derivative of ANDES's equations, which ANDES's own is not."""

from pathlib import Path

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from andes_cases import andes, assert_among, differences, kundur, loaded, on_each_machine, spectrum, system_of
from reference import case_path
from test_formats import least_damped

import modewarp as mw
from modewarp.formats.via_andes.derivative_check import compare_with_differences
from modewarp.formats.via_andes.quiet_calls import quiet

SHIPPED = Path(andes.get_case("kundur/kundur.raw")).parents[1]
# Data for other cases, and cases with no dynamics.
NO_MODEL = "5bus_fortescue ieee14_dyn_only ieee14_jumper plbvf pqts ieee39 wscc9"
PAIRS = {
    "ieee14/ieee14.raw": ["ieee14.dyr"],
    "ieee14/ieee14_ieeevc.raw": ["ieee14_ieeevc.dyr"],
    "kundur/kundur.raw": ["kundur_full.dyr", "kundur_gencls.dyr"],
    "nordic44/N44_BC.raw": ["N44_BC.dyr"],
    "npcc/npcc.raw": ["npcc_full.dyr"],
    "wecc/wecc.raw": ["wecc_full.dyr", "wecc_gencls.dyr"],
}
CASES = [
    *((path, None) for kind in ("xlsx", "json") for path in sorted(SHIPPED.rglob(f"*.{kind}"))),
    *((SHIPPED / raw, (SHIPPED / raw).with_name(dyr)) for raw, dyrs in PAIRS.items() for dyr in dyrs),
]
GOVERNOR = {"R": 0.05, "VMAX": 33, "VMIN": 0.4, "T1": 0.49, "T2": 2.1, "T3": 7}


def pair(dyr, raw="kundur"):
    return mw.from_andes(system_of(case_path(f"psse/pairs/{raw}.raw"), case_path(f"psse/pairs/{dyr}.dyr")))


def test_a_compensator_of_zero_changes_nothing():
    with_it, without = pair("fast_avr_ieeevc"), pair("fast_avr")
    assert least_damped(with_it) == pytest.approx(0.0073 + 4.494j, abs=5e-4)
    assert_among(spectrum(with_it), spectrum(without))


def test_a_plant_controller_with_too_much_gain_is_unstable():
    """Its loop passes a service, a hold and a dead band of no width."""
    assert least_damped(pair("plant_kp18", "kundur_sbase900")) == pytest.approx(9.40 + 47.7j, abs=0.05)


def test_an_exciter_that_is_fed_from_its_terminals():
    s = least_damped(pair("esst4b"))
    assert round(-100 * s.real / abs(s), 1) == -1.8


def test_a_governor_at_its_limit_is_as_none_and_leaves_no_zero_mode():
    held, none = pair("tgov1_vmax"), pair("nogov")
    assert_among(spectrum(none), spectrum(held))
    assert len(spectrum(held)) == held.n_states - 2 == len(spectrum(none)) + 4  # The turbines' lags are left.
    assert any("limits hold" in note and "LAG_y TGOV1 1" in note for note in held.warnings) and not held.doubts
    assert [(cut.device, cut.place.bus) for cut in held.facts.cuts] == [(f"TGOV1 {k}", k) for k in range(1, 5)]


def test_a_limit_that_follows_the_voltage_passes_it_on():
    """ESDC2A's ceiling is VRMAX·v, so an exciter that rests against it is driven by the voltage alone."""
    exciter = {"KA": 20, "KE": 1, "TE": 0.8, "VRMIN": -9, "E1": 0, "SE1": 0, "E2": 0, "SE2": 0}
    system = system_of(andes.get_case("kundur/kundur_esdc2a.xlsx"))
    for key, value in exciter.items():
        getattr(system.ESDC2A, key).v[0] = value
    free, row = mw.from_andes(system), system.ESDC2A.LA_y.a[0]
    assert free.E[row, row] > 0
    ceiling = system.ESDC2A.LA_y.v[0] / system.ESDC2A.v.v[0]
    model = mw.retuned(free, {f"VRMAX {system.dae.x_name[row][5:]}": ceiling})
    entries = model.J[[row]].toarray()[0]
    assert model.E[row, row] == 0 and not model.doubts
    assert {model.names[k].split()[0]: entries[k] for k in entries.nonzero()[0]} == pytest.approx(
        {"LA_y": -1, "v": ceiling}
    )


@pytest.mark.parametrize(("width", "like"), [(0, on_each_machine(**GOVERNOR)), (1e-3, None)], ids=["none", "some"])
def test_a_dead_band_cuts_its_path_only_if_it_has_a_width(width, like):
    banded = loaded(kundur(TGOV1=None, TGOV1DB=on_each_machine(**GOVERNOR, dbL=-width, dbU=width)))
    assert least_damped(banded) == pytest.approx(least_damped(loaded(kundur(TGOV1=like))), rel=1e-8)
    assert banded.warnings == ()


@pytest.mark.slow
def test_a_stabiliser_on_the_voltages_rate_is_one_on_the_voltage_with_a_differentiator():
    """s·1/(1 + s) is the washout s/(1 + s). ANDES takes a block with T5 = 0 as the lag."""
    common = {"idx": 1, "avr": 1, "KS": 0.5, "T1": 0.1, "T2": 0.2, "T3": 0.1, "T4": 0.3, "LSMAX": 9, "LSMIN": -9}
    common |= dict.fromkeys(("A3", "A4", "A5", "A6"), 0) | {"A1": 0.02, "A2": 1e-4, "T6": 1}
    by_rate, by_washout = (
        loaded(kundur(IEEEST=[common | own])) for own in ({"MODE": 6, "T5": 0}, {"MODE": 5, "T5": 1})
    )
    assert least_damped(by_rate) == pytest.approx(least_damped(by_washout), rel=1e-7)
    assert abs(least_damped(by_rate) - least_damped(loaded(kundur()))) > 1e-4


def test_a_lower_limit_that_is_minus_the_upper_one_passes_it_on():
    system = system_of(andes.get_case("ieee14/ieee14_solar.xlsx"))
    mw.from_andes(system)
    control = system.REECA1
    system.dae.y[control.PIV_ys.a] = -2 * control.Iqmax.v
    system.vars_to_models()
    model = mw.from_andes(system)
    assert model.J[model.names.index("PIV_y REECA1 1"), model.names.index("Iqmax REECA1 1")] == -1
    assert [doubt for doubt in model.doubts if "Jacobian" in doubt] == []


def test_nothing_is_added_to_the_diagonal():
    """With ANDES's 1e-8, a state that is frozen would have an unstable eigenvalue."""
    system = system_of(andes.get_case("ieee14/ieee14_solar.xlsx"))
    system.REECA1.Vdip.v[0] = 1.5  # So it is in a dip, and freezes its filters.
    model = mw.from_andes(system)
    system.TDS.fg_update(system.exist.pflow_tds)
    system.j_update(system.exist.pflow_tds)
    k = int(system.REECA1.s4_y.a[0])
    assert (system.dae.fx[k, k], model.J[k, k]) == (1e-8, 0)


def test_equations_that_repeat_each_other_still_give_a_regular_model():
    """Two ideal sources at one bus are as one."""
    one = kundur()
    for name in ("GENROU", "TGOV1", "EXDC2"):
        del one[name][1]
    two = one | {"PV": [one["PV"][0] | {"p0": 3}, one["PV"][0] | {"p0": 4, "idx": 9}, *one["PV"][1:]]}
    single, double = loaded(one), loaded(two)
    assert_among(spectrum(double), spectrum(single), 1e-6)
    assert double.doubts == ("generators of 700 MW with no dynamic model stay ideal sources, at bus 2",)
    assert 1e-8 not in single.J.diagonal()
    assert list(double.J.diagonal()).count(1e-8) == 2


def test_a_service_that_cannot_be_differentiated_puts_the_model_in_doubt():
    system = system_of(andes.get_case("kundur/kundur_esst3a.xlsx"))
    assert mw.from_andes(system).doubts == ()
    system.ESST3A.VE.v_numeric = lambda **values: values["VE"]
    (doubt,) = mw.from_andes(system).doubts
    assert "% from differences of ANDES's equations" in doubt and "ESST3A" in doubt


@pytest.mark.slow
def test_a_simulation_goes_on_as_if_it_had_not_been_linearised():
    ends = []
    for look in (False, True):
        system = system_of(andes.get_case("ieee14/ieee14_solar.xlsx"))
        system.add("Fault", {"bus": 4, "tf": 0.02, "tc": 0.06, "xf": 0.1})
        with quiet():
            system.setup(), system.PFlow.run()
            system.TDS.config.no_tqdm = 1
            for system.TDS.config.tf in (0.04, 0.2):
                assert system.TDS.run()
                system.TDS.fg_update(system.exist.pflow_tds)
                assert not look or "not at an equilibrium" in mw.from_andes(system).doubts[0]
        ends.append(np.array(system.dae.xy))
    assert abs(ends[0] - ends[1]).max() < 1e-9


@pytest.mark.slow
def test_the_growth_of_the_plant_controller_is_that_of_a_run():
    system = system_of(case_path("psse/pairs/kundur_sbase900.raw"), case_path("psse/pairs/plant_kp18.dyr"))
    model = mw.from_andes(system)
    s, vectors = scipy.linalg.eig(model.J.toarray(), model.E.toarray())
    k = np.nanargmin(abs(s - least_damped(model)))
    start, shape = np.array(system.dae.xy), 3e-4 * vectors[:, k] / abs(vectors[:, k]).max()
    system.dae.x[:], system.dae.y[:] = np.split(start + shape.real, [system.dae.n])
    system.vars_to_models()
    system.TDS.config.update({"tf": 0.2, "tstep": 2e-4, "tol": 1e-11, "no_tqdm": 1, "max_iter": 50})
    with quiet():
        assert system.TDS.run()
    expected = (shape * np.exp(0.2 * s[k])).real
    assert abs(system.dae.xy - start - expected).max() < 0.02 * abs(expected).max()


@pytest.mark.slow
@pytest.mark.parametrize(("file", "dyr"), CASES, ids=lambda path: path.name if path else "")
def test_every_case_that_andes_ships(file, dyr):
    system = system_of(file, dyr)
    if not dyr and file.stem in NO_MODEL.split():
        with pytest.raises(mw.InputError):
            mw.from_andes(system)
        return
    model = mw.from_andes(system)
    assert [doubt for doubt in model.doubts if "Jacobian" in doubt] == []
    # A fixed variable has the row -1 in place of an empty one, and a held state that of its limit.
    Tf = np.r_[system.dae.Tf, np.zeros(system.dae.m)]
    entries = np.diff(model.J.tocsr().indptr)
    pinned = (entries == 1) & (model.J.diagonal() == -1)
    held = (Tf != 0) & (model.E.diagonal() == 0)
    random, agreed = np.random.default_rng(1), np.zeros(model.n_variables, int)
    for _ in range(3):
        direction = random.uniform(-1, 1, model.n_variables) * ~held
        sides, size = differences(system, direction), abs(model.J) @ np.maximum(abs(direction), abs(system.dae.xy)) + 1
        wrong = [abs(side - model.J @ direction) > 1e-6 * size for side in sides]
        smooth = abs(sides[0] - sides[1]) < 1e-6 * size
        empty = pinned & (sides[0] == 0)
        assert [model.names[k] for k in np.flatnonzero(smooth & wrong[0] & wrong[1] & ~held & ~empty)] == []
        agreed += ~(wrong[0] & wrong[1]) | held | empty
    assert [model.names[k] for k in np.flatnonzero(agreed == 0)] == []
    if not model.doubts:
        again = model.tunable.linearised({})
        assert abs(again.J - model.J).max() <= 1e-6 * abs(model.J).max()


def test_the_check_tells_a_wrong_slope_from_a_corner_and_from_rounding():
    def residual(z):
        return np.array([np.sin(z[0]) + z[1], z[0] + z[1], max(z[2], 0), abs(z[3]), z[4] + 1e8 - 1e8])

    J = np.array([[1, 1, 0, 0, 0], [1, 1.001, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 0, 0], [0, 0, 0, 0, 1]])
    errors, corners = compare_with_differences(residual, np.zeros(5), sp.csr_array(J))
    assert (list(np.flatnonzero(errors)), list(corners)) == ([1], [2, 3])
