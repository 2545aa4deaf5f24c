"""Imports point down the list of layers and form no cycle, and no folder uses another's private attributes."""

import ast
from collections import defaultdict
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "pyomo_wdro"
# From the lowest up. A folder's own files stand above its subfolders, unless they are listed.
LAYERS = [
    "reading",
    "problem",
    "programs",
    "adversary",
    "formulations",
    "blocks",
    "solving.barrier",
    "solving.backends",
    "solving.host",
    "solving.drivers",
    "solving.plan",
    "solving.heuristics",
    "solving.proof",
    "solving",
    "tools",
    "command",
]
WITHOUT_PYOMO = ["reading", "problem", "programs", "adversary", "formulations", "solving.barrier"]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text(encoding="utf-8"))
    for path in PACKAGE.rglob("*.py")
    if path.name != "__init__.py"
}


def folder_of(module):
    return module.rpartition(".")[0]


def layer_of(module):
    """The longest layer that holds a module, or None for the files at the top."""
    return max((layer for layer in LAYERS if module.startswith(f"{layer}.")), key=len, default=None)


def imports(module):
    """Everything that a module imports anywhere, in full names."""
    for node in ast.walk(MODULES[module]):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def own_imports(module):
    return {name.removeprefix("pyomo_wdro.") for name in imports(module) if name.startswith("pyomo_wdro.")} & set(
        MODULES
    )


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def defined_attributes(tree):
    """The names that a module's classes define, or that it assigns to an attribute of anything."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield node.attr
        elif isinstance(node, ast.ClassDef):
            for part in node.body:
                if isinstance(part, ast.FunctionDef):
                    yield part.name
                elif isinstance(part, ast.Assign | ast.AnnAssign):
                    yield from (each.id for each in ast.walk(part) if isinstance(each, ast.Name))


def foreign_attributes(tree):
    """The private attributes that a module uses on something other than its own object or class."""
    for node in ast.walk(tree):
        is_own = isinstance(node, ast.Attribute) and getattr(node.value, "id", None) in ("self", "cls")
        if isinstance(node, ast.Attribute) and is_private(node.attr) and not is_own:
            yield node.attr


def test_every_folder_belongs_to_a_layer_and_every_layer_exists():
    assert {layer_of(module) for module in MODULES if folder_of(module)} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    higher = LAYERS[LAYERS.index(layer) + 1 :]
    members = [module for module in MODULES if layer_of(module) == layer]
    assert [(module, name) for module in members for name in own_imports(module) if layer_of(name) in higher] == []


@pytest.mark.parametrize("layer", WITHOUT_PYOMO)
def test_the_mathematics_knows_nothing_of_pyomo(layer):
    names = {name for module in MODULES if layer_of(module) == layer for name in imports(module)}
    assert [name for name in names if f"{name}.".startswith(("pyomo.", "pyomo_wdro.blocks."))] == []


def test_no_modules_import_each_other_in_a_cycle():
    # The sorter raises an error that shows any cycle.
    order = list(TopologicalSorter({module: own_imports(module) for module in MODULES}).static_order())
    assert len(order) == len(MODULES)


def test_no_folder_uses_the_private_attributes_of_another():
    homes = defaultdict(set)
    for module, tree in MODULES.items():
        for name in defined_attributes(tree):
            homes[name].add(folder_of(module))
    # An attribute that no folder defines belongs to a library.
    intrusions = {
        (module, name)
        for module, tree in MODULES.items()
        for name in foreign_attributes(tree)
        if homes[name] and folder_of(module) not in homes[name]
    }
    assert intrusions == set()


def test_no_module_imports_a_private_name_of_another():
    private = {
        (module, name)
        for module in MODULES
        for name in imports(module)
        if name.removeprefix("pyomo_wdro.").rpartition(".")[0] in MODULES and is_private(name.rpartition(".")[2])
    }
    assert private == set()


def test_only_the_blocks_know_which_kinds_of_block_there_are():
    users = {module for module in MODULES if layer_of(module) not in ("blocks", None)}
    names = {(module, name) for module in users for name in imports(module) if name.startswith("pyomo_wdro.blocks.")}
    assert {(module, name) for module, name in names if name.endswith("Data")} == set()
