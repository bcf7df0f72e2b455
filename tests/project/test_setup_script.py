"""scripts/setup hides the errors of the Python that it runs, so a name that has moved would go unseen."""

import ast
import re

from reference import ROOT

PROGRAMS = re.findall(r"python\S* -c '([^']*)'", (ROOT / "scripts/setup").read_text())


def test_all_that_it_imports_from_the_project_is_there():
    statements = [ast.unparse(node) for program in PROGRAMS for node in ast.parse(program).body]
    imports = [text for text in statements if text.startswith(("from modewarp", "import modewarp"))]
    assert len(imports) >= 3
    for text in imports:
        exec(text, {})
