"""Runs the parts of the benchmark, and writes results.json and ratios.png. Earlier results of other parts stay."""

import argparse
import datetime
import json
import os
import platform
import re
from pathlib import Path

import damping
import frequency_response
import numpy as np
import parts
import psse_loading
import scipy
import screening
from hard_models import hard
from matplotlib.figure import Figure
from parts import CASES

PARTS = {
    part.__name__: part
    for part in (
        *parts.PARTS,
        damping.damping,
        frequency_response.response,
        psse_loading.loading,
        screening.screening,
        hard,
    )
}
# What each ratio must reach, what we aim for, and whether more is better.
TARGETS = {
    "bips07: dense / modes": (50, 150, True),
    "bips07: release / modes": (1, 1.2, True),
    "bips07: release / study": (1, 1.5, True),
    "36k: release / modes": (1, 1.2, True),
    "36k: release / study": (1, 1.5, True),
    "36k: release / check": (1.4, 2, True),
    "207k: release / modes": (1, 1.2, True),
    "1M: release / study": (1, 1.5, True),
    "ten bips07: modes, 1 rank / 2 ranks": (1.6, 1.8, True),
    "ten equal bips07: modes, 1 rank / 2 ranks": (1.6, 1.8, True),
    "36k: study on 32 ranks, estimated": (4.4, 10, True),
    "1M: GB a rank": (2.5, 1.5, False),
    "time for 10× the variables": (18, 12, False),
    "36k: study, 1 rank / 2 ranks": (1.6, 1.9, True),
    "207k: study on 32 ranks, estimated": (4.4, 10, True),
    "ieee39: release / command": (1, 1.2, True),
    **damping.TARGETS,
    **frequency_response.TARGETS,
    **psse_loading.TARGETS,
    **screening.TARGETS,
}


def machine():
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    return {
        "date": datetime.date.today().isoformat(),
        "processor": name[1] if name else platform.machine(),
        "cores": len(os.sched_getaffinity(0)),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }


def plot(ratios, path):
    figure = Figure((7.5, 0.7 + 0.62 * len(ratios)), layout="constrained")
    for axes, (name, value) in zip(figure.subplots(len(ratios), squeeze=False)[:, 0], ratios.items(), strict=True):
        must, aim, more = TARGETS[name]
        axes.barh(0, value, color="#56b4e9", label="measured")
        axes.axvline(must, color="black", label="must reach")
        axes.axvline(aim, color="#d55e00", linestyle="--", label="aim")
        axes.set(xlim=(0, 1.1 * max(value, must, aim)), ylim=(-0.6, 0.6))
        axes.set_yticks([0], [f"{name}: {value:.3g}\n({'more' if more else 'less'} is better)"])
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def main():
    listing = "\n".join(f"  {name:16} {part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser("benchmarks/run", epilog=listing, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="the parts below; by default all")
    parser.add_argument("--runs", type=int, default=3, help="how many runs each median takes (3)")
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="the folder (out/benchmarks)")
    arguments = parser.parse_args()
    names = arguments.parts or list(PARTS)
    if not set(names) <= set(PARTS) or arguments.runs < 1:
        parser.error(f"give at least one run, and parts from {', '.join(PARTS)}")
    if {"release", "grid", "scripts", "damping", "response", "loading"} & set(names) and not (
        CASES / "bips07_3078.mat"
    ).exists():
        parser.error(f"{CASES} has no bips07_3078.mat; set MODEWARP_CASES, or name the other parts")
    arguments.out.mkdir(parents=True, exist_ok=True)
    path = arguments.out / "results.json"
    results = json.loads(path.read_text()) if path.exists() else {}
    for name in names:
        print(f"{name}: {PARTS[name].__doc__}", flush=True)
        results[name] = PARTS[name](arguments.out / "models", arguments.runs) | {"machine": machine()}
        path.write_text(json.dumps(results, indent=1))
    measured = {name: value for part in results.values() for name, value in part.get("ratios", {}).items()}
    ratios = {name: measured[name] for name in TARGETS if name in measured}
    for name, value in ratios.items():
        must, aim, more = TARGETS[name]
        verdict = "reached" if (value >= must if more else value <= must) else "MISSED"
        print(f"{name:42} {value:7.3g}   must {must:<4g} aim {aim:<4g} {verdict}")
    if ratios:
        plot(ratios, arguments.out / "ratios.png")
    print(f"The results are in {path}")


if __name__ == "__main__":
    main()
