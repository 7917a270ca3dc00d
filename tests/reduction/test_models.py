"""Sets of models: the powers of a uniform U, of which the target U⁵ has the mean 1/6."""

import numpy as np
import pytest
from helpers import z_score
from scipy.special import ndtr

import mlmc

LEAST = 2.716e-6 * 100 / 5000  # the variance for a budget of 5,000, with the covariance known


def power(k):
    return lambda z: ndtr(z[:, 0]) ** k


def models(*more, cost=0.005):
    cheap = [power(3), power(1), power(4), power(2), *more]
    return mlmc.from_models([*cheap, power(5)], costs=[0.01, 1e-4, 0.1, 1e-3, *[cost] * len(more), 1], dimension=2)


def runs(sampler, count):
    return [mlmc.estimate(sampler, budget=5000, method="blue", seed=seed, workers=1) for seed in range(count)]


def test_groups_come_near_the_least_variance_with_honest_errors():
    results = runs(models(), 12)
    scores = [(result.value - 1 / 6) / result.std_error for result in results]
    assert max(result.cost for result in results) <= 5000
    assert np.mean([result.std_error**2 for result in results]) < 1.4 * LEAST
    assert z_score(scores, 0) < 4 < z_score(scores, 3)
    assert np.abs(scores).max() < 4


@pytest.mark.parametrize(
    ("extra", "cost"), [(lambda z: z[:, 1], 0.005), (power(3), 0.005), (power(5), 0.5), (lambda z: 0 * z[:, 0], 0.005)]
)
def test_a_useless_duplicated_or_constant_model_does_no_harm(extra, cost):
    for result in runs(models(extra, cost=cost), 2):
        assert result.std_error**2 < 1.6 * LEAST
        assert abs(result.value - 1 / 6) < 4 * result.std_error


@pytest.mark.parametrize("method", ["mc", "mlmc", "wmlmc", "rwmlmc", "blue", "mlqmc", "auto"])
def test_every_method_that_can_serve_does(method):
    result = mlmc.estimate(models(), rmse=0.001, method=method, seed=1)
    assert abs(result.value - 1 / 6) < 0.004
    assert result.bias == 0


def test_a_method_that_is_dearer_than_plain_monte_carlo_says_so():
    useless = mlmc.from_models([lambda z: z[:, 1], power(5)], costs=[0.1, 1], dimension=2)
    assert "times as much as plain Monte Carlo" in mlmc.estimate(useless, rmse=0.01, seed=1).message
    assert "plain Monte Carlo" not in mlmc.estimate(models(), rmse=0.001, seed=1).message


def test_a_plan_and_a_quantile():
    assert abs(mlmc.plan(models(), rmse=3e-4, method="blue", seed=1).run(seed=2).value - 1 / 6) < 1.2e-3
    risk = mlmc.value_at_risk(models(), confidence=0.9, rmse=0.01, method="blue", seed=1)
    assert abs(risk.var.value - 0.9**5) < 0.04


@pytest.mark.parametrize(
    ("given", "costs", "message"),
    [
        ([], [], "models must be a list"),
        ([power(1), 3], [1, 2], r"models\[1\] must be a function"),
        ([power(1), power(2)], [1], "a number for each of the 2 models"),
        ([power(1), power(2)], [0, 1], r"costs\[0\] must be a positive"),
    ],
)
def test_bad_arguments(given, costs, message):
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.from_models(given, costs=costs, dimension=1)


def test_the_cheap_models_say_nothing_of_the_targets_mean_or_law():
    functions = [lambda z, k=k: z[:, 0] + 0.1 * k * z[:, 1] + 1000 * (k == 3) for k in range(4)]
    sampler = mlmc.from_models(functions, costs=[0.01, 0.02, 0.03, 1], dimension=2)
    with pytest.raises(mlmc.InputError, match="leaves out the target model"):
        mlmc.estimate(sampler, rmse=0.01, max_level=2)
    assert mlmc.distribution(sampler, rmse=0.02, method="blue", seed=1).quantile(0.5) == pytest.approx(1000, abs=0.2)


def test_scales_that_are_too_far_apart_are_refused():
    with pytest.raises(mlmc.InputError, match="Multiply the cheap models"):
        mlmc.estimate(models(lambda z: 1e8 * z[:, 0]), rmse=0.002, method="blue", seed=1)


def test_a_target_that_is_not_the_most_expensive_draws_a_warning():
    with pytest.warns(UserWarning, match="wrong way round"):
        mlmc.from_models([power(5), power(1)], costs=[1, 0.01], dimension=1)


def test_auto_takes_groups():
    assert mlmc.estimate(models(), rmse=0.001, method="auto", seed=1).method == "blue"
