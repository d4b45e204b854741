"""Imports go one way, as docs/method/architecture.md says."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

import hpc_floquet

PACKAGE = Path(hpc_floquet.__file__).parent
LAYERS = [
    "cli",
    "studies",
    "plots",
    "solvers",
    "linalg",
    "engines",
    "storage",
    "results",
    "processes",
    "runtime",
]
MODULES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): path
    for path in PACKAGE.glob("*/**/*.py")
}


def imports_of(module):
    """The package's own modules that it imports anywhere, if only for their types."""
    found = set()
    for node in ast.walk(ast.parse(MODULES[module].read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            found |= {node.module, *(f"{node.module}.{alias.name}" for alias in node.names)}
        elif isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
    return {name.removeprefix("hpc_floquet.") for name in found} & MODULES.keys()


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_a_layer_imports_only_those_below_it(layer):
    forbidden = set(LAYERS[: LAYERS.index(layer)])
    if layer == "plots":
        forbidden |= {"solvers", "linalg", "engines"}
    for module in MODULES:
        if module.startswith(f"{layer}."):
            assert not forbidden & {name.split(".")[0] for name in imports_of(module)}, module


def test_imports_form_no_circle():
    order = TopologicalSorter({module: imports_of(module) for module in MODULES}).static_order()
    assert sorted(order) == sorted(MODULES)
