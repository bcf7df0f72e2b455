"""Seeded hard models against dense decompositions: python benchmarks/hard_models.py [COUNT] [--first SEED].

A seed decides the family, the model, the backend and the methods. So one that fails is run again alone with
`hard_models.py 1 --first SEED`.
"""

import argparse
import json
import logging
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import scipy.linalg as la
from threadpoolctl import threadpool_limits

import modewarp as mw

sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))
import dense
import families
import properties
import scan
from models import BACKENDS

FAULTS = ("wrong modes", "unsafe", "masking", "refused", "stable step", "masking step", "accurate step", "cause")
MOST_REFUSALS = 0.005


def judged(seed, points=40):
    """One model under a method with a closed form, and under a scheme."""
    logging.getLogger("modewarp.warnings").disabled = True
    started, rng = time.process_time(), np.random.default_rng([seed, 1])
    family, model = families.drawn(seed)
    backend, faults = BACKENDS[rng.integers(2)], []
    methods = [str(rng.choice(list(scan.ROOTS))), families.scheme_for(model, rng)]
    with threadpool_limits(1):
        values = la.eigvals(dense.state_matrix(model))
        try:
            modes = mw.critical_modes(model, k=int(rng.integers(1, 4)), backend=backend)
            faults += [("wrong modes", repr(modes))] * bool(properties.wrong_modes(modes, values))
        except mw.NoTrustworthyAnswer as error:
            faults, methods = [("refusal", str(error))], []
        for method in methods:
            try:
                found = properties.faults_of_advice(modes, method, values, points)
                found |= properties.faults_of_limit(modes, method, values, points)
            except mw.NoTrustworthyAnswer as error:
                found = {"refusal": str(error)}
            faults += [(kind, f"{getattr(method, 'name', method)}: {text}") for kind, text in found.items()]
    for kind, text in faults:
        print(f"  seed {seed}, {family}, {backend}: {kind}: {text}", flush=True)
    return {
        "seed": seed,
        "family": family,
        "unstable": bool((values.real > 1e-6).any()),
        "methods": [getattr(method, "name", method) for method in methods],
        "faults": faults,
        "seconds": time.process_time() - started,
    }


def run(count, first=0, processes=1, points=40):
    """The models with each kind of fault, counted. A "refusal" is a model on which any part ends with status 3.

    "Not scanned" is no fault: the dense scan could not judge the accurate step itself, but only shorter ones.
    """
    seeds, judge = range(first, first + count), partial(judged, points=points)
    if processes == 1:
        records = list(map(judge, seeds))
    else:
        with ProcessPoolExecutor(processes, get_context("spawn")) as pool:
            records = list(pool.map(judge, seeds))
    kinds = Counter(kind for record in records for kind in dict(record["faults"]))
    return {
        "models": count,
        "first_seed": first,
        "unstable": sum(record["unstable"] for record in records),
        **{kind: kinds[kind] for kind in (*FAULTS, "refusal", "not scanned")},
        "families": Counter(record["family"] for record in records),
        "methods": Counter(method for record in records for method in record["methods"]),
        "cpu_seconds": sum(record["seconds"] for record in records),
        "slowest": max(records, key=lambda record: record["seconds"]),
        "failed": [record for record in records if dict(record["faults"]).keys() - {"not scanned"}],
    }


def passed(outcome):
    return not any(outcome[kind] for kind in FAULTS) and outcome["refusal"] <= MOST_REFUSALS * outcome["models"]


def hard(_folder, _runs):
    """1,000 hard models, and their advised and accurate steps, against a dense scan in h."""
    outcome = run(1000, processes=2)
    assert passed(outcome), outcome
    return outcome


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int, nargs="?", default=1000, help="how many models (1000)")
    parser.add_argument("--first", type=int, default=0, help="the first seed (0)")
    parser.add_argument("--processes", type=int, default=1, help="how many run at once (1)")
    parser.add_argument("--points", type=int, default=40, help="steps of the scan, before it refines (40)")
    summary = run(**vars(parser.parse_args()))
    print(json.dumps(summary))
    sys.exit(not passed(summary))
