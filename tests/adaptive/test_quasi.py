"""Multilevel quasi-Monte Carlo under the driver."""

import math

import numpy as np
import pytest
from helpers import geometric

import mlmc
from mlmc.problems import get


def quasi(sampler, **options):
    return mlmc.estimate(sampler, method="mlqmc", **options)


def test_it_reaches_a_small_error_for_a_fraction_of_the_cost():
    asian = get("asian", scheme="milstein")
    result = quasi(asian, rmse=0.001, seed=1)
    assert result.converged
    assert abs(result.value - asian.exact) < 0.003
    assert 20 * result.cost < mlmc.plan(asian, rmse=0.001, seed=1).cost
    assert all(math.log2(row.n).is_integer() for row in result.levels)
    assert result.value == pytest.approx(sum(row.mean for row in result.levels))
    assert result.std_error**2 == pytest.approx(sum(row.variance / row.n for row in result.levels))
    looking_ahead = result.cost - sum(row.cost * row.n for row in result.levels)
    assert 0 < looking_ahead < 1.1 * asian.quick_cost


def test_the_interval_covers():
    stock = mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.5, sigma=0.3), mlmc.Terminal(lambda s: s))
    runs = [quasi(stock, rmse=0.03, finest_level=2, seed=seed, workers=1) for seed in range(400)]
    right, wrong = (mlmc.Coverage.of(runs, exact=100 * (1 + 0.5 / 4) ** 4 + shift) for shift in (0, 0.05))
    assert wrong.coverage < 0.95 - 4 * math.sqrt(0.95 * 0.05 / 400) < right.coverage
    assert right.true_rmse < 0.03 + 4 * right.true_rmse_error


@pytest.mark.parametrize(
    "sampler",
    [
        lambda: get("heston"),
        lambda: get("lookback"),
        lambda: get("discrete-asian"),
        lambda: get("digital", strike=180),
        lambda: mlmc.Importance(get("discrete-asian", strike=140), shift=1.5),
    ],
)
def test_other_problems(sampler):
    sampler = sampler()
    exact = getattr(sampler, "base", sampler).exact
    rmse = exact * (0.03 if exact < 0.01 else 0.002)
    assert abs(quasi(sampler, rmse=rmse, seed=1).value - exact) < 3 * rmse


def test_several_outputs():
    result = quasi(mlmc.from_normals(lambda z: np.exp(z * [1, 0.5]), dimension=2), rmse=0.002, seed=1)
    assert result.value == pytest.approx(np.exp([1 / 2, 1 / 8]), abs=0.008)


def test_targets_and_workers():
    call = get("european")
    assert 0.5e6 < quasi(call, budget=1e6, seed=1).cost <= 1e6
    assert [row.n for row in quasi(call, samples=[1024, 64], seed=1).levels] == [1024, 64]
    assert quasi(call, rmse=0.01, seed=1, workers=1) == quasi(call, rmse=0.01, seed=1, workers=3)
    with pytest.warns(mlmc.ConvergenceWarning, match="max_cost"):
        assert quasi(call, rmse=0.001, max_cost=1e5, seed=1).cost <= 1e5


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda: quasi(geometric(), rmse=0.1), "normals"),
        (lambda: quasi(get("european"), samples=[1000]), "give powers of two"),
        (lambda: mlmc.plan(get("european"), rmse=0.1, method="mlqmc"), "serves only estimate"),
        (lambda: mlmc.value_at_risk(get("bond-var"), rmse=0.1, method="mlqmc"), "serves only estimate"),
    ],
)
def test_what_it_cannot_do(use, message):
    with pytest.raises(mlmc.InputError, match=message):
        use()


@pytest.mark.parametrize(
    ("function", "exact", "rmse"),
    [(lambda z: z[:, 0] > 1, 0.158655254, 1e-4), (lambda z: np.exp(z[:, 0]), np.e**0.5, 3e-3)],
)
def test_scrambles_that_agree_by_chance_are_not_believed(function, exact, rmse, monkeypatch):
    def shortfall():
        sampler = mlmc.from_normals(function, dimension=1)
        found = mlmc.coverage(sampler, exact=exact, runs=300, rmse=rmse, method="mlqmc", seed=1, workers=1)
        return (0.95 - found.coverage) / math.sqrt(0.95 * 0.05 / 300)

    assert shortfall() < 3
    monkeypatch.setattr("mlmc.estimators.quasi._UNSEEN_JUMPS", 0.0)
    assert shortfall() > 3
