"""The package's shape: its names, the direction of its imports, and its cache."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mlmc

ROOT = Path(mlmc.__file__).parent
LAYERS = [
    "core",
    "paths",
    "reduction",
    "runtime",
    "estimators",
    "planning",
    "risk",
    "problems",
    "studies",
    "plots",
    "cli",
]


@pytest.mark.parametrize("name", mlmc.__all__)
def test_every_public_name_loads_and_is_documented(name):
    assert getattr(mlmc, name).__doc__
    assert f"`{name}" in (Path(__file__).parent.parent / "docs" / "reference.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    """The one exception is a result's plot(), which imports its figure when it is called."""
    imported = {
        node.module.split(".")[1]
        for file in (ROOT / layer).glob("*.py")
        for node in ast.parse(file.read_text(encoding="utf-8")).body
        if isinstance(node, ast.ImportFrom) and node.module.startswith("mlmc.")
    }
    assert imported
    assert imported <= set(LAYERS[: LAYERS.index(layer) + 1])


def test_an_edit_to_compiled_source_renames_every_cached_kernel(tmp_path):
    shutil.copytree(ROOT, tmp_path / "mlmc", ignore=shutil.ignore_patterns("__pycache__"))

    def cache_name():
        script = "from mlmc.paths.loop import simulate; print(simulate._cache._impl.filename_base)"
        return subprocess.check_output(
            [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONPATH": "."}
        )

    before = cache_name()
    assert cache_name() == before
    with (tmp_path / "mlmc" / "paths" / "vmath.py").open("a") as file:
        file.write("# edited\n")
    assert cache_name() != before
