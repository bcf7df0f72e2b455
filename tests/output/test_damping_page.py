"""The worked example of docs/damping.md prints what the page shows."""

import re
import shlex

import pytest
from reference import ROOT
from running import call

PAGE = (ROOT / "docs/damping.md").read_text(encoding="utf-8")
EXAMPLES = re.findall(r"^\$ modewarp (.*?)\n(.*?)(?=^\$ |^```)", PAGE, re.MULTILINE | re.DOTALL)
WIDE_AREA = [example for example in EXAMPLES if example[0].startswith(("screen", "tune"))]
ALONE = [example for example in EXAMPLES if example not in WIDE_AREA]


@pytest.mark.slow
def test_the_wide_area_controller_holds_after_each_outage(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [line.split()[0] for line, _ in WIDE_AREA] == ["screen", "tune", "screen"]
    for line, shown in WIDE_AREA:
        test_the_output_shown_is_real(line, shown)


@pytest.mark.parametrize(("line", "shown"), ALONE, ids=[line for line, _ in ALONE])
def test_the_output_shown_is_real(line, shown):
    printed = rest = call(*shlex.split(line)).out
    for part in shown.split("..."):
        assert part.strip("\n") in rest, printed
        rest = rest.split(part.strip("\n") or "\0", 1)[-1]


def test_the_example_goes_from_the_modes_to_the_step():
    assert [line.split()[0] for line, _ in EXAMPLES][:5] == ["modes", "sensitivity", "modes", "check", "check"]
