"""`response`, `tune` and `--loop` on the command line: text, JSON, tables, figures, ranks and the page's examples."""

import csv
import json
import re
import shlex
import sys

import numpy as np
import pytest
from reference import ROOT
from running import call, calls_on_ranks, eigenvalues, saved, swing

import modewarp as mw

sys.path.append(str(ROOT / "tests/output"))
from test_schema import assert_described

LINES = {
    "response": "--input omega --output delta",
    "tune": "--input omega --output omega --delay 3cyc --frequency 50 --damping 20% --method heun:1 -k 2",
}
PAGE = (ROOT / "docs/control.md").read_text(encoding="utf-8")


@pytest.fixture
def ring(tmp_path):
    return saved(swing(), tmp_path / "ring.npz")


def written(command, model, folder):
    outcome = call(command, model, *LINES[command].split(), "--out", folder)
    assert outcome.status == 0, outcome.err
    document = json.loads((folder / "results.json").read_text())
    assert_described(document)
    return " ".join(outcome.out.split()), document, (folder / "report.html").read_text()


def table(folder, name):
    with open(folder / f"tables/{name}.csv", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def test_response_is_in_the_text_the_tables_and_the_page(ring, tmp_path):
    text, document, page = written("response", ring, out := tmp_path / "out")
    found = document["response"]
    assert found == mw.response(swing(), "omega", "delta").to_dict()["response"]
    assert found["sentence"] in text and "Dominant poles" in page and (out / "figures/response.png").exists()
    assert [float(row["gain"]) for row in table(out, "response")] == found["gain"]
    assert float(table(out, "peak")[0]["gain"]) == found["peak"]["gain"] == max(found["gain"])
    assert [row["name"] for row in table(out, "forcing")] == [e["name"] for e in found["amplified"] + found["seen"]]


def test_a_tuned_loop_is_saved_and_closed_again(ring, tmp_path):
    text, document, page = written("tune", ring, out := tmp_path / "out")
    loop = document["loop"]
    assert loop["delay"] == 0.06 and loop["sentences"][0] in text and "stand-in" in text and "Margins" in page
    assert float(table(out, "loop")[0]["gain"]) == loop["controller"]["gain"]
    assert all((out / f"figures/{name}.svg").exists() for name in ("loop", "margins"))
    plain = {key: loop[key] for key in ("numerator", "denominator", "delay")}
    (tmp_path / "own.json").write_text(json.dumps(plain | {side: loop[side]["name"] for side in ("input", "output")}))
    for source in ([out / "closed_loop.npz"], [ring, "--loop", out], [ring, "--loop", tmp_path / "own.json"]):
        again = call("modes", *source, "-k", 2, "--json").json
        np.testing.assert_allclose(eigenvalues(again), eigenvalues(loop), rtol=1e-10)
        assert again["search"]["verified"] == loop["verified"]
    step = call("max-step", ring, "--loop", out, "-k", 2, "--method", "heun:1", "--json")
    assert step.json["recommended"][0]["step"] == loop["steps"][0]["step"] and "stand-in" in step.err
    assert "lacks the loop's input 'omega G" in call("modes", "ieee39", "--loop", out).err


@pytest.mark.parametrize("content", ["", "[1]", '{"input": "omega G0"}', '{"loop": {"input": 3, "output": 4}}'])
def test_a_file_with_no_loop(ring, tmp_path, content):
    (tmp_path / "loop.json").write_text(content)
    outcome = call("modes", ring, "--loop", tmp_path / "loop.json")
    assert outcome.status == 2 and re.search(r"loop.json(, line 1)?: it holds no loop", outcome.err)


def test_a_misspelt_delay_is_not_taken_for_none(ring, tmp_path):
    loop = {"input": "omega G0", "output": "omega G0", "numerator": -0.1, "denominator": 1, "Delay": 0.1}
    (tmp_path / "loop.json").write_text(json.dumps(loop))
    assert 'Delay but no "delay"' in call("modes", ring, "--loop", tmp_path / "loop.json").err


@pytest.mark.parametrize("command", LINES)
def test_saved_work_gives_the_same(ring, tmp_path, monkeypatch, command):
    monkeypatch.setattr("modewarp.cli.analysis.forget", lambda *_: None)
    monkeypatch.setattr("modewarp.output.report.write", lambda *_: "no page")
    first, again = (call(command, ring, *LINES[command].split(), "--out", tmp_path / "out", "--json") for _ in range(2))
    assert "Resuming" in again.err and again.json == first.json


def numbers(value):
    if isinstance(value, dict | list):
        return [x for item in (value.values() if isinstance(value, dict) else value) for x in numbers(item)]
    return [value] if isinstance(value, float) else []


def test_two_ranks_and_the_other_backend_give_the_same(ring, tmp_path):
    lines = [[command, ring, *flags.split(), "--json"] for command, flags in LINES.items()]
    others = calls_on_ranks(2, *([*line, "--backend", "scipy"] for line in lines))
    for line, other, key in zip(lines, others, ("response", "loop"), strict=True):
        assert other.json["backend"]["ranks"] == 2
        np.testing.assert_allclose(numbers(other.json[key]), numbers(call(*line).json[key]), rtol=1e-6, atol=1e-9)


@pytest.mark.slow
def test_the_page(tmp_path):
    exec(re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1], {})
    line, shown = re.search(r"^\$ modewarp (.*?)\n(.*?)```", PAGE, re.DOTALL | re.MULTILINE).groups()
    pattern = ".*".join(re.escape(part.strip("\n")) for part in shown.split("..."))
    assert re.search(pattern, call(*shlex.split(line)).out, re.DOTALL)
    (tmp_path / "loop.json").write_text(re.search(r"```json\n(.*?)```", PAGE, re.DOTALL)[1])
    assert call("modes", "ieee39", "--loop", tmp_path / "loop.json", "--json").json["unstable"] == []
