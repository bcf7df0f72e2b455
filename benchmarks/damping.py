"""What shapes, a sensitivity, residues and a trace add to `modes` on bips07_3078, and the drawing of a report.

Times are CPU seconds: of whole commands, and of the calls on models in memory. Run alone, it prints the ratios.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
import scipy.sparse as sp
from numpy.testing import assert_allclose
from parts import CASES, HERE, in_turns, released

import modewarp as mw

# What each ratio must reach, what we aim for, and whether more is better.
TARGETS = {
    **{f"bips07: added by {name} / modes": (0.5, 0.25, False) for name in ("shapes", "a sensitivity", "residues")},
    "bips07: trace of ten / modes": (6, 4, False),
}
POINTS = 10
SHAPE, INPUT, OUTPUT = "^(WW|VB) ", ".", "^WW "


def series():
    """From point to point, every state's time constant drifts by its own amount, of up to 0.2 %."""
    model = mw.load(CASES / "bips07_3078.mat")
    drift = np.zeros(model.n_variables)
    drift[model.states] = np.random.default_rng(0).uniform(-0.002, 0.002, model.n_states)
    return [mw.Model(sp.diags(1 + p * drift) @ model.J, model.E, model.names, title=f"p{p}") for p in range(POINTS)]


def _command(*words, checkout=HERE.parent):
    """The CPU seconds of a command, and what it prints."""
    path = os.pathsep.join(str(checkout / part) for part in ("engine", "kernels"))
    environment = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run([sys.executable, *map(str, words)], env=environment, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, done.stdout


def _timed(call):
    started = time.process_time()
    result = call()
    return time.process_time() - started, result


def _medians(runs, jobs):
    outcomes = in_turns(runs, jobs)
    seconds = {name: median(t for t, _ in own) for name, own in outcomes.items()}
    return seconds, {name: own[0][1] for name, own in outcomes.items()}


def _values(entries):
    return np.array([complex(entry["real"], entry["imag"]) for entry in entries])


def _check(documents, models):
    """The first point against its dense answer, and the last against a search of its own."""
    true = _values(json.loads((CASES / "bips07_3078.json").read_text())["modes"][:5])
    for document in documents.values():
        assert_allclose(_values(document["modes"]), true, rtol=1e-8)
    second, last = (_values(own["points"][p] for own in documents["trace"]["traces"]) for p in (1, -1))
    assert all(abs(last - s).min() < 1e-8 for s in mw.critical_modes(models[-1]).eigenvalues)
    shifts = documents["a sensitivity"]["sensitivity"][0]["shifts"]
    assert_allclose(true + _values(shift["solved"] for shift in shifts), second[:5], rtol=1e-8)
    assert_allclose(_values(shifts), second[:5] - true, rtol=0.2)
    assert all(max(entry["magnitude"] for entry in mode["shape"]) == 1 for mode in documents["shapes"]["modes"])
    assert all(len(pairs) == 10 for pairs in documents["residues"]["residues"])


def _commands(folder, runs, models):
    files = [folder / f"{model.title}.npz" for model in models]
    for model, file in zip(models, files, strict=True):
        model.save(file)
    lines = {
        "modes": ["modes", files[0]],
        "shapes": ["modes", files[0], "--shape", SHAPE],
        "a sensitivity": ["sensitivity", files[0], "--changed", files[1]],
        "residues": ["residues", files[0], "--input", INPUT, "--output", OUTPUT],
        "trace": ["trace", *files],
    }
    jobs = {name: lambda line=line: _command("-m", "modewarp", *line, "--json") for name, line in lines.items()}
    seconds, printed = _medians(runs, jobs)
    _check({name: json.loads(text) for name, text in printed.items()}, models)
    return {name: t - seconds["modes"] * (name not in ("modes", "trace")) for name, t in seconds.items()}


def _calls(runs, models):
    modes = mw.critical_modes(models[0])
    shapes, sensitivity, residues, trace = mw.mode_shapes, mw.sensitivity, mw.residues, mw.trace  # Loaded untimed.
    jobs = {
        "modes": lambda: mw.critical_modes(models[0]),
        "shapes": lambda: shapes(modes, SHAPE),
        "a sensitivity": lambda: sensitivity(modes, models[1]),
        "residues": lambda: residues(modes, INPUT, OUTPUT),
        "trace": lambda: trace(models),
    }
    return _medians(runs, {name: lambda job=job: _timed(job) for name, job in jobs.items()})[0]


def _ratios(seconds, where):
    ratios = {f"added by {name}": seconds[name] for name in ("shapes", "a sensitivity", "residues")}
    ratios["trace of ten"] = seconds["trace"]
    return {f"{where}: {name} / modes": t / seconds["modes"] for name, t in ratios.items()}


def _drawing(folder, runs, release):
    """Each version draws the report of its own study again."""
    jobs = {}
    for name, checkout in (("ours", HERE.parent), ("release", release)):
        _command("-m", "modewarp", "study", "ieee39", "--out", folder / name, checkout=checkout)
        jobs[name] = lambda name=name, at=checkout: _command("-m", "modewarp", "report", folder / name, checkout=at)
    return _medians(runs, jobs)[0]


def damping(folder, runs):
    """Shapes, a sensitivity, residues and a trace beside the modes of bips07_3078; the report beside the release's."""
    models = series()
    with tempfile.TemporaryDirectory() as scratch:
        commands, drawing = _commands(Path(scratch), runs, models), _drawing(Path(scratch), runs, released(folder))
    calls = _calls(runs, models)
    ratios = _ratios(commands, "bips07") | _ratios(calls, "bips07 in memory")
    ratios["ieee39: release / drawing"] = drawing["release"] / drawing["ours"]
    return {"commands": commands, "calls": calls, "drawing": drawing, "ratios": ratios}


if __name__ == "__main__":
    print(json.dumps(damping(Path("out/benchmarks/models"), int(sys.argv[1]) if sys.argv[1:] else 3), indent=1))
