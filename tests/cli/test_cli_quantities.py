"""What people type: units, fractions, cycles and misspellings."""

from argparse import ArgumentTypeError

import pytest
from reference import case_path
from running import call, saved, swing

import modewarp as mw
from modewarp.cli import quantities
from modewarp.cli.quantities import likely_slips
from modewarp.matrices import Facts


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        *((text, 0.01) for text in ("0.01", "1e-2", "10ms", "10 ms", "10MS", "1/100", "1/100s", ".01sec", "1e4us")),
        *((text, 0.005) for text in ("0.25cyc", "1/4cyc", "0.25 cycles", "5000\u00b5s", "5000\u03bcs")),
    ],
)
def test_a_time(text, seconds):
    assert quantities.duration(text).seconds(50) == seconds


@pytest.mark.parametrize("text", ["", "ms", "10m", "1/0", "1/2/3", "5%", "0,01", "10 Hz"])
def test_what_is_no_time(text):
    with pytest.raises(ArgumentTypeError, match=r"is not a time.*10ms"):
        quantities.duration(text)


@pytest.fixture(scope="module")
def ring(tmp_path_factory):
    return saved(swing(), tmp_path_factory.mktemp("ring") / "ring.npz")


def test_a_cycle_is_the_grid_s(ring, tmp_path):
    def run(model, *flags):
        document = call("deform", model, "--method", "dirk", "--step", "0.5cyc", "--json", *flags).json
        return document["deformation"][0]["step"], sum("cycle" in warning for warning in document["warnings"])

    model = swing()
    fifty = saved(mw.Model(model.J, model.E, facts=Facts(frequency_hz=50.0)), tmp_path / "fifty.npz")
    assert run(ring) == (1 / 120, 1)
    assert run(ring, "--frequency", "50Hz") == run(fifty) == (0.01, 0)
    assert run(fifty, "--frequency", "60") == (1 / 120, 1)


def test_a_percentage_with_its_sign(ring):
    plain, signed = (call("modes", ring, "--damping-below", bound, "--json").json for bound in ("15", "15%"))
    assert plain["modes"] == signed["modes"] != []


def test_a_number_in_the_wrong_unit_is_questioned(ring):
    assert "did you mean --damping-below 5%?" in call("modes", ring, "--damping-below=0.05").err
    assert "did you mean" not in call("modes", ring, "--damping-below", "0.05%").err
    slipped, meant = (call("check", ring, "--method", "andes", "--step", step) for step in ("10", "10s"))
    assert "did you mean ms?" in slipped.err.splitlines()[-1] and "did you mean" not in meant.err
    assert (slipped.status, slipped.out) == (1, meant.out)


@pytest.mark.parametrize(
    ("line", "meant"),
    [
        ("chek ieee39", "check"),
        ("check ieee39 --metod andes", "--method"),
        ("check ieee39 -method andes", "--method"),
        ("check ieee39 --method andes --setp 1ms", "--step"),
        ("modes ieee39 --damping 5", "--damping-below"),
        ("modes ieee39 --k=3", "-k"),
        ("max-step ieee39 --eps_s 3", "--eps-s"),
        ("check ieee39 --method powerwrld", "powerworld"),
        ("check ieee39 --method huen:1", "heun"),
        ("check ieee39 --method trap", "trapezoidal"),
    ],
)
def test_a_misspelling_gets_its_nearest_match(line, meant):
    outcome = call(*line.split())
    assert outcome.status == 2 and f"did you mean {meant}?" in outcome.errors[0]


def test_a_word_that_is_near_nothing_gets_no_guess():
    for line in ("modes ieee39 --xylophone", "max-step ieee39 --step 1ms", "check ieee39 --method xylophone"):
        outcome = call(*line.split())
        assert outcome.status == 2 and "did you mean" not in outcome.err


@pytest.mark.parametrize("loads", [(100, 0, 0), (60, 60, 0, 0), (0, 100, -1, 100), (0, 100, "0", 100), 5])
def test_bad_loads(loads):
    with pytest.raises(mw.InputError, match="the loads are"):
        mw.load("ieee39", loads=loads)


def test_a_jacobian_s_loads_cannot_be_converted(ring):
    outcome = call("modes", ring, "--loads", "100,0,0,100")
    assert outcome.status == 2 and "leave --loads out" in outcome.err


def test_several_power_flows_share_their_dynamic_data(ring):
    pairs = case_path("psse/pairs")
    models = pairs / "kundur.raw", pairs / "kundur_sbase900.raw", ring
    documents = call("modes", *models, "--dyr", pairs / "tgov1.dyr", "--json").json
    assert documents[0]["states"] == documents[1]["states"] > documents[2]["states"]


def test_a_second_file_of_dynamic_data_is_not_lost_in_silence():
    outcome = call("modes", "a.raw", "b.raw", "--dyr", "a.dyr", "--dyr", "b.dyr")
    assert outcome.status == 2 and "--dyr is given twice" in outcome.errors[0]
    assert "only the last file" in next(likely_slips(["modes", "a.raw", "--dyr", "a.dyr", "--dyr=b.dyr"]))
    with pytest.raises(mw.InputError, match="give one path"):
        mw.load("a.raw", dyr=["a.dyr", "b.dyr"])


@pytest.mark.parametrize(
    ("loads", "meant"),
    [("1,0,0,1", "100,0,0,100"), ("0.4,0.6,0,1", "40,60,0,100"), ("0,0,0,0", ""), ("1%,0,0,1%", ""), ("1,0,0,100", "")],
)
def test_loads_given_as_ratios_are_questioned(loads, meant):
    assert [slip.split()[-1] for slip in quantities.likely_slips(["--loads", loads])] == [f"{meant}?"] * bool(meant)
