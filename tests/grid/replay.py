"""Simulates a `System` as PSS/E does, and compares it with a run that PSS/E recorded.

It uses the values of the nonlinear equations, with Adams-Bashforth 2 and the network solved at each step. The Jacobian
only steers the network's iteration. Run this file to list each run's error.
"""

import re
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import scipy.linalg as la
from reference import case_path

import modewarp as mw
from modewarp.grid.network import Network
from modewarp.grid.outages import find_outage

TOLERANCE = 1e-9
OWN_INTEGRATOR = ("EXST1", "ESST1A", "EXAC1", "ESAC1A")


def trip(name):
    def event(case, system, inputs):
        branches = system.grid.branches
        on = branches.on.copy()
        on[list(find_outage(case.outages(), name).actions[0].rows)] = False
        system.network = Network(replace(system.grid, branches=replace(branches, on=on)))

    return event


def set_point(name, value):
    def event(case, system, inputs):
        k = system.names.index(name) - system.n_states
        inputs[k] = value - system.y0[k]

    return event


def add_load(bus, power):
    def event(case, system, inputs):
        buses = system.grid.buses
        shunt = buses.shunt + power / buses.v**2 * (buses.number == bus)
        system.network = Network(replace(system.grid, buses=replace(buses, shunt=shunt)))

    return event


LINE_TRIP = trip("branch 101-102 1")


@dataclass(frozen=True)
class Run:
    """`channels` gives a column of the file for each quantity: a variable's name, or a function of them by name."""

    folder: str
    raw: str
    dyr: str
    csv: str
    channels: dict
    event: Callable = LINE_TRIP
    at: float = 1.0
    step: float = 0.005
    substeps: int = 10
    loads: tuple = (0, 100, 0, 100)
    edit_raw: Callable = str
    edit_dyr: Callable = str

    def load(self):
        folder = case_path(f"psse/recorded/{self.folder}")
        with TemporaryDirectory() as scratch:
            raw, dyr = Path(scratch, "case.raw"), Path(scratch, "case.dyr")
            raw.write_text(self.edit_raw((folder / self.raw).read_text()))
            dyr.write_text(self.edit_dyr((folder / self.dyr).read_text()))
            return mw.load(raw, dyr=dyr, loads=self.loads)

    def recorded(self):
        """The times from one step after the event, and each channel's value before the event and at those times."""
        lines = case_path(f"psse/recorded/{self.folder}/{self.csv}").read_text(encoding="utf-8-sig").splitlines()
        table = np.array([line.split(",") for line in lines if line.strip()[:1] in tuple("-0123456789")], float)
        after = table[table[:, 0] > self.at + self.step / 2]
        return after[:, 0], {key: np.r_[table[0, column], after[:, column]] for key, column in self.channels.items()}


def simulate(case, event, h, steps, substeps=0):
    """The variables by name: their values before the event, and after each step.

    With `substeps`, the exciters that have an integrator of their own take that many shorter steps in each step,
    with their inputs held.
    """
    system = case.system
    n, inputs = system.n_states, np.zeros(len(system.y0))
    x, y = system.x0.copy(), system.y0.copy()
    rows, factors = [np.r_[x, y]], None

    def solve(x, y):
        nonlocal factors
        for count in range(40):
            f, g = system.equations(x, y)
            if factors is None or count > 2:
                factors = la.lu_factor(system.jacobian(x, y).toarray()[n:, n:])
            update = la.lu_solve(factors, g + inputs, check_finite=False)
            y = y - update
            if abs(update).max() < TOLERANCE:
                return f, y
        raise ArithmeticError("the network does not converge")

    own = np.zeros(len(system.names), bool)
    for device, _, _, positions in system.variables():
        own[positions[positions >= 0]] = substeps > 0 and device.kind.name in OWN_INTEGRATOR
    own_x, own_y, slopes = own[:n], own[n:], []

    def substepped(x, y):
        for _ in range(substeps * own.any()):
            if own_y.any():  # Each is a set point, or a signal that is fed back.
                y = y + own_y * (system.equations(x, y)[1] + inputs)
            slope = own_x * system.equations(x, y)[0]
            slopes[:] = (slopes[1], slope) if slopes else (slope, slope)
            x = clamped(system, x + h / substeps * (1.5 * slopes[1] - 0.5 * slopes[0]))
        return x

    event(case, system, inputs)
    slope, y = solve(x, y)
    # At the event, PSS/E takes the mean of the slopes before and after it.
    slope, before, past = slope / 2, 0.0, [y] * 3
    for _ in range(steps):
        x, before = np.where(own_x, substepped(x, y), clamped(system, x + h * (1.5 * slope - 0.5 * before))), slope
        slope, y = solve(x, 3 * (past[2] - past[1]) + past[0])
        past = [*past[1:], y]
        rows.append(np.r_[x, y])
    return dict(zip(system.names, np.transpose(rows), strict=True))


def clamped(system, x):
    """A state that a step has taken past its non-windup limit is put back on it."""
    for diagram in system.diagrams:
        for name, (low, high) in diagram.bounds.items():
            at = system.position[diagram.variables[name].slots]
            states = (at >= 0) & (at < len(x)) & ~system.held[at]
            inside = np.clip(x[np.where(states, at, 0)], getattr(low, "value", low), getattr(high, "value", high))
            x[at[states]] = inside[states]
    return x


def replay(run, seconds=np.inf):
    """The times, and for each channel PSS/E's values and ours."""
    times, recorded = run.recorded()
    times = times[times < run.at + seconds]
    values = simulate(run.load().tunable, run.event, run.step, len(times), run.substeps)
    ours = {key: key(values) if callable(key) else values[key] for key in recorded}
    return np.r_[run.at, times], {key: (recorded[key][: len(times) + 1], ours[key]) for key in recorded}


def worst_error(run, seconds=np.inf):
    """In percent of a channel's swing over the whole run, of the channel where that is largest."""
    swings = {key: np.ptp(values) for key, values in run.recorded()[1].items()}
    return max(100 * abs(ours - theirs).max() / swings[key] for key, (theirs, ours) in replay(run, seconds)[1].items())


def degrees(name):
    return lambda values: np.degrees(values[name])


def slip(name):
    return lambda values: values[name] - 1


def three_bus(folder, dyr, csv, channels=None, **options):
    channels = channels or {degrees("delta GENROU 2"): 1}
    return Run(folder, "ThreeBusMulti.raw", f"ThreeBus_{dyr}.dyr", f"{csv}.csv", channels, **options)


def four_bus(folder, channels, **options):
    files = "TVC_System_32.raw", "TVC_System.dyr", "results_PSSe.csv"
    return Run(folder, *files, channels, trip("branch 1-4 1"), **options)


def solar(dyr, csv, channels):
    files = "ThreeBusRenewable.raw", f"ThreeBus_REN_A_{dyr}.dyr", f"TEST_RENA_{csv}.csv"
    return Run("RENA", *files, channels, trip("branch 101-103 1"))


def one_machine(folder, stabiliser):
    """The case's own file has two classical machines. The run's devices are in the tests of the tool that ships it."""
    records = "2 'GENCLS' 1 0 0 /\n1 'GENROU' 1 7 999 0.4 999 4 0 2.2 2.2 0.3 0.3 0.3 0.2 0 0 /\n"
    records += f"1 'SEXS' 1 1 1 120 0.4 -10 10 /\n1 '{folder}' 1 {stabiliser} /\n"
    channels = {"Pe GENROU 2": 1, "v Bus 1": 2, "omega GENROU 2": 3}
    files = "OMIB.raw", "OMIB_GENCLS.dyr", f"../{folder}/results_PSSe.csv"
    return Run("PSS2A", *files, channels, set_point("vref SEXS 1", 1.04691), edit_dyr=lambda _: records)


ANGLE, FIELD = degrees("delta GENROU 2"), "efd SEXS 1"
SOLAR_BUS = {"v Bus 103": 2, degrees("a Bus 103"): 1}
PSS2 = "1 0 3 0 5 1 1.5 1.5 0 1.5 0 1.5 0.1875 1 0.5 0.1 2 0.59451 0.0447 0.59451 0.0447"
ESST1A = "'ESST1A' 1 1 1 0.01 5 -5 14.142135623731 20 14.142135623731 20 200 0.1 6.3 2.1 6 0 0.5 0.01 0.01 0.01 2.8 /"
INSIDE_AT = r"1\.0000(?=\s+2\.5000)", "1.0000001"
SVC = "\n3, '1', 0, 0, 60, -440, 1.015, 0, 500, 0, 9999, 0, 0, 1, 1, 100, 0, 0"


def with_esst1a(text):
    return "\n".join(f"2 {ESST1A}" if "EXST1" in line else line for line in text.splitlines())


def with_svc(text):
    return "\n".join(line + SVC * line.startswith("1, '1', 600") for line in text.splitlines())


RUNS = {
    "GENCLS": Run("Test01", "OMIB.raw", "OMIB.dyr", "Test01_delta.csv", {degrees("delta GENCLS 2"): 1}),
    "GENROU": three_bus("GENROU", "GENROU", "TEST_GENROU"),
    "GENROU, no saturation": three_bus("GENROU", "GENROU_NO_SAT", "TEST_GENROU_NO_SAT"),
    "GENROU, high saturation": three_bus("GENROU", "GENROU_HIGH_SAT", "TEST_GENROU_HIGH_SAT"),
    "GENROE": three_bus("GENROE", "GENROE", "TEST_GENROE"),
    "GENROE, high saturation": three_bus("GENROE", "GENROE_HIGH_SAT", "TEST_GENROE_HIGH_SAT"),
    "GENSAL": three_bus("GENSAL", "GENSAL", "TEST_GENSAL"),
    "GENSAE": three_bus("GENSAE", "GENSAE", "TEST_GENSAE"),
    "SEXS": three_bus("SEXS", "SEXS", "SEXS_RESULTS", {"v Bus 102": 1, FIELD: 6}),
    "SEXS, TE = 0": three_bus("SEXS", "SEXS_noTE", "SEXS_RESULTS_NoTE", {"v Bus 102": 1}),
    "EXST1": four_bus("EXST1", {"v Bus 2": 2, "v Bus 3": 3, slip("omega GENROU 2"): 5}),
    "ESST1A": four_bus("ESST1A", {"v Bus 2": 1, "v Bus 3": 2, "omega GENROU 2": 3}, edit_dyr=with_esst1a),
    "EXAC1": four_bus("EXAC1", {"v Bus 2": 2, "v Bus 3": 3, slip("omega GENROU 2"): 5, "ve EXAC1 1": 6}),
    "ESAC1A": three_bus("AC1A", "ESAC1A", "TEST_ESAC1A", {ANGLE: 1, "v Bus 102": 2}),
    "ESAC1A, saturation": three_bus("AC1A", "ESAC1A_SAT", "TEST_ESAC1A_SAT", {ANGLE: 1, "v Bus 102": 2}),
    "TGOV1": three_bus("TGOV1", "TGOV1", "TEST_TGOV1", {ANGLE: 1, "ve ESAC1A 1": 2}),
    # The run starts exactly on its load limit, AT = 1, and leaves it. We hold a limit that binds, so it starts inside.
    "GAST": three_bus(
        "GAST", "GAST", "GAST_TEST", {ANGLE: 1, "ve ESAC1A 1": 2}, edit_dyr=lambda text: re.sub(*INSIDE_AT, text)
    ),
    "GAST, 14 buses": Run(
        "GAST",
        "14bus.raw",
        "dyn_data.dyr",
        "GAST_SPD.csv",
        {slip(f"omega GENROU {k}"): k for k in range(1, 6)},
        trip("branch 2-4 1"),
    ),
    "HYGOV": three_bus("HYGOV", "HYGOV", "HYGOV_RESULTS", {"v Bus 102": 1, ANGLE: 2, slip("omega GENROU 2"): 3}),
    "IEEEST": three_bus("IEEEST", "IEEEST", "IEEEST_SEXS_RESULTS_NOFILT", {FIELD: 1, "v Bus 102": 2}),
    "IEEEST, filter": three_bus("IEEEST", "IEEEST_with_filter", "IEEEST_SEXS_RESULTS_FILT", {FIELD: 1, "v Bus 102": 2}),
    "STAB1": Run(
        "STAB1",
        "OMIB_SSS.raw",
        "OMIB_SSS.dyr",
        "results_PSSe.csv",
        {"v Bus 1": 1, slip("omega GENROU 2"): 2, ANGLE: 3},
        set_point("vref SEXS 1", 1.0472),
        # The file says 50 Hz, but the recorded angle is 120π times the integral of the recorded speed.
        edit_raw=lambda text: text.replace("50.00", "60.00", 1),
    ),
    "PSS2A": one_machine("PSS2A", f"{PSS2} 0.1 -0.1"),
    "PSS2B": one_machine("PSS2B", f"{PSS2} 1 1 0.00035 -0.00055 0.915 0.895 0.1 -0.1"),
    "CSVGN1": Run(
        "CSVGN1",
        "3_BUS_System.raw",
        "3_BUS_System.dyr",
        "results_PSSe.csv",
        {f"v Bus {k}": k for k in (1, 2, 3)},
        add_load(2, -0.55),
        at=0.005,
        step=1e-4,
        edit_raw=with_svc,
        edit_dyr=lambda text: f"{text}\n3 'CSVGN1' 1 20 0 1 0.154833 1 0.005167 0 1 0 60 /\n",
    ),
    "REPCA1, reactive power": solar("DEFAULT_FLAG", "DEFAULT_FLAGS", {"v Bus 103": 3}),
    "REPCA1, Fflag": solar("FREQ_FLAG", "FREQ_FLAG", {"v Bus 103": 3}),
    "REPCA1, voltage": solar("NOFREQFLAG_with_REF_FLAG", "NOFREQ_REF_FLAG", SOLAR_BUS),
    "REECB1, no VFLAG": solar("NOFREQFLAG_with_REF_FLAG_no_V_FLAG", "NOFREQ_REF_FLAG", SOLAR_BUS),
    "REECB1, QFLAG": solar("NOFREQFLAG_with_REF_FLAG_Q_FLAG", "NOFREQ_REF_FLAG_Q_FLAG", SOLAR_BUS),
    "loads, constant power": three_bus(
        "LOAD", "GENROU", "constantpower", {"v Bus 102": 1, "v Bus 103": 3}, loads=(0, 0, 0, 0)
    ),
    "loads, constant current": three_bus(
        "LOAD", "GENROU", "constantcurrent", {"v Bus 102": 1, "v Bus 103": 3}, loads=(100, 0, 100, 0)
    ),
    "nine machines": Run(
        "MultiGen",
        "FourBusMulti.raw",
        "FourBus_multigen.dyr",
        "line_trip_results.csv",
        {slip("omega GENROU 1"): 4, "v Bus 101": 46, "v Bus 102": 48, "v Bus 104": 52},
        trip("branch 101-103 1"),
    ),
}

if __name__ == "__main__":
    for title, each in RUNS.items():
        if title.startswith(tuple(sys.argv[1:]) or ""):
            print(f"| {title} | {worst_error(each):.2g} % |", flush=True)
