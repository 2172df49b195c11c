"""The layers and the public names, as the manual states them."""

import ast
import re
from pathlib import Path

import epgig_pymc as eg

ROOT = Path(__file__).parent.parent


def imports_by_part():
    for path in (ROOT / "epgig_pymc").rglob("*.py"):
        part = path.relative_to(ROOT).parts[1].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((part, (prefix + alias.name).split(".")) for alias in node.names)


def test_imports_point_down():
    manual = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    layer = {
        part: int(number)
        for number, parts in re.findall(r"^\| (\d) \| (.*?) \|", manual, re.MULTILINE)
        for part in re.findall(r"`(\w+)`", parts)
    }
    pairs = {(part, name[1]) for part, name in imports_by_part() if name[0] == "epgig_pymc"}
    assert [(a, b) for a, b in pairs if a != "__init__" and layer[a] < layer[b]] == []
    assert not pairs & {("em", "gibbs"), ("gibbs", "em")}
    assert not any(part == "special" and name[0] == "pymc" for part, name in imports_by_part())


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"auto(?:class|function):: (?:[\w.]+\.)?(\w+)", reference))
    only_returned = {"Selection", "SparseSummary"}
    assert listed == {*eg.__all__, *eg.priors.__all__, *only_returned} - {"priors"}
    assert all(hasattr(eg, name) for name in eg.__all__)
