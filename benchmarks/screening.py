"""Screening the branch outages of the synthetic grids, beside release 0.2.0's loop and one dense decomposition.

Each measurement is a process of its own: screening.py JOB ARGUMENTS-AS-JSON. Release 0.2.0 runs `loop` from this file.
"""

import json
import os
import subprocess
import sys
import time
from itertools import cycle, islice
from statistics import mean, median

import baselines
import large
import numpy as np
import parts
from estimate import Recorder, outermost, replay
from scipy.sparse.csgraph import connected_components

import modewarp as mw

# What each ratio must reach, what we aim for, and whether more is better.
TARGETS = {
    "2,000 buses: release's loop / an outage": (2, 5, True),
    "10,000 buses: release's loop / an outage": (2, 5, True),
    "screen: 1 job / 2 jobs": (1.8, 1.95, True),
    "screen: 1 rank / 2 ranks": (1.8, 1.95, True),
    "screen on 32 ranks, estimated": (25, 30, True),
}
# For each grid: how many outages are screened, and how many of those the release's loop takes.
SAMPLES = {"2000": (300, 16), "10k": (24, 10)}


def _sample(total, count):
    return np.random.default_rng(0).permutation(total)[:count].tolist()


def loop(case, count):
    """The release's power flow, Jacobian and `modes -k 1`. Outages that cut a bus off are passed over."""
    from modewarp.cases import grid, matpower, synthetic
    from modewarp.cases.nonlinear_system import System

    mw.critical_modes(mw.load("ieee39"))
    data = matpower.read(case)
    intact, status = grid.solved(data), data.branch["status"]
    # The units keep their terminal voltages, and the plants their devices.
    data.gen["Vg"][:] = intact.flow.v[np.searchsorted(data.bus["bus_i"], data.gen["bus"])]
    in_service, seconds, modes = np.flatnonzero(status), [], {}
    for number in _sample(len(in_service), None):
        started, status[in_service[number]] = time.perf_counter(), 0
        try:
            after = grid.solved(data)
        except mw.InputError:
            continue
        finally:
            status[in_service[number]] = 1
        if connected_components(abs(after.network.B))[0] > 1:  # It would keep a plant as an island of its own.
            continue
        devices = synthetic._devices(intact, np.random.default_rng(0))
        found = System(after.network, after.flow, devices, 60.0).linearise(title="", source="")
        result = mw.critical_modes(mw.Model(found.J, found.E, found.names), k=1)
        seconds.append(time.perf_counter() - started)
        modes[number] = result[0].damping_percent
        if len(seconds) == count:
            break
    return {"an_outage": mean(seconds), "damping": modes, "backend": result.backend}


def ours(case, count, jobs=1):
    """The clock runs from the case's file to the rows, and includes starting the workers."""
    from modewarp.screening import preparing

    preparing.WORTH_REFINING = 0  # A sample gets the route that all the grid's outages would.
    comm = None
    if "OMPI_COMM_WORLD_SIZE" in os.environ:
        from mpi4py.MPI import COMM_WORLD as comm
    mw.screen("ieee39", ["branch 1-2 1"], comm=comm)
    recorder, started = Recorder(), time.perf_counter()
    model = mw.load(case)
    names = mw.outages(model)
    numbers = _sample(len(names), count)
    rows = mw.screen(model, [names[number] for number in numbers], jobs=jobs, comm=comm).outages
    seconds = time.perf_counter() - started
    if comm and comm.rank:
        return None
    damping = {number: row.modes[0].damping_percent for number, row in zip(numbers, rows, strict=True) if row.modes}
    return {"seconds": seconds, "damping": damping, "calls": outermost(recorder.calls), "outages": len(names)}


def dense(case):
    """The eigenvalues alone, of the intact grid's state matrix."""
    model, started = mw.load(case), time.perf_counter()
    s = np.linalg.eigvals(baselines.state_matrix(model))
    seconds, s = time.perf_counter() - started, s[s.imag > baselines.LOWEST]
    np.testing.assert_allclose(mw.critical_modes(model, 1).eigenvalues, s[np.argmax(s.real / abs(s))], rtol=1e-8)
    return {"seconds": seconds}


def _measure(job, checkout=parts.HERE.parent, ranks=1, **arguments):
    launcher = ["mpirun", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, __file__, job, json.dumps(arguments)]
    environment = parts.environment(checkout)
    done = subprocess.run(command, env=environment, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True)
    outcome = json.loads(done.stdout)
    print(f"  {outcome.get('seconds') or outcome['an_outage']:8.2f} s  {ranks}× {job} {arguments}", flush=True)
    return outcome


def _estimate(run, ranks):
    """The speed-up on all the grid's outages, whose times are those of the sample, in turn."""
    unrecorded = run["seconds"] - replay(run["calls"], 1)
    assert unrecorded > -0.01 * run["seconds"], "some of the run's time is counted twice"
    calls = [
        call | {"tasks": list(islice(cycle(call["tasks"]), run["outages"]))} if call.get("stage") == "outage" else call
        for call in run["calls"]
    ]
    return (unrecorded + replay(calls, 1)) / (unrecorded + replay(calls, ranks))


def _on_two_cores(case, count, runs):
    """Median seconds of runs in turns, since the machine's speed drifts more than these differ."""
    ways = {"1 job": {}, "2 jobs": {"jobs": 2}, "2 ranks": {"ranks": 2}}
    jobs = {name: lambda way=way: _measure("ours", case=case, count=count, **way) for name, way in ways.items()}
    outcomes = parts.in_turns(runs, jobs)
    assert all(own[0]["damping"] == outcomes["1 job"][0]["damping"] for own in outcomes.values())
    return {name: median(run["seconds"] for run in own) for name, own in outcomes.items()}


def screening(folder, runs, samples=SAMPLES):
    """An outage beside the loop of release 0.2.0 and a dense decomposition; 2 jobs, 2 ranks, and 32 by replay."""
    release, figures, ratios = parts.released(folder, "85ada6e"), {}, {}
    for (name, (count, looped)), buses in zip(samples.items(), ("2,000", "10,000"), strict=False):
        case = str(large.case_file(folder, name))
        theirs, one = _measure("loop", release, case=case, count=looped), _measure("ours", case=case, count=count)
        shared = theirs["damping"].keys() & one["damping"].keys()
        # The release's power flow has no reactive limits, so an outage that meets one has another operating point.
        assert median(abs(one["damping"][key] - theirs["damping"][key]) for key in shared) < 0.02
        (tasks,) = (call["tasks"] for call in one["calls"] if call.get("stage") == "outage")
        own = figures[name] = {
            "the release's loop, an outage": theirs["an_outage"],
            "the release's solvers": theirs["backend"],
            "an outage": mean(tasks),
            "loading, the intact grid and the route": one["seconds"] - sum(tasks),
            "outages": count,
            "compared with the release": len(shared),
        }
        ratios[f"{buses} buses: release's loop / an outage"] = theirs["an_outage"] / mean(tasks)
        if len(figures) == 1:
            own |= _on_two_cores(case, count // 3, runs)
            own["a dense decomposition"] = _measure("dense", case=case)["seconds"]
            ratios["screen: 1 job / 2 jobs"] = own["1 job"] / own["2 jobs"]
            ratios["screen: 1 rank / 2 ranks"] = own["1 job"] / own["2 ranks"]
            ratios["screen on 32 ranks, estimated"] = _estimate(one, 32)
    return {"seconds": figures, "ratios": ratios}


if __name__ == "__main__" and (outcome := globals()[sys.argv[1]](**json.loads(sys.argv[2]))):
    print(json.dumps(outcome))
