"""Writes what docs/psse.md takes from the code: its table of models, and its figure of a recorded run.

PYTHONPATH=tests python tests/grid/psse_page.py
"""

import re

from matplotlib.figure import Figure
from reference import ROOT
from replay import RUNS, replay

from modewarp.grid.devices import KINDS

PAGE = ROOT / "docs" / "psse.md"


def model_table():
    rows = ["| model | what it is | diagram from | checked against |", "|---|---|---|---|"]
    for kind in sorted(KINDS, key=lambda kind: (kind.family, kind.name)):
        summary = " ".join(re.split(r"\.(?:\s|$)", kind.draw.__doc__)[0].split()).replace("|", "\\|")
        rows.append(f"| {', '.join((kind.name, *kind.aliases))} | {summary} | {kind.source} | {kind.checked} |")
    return "\n".join(rows) + "\n"


def draw_run(path):
    times, channels = replay(RUNS["HYGOV"], 9)
    theirs, ours = list(channels.values())[1]
    figure = Figure((7, 3.8), layout="constrained")
    curves, gap = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    curves.plot(times, theirs, color="#56b4e9", linewidth=4, label="PSS/E")
    curves.plot(times, ours, color="black", linewidth=1, label="modewarp's equations")
    curves.set_ylabel("rotor angle, degrees")
    curves.legend(frameon=False)
    gap.plot(times, 1e3 * (ours - theirs), color="black", linewidth=1)
    gap.set(xlabel="time, s", ylabel="difference,\n0.001°")
    for axes in (curves, gap):
        axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=110)


if __name__ == "__main__":
    PAGE.write_text(re.sub(r"\| model \| what it is .*\n(\|.*\n)*", lambda _: model_table(), PAGE.read_text()))
    draw_run(PAGE.with_name("psse_replay.png"))
