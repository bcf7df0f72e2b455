"""Loading texas7k from PSS/E's files beside its `modes`, and the power flow after an outage of activsg2000.

Times are CPU seconds in one process. Run alone, it prints them.
"""

import json
import time
from statistics import median

from parts import CASES, in_turns

import modewarp as mw
from modewarp.formats.psse import read_dyr, read_grid
from modewarp.grid.outages import apply_outage, list_outages

# What each ratio must reach, what we aim for, and whether more is better.
TARGETS = {"texas7k: loading / modes": (1, 0.5, False)}
PUBLISHED = CASES / "psse" / "published"
EVERY = 20


def _seconds(call):
    started = time.process_time()
    call()
    return time.process_time() - started


def loading(folder, runs, case="texas7k"):
    """A PSS/E case from its files to a model, beside its modes, and the power flow after an outage."""
    raw, dyr = PUBLISHED / f"{case}.raw", PUBLISHED / f"{case}.dyr"
    mw.critical_modes(mw.load("ieee39"))
    models = [mw.load(raw, dyr=dyr) for _ in range(runs)]  # A model of its own for each run, so that none is cached.
    grid = read_grid(PUBLISHED / "activsg2000.raw").grid
    outages = list_outages(grid, "all")[::EVERY]

    def flows():
        for outage in outages:
            apply_outage(grid, outage)

    calls = {
        "loading": lambda: mw.load(raw, dyr=dyr),
        "of that, reading and the power flow": lambda: (read_grid(raw), read_dyr(dyr)),
        "modes": lambda: mw.critical_modes(models.pop()),
        "a power flow of activsg2000": flows,
    }
    jobs = {name: lambda call=call: _seconds(call) for name, call in calls.items()}
    seconds = {name: median(times) for name, times in in_turns(runs, jobs).items()}
    seconds["a power flow of activsg2000"] /= len(outages)
    return {"seconds": seconds, "ratios": {"texas7k: loading / modes": seconds["loading"] / seconds["modes"]}}


if __name__ == "__main__":
    print(json.dumps(loading(None, 3), indent=1))
