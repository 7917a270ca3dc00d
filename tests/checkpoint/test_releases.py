"""Files that version 0.1.0 wrote: results load whole, and checkpoints continue from what they hold.

A later driver may draw other samples, so a continued run is held to the stored result within its error.
"""

import functools
import inspect
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from release_1 import CALLS

import mlmc
from mlmc.execution.workers import Workers

FOLDER = Path(__file__).parents[1] / "data" / "release-1"
RESULTS = sorted(file.name.split(".")[0] for file in FOLDER.glob("*.result.json"))
STUDIES = ("portfolio", "compare", "diagnose", "coverage")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def stored(name, state):
    return json.loads((FOLDER / f"{name}.{state}.json").read_text())


def assert_holds(data, expected):
    """Fields that have been added since are passed over."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(data[key], value)
    elif isinstance(expected, list):
        for pair in zip(data, expected, strict=True):
            assert_holds(*pair)
    else:
        assert data == expected


def figures(name, result):
    """Pairs of a value and its error."""
    if name == "portfolio":
        return figures("var", result.methods["mlmc"].run)
    if name == "coverage":
        return [(result.true_bias, result.reported_rmse / math.sqrt(result.runs))]
    if name in STUDIES:
        return [(run.value, run.rmse) for run in result.runs]
    return [(part.value, part.rmse) for part in ((result.var, result.es) if "var" in name else (result,))]


def agree(found, expected):
    return all(np.all(abs(a - b) < 4 * np.hypot(x, y)) for (a, x), (b, y) in zip(found, expected, strict=True))


def stored_figures(name):
    if name == "portfolio":  # it cannot be saved, but it is the one part of its finished checkpoint
        (part,) = stored(name, "finished")["content"]["finished"].values()
        return [(part["var"], part["var_std_error"]), (part["es"], part["es_std_error"])]
    return figures(name, mlmc.load(FOLDER / f"{name}.result.json"))


def stored_cost(name, state):
    """The cost of the samples in the checkpoint of a single run."""
    (stream,) = stored(name, state)["content"]["pages"][""]["tracks"].values()
    latest = {level: row for draw in stream["draws"] for level, row in enumerate(draw["tallies"]) if row}
    return sum(row[2] + row[3] for row in latest.values())


@pytest.fixture
def drawn(monkeypatch):
    """The chunks that runs draw, without those that only serve to recognise the sampler."""
    chunks, finished = [], Workers.finished

    def noted(results):
        for result in results:
            chunks.append(result)
            yield result

    def spy(*arguments, **options):
        results = finished(*arguments, **options)
        is_check = inspect.currentframe().f_back.f_globals["__name__"].startswith("mlmc.checkpoint")
        return results if is_check else noted(results)

    monkeypatch.setattr(Workers, "finished", spy)
    return chunks


def first_chunks(drawn):
    """Every run, and every stage of one, begins with a chunk of index 0 on level 0."""
    return sum(result.chunk.index == result.chunk.level == 0 for result in drawn)


def test_every_file_is_tested():
    expected = {f"{name}.{state}.json" for name in CALLS for state in ("finished", "interrupted", "result")}
    assert {file.name for file in FOLDER.iterdir()} == expected - {"portfolio.result.json"}


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_loads_whole(tmp_path, name):
    result, then = mlmc.load(FOLDER / f"{name}.result.json"), stored(name, "result")
    assert type(result).__name__ == then["kind"]
    assert str(result)
    assert result.to_dict()
    result.save(tmp_path / "again.json")
    assert_holds(json.loads((tmp_path / "again.json").read_text())["result"], then["result"])


@pytest.mark.parametrize("state", ["finished", "interrupted"])
@pytest.mark.parametrize("name", CALLS)
def test_a_checkpoint_continues(tmp_path, drawn, name, state):
    path = shutil.copy(FOLDER / f"{name}.{state}.json", tmp_path)
    call = CALLS[name]
    if name == "planned":  # the plan's own pilot is not in the checkpoint
        call = mlmc.plan(mlmc.problems.get("european"), rmse=0.05, method="wmlmc", seed=2).run
        drawn.clear()
    if name == "compare":  # the methods that it then compared by default
        call = functools.partial(call, methods=["mc", "mlmc", "wmlmc", "rwmlmc"])

    result = call(checkpoint=path, workers=1)
    found, expected = figures(name, result), stored_figures(name)
    assert (result.var if "var" in name else result).seed == 1
    assert agree(found, expected)
    assert not agree([(value + 30 * error, error) for value, error in found], expected)
    if state == "finished" and name in STUDIES:
        assert (len(drawn), found) == (0, expected)
    elif isinstance(result, mlmc.Estimate):
        paid = sum(new.chunk.n * new.value[1] for new in drawn)
        assert result.cost - paid >= stored_cost(name, state) * (1 - 1e-9) > 0

    started = first_chunks(drawn)
    assert np.array_equal(figures(name, call(checkpoint=path, workers=1)), found)  # from the rewritten file
    drawn.clear()
    call(seed=1, workers=1)
    assert started < first_chunks(drawn)


def test_a_finished_comparison_keeps_its_rows_and_gains_those_of_a_newer_method(tmp_path):
    result = CALLS["compare"](checkpoint=shutil.copy(FOLDER / "compare.finished.json", tmp_path))
    then = mlmc.load(FOLDER / "compare.result.json")
    assert figures("compare", result)[:-1] == figures("compare", then)
    assert result.runs[-1].method == "blue"
    costs = [row.relative_cost for row in result.pilots if row.method != "blue"]
    assert costs == pytest.approx([row.relative_cost for row in then.pilots], rel=1e-9)
