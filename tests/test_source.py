"""What holds for all of the package's source."""

import ast
from pathlib import Path

import torchlpv


def test_no_assert_binds_a_name():
    """`python -O` drops every assert, and the name would then be missing."""
    sources = list(Path(torchlpv.__file__).parent.rglob("*.py"))
    binding = [
        f"{path}:{node.lineno}"
        for path in sources
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Assert) and any(isinstance(x, ast.NamedExpr) for x in ast.walk(node))
    ]
    assert len(sources) > 100 and not binding


def test_no_assert_calls_for_an_effect():
    """What an assert calls does not run under `python -O`, so it may only ask a question."""
    questions = {"isinstance", "len", "all", "any"}
    calling = [
        f"{path}:{node.lineno}"
        for path in Path(torchlpv.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Assert)
        and any(isinstance(x, ast.Call) and ast.unparse(x.func) not in questions for x in ast.walk(node))
    ]
    assert not calling
