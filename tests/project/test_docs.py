"""The docs' examples run and print what they show, and their links lead somewhere."""

import re
import shlex

import pytest
from reference import ROOT
from running import call

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    found = re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    assert found
    return found


def test_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(blocks("docs/python.md", "python")), {})
    assert (tmp_path / "out" / "results.json").exists()


@pytest.mark.parametrize("page", ["README.md", "docs/example.md", "docs/verdict.md"])
def test_the_output_shown_is_real(page):
    for example in "".join(blocks(page, "console")).split("$ modewarp ")[1:]:
        line, shown = example.split("\n", 1)
        pattern = ".*".join(re.escape(part.strip("\n")) for part in shown.split("..."))
        printed = call(*shlex.split(line)).out
        assert re.search(pattern, printed, re.DOTALL), printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
