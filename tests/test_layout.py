"""The layers and the public names, as the manual states them."""

import ast
import inspect
import re
from graphlib import TopologicalSorter
from importlib import import_module
from itertools import pairwise
from pathlib import Path

import epgig_pymc as eg

ROOT = Path(__file__).parent.parent
GIBBS = "gibbs._loops", "gibbs._target", "gibbs._kernels", "gibbs._chains"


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


def executed(path):
    """Yield the nodes of a module, but for the imports that only a type checker sees."""
    for part in ast.parse(path.read_text(encoding="utf-8")).body:
        if not (isinstance(part, ast.If) and ast.unparse(part.test) == "TYPE_CHECKING"):
            yield from ast.walk(part)


def imports_by_module():
    """Return what each module imports, in functions too."""
    paths = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
        for path in (ROOT / "epgig_pymc").rglob("*.py")
    }
    return {
        module: {
            name if (name := f"{node.module}.{alias.name}") in paths else node.module
            for node in executed(path)
            if isinstance(node, ast.ImportFrom)
            for alias in node.names
        }
        for module, path in paths.items()
    }


def test_imports_form_no_circle():
    graph = imports_by_module()
    order = list(TopologicalSorter(graph).static_order())  # raises at a circle, and names it
    assert order.index("epgig_pymc.likelihoods.base") < order.index("epgig_pymc.regression")
    for low, high in [("em._engine", "em._tuning"), *pairwise(GIBBS)]:
        assert not [(a, b) for a in graph if low in a for b in graph[a] if high in b]


def test_the_algorithms_name_no_family():
    graph = imports_by_module()
    for part in "em", "gibbs", "_model", "_reports":
        used = {b for a in graph if a.startswith(f"epgig_pymc.{part}") for b in graph[a]}
        shared = {f"epgig_pymc.likelihoods{k}" for k in ("", ".augmentation", ".estimation")}
        assert used and not any("likelihoods" in name for name in used - shared)


def test_released_names_keep_their_arguments():
    """A later release may add arguments that have defaults, and nothing else may change."""
    for line in (ROOT / "tests/fixtures/released.txt").read_text(encoding="utf-8").splitlines():
        path, *released = line.split("; ")
        module, _, names = path.partition(":")
        found = import_module(module)
        for name in filter(None, names.split(".")):
            found = getattr(found, name)
        if not released:
            continue
        now = inspect.signature(found).parameters.values()
        spelled = [p.replace(annotation=p.empty) for p in now]
        by_position = [
            str(p) for p in spelled if p.kind is not p.KEYWORD_ONLY and p.kind is not p.VAR_KEYWORD
        ]
        end = released.index("/*")
        assert by_position[:end] == released[:end], path
        assert set(released[end + 1 :]) <= set(map(str, spelled)), path
        assert all(str(p) in released for p in spelled if p.default is p.empty), path


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = set(re.findall(r"auto(?:class|function):: (?:[\w.]+\.)?(\w+)", reference))
    only_returned = {"Selection", "SparseSummary"}
    assert listed == {*eg.__all__, *eg.priors.__all__, *only_returned} - {"priors"}
    assert all(hasattr(eg, name) for name in eg.__all__)
