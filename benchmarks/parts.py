"""The parts of the benchmark. Each returns its figures, and raises if any run's answer is wrong."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from statistics import median

import large
import numpy as np
from estimate import speedups
from numpy.testing import assert_allclose

HERE = Path(__file__).resolve().parent
CASES = Path(os.environ.get("MODEWARP_CASES", HERE.parent.parent / "shared" / "cases"))
# Version 0.2.0.
RELEASE = "85ada6e"
# The scripts get whichever of these numbers of eigenvalues a shift is fastest and finds all the modes.
EACH = (6, 10, 20, 40)


def released(folder, commit=RELEASE):
    """A checkout of a release, which is the baseline."""
    path = folder / commit
    if not path.exists():
        archive = subprocess.run(["git", "archive", commit], cwd=HERE.parent, stdout=subprocess.PIPE, check=True)
        path.mkdir(parents=True)
        subprocess.run(["tar", "-x", "-C", path], input=archive.stdout, check=True)
    return path.resolve()


def environment(checkout):
    return {
        **{name: value for name, value in os.environ.items() if not name.startswith(("OPENBLAS_", "PYTHONDONT"))},
        **dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1"),
        **dict.fromkeys(("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"), "1"),
        "OMPI_MCA_ess_singleton_isolated": "1",
        "PYTHONPATH": os.pathsep.join(str(checkout / part) for part in ("engine", "kernels")),
    }


def run(job, ranks=1, checkout=HERE.parent, **arguments):
    launcher = ["mpirun", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, HERE / "jobs.py", job, json.dumps(arguments)]
    done = subprocess.run(
        command, env=environment(checkout), stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True
    )
    outcome = json.loads(done.stdout)
    if "seconds" in outcome:
        cost = f"{outcome['seconds']:8.2f} s {max(outcome['peak_mb']):6.0f} MB"
        print(f"  {cost}  {ranks}× {checkout.name} {job} {arguments}", flush=True)
    return outcome


def _values(pairs):
    return np.array([complex(*pair) for pair in pairs])


def checked(outcome, right):
    assert_allclose(_values(outcome["eigenvalues"]), _values(right["eigenvalues"]), rtol=1e-8)
    if "shares" in right:
        assert_allclose(outcome["shares"], right["shares"], atol=1e-6)
    if "unstable" in outcome:
        assert_allclose(_values(outcome["unstable"]), _values(right["unstable"]), rtol=1e-8)
    if "verdict" in outcome:
        assert outcome["verdict"][0] == right["verdict"][0]
        assert_allclose(outcome["verdict"][1], right["verdict"][1], rtol=1e-2)
    if "limits" in outcome:
        steps = {tuple(row[:3]): row[3] for row in outcome["limits"]}
        for *criterion, step in right["limits"]:
            assert_allclose(steps[tuple(criterion)] or np.inf, step or np.inf, rtol=2e-3)
        assert_allclose(outcome["stiffness_ratio"], right["stiffness_ratio"], rtol=1e-4)
        assert outcome["zero_modes"] == right["zero_modes"]
        if isinstance(right.get("stability"), dict):
            for method, step in right["stability"].items():
                assert_allclose(outcome["stability"][method] or np.inf, step or np.inf, rtol=1e-2)
    return outcome


def certified(model, ranks=2, **options):
    """An answer with a second count of the eigenvalues, and with residuals that SciPy computed."""
    outcome = run("ours", ranks, model=model, verify=True, residual=True, **options)
    assert outcome["verified"][0] == outcome["verified"][1] and outcome["residual"] < 1e-8, outcome
    return outcome


def in_turns(runs, jobs):
    """Each job once a round, so that a slow spell of the machine hits all of them. Gives the outcomes by name."""
    rounds = [{name: job() for name, job in jobs.items()} for _ in range(runs)]
    return {name: [outcomes[name] for outcomes in rounds] for name in jobs}


def summary(outcomes):
    times = [outcome["seconds"] for outcome in outcomes]
    kept = ("variables", "states", "backend", "shifts", "verified", "residual")
    return {
        "seconds": median(times),
        "each_run": times,
        "peak_mb": median(max(outcome["peak_mb"]) for outcome in outcomes),
        "start_mb": median(max(outcome["start_mb"]) for outcome in outcomes),
        **{key: outcomes[0][key] for key in kept if outcomes[0].get(key) is not None},
    }


def _scripts(job, right):
    """The two sparse baselines, each with its fastest number of eigenvalues a shift that gives the right answer."""
    highest, jobs = max(imag for _, imag in right["eigenvalues"]), {}
    for name in ("scipy_script", "plain_slepc"):
        times = {}
        for each in EACH:
            try:
                times[each] = job("script", name=name, highest=highest, each=each)()["seconds"]
            except AssertionError:
                print("  that one gave a wrong answer")
        jobs[name] = job("script", name=name, highest=highest, each=min(times, key=times.get))
    return jobs


def _maker(model, right):
    return lambda kind, ranks=1, **options: lambda: checked(run(kind, ranks, model=model, **options), right)


def _compared(runs, jobs, **ratios):
    """The jobs' figures, and for each named pair of jobs the ratio of their times."""
    found = {name: summary(own) for name, own in in_turns(runs, jobs).items()}
    return found | {"ratios": {name: found[a]["seconds"] / found[b]["seconds"] for name, (a, b) in ratios.items()}}


def _both(job, folder, **options):
    """`modes` and `study`, ours and the release's."""
    return {
        f"{who}{name}": job("ours", checkout=checkout, study=name == "study", **options)
        for name in ("modes", "study")
        for who, checkout in (("", HERE.parent), ("released ", released(folder)))
    }


def _national():
    true = json.loads((CASES / "bips07_3078.json").read_text())
    right = true | {
        "eigenvalues": [(mode["real"], mode["imag"]) for mode in true["modes"][:5]],
        "shares": [mode["participation"][0]["share"] for mode in true["modes"][:5]],
        "limits": [[e["method"], e["eps_s"], e["eps_p"], e["max_step"]] for e in true["limits"]],
    }
    return _maker(str(CASES / "bips07_3078.mat"), right), right


def grid(folder, runs):
    """bips07_3078 beside the release and a dense decomposition."""
    job, _ = _national()
    jobs = _both(job, folder) | {
        "modes, SciPy backend": job("ours", backend="scipy"),
        "study, SciPy backend": job("ours", study=True, backend="scipy"),
        "dense": job("dense"),
    }
    pairs = {
        "bips07: dense / modes": ("dense", "modes"),
        "bips07: release / modes": ("released modes", "modes"),
        "bips07: release / study": ("released study", "study"),
    }
    return _compared(runs, jobs, **pairs)


def medium(folder, runs):
    """36,415 variables beside the release, and on two ranks."""
    model = large.synthetic(folder, "10k")
    job = _maker(model, certified(model, study=True))
    jobs = _both(job, folder) | {"study on 2": job("ours", 2, study=True)}
    pairs = {
        "36k: release / modes": ("released modes", "modes"),
        "36k: release / study": ("released study", "study"),
        "36k: study, 1 rank / 2 ranks": ("study", "study on 2"),
    }
    return _compared(runs, jobs, **pairs)


def _beside_release(folder, runs, size, right=None, **options):
    """The ratios of the release's times to ours. Without a `right` answer, ours must be the release's."""
    jobs = {"released": lambda: run("ours", checkout=released(folder), **options)}
    outcomes = in_turns(runs, jobs | {"ours": lambda: run("ours", record=True, **options)})
    for outcome in outcomes["ours"]:
        checked(outcome, right or outcomes["released"][0])
    clocks = {"check": "seconds"} if "check" in options else {"modes": "modes_seconds", "study": "seconds"}
    times = {who: {what: [run[key] for run in own] for what, key in clocks.items()} for who, own in outcomes.items()}
    ratios = {f"{size}: release / {what}": _ratio(times["released"][what], times["ours"][what]) for what in clocks}
    return ratios, times, outcomes["ours"][-1]


def _ratio(first, second):
    """The median over the rounds. The best run of each would compare a fast spell of the machine with a slow one."""
    return median(a / b for a, b in zip(first, second, strict=True))


def release(folder, runs):
    """In five minutes: two grids beside the release, a chain of ten on two ranks, and an estimate for 32."""
    national, synthetic, found = str(CASES / "bips07_3078.mat"), large.synthetic(folder, "10k"), {}
    first, found["bips07"], _ = _beside_release(folder, runs, "bips07", _national()[1], model=national, study=True)
    second, found["36k"], study = _beside_release(folder, runs, "36k", model=synthetic, study=True)
    third, found["36k matdyn"], _ = _beside_release(folder, runs, "36k", model=synthetic, check="matdyn")
    found["replay"] = speedups(study)
    ratios = first | second | third | {"36k: study on 32 ranks, estimated": found["replay"]["estimated_speedup"][32]}
    for name, spread in (("ten bips07", 0.01), ("ten equal bips07", 0)):
        model = large.chained(folder, national, 10, spread)
        outcomes = in_turns(runs, {n: lambda n=n, m=model: run("ours", n, model=m) for n in (1, 2)})
        checked(outcomes[2][0], outcomes[1][0])
        found[name] = {n: [outcome["seconds"] for outcome in own] for n, own in outcomes.items()}
        ratios[f"{name}: modes, 1 rank / 2 ranks"] = _ratio(found[name][1], found[name][2])
    return found | {"ratios": ratios}


def scripts(folder, runs):
    """The modes of both those grids beside the SciPy script and plain SLEPc."""
    model = large.synthetic(folder, "10k")
    right, jobs, pairs = certified(model), {}, {}
    for size, (job, own) in {"bips07": _national(), "36k": (_maker(model, right), right)}.items():
        jobs |= {f"{size} {name}": entry for name, entry in ({"modes": job("ours")} | _scripts(job, own)).items()}
        pairs |= {f"{size}: {n} / modes": (f"{size} {n}", f"{size} modes") for n in ("scipy_script", "plain_slepc")}
    return _compared(runs, jobs, **pairs)


def big(folder, runs):
    """The modes of 206,515 variables beside the release."""
    model = large.synthetic(folder, "70k")
    job = _maker(model, certified(model))
    jobs = {"modes": job("ours"), "released modes": job("ours", checkout=released(folder))}
    return _compared(runs, jobs, **{"207k: release / modes": ("released modes", "modes")})


def replay(folder, _runs):
    """A study of 206,515 variables, once, and its tasks replayed on more ranks."""
    model = large.synthetic(folder, "70k")
    outcome = run("ours", model=model, study=True, record=True)
    checked({key: outcome[key] for key in ("eigenvalues", "shares", "unstable")}, certified(model))
    estimate = speedups(outcome)
    ratio = estimate["estimated_speedup"][32]
    return {"study": summary([outcome]), **estimate, "ratios": {"207k: study on 32 ranks, estimated": ratio}}


def scale(folder, runs):
    """The modes of one grid, and of ten such grids joined."""
    models = {name: large.synthetic(folder, "10k", copies) for name, copies in (("one", 1), ("ten", 10))}
    jobs = {name: _maker(model, certified(model))("ours") for name, model in models.items()}
    found = _compared(runs, jobs, **{"time for 10× the variables": ("ten", "one")})
    found["ratios"]["memory for 10× the variables"] = found["ten"]["peak_mb"] / found["one"]["peak_mb"]
    return found


def million(folder, _runs):
    """The verified study of 1,032,010 variables on two ranks, once."""
    model = large.synthetic(folder, "70k", 5)
    ours = certified(model, study=True)
    return {"study": summary([ours]), "answer": ours, "ratios": {"1M: GB a rank": max(ours["peak_mb"]) / 1000}}


def million_released(folder, runs):
    """That study again, beside the release's, once."""
    found = million(folder, runs)
    old = checked(certified(large.synthetic(folder, "70k", 5), study=True, checkout=released(folder)), found["answer"])
    found["ratios"]["1M: release / study"] = old["seconds"] / found["study"]["seconds"]
    return found | {"released study": summary([old])}


def _constructed():
    ordered = sorted(large.PLANTED, key=lambda s: -s.real / abs(s))
    return {"eigenvalues": [(s.real, s.imag) for s in ordered], "unstable": [(s, 0) for s in large.UNSTABLE]}


def known(folder, _runs):
    """The modes of 280,000 variables whose spectrum is known by construction, once."""
    outcome, right = run("ours", 2, model=large.known_on_grid(folder, "70k", 1)), _constructed()
    error = abs(_values(checked(outcome, right)["eigenvalues"]) / _values(right["eigenvalues"]) - 1).max()
    return {"modes": summary([outcome]), "largest_relative_error": float(error)}


def groups(folder, _runs):
    """Each rank's memory when ranks share the factors, on a grid and on lattices with much fill, once."""
    mumps = {"mumps": (1, "mumps"), "mumps on 2": (2, "mumps"), "mumps on 4": (4, "mumps")}
    every = {"klu": (1, "klu"), **mumps}
    synthetic = large.synthetic(folder, "10k")
    cases = {
        "grid": (synthetic, certified(synthetic), every),
        "small cube": (large.known_on_cube(folder, 15), _constructed(), every),
        "large cube": (large.known_on_cube(folder, 26), _constructed(), mumps),
    }
    return {
        name: {
            way: summary([checked(run("ours", n, model=model, lu=lu, ranks_per_solve=n), right)])
            for way, (n, lu) in ways.items()
        }
        for name, (model, right, ways) in cases.items()
    }


def random(_folder, _runs):
    """1,000 random models against dense decompositions."""
    outcome = run("random_models", 2, count=1000)
    assert outcome["missed"] == outcome["invented"] == 0, outcome
    return outcome


def start(folder, runs):
    """The whole `modes` command on ieee39, from the shell's point of view, beside the release's."""

    def command(checkout):
        started, words = time.perf_counter(), [sys.executable, "-m", "modewarp", "modes", "ieee39", "--json"]
        done = subprocess.run(words, env=environment(checkout), capture_output=True, check=True)
        modes = json.loads(done.stdout)["modes"]
        return {"seconds": time.perf_counter() - started, "eigenvalues": [(s["real"], s["imag"]) for s in modes]}

    checkouts = {"modes": HERE.parent, "released modes": released(folder)}
    right = [command(checkout) for checkout in checkouts.values()][-1]  # This also compiles their modules.
    outcomes = in_turns(3 * runs, {name: lambda at=at: checked(command(at), right) for name, at in checkouts.items()})
    seconds = {name: median(outcome["seconds"] for outcome in own) for name, own in outcomes.items()}
    return seconds | {"ratios": {"ieee39: release / command": seconds["released modes"] / seconds["modes"]}}


PARTS = (release, grid, medium, scripts, big, start, replay, scale, million, million_released, known, groups, random)
