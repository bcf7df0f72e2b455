"""A frequency response and a designed loop. The terminal and the page show the same tables."""

from collections.abc import Iterator

from ..document import Document
from ..reading import label, repeated, value
from ..wording import duration
from . import MOST_MODES, Table


def advice(d: Document) -> list[str]:
    """What the tables come to, in sentences."""
    return [*([d["response"]["sentence"]] if "response" in d else []), *d.get("loop", {}).get("sentences", ())]


def signal(entry: Document) -> str:
    """A variable, or one of the model's own inputs and outputs."""
    return label(entry) if "index" in entry else str(entry["name"])


def _gain(gain: float | None) -> str:
    return "∞" if gain is None else f"{gain:.4g}"


def _damped(mode: Document) -> list[str]:
    return [f"{mode['frequency_hz']:.3f}", f"{mode['damping_percent']:z.2f} %"]


def response(d: Document) -> Iterator[Table]:
    if "response" not in d:
        return
    own = d["response"]
    rows = [
        [str(number), repeated(pole), *_damped(pole), _gain(pole["dominance"]), label(pole["participation"][0])]
        for number, pole in enumerate(own["poles"], 1)
    ]
    heads = ["#", "Eigenvalue, 1/s", "f, Hz", "Damping", "Gain", "Top state [index]"]
    note = (
        "The gain is the pole's own: its residue over its real part. "
        f"Every pole of the band with under {own['complete_below']:.3g} % damping was ranked."
    )
    yield Table("Dominant poles", "nnnnnt", heads, rows, note)
    for key, side, title in (("amplified", "input", "is amplified most"), ("seen", "output", "is seen most")):
        if own[f"{side}s"] > 1:
            rows = [[signal(entry), _gain(entry["gain"])] for entry in own[key]]
            yield Table(f"Where a forcing at the peak {title}", "tn", [side.capitalize(), "Gain"], rows)


def controller(d: Document) -> Iterator[Table]:
    if "loop" not in d:
        return
    loop = d["loop"]
    own = loop["controller"]
    rows = [
        ["output", signal(loop["output"])],
        ["input", signal(loop["input"])],
        ["gain", f"{own['gain']:.5g}"],
        ["washout", f"{own['washout']:g}s / (1 + {own['washout']:g}s)"],
        [
            "lead-lag",
            f"(1 + {own['lead']:.5g}s) / (1 + {own['lag']:.5g}s)" + f", {own['stages']} times" * (own["stages"] > 1),
        ],
        *([["delay", duration(loop["delay"], limit=False)]] if loop["delay"] else []),
    ]
    yield Table("The controller", "tt", [], rows)
    rows = [
        [name, "∞" if loop[key] is None else f"{loop[key]:.1f}{unit}", _at(loop[f"{name}_margin_rad_s"])]
        for name, key, unit in (("gain", "gain_margin_db", " dB"), ("phase", "phase_margin_deg", "°"))
    ]
    rows.append(["delay", duration(loop["delay_margin"]), ""])
    signs = [
        text
        for key, text in (("gain_margin_db", "a fall of the gain"), ("phase_margin_deg", "a lead of the phase"))
        if (loop[key] or 0) < 0
    ]
    yield Table("Margins", "tnt", [], rows, f"A negative margin is {' or '.join(signs)}." if signs else "")


def _at(rad_s: float | None) -> str:
    return "" if rad_s is None else f"at {rad_s:.4g} rad/s"


def closed_loop(d: Document) -> Iterator[Table]:
    if "loop" not in d:
        return
    loop = d["loop"]
    heads = ["#", "Eigenvalue, 1/s", "f, Hz", "Damping", "Top state [index]"]
    for key, title in (("unstable", "Unstable with the loop closed"), ("modes", "The modes with the loop closed")):
        rows = [
            [str(number), repeated(mode), *_damped(mode), label(mode["participation"][0])]
            for number, mode in enumerate(loop[key][:MOST_MODES], 1)
        ]
        yield Table(title, "nnnnt", heads, rows, _evidence(loop) if key == "modes" else "")
    rows = [
        [
            value(mode["before"]) if mode["before"] else "–",
            _damped(mode["before"])[1] if mode["before"] else "",
            value(mode),
            _damped(mode)[1],
            label(mode["participation"][0]),
        ]
        for mode in loop["worse"][:MOST_MODES]
    ]
    unmatched = any(mode["before"] is None for mode in loop["worse"])
    note = "–: the mode is the controller's own, or was well damped." if unmatched else ""
    yield Table(
        "Modes that got worse", "nnnnt", ["Before, 1/s", "Damping", "After, 1/s", "Damping", heads[-1]], rows, note
    )
    rows = [[own["method"], duration(own["step"]), own["bound_by"] or "nothing"] for own in loop["steps"]]
    note = f"These are for the delay's stand-in, of order {loop['stand_in_order']}." if loop["delay"] else ""
    note = " ".join([note, *(own["sentence"] for own in loop["steps"] if " Loop " in own["sentence"])]).strip()
    yield Table("The step that the closed loop needs", "tnt", ["Method", "Step", "Bound by"], rows, note)


def _evidence(loop: Document) -> str:
    said = [] if loop["unstable"] else ["No eigenvalue is unstable."]
    if not loop["worse"]:
        said.append(f"No mode with under {loop['compared_below']:.3g} % damping got worse.")
    if counts := loop["verified"]:
        equation = "the equation with the true delay" if loop["delay"] else "the determinant"
        said.append(
            f"In the region searched, {equation} has {counts['counted']} roots, and {counts['found']} were found."
        )
    return " ".join(said)
