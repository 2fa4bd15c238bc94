"""Imports run downward only."""

import ast
from pathlib import Path

import pytest

import pymc_lca

PACKAGE = Path(pymc_lca.__file__).parent
FLOORS = [
    {"kernels", "relabelling", "data", "results", "progress", "interrupts", "launch"},
    {"models", "posterior", "classical"},
    {"steps", "plots"},
    {"sampling", "studies"},
    {"cli"},
]
FLOOR_OF = {part: height for height, parts in enumerate(FLOORS) for part in parts}


def imported_modules(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module


@pytest.mark.parametrize("part", sorted(FLOOR_OF))
def test_imports_run_downward(part):
    paths = [*(PACKAGE / part).rglob("*.py"), *PACKAGE.glob(f"{part}.py")]
    assert paths
    for path in paths:
        for module in imported_modules(path):
            top, _, rest = module.partition(".")
            if top == "pymc_lca":
                height = FLOOR_OF[rest.partition(".")[0]] if rest else len(FLOORS) - 1
                assert height <= FLOOR_OF[part], f"{path} imports {module}"
            if FLOOR_OF[part] == 0:
                assert top not in ("pymc", "pytensor"), f"{path} imports {module}"
                assert part == "results" or not top.startswith("arviz"), f"{path} imports {module}"


def test_every_part_has_a_floor():
    parts = {path.relative_to(PACKAGE).parts[0] for path in PACKAGE.rglob("*.py")}
    assert {part.removesuffix(".py") for part in parts} - {"__init__"} == set(FLOOR_OF)
