"""Problems whose first levels explode or mislead, with no hints. The whole suite is benchmarks/stress.py."""

import math

import numpy as np
import pytest
from helpers import geometric

import mlmc
from benchmarks.families import draw_case, scaled_call
from mlmc.adaptive import driver

FOOLING = ["long-horizon", "stiff", "seasonal", "volatility-step", "explodes"]


def errors(case, seeds, **options):
    results = [mlmc.estimate(case.sampler, rmse=case.rmse, seed=seed, workers=1, **options) for seed in seeds]
    return (np.array([result.value for result in results]) - case.exact) / case.rmse


def excess(scaled):
    """By how many standard errors the mean squared error is above ε²."""
    return (np.mean(scaled**2) - 1) / math.sqrt(2 / len(scaled))


@pytest.mark.parametrize("family", [*FOOLING, "dated-barrier", "fine-heston", "exit-time"])
def test_the_true_error_is_the_asked_one(family):
    assert excess(errors(draw_case(family), range(12))) < 4


@pytest.mark.filterwarnings("ignore::mlmc.ConvergenceWarning")
@pytest.mark.parametrize("family", ["stiff", "seasonal", "volatility-step"])
def test_the_published_algorithm_is_fooled(family):
    assert excess(errors(draw_case(family), range(3), max_cost=1e8, safeguards=False)) > 50


def test_and_so_is_ours_if_it_does_not_look_ahead(monkeypatch):
    monkeypatch.setattr(driver, "LookAhead", lambda window, settings: None)
    assert excess(errors(draw_case("volatility-step"), range(3))) > 50


@pytest.mark.parametrize("method", ["mc", "wmlmc", "rwmlmc", "blue", "mlqmc", "auto"])
@pytest.mark.parametrize("family", ["stiff", "seasonal", "explodes"])
def test_every_method_is_served(family, method):
    assert abs(errors(draw_case(family), [1], method=method)) < 4


@pytest.mark.parametrize("family", FOOLING)
def test_a_plan_is_served(family):
    case = draw_case(family)
    assert abs(mlmc.plan(case.sampler, rmse=case.rmse, seed=1).run(seed=2).value - case.exact) < 4 * case.rmse


def test_value_at_risk_is_served():
    rate = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=50, mean=0, sigma=10), mlmc.Terminal(lambda x: x))
    assert abs(mlmc.value_at_risk(rate, confidence=0.95, rmse=0.03, seed=1).var.value - 1.644854) < 0.12


@pytest.mark.parametrize(("family", "hinted"), [("dated-barrier", 2.7e7), ("fine-heston", 9e6)])
def test_a_first_grid_that_is_already_fine_wastes_little(family, hinted):
    """`hinted` is what Giles's test spends if it is told the true alpha. Without it, that is over 15 times more."""
    case = draw_case(family)
    assert np.mean([mlmc.estimate(case.sampler, rmse=case.rmse, seed=seed).cost for seed in range(6)]) < 2 * hinted


@pytest.mark.parametrize(
    ("family", "words"), [("stiff", "were left out"), ("explodes", "were left out"), ("volatility-step", "grow again")]
)
def test_the_result_says_what_was_done(family, words):
    result = mlmc.estimate(draw_case(family).sampler, rmse=draw_case(family).rmse, seed=1)
    assert words in result.message
    assert (result.levels[0].n == 0) == (words == "were left out")
    assert result.looked_ahead >= result.finest_level


def test_the_advice_of_a_diagnosis_is_to_raise_steps():
    advice = " ".join(mlmc.diagnose(draw_case("stiff").sampler, samples=2000, rmse=[], seed=1).warnings)
    assert "unstable" in advice
    assert "steps" in advice


@pytest.mark.parametrize("name", ["european", "heston", "barrier-bond", "digital", "zero-bond"])
def test_the_catalogue_starts_from_level_0(name):
    problem = mlmc.problems.get(name)
    assert all(mlmc.estimate(problem, rel_rmse=0.05, seed=seed).levels[0].weight == 1 for seed in range(5))


def test_variance_reduction_is_not_taken_for_instability():
    """The controls leave level 0 no variance at all, so every correction varies more than the value."""
    square = mlmc.PathSampler(mlmc.GBM(s0=1, rate=0.05, sigma=0.2), mlmc.Terminal(lambda s: s * s))
    result = mlmc.estimate(mlmc.InnerControl(mlmc.Antithetic(square)), rmse=3e-4, seed=1)
    assert result.levels[0].weight == 1
    assert abs(result.value - math.exp(0.14)) < 1.2e-3


def test_an_expensive_sampler_spends_under_a_tenth_on_looking_ahead():
    result = mlmc.estimate(geometric(), rmse=0.003, seed=1)
    assert result.looked_ahead > result.finest_level
    assert 0 < 1 - sum(row.n * row.cost for row in result.levels) / result.cost < 0.1


@pytest.mark.parametrize("scale", [1e-250, 1e-170, 1e160, 1e250])
def test_the_scale_of_the_output_does_not_matter(scale):
    found, plain = (mlmc.estimate(c.sampler, rmse=c.rmse, seed=1) for c in (scaled_call(scale), scaled_call(1.0)))
    assert (found.value / scale, found.rmse / scale) == pytest.approx((plain.value, plain.rmse), rel=1e-6)


def test_a_small_cap_still_looks_one_level_ahead():
    with pytest.warns(mlmc.ConvergenceWarning):
        result = mlmc.estimate(draw_case("volatility-step").sampler, rmse=0.5, max_cost=4e3, seed=1)
    assert (result.looked_ahead, result.bias) == (3, math.inf)


def test_a_budget_too_small_to_judge_the_bias_is_not_converged():
    stiff = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=50, mean=0, sigma=10), mlmc.Terminal(lambda x: x * x))
    with pytest.warns(mlmc.ConvergenceWarning, match="cannot be judged"):
        mlmc.estimate(stiff, budget=1e4, seed=1)


@pytest.mark.parametrize("budget", [3e5, 1e6])
def test_a_budget_that_cannot_reach_the_stable_levels_is_not_converged(budget):
    stiff = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=200, mean=0, sigma=20), mlmc.Terminal(lambda x: math.cos(x)))
    for seed in range(5):
        with pytest.warns(mlmc.ConvergenceWarning, match="vary more than the value"):
            mlmc.estimate(stiff, budget=budget, seed=seed)


def test_with_a_fixed_finest_level_unstable_grids_are_named():
    stiff = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=50, mean=0, sigma=10), mlmc.Terminal(lambda x: x * x))
    with pytest.warns(mlmc.ConvergenceWarning, match="look unstable"):
        mlmc.estimate(stiff, rmse=0.02, finest_level=10, seed=1)


@pytest.mark.parametrize("seed", range(8))
def test_a_value_with_no_variance_in_the_limit_is_not_unstable(seed):
    """The quadratic variation of Brownian motion is 1."""
    squares = mlmc.PathPayoff(
        start=lambda x: 0.0, update=lambda total, step: total + (step.end - step.start) ** 2, finish=lambda v, x: v
    )
    motion = mlmc.PathSampler(mlmc.SDE(lambda t, x: 0.0, lambda t, x: 1.0, x0=0.0), squares)
    assert abs(mlmc.estimate(motion, rmse=0.01, seed=seed).value - 1) < 0.04
