"""The MATPOWER reader, and the synthetic models built on its cases."""

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st

from modewarp import InputError
from modewarp.cases import grids, matpower, synthetic
from modewarp.cases.synthetic import from_matpower

CASE = """function mpc = ring
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    20 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
    7 1 150 40 2 19 1 1 0 230 1 1.1 0.9;
    40 1 90.5 30 0 0 1 1 0 110 1 1.1 0.9;
    50 4 10 0 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 Inf -Inf 1.03 100 1 200 0;
    20 60 0 90 -90 1.02 100 1 100 0;
    20 50 0 90 -90 1.02 100 1 Inf 0;
    40 20 5 90 -90 1.05 100 1 30 0;
    7 99 0 90 -90 1.0 100 0 100 0;
];
mpc.branch = [
    10 20 0.01 0.1 0.2 0 0 0 0 0 1;
    20 7 0.02 0.12 0.1 0 0 0 0 0 1;
    7 40 0 0.08 0 0 0 0 0.98 3 1;
    40 10 0.01 0.09 0.1 0 0 0 0 0 1;
    10 7 0.01 0.05 0 0 0 0 0 0 0;
    40 50 0.01 0.05 0 0 0 0 0 0 1;
];
"""
properties = settings(max_examples=100, deadline=None, derandomize=True)


def edited(old, new):
    assert old in CASE
    return CASE.replace(old, new, 1)


def contents(case):
    tables = (case.bus, case.gen, case.branch, case.dcline)
    return case.base_mva, [{key: list(column) for key, column in table.columns.items()} for table in tables]


def solve(text):
    return grids.matpower_grid(matpower.parse(text, "ring.m"))[0]


@pytest.fixture
def ring(tmp_path):
    path = tmp_path / "ring.m"
    path.write_text(CASE)
    return path


@properties
@given(
    loads=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    spelling=st.sampled_from(["{!r}", "{:.17e}", "{:+.17G}"]),
    gap=st.sampled_from([" ", "\t", ",", " , ", " ... 9 ]\n "]),
    end=st.sampled_from([";", "\n", ";\n\n", ",\n", "; % it's 1 2 ];\n", "\n%{\n1 2\n%{\n%}\n3\n%}\n"]),
    name=st.text(st.characters(exclude_characters="\n\r"), max_size=8),
)
def test_numbers_and_their_lines_are_read_back_in_any_layout(loads, spelling, gap, end, name):
    text, lines = "mpc.bus_name = {'" + name.replace("'", "''") + "'};\nmpc.baseMVA = 1e2, mpc.bus = [", []
    for k, load in enumerate(loads):
        lines.append(text.count("\n") + 1)
        text += gap.join([str(k + 1), "1", spelling.format(load), *"0001101"]) + end
    case = matpower.parse(text + "]\nmpc.gen = [1 0 0 0 0 1 0 1 0]; mpc.branch = [];", "x.m")
    assert list(case.bus["Pd"]) == loads
    assert list(case.bus.lines) == lines


@properties
@given(st.integers(0, len(CASE)), st.integers(0, 30), st.text("[]{}'\"%;,=.-e1 \n\x00é", max_size=4))
def test_damage_gives_a_case_or_one_line_that_names_the_file(start, length, inserted):
    try:
        matpower.parse(CASE[:start] + inserted + CASE[start + length :], "ring.m")
    except InputError as error:
        assert str(error).startswith("ring.m") and "; " in str(error) and "\n" not in str(error)


def test_a_file_cut_short_is_never_read():
    for length in range(CASE.rindex("]") + 1):
        with pytest.raises(InputError):
            matpower.parse(CASE[:length], "ring.m")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_saved_on_windows_is_the_same_case(ring, encoding):
    ring.write_text("% Zürich\n" + CASE.replace("mpc", "grid") + "end\n", encoding=encoding, newline="\r\n")
    assert contents(matpower.read(ring)) == contents(matpower.parse(CASE, "ring.m"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CASE + "mpc.bus(:, [3 4]) = mpc.bus(:, [3 4]) / 1e3;", "line 26: .*code is not run.*savecase"),
        (CASE + "mpc.note = pi'; mpc.bus(1, 3) = 0; % it's", "line 26: .*code is not run"),
        (CASE + "return\nmpc.dcline = [];", "line 26: .*code is not run"),
        (CASE + "mpc.baseMVA = 10;", "line 26: baseMVA was already set on line 3"),
        (CASE + "%{\n", "line 26: .*never ends"),
        (edited("];", "] / 1e3;"), "line 4: .*code is not run"),
        (edited("];", "]';"), "line 4: .*code is not run"),
        (edited("];", ""), "line 4: .*never closed"),
        (edited("'2'", "'1'"), "line 2: only version 2"),
        (edited("= 100", "= 50/3"), "line 3: baseMVA is '50/3'"),
        (edited("mpc.gen", "mpc.gens"), "mpc.gen is missing"),
        (edited("150 40", "150 - 40"), "line 7: '-' is not a plain number"),
        (edited("150", "1_50"), "line 7: '1_50' is not a plain number"),
        (edited("150 40", "150"), "line 7: 12 values, but 13 on line 5"),
        (edited("150 40", "150, , 40"), "line 7: a value is missing"),
        (edited("1.1 0.9", "1,1 0,9"), "line 5: a comma stands inside a number"),
        (edited("150", "NaN"), "line 7: Pd is nan"),
        (edited("1 200 0", "1"), "line 12: .* up to Pmax"),
        (edited(" 50 4 ", " 20 4 "), "line 9: bus_i is 20; an earlier bus"),
        (edited(" 50 4 ", " 5.5 4 "), "line 9: bus_i is 5.5"),
        (edited(" 50 4 ", " 50 5 "), "line 9: type is 5"),
        (edited("1.03", "0"), "line 12: Vg is 0"),
        (edited("20 7 0.02", "20 8 0.02"), "line 20: tbus is 8; no bus"),
        (edited("0 0.08", "0 0"), "line 21: x is 0"),
    ],
    ids=lambda value: "case" if "\n" in value else value,
)
def test_bad_case_is_refused_with_its_line(text, message):
    with pytest.raises(InputError, match=rf"^ring\.m.*{message}"):
        matpower.parse(text, "ring.m")


def test_power_flow_balances_the_branch_flows_of_what_is_in_service():
    solved = solve(CASE + "mpc.dcline = [10 7 1 12 11 -3 -2];")
    assert tuple(solved.buses.label) == ("Bus 10", "Bus 20", "Bus 7", "Bus 40")
    V = solved.buses.v * np.exp(1j * solved.buses.a)
    drawn = np.array([0.12 + 0.03j, 0, 1.39 + 0.42j + (0.02 - 0.19j) * abs(V[2]) ** 2, 0.905 + 0.3j])
    for i, k, z, b, tap in [
        (0, 1, 0.01 + 0.1j, 0.2, 1),
        (1, 2, 0.02 + 0.12j, 0.1, 1),
        (2, 3, 0.08j, 0, 0.98 * np.exp(1j * np.radians(3))),
        (3, 0, 0.01 + 0.09j, 0.1, 1),
    ]:
        for bus, near, far in ((i, V[i] / tap, V[k]), (k, V[k], V[i] / tap)):
            drawn[bus] += near * np.conj((near - far) / z + 0.5j * b * near)
    np.testing.assert_allclose(solved.at_buses(solved.units, solved.units.power), drawn, atol=1e-10)
    np.testing.assert_allclose(
        [*V[:1], abs(V[1]), drawn[1].real, *drawn[2:]], [1.03, 1.02, 1.1, 0, 0.2 + 0.05j], atol=1e-10
    )


def test_stored_solution_is_kept_where_set_points_disagree_with_it():
    flow, lines = solve(CASE).buses, edited("1.03", "1.08").split("\n")
    for k in range(4):
        lines[4 + k] = lines[4 + k].replace(" 1 1 0 ", f" 1 {flow.v[k]:.5f} {np.degrees(flow.a[k]):.4f} ")
    np.testing.assert_allclose(solve("\n".join(lines)).buses.v, flow.v)


def test_largest_plant_is_the_slack_where_the_case_has_none():
    grid = solve(edited("10 3", "10 2"))
    assert grid.buses.a[1] == 0 and abs(grid.at_buses(grid.units, grid.units.power)[0].real) < 1e-14


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (CASE.replace(" 50 4 ", " 50 1 ").replace("40 50", "40 7"), {}, "ring.m: Bus 50 is cut off"),
        (CASE.replace("100 1 ", "100 0 "), {}, "ring.m: no generator"),
        (edited("150", "15000"), {}, "ring.m: the power flow does not converge"),
        (CASE, {"copies": 0}, "copies is 0"),
        (CASE, {"copies": 10**9}, "ask for fewer"),
        (CASE, {"seed": 0.5}, "seed is 0.5"),
    ],
    ids=range(6),
)
def test_model_that_cannot_be_built_is_refused(ring, text, options, message):
    ring.write_text(text)
    with pytest.raises(InputError, match=message):
        from_matpower(ring, **options)


def test_missing_file_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"absent\.m"):
        from_matpower(tmp_path / "absent.m")


def test_seed_decides_the_model(ring):
    first, again, other = (from_matpower(ring, seed=seed) for seed in (1, 1, 2))
    assert first.sha256 == again.sha256 != other.sha256
    assert first.title.startswith("synthetic")


@pytest.mark.parametrize("copies", [1, 2, 8])
def test_joined_copies_are_one_stable_grid_at_equilibrium_without_repeated_modes(ring, copies):
    system = synthetic.build(ring, copies=copies).system
    assert abs(np.concatenate(system.equations(system.x0, system.y0))).max() < 1e-10
    model = from_matpower(ring, copies=copies)
    assert len(set(model.names)) == model.n_variables == model.n_states + 8 * copies
    J, n = model.J.toarray(), model.n_states
    s = la.eigvals(J[:n, :n] - J[:n, n:] @ la.solve(J[n:, n:], J[n:, :n]))
    assert np.sum(abs(s) < 1e-6) == 1  # Each island would have an angle reference of its own.
    assert s[abs(s) > 1e-6].real.max() < 0
    assert np.sum(abs(s[:, None] - s) <= 1e-7 * abs(s)) == len(s)
