"""The kernels know nothing of the engine, and only they touch PETSc, SLEPc, MPI and scikit-sparse."""

import ast
import re

import pytest
from reference import ROOT


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0]


@pytest.mark.parametrize(
    ("folder", "banned"),
    [("kernels", {"modewarp", "matplotlib"}), ("engine", {"petsc4py", "slepc4py", "mpi4py", "sksparse"})],
)
def test_imports_keep_to_their_side(folder, banned):
    imports = {(path.name, name) for path in (ROOT / folder).rglob("*.py") for name in imported(path)}
    assert any(name == "numpy" for _, name in imports)
    assert {entry for entry in imports if entry[1] in banned} == set()


def test_no_file_has_a_name_that_windows_keeps_for_a_device():
    """Neither git nor pip can write a `con.py` there."""
    folders = ("engine", "kernels", "tests", "docs", "scripts", "benchmarks")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*") if "__pycache__" not in path.parts]
    assert paths and [path for path in paths if re.match(r"(?i)(con|prn|aux|nul|com\d|lpt\d)(\.|$)", path.name)] == []
