"""Imports point down the list of layers, and the lower ones know nothing of Pyomo."""

import ast
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pyomo_wdro"
LAYERS = ["reading", "problem", "programs", "adversary", "formulations", "blocks", "solving", "tools", "command"]
SOLVING = ["engine", "backends", "host", "cuts"]


def imports(layer):
    imported = set()
    for path in (PACKAGE / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                imported |= {node.module} if isinstance(node, ast.ImportFrom) else {name.name for name in node.names}
    return imported


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_down(layer):
    forbidden = [f"pyomo_wdro.{higher}." for higher in LAYERS[LAYERS.index(layer) + 1 :]]
    forbidden += ["pyomo."] * (LAYERS.index(layer) < LAYERS.index("blocks"))
    assert [name for name in imports(layer) if f"{name}.".startswith(tuple(forbidden))] == []


@pytest.mark.parametrize("part", SOLVING)
def test_the_parts_of_solving_import_down_too(part):
    inside = {name.split(".")[2] for name in imports(f"solving/{part}") if name.startswith("pyomo_wdro.solving.")}
    assert inside <= set(SOLVING[: SOLVING.index(part) + 1])


def test_the_engine_knows_nothing_of_pyomo():
    assert [name for name in imports("solving/engine") if name.startswith(("pyomo.", "pyomo_wdro.blocks"))] == []
