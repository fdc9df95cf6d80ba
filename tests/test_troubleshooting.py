"""Every message that the troubleshooting page quotes is one that the source can print."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]


def texts_in(path):
    """The strings of a module, without its docstrings; the parser joins those split over lines."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    constants = [node for node in nodes if isinstance(node, ast.Constant)]
    return [
        node.value for node in constants if isinstance(node.value, str) and node not in docstrings
    ]


def test_quoted_messages_are_in_the_source():
    page = (ROOT / "docs" / "troubleshooting.md").read_text(encoding="utf-8")
    quotes = re.findall(r"^\| `([^`]+)` \|", page, re.M)
    source = "\n".join(text for path in (ROOT / "tanred").rglob("*.py") for text in texts_in(path))
    assert len(quotes) == page.count("\n| `") > 20
    assert not [each for each in quotes if any(part not in source for part in each.split("…"))]
