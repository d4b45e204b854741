"""Imports go one way, as docs/architecture.md says."""

import ast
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


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for alias in node.names:
                package, _, rest = (prefix + alias.name).partition(".")
                if package == "hpc_floquet":
                    yield rest.partition(".")[0]


def test_every_folder_is_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


@pytest.mark.parametrize("layer", LAYERS[1:])
def test_a_layer_imports_only_those_below_it(layer):
    forbidden = {
        *LAYERS[: LAYERS.index(layer)],
        *(["solvers", "linalg", "engines"] * (layer == "plots")),
    }
    for path in (PACKAGE / layer).rglob("*.py"):
        assert not forbidden & set(imported_layers(path)), path
