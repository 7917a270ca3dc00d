"""Files that version 0.2.0 wrote: results load whole, and checkpoints of format 2 continue."""

import json
import shutil
from pathlib import Path

import pytest
from test_releases import assert_holds

import mlmc
from mlmc.problems import get

FOLDER = Path(__file__).parents[1] / "data" / "format-2"
CALLS = {
    "blue": lambda **m: mlmc.estimate(get("digital"), rmse=0.001, finest_level=3, method="blue", **m),
    "auto": lambda **m: mlmc.estimate(get("discrete-asian"), rmse=0.001, method="auto", **m),
    "var": lambda **m: mlmc.value_at_risk(get("option-book"), rel_rmse=0.05, **m),
    "distribution": lambda **m: mlmc.distribution(get("european"), rmse=0.05, **m),
}


def figure(result):
    if isinstance(result, mlmc.Distribution):
        return result.cdf(10.0), result.rmse
    result = getattr(result, "var", result)
    return result.value, result.rmse


@pytest.mark.parametrize("name", CALLS)
def test_a_result_loads_whole(tmp_path, name):
    mlmc.load(file := FOLDER / f"{name}.result.json").save(tmp_path / "again.json")
    assert_holds(*(json.loads(path.read_text())["result"] for path in (tmp_path / "again.json", file)))


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", CALLS)
def test_a_checkpoint_continues(tmp_path, name):
    path = shutil.copy(FOLDER / f"{name}.checkpoint.json", tmp_path)
    assert json.loads(Path(path).read_text())["format_version"] == 2
    (value, error), (stored, _) = (
        figure(CALLS[name](checkpoint=path)),
        figure(mlmc.load(FOLDER / f"{name}.result.json")),
    )
    assert abs(value - stored) < error / 2  # It holds the same samples, so it is far nearer than a fresh run would be.
