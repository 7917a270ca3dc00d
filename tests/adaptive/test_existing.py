"""Estimates from samples that already exist, and the further samples that a result needs."""

import math

import numpy as np
import pytest
from helpers import geometric
from hypothesis import given
from hypothesis import strategies as st

import mlmc
from mlmc.problems import get


def job(counts, sampler=None, seed=0):
    batches = [(sampler or geometric()).sample(level, n, seed=seed + level) for level, n in enumerate(counts)]
    return {name: [getattr(batch, name) for batch in batches] for name in ("fine", "coarse", "cost")}


@given(st.lists(st.integers(300, 3000), min_size=1, max_size=5), st.integers(0, 1000))
def test_it_is_the_sum_of_the_mean_corrections(counts, seed):
    data = job(counts, seed=seed)
    corrections = [fine - coarse for fine, coarse in zip(data["fine"], data["coarse"], strict=True)]
    result = mlmc.estimate_from(**data, finest_level=len(counts) - 1)
    assert result.value == pytest.approx(sum(y.mean() for y in corrections))
    assert result.std_error == pytest.approx(math.sqrt(sum(y.var(ddof=1) / len(y) for y in corrections)))
    assert (result.cost, result.bias) == (np.dot(counts, data["cost"]), 0)


@pytest.mark.parametrize("method", ["mc", "mlmc", "wmlmc", "rwmlmc", "blue", "auto"])
def test_the_bias_is_estimated_from_the_corrections(method):
    result = mlmc.estimate_from(**job([10**5] * 4), method=method)
    assert result.bias == pytest.approx(0.5 / 8, rel=0.3)
    assert abs(result.value - 1 - 0.5 / 8) < 4 * result.std_error < result.value - 1


def test_lists_several_outputs_and_any_scale():
    data = job([500, 300, 200])
    plain = mlmc.estimate_from(**data)
    both = {side: [np.outer(x, [1, 1e-200]).tolist() for x in data[side]] for side in ("fine", "coarse")}
    result = mlmc.estimate_from(both["fine"], [None, *both["coarse"][1:]], data["cost"])
    assert result.value / [1, 1e-200] == pytest.approx([plain.value] * 2)
    assert result.std_error / [1, 1e-200] == pytest.approx([plain.std_error] * 2)
    assert result.samples_needed(0.01) == plain.samples_needed(0.01)


def heavy_tailed(data):
    rng = np.random.default_rng(1)
    for fine, coarse in zip(data["fine"], data["coarse"], strict=True):
        fine += (noise := rng.pareto(1.3, len(fine)))
        coarse += noise


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda d: d["coarse"][2].__iadd__(1), "do not telescope"),
        (lambda d: [d[name].pop() for name in d], "give finest_level=1"),
        (heavy_tailed, "seems infinite"),
    ],
)
def test_an_error_bar_that_cannot_be_trusted_says_so(spoil, message):
    spoil(data := job([30_000, 1000, 1000]))
    with pytest.warns(mlmc.ConvergenceWarning, match=message):
        assert not mlmc.estimate_from(**data).converged


@pytest.mark.parametrize(
    ("name", "level", "value", "message"),
    [
        ("coarse", 1, np.zeros(99), r"fine\[1\] has shape \(100,\), but coarse\[1\] has \(99,\)"),
        ("fine", 2, np.append(np.zeros(99), np.nan), r"fine\[2\] has NaN in 1 of its 100 samples, first at index 99"),
        ("fine", 1, None, r"fine\[1\] has 0 samples. No level can be missing"),
        ("coarse", 2, [], r"coarse\[2\] has 0 samples"),
        ("fine", 0, ["1", "2"], r"fine\[0\] must be an array of real numbers"),
        ("fine", 0, np.zeros((100, 2)), r"fine\[0\] has 2 outputs, but fine\[1\] has 1"),
        ("coarse", 1, np.zeros(100), "not their differences"),
        ("fine", 0, np.tile(np.arange(50.0), 2), "starts again at index 50"),
        ("cost", 1, 0, r"cost\[1\] must be a positive"),
        ("coarse", slice(0, 1), [], "fine has 3 levels, but coarse has 2"),
        ("cost", slice(0, 1), [], "cost must hold a number for each of the 3 levels"),
    ],
)
def test_bad_arrays(name, level, value, message):
    data = job([100] * 3)
    data[name][level] = value
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.estimate_from(**data)


def test_a_level_that_was_skipped_is_noticed():
    data = job([8000, 4000, 2000, 1000, 500])
    with pytest.warns(mlmc.ConvergenceWarning, match="Is a level missing"):
        mlmc.estimate_from(**{name: [levels[0], *levels[2:]] for name, levels in data.items()})


def test_the_samples_needed_reach_the_error_at_the_least_cost():
    counts = np.array([2000, 2000, 50_000])
    first = mlmc.estimate_from(**job(counts))
    more = first.samples_needed(0.005)
    assert more[2] == 0 < more[1] < more[0]
    assert mlmc.estimate_from(**job(counts + more, seed=9)).std_error == pytest.approx(0.005, rel=0.05)
    gains = [row.variance / (row.n + n) ** 2 / row.cost for row, n in zip(first.levels, more, strict=True)]
    assert gains[0] == pytest.approx(gains[1], rel=0.01)
    assert first.samples_needed(1.0) == (0, 0, 0)


def test_the_samples_needed_by_a_quantile_are_in_its_own_units():
    var = mlmc.value_at_risk(get("bond-var"), budget=2e6, finest_level=2, seed=1).var
    more = var.samples_needed(var.std_error / 10)
    assert sum(n * row.cost for n, row in zip(more, var.levels, strict=True)) == pytest.approx(99 * 2e6, rel=0.3)


def test_unstable_first_levels_are_left_out_or_reported():
    stiff = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=50, mean=0, sigma=10), mlmc.Terminal(lambda x: x * x))
    result = mlmc.estimate_from(**job([2000] * 11, stiff))
    assert "were left out" in result.message
    assert abs(result.value - 1) < 4 * result.rmse < 0.5
    with pytest.warns(mlmc.ConvergenceWarning, match="unstable"):
        mlmc.estimate_from(**job([2000] * 6, stiff))
