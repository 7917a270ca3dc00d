"""The package's shape: its names, and the direction of its imports."""

import ast
import graphlib
from pathlib import Path

import pytest

import mlmc

ROOT = Path(mlmc.__file__).parent
LAYERS = [
    "base",
    "plots",
    "compiler",
    "rng",
    "samplers",
    "sde",
    "reduction",
    "estimators",
    "execution",
    "checkpoint",
    "adaptive",
    "planning",
    "quantiles",
    "risk",
    "problems",
    "studies",
    "cli",
]


@pytest.mark.parametrize("name", mlmc.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(mlmc, name).__doc__


def imports(file):
    """The package's modules that a file imports, inside its functions too."""
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mlmc."):
            inner = {f"{node.module}.{name.name}" for name in node.names} & FILES.keys()
            yield from inner or [node.module]


FILES = {".".join(f.relative_to(ROOT.parent).with_suffix("").parts): f for f in ROOT.glob("*/**/*.py")}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    imported = {module.split(".")[1] for file in (ROOT / layer).rglob("*.py") for module in imports(file)}
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_there_are_no_cycles():
    graph = {module: set(imports(file)) for module, file in FILES.items()}
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= FILES.keys()
    with pytest.raises(graphlib.CycleError):
        graphlib.TopologicalSorter(graph | {"mlmc.base.errors": {"mlmc.base.checks"}}).prepare()
