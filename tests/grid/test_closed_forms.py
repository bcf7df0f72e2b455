"""Each synchronous plant's response, from our Jacobian, against transfer functions that were written apart."""

import closed_forms
import numpy as np
import pytest
from plants import load, plant

from modewarp.grid.devices import KINDS, sources

FREQUENCIES = (0.03 + 0.1j, 0.1 + 6j, 50j)
# Each line by the bus that it does not touch. All is on the plant's base.
LINES = {1: 3 * (0.003 + 0.03j), 2: 3 * (0.006 + 0.06j), 3: 3 * (0.015 + 0.15j)}
CHARGING = 0.1j / 3
MODELS = ["GENCLS", "GENROU", "GENROE", "GENSAL", "GENSAE", "GENTPJ1", "IEEEVC"]
MODELS += [*closed_forms.EXCITERS, *closed_forms.GOVERNORS, *closed_forms.STABILISERS]
INPUTS = [f"MODE={code} BUSR={bus}" for code in range(1, 7) for bus in (0, 3)]
SECOND_INPUTS = [f"MODE2={code} BUSR2=3 BUSR=2" for code in range(7)]
VARIANTS = {
    "GENROU": ["S10=0", "Tq10=0"],
    "GENROE": ["S10=0 S12=0"],
    "GENTPJ1": ["Tq10=0 xq1=1.6", "S10=0 S12=0"],
    "SCRX": ["CSWITCH=1", "TE=0"],
    "EXST1": ["TB=0", "KF=0"],
    "ESST1A": ["VOSc=2", "ILR=9", "TB1=0 TA=0"],
    "ESST3A": ["VGMAX=0.5", "VBMAX=3", "KC=1.5", "KC=2"],
    "ESST4B": ["VBMAX=3", "KIM=0", "KIR=0", "KIR=0 KIM=0", "TR=0 TA=0 KIM=0 KG=0 KI=0 XL=0 THETAP=0"],
    "EXST3": ["VGMAX=0.5"],
    "ST6B": ["KIA=0", "KDA=0 TDA=0"],
    "EXPIC1": ["KP=0 KI=0 VR1=9 VRMAX=9", "TE=0", "TA2=0", "TA2=0 TA3=0 TA4=0", "TF2=0"],
    "IEEET1": ["KE=0", "KE=0 VRMAX=0", "KE=-0.05", "SE1=0", "E1=3.5 SE1=0.3 E2=1.5 SE2=0.05", "E1=3 E2=3.5"],
    "ESDC2A": ["KE=0 VRMAX=0", "TB=0"],
    "ESAC5A": ["TF2=0"],
    "ESAC8B": ["KI=0"],
    "EXAC1": ["KC=0 KD=0", "KC=0.8", "KC=2.5"],
    "ESAC6A": ["VFELIM=20", "VHMAX=0.1", "TH=0"],
    "AC7B": ["KP=0", "KIR=0", "KIA=0"],
    "AC8B": ["kI=0"],
    "IEESGO": ["T1=0", "T3=0"],
    "IEEEG1": ["T1=0", "K1=0.5", "K3=0.1", "K2=0.3 K8=0.2"],
    "WSIEG1": ["K1=0.6"],
    "IEEEG2": ["T1=0"],
    "GGOV1": [
        *(f"Rselect={code} Fswitch={flag}" for code in (0, -1, -2) for flag in (0, 1)),
        *("Trate=260", "Dm=-2", "Kimw=0", "Kdgov=0", "Kpgov=0", "Kigov=0 maxerr=1", "Kpload=0"),
    ],
    "DEGOV1": ["FEEDBACK=1 TE=0.3", "T5=0 T6=0", "T1=0 T3=0 T5=0 T6=0", "T2=0"],
    "HYGOV": ["Tf=0"],
    "PIDGOV": ["FEEDBACK=1", "Ki=0", "Treg=0"],
    "IEEEST": [*INPUTS, "T5=0", "T2=0", "A1=0 A2=0", "A2=0 A4=0", "A2=0 A3=0 A4=0 A6=0"],
    "ST2CUT": [*SECOND_INPUTS, "T3=0", "T8=0"],
    "PSS2A": ["MODE=2 BUSR=3", "MODE2=4", "M=5 N=1", "M=2 N=4", "M=0 N=0", "TW2=0 TW4=0 T6=0", "T7=0"],
    "PSS3B": ["MODE=4 MODE2=2 BUSR2=3", "TW3=0", "A2=0 A4=0"],
}


def deviations(model, s):
    """Each variable's response, by name, to a power at each other bus and to the exciter's set point."""
    names = list(model.names)
    pushed = [k for k, name in enumerate(names) if name.endswith(("Bus 2", "Bus 3")) or "vref" in name]
    moved = np.linalg.solve((s * model.E - model.J).toarray(), np.eye(len(names))[:, pushed])
    return dict(zip(names, moved, strict=True))


def sent(v, a, bus=1):
    """The power into the lines at a bus, from the voltages at buses 1 to 3."""
    V = dict(enumerate(v * np.exp(1j * a), 1))
    series = sum((V[bus] - V[other]) / LINES[6 - bus - other] for other in V if other != bus)
    return V[bus] * np.conj(CHARGING * V[bus] + series)


def sent_slopes(v, a, bus=1):
    moves = 1e-6 * np.eye(6)
    return np.array([sent(v + d[:3], a + d[3:], bus) - sent(v - d[:3], a - d[3:], bus) for d in moves]) / 2e-6


def mismatch(folder, models, doubts=0):
    model = load(folder, models)
    assert len(model.doubts) == doubts and not model.facts.cuts
    v, a = model.tunable.grid.buses.v, model.tunable.grid.buses.a
    slopes = sent_slopes(v, a)
    for s in FREQUENCIES:
        z = deviations(model, s)
        buses = np.array([z[f"{quantity} Bus {k}"] for quantity in "va" for k in (1, 2, 3)])
        speed = [row for name, row in z.items() if name.startswith("omega")][-1]
        vref = next((row for name, row in z.items() if name.startswith("vref")), 0 * speed)
        ours = np.array([slopes.real @ buses, slopes.imag @ buses, speed])
        theirs = closed_forms.response(models, s, [v[0], a[0], v[2], a[2]], sent(v, a)) @ [*buses[[0, 3, 2, 5]], vref]
        yield (abs(ours - theirs).max(axis=1) / abs(ours).max(axis=1)).max()


@pytest.mark.parametrize(
    ("model", "changes"), [(model, changes) for model in MODELS for changes in ("", *VARIANTS.get(model, ()))]
)
def test_plant_responds_as_its_closed_form(tmp_path, model, changes):
    values = {key: float(value) for key, value in (word.split("=") for word in changes.split())}
    assert max(mismatch(tmp_path, plant(model, **values))) < 1e-6


@pytest.mark.parametrize("machine", ["GENCLS", "GENSAL", "GENTPJ1"])
def test_controllers_act_on_any_machine(tmp_path, machine):
    controllers = ("GGOV1",) if machine == "GENCLS" else ("GGOV1", "EXAC2", "IEEEVC", "PSS2A")
    assert max(mismatch(tmp_path, {name: plant(name)[name] for name in (machine, *controllers)})) < 1e-6


@pytest.mark.parametrize(("model", "key"), [("ESST4B", "KI"), ("EXAC2", "SE1"), ("GGOV1", "Dm"), ("PSS2A", "T8")])
def test_comparison_sees_a_value_that_is_off_by_a_percent(tmp_path, monkeypatch, model, key):
    respond, off = closed_forms.response, plant(model, **{key: 1.01 * plant(model)[model][key]})
    monkeypatch.setattr(closed_forms, "response", lambda _, *rest: respond(off, *rest))
    assert max(mismatch(tmp_path, plant(model))) > 1e-5


@pytest.mark.parametrize(("model", "key"), [("GGOV1", "Teng"), ("DEGOV1", "TD")])
def test_approximated_delay_is_a_doubt_and_near_the_true_one(tmp_path, model, key):
    assert max(mismatch(tmp_path, plant(model, **{key: 0.02}), doubts=1)) < 1e-5


def test_load_responds_as_its_closed_form(tmp_path):
    model, p = load(tmp_path, plant("IEEL")), plant("IEEL")["IEEL"]
    v, a = model.tunable.grid.buses.v, model.tunable.grid.buses.a
    # Bus 3 is where the load is, so nothing is pushed there.
    s, pushed = 0.1 + 6j, np.array([name == "a Bus 2" for name in model.names], float)
    z = dict(zip(model.names, np.linalg.solve((s * model.E - model.J).toarray(), pushed), strict=True))
    buses = np.array([z[f"{quantity} Bus {k}"] for quantity in "va" for k in (1, 2, 3)])
    slopes = sent_slopes(v, a, 3)
    for ours, size, first, by_frequency in ((slopes.real, 1.5, 1, p["a7"]), (slopes.imag, 0.4, 4, p["a8"])):
        terms = {p[f"n{k}"]: p[f"a{k}"] * v[2] ** p[f"n{k}"] for k in range(first, first + 3)}
        exponent = sum(n * term for n, term in terms.items()) / sum(terms.values())
        frequency = s * buses[5] / closed_forms.BASE_SPEED / (1 + s * closed_forms.FREQUENCY_FILTER)
        assert -ours @ buses == pytest.approx(size * (exponent * buses[2] / v[2] + by_frequency * frequency), rel=1e-6)


def test_models_that_claim_a_closed_form_have_one():
    assert {kind.name for kind in KINDS if kind.checked == sources.CLOSED_FORM} <= {*MODELS, "IEEL"}
