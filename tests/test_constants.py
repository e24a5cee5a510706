import ast
from collections import Counter
from pathlib import Path

import pytest


@pytest.mark.parametrize("package", ["refimpl", "spec"])
def test_a_constant_has_one_definition(package):
    names = Counter(
        node.id
        for path in (Path(__file__).parents[1] / package).rglob("*.py")
        for statement in ast.parse(path.read_text(encoding="utf-8")).body
        if isinstance(statement, ast.Assign | ast.AnnAssign)
        for node in ast.walk(statement)
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id.isupper()
    )
    assert len(names) > 20
    # A single letter is a type variable.
    assert not [name for name, count in names.items() if count > 1 and len(name) > 1]
