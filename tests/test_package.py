"""The package's shape: its names, and the direction of its imports."""

import ast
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


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    imported = {
        node.module.split(".")[1]
        for file in (ROOT / layer).rglob("*.py")
        for node in ast.parse(file.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mlmc.")
    }
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])
