"""Imports point only down the layers of docs/contributing.md, and form no circle."""

import ast
import re
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def name_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


@pytest.fixture(scope="module")
def imports():
    """Return what each module imports of the package, also within functions and for types."""
    files = {name_of(path): path for path in (ROOT / "ase_ehtb").rglob("*.py")}
    found = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                found[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{module} has a relative import"
                names = (f"{node.module}.{alias.name}" for alias in node.names)
                found[module] |= {name if name in files else node.module for name in names}
    return {module: names & files.keys() for module, names in found.items()}


def test_imports_point_down(imports):
    table = re.findall(
        r"(?m)^\| ((?:`\w+/`,? )+)\|", (ROOT / "docs/contributing.md").read_text("utf-8")
    )
    depths = {name: n for n, row in enumerate(table) for name in re.findall(r"\w+", row)}
    assert {path.parent.name for path in ROOT.glob("ase_ehtb/*/__init__.py")} == depths.keys()

    def depth(module):  # the package's own names are at the top, and loose modules at the bottom
        part = module.partition(".")[2].partition(".")[0]
        return -1 if part in ("", "__main__") else depths.get(part, len(table))

    assert not [(a, b) for a, names in imports.items() for b in names if depth(b) < depth(a)]


def test_imports_form_no_circle(imports):
    assert len([*TopologicalSorter(imports).static_order()]) == len(imports)  # or CycleError
