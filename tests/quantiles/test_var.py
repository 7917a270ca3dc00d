import numpy as np
import pytest
from helpers import METHODS, exact_levels, geometric
from scipy import stats

import mlmc
from mlmc import ConvergenceWarning, value_at_risk
from mlmc.problems import get

every_method = pytest.mark.parametrize("method", METHODS)
PUBLISHED = [
    ({}, 425.010484, 4.205769, 6.741431),
    ({"horizon": 0.25}, 425.010484, 8.293620, 9.941499),
    ({"horizon": 10 / 252}, 425.010484, 4.436894, 5.150806),
    ({"model": "cir", "sigma": 0.1}, 425.743704, 12.083042, 16.944104),
]


def normal_risk(confidence):
    z = stats.norm.ppf(confidence)
    return np.array([z, stats.norm.pdf(z) / (1 - confidence)])


def values(risk):
    return np.array([risk.var.value, risk.es.value])


@pytest.mark.parametrize(("parameters", "today", "var", "es"), PUBLISHED)
def test_exact_values(parameters, today, var, es):
    portfolio = get("bond-var", **parameters)
    assert (portfolio.value, *portfolio.exact_risk()) == pytest.approx((today, var, es), abs=1e-6)


@every_method
@pytest.mark.parametrize(("parameters", "today", "var", "es"), PUBLISHED)
def test_every_method_lands_within_three_times_the_asked_error(parameters, today, var, es, method):
    risk = value_at_risk(get("bond-var", **parameters), rmse=0.01 * var, method=method, seed=1)
    assert risk.converged
    assert max(risk.var.rmse, risk.es.rmse) <= 0.01 * var
    assert np.all(abs(values(risk) - (var, es)) < 0.03 * var)


def test_that_check_catches_a_coarse_grid():
    assert value_at_risk(get("bond-var"), rmse=0.042, finest_level=2, seed=1).var.value - 4.205769 > 3 * 0.042


@every_method
def test_standard_errors_match_the_spread_over_seeds(method):
    runs = 200
    exact = 1 + 0.5 / 8 + normal_risk(0.95) * np.hypot(1, 1 / 8)
    risks = [
        value_at_risk(geometric(), confidence=0.95, rmse=0.02, finest_level=3, method=method, seed=s, workers=1)
        for s in range(runs)
    ]
    z = np.array([(values(risk) - exact) / (risk.var.std_error, risk.es.std_error) for risk in risks])
    margin = 4 / np.sqrt(2 * runs)
    assert np.all(abs(np.sqrt(np.mean(z**2, axis=0)) - 1) < margin)
    assert np.all(abs(np.sqrt(np.mean((1.5 * z) ** 2, axis=0)) - 1) > margin)
    assert np.all(abs(z.mean(axis=0)) < 4 / np.sqrt(runs))


@pytest.mark.parametrize("confidence", [0.05, 0.5, 0.999])
def test_other_confidences(confidence):
    risk = value_at_risk(exact_levels(lambda n, rng: rng.standard_normal(n)), confidence=confidence, rmse=0.01, seed=1)
    assert np.all(abs(values(risk) - normal_risk(confidence)) < 0.04)


@every_method
@pytest.mark.parametrize("bias", [-12, 12])
def test_the_grid_follows_a_quantile_that_leaves_it(bias, method):
    risk = value_at_risk(geometric(mean=0, bias=bias, alpha=1), confidence=0.95, rmse=0.03, method=method, seed=1)
    assert np.all(abs(values(risk) - normal_risk(0.95)) < 4 * 0.03)


@every_method
def test_atoms_in_the_tail(method):
    risk = value_at_risk(
        exact_levels(lambda n, rng: 100.0 * (rng.random(n) < 0.02)), confidence=0.95, rmse=0.2, method=method, seed=1
    )
    assert (risk.var.value, risk.var.std_error, risk.converged) == (0, 0, True)
    assert abs(risk.es.value - 40) < 4 * 0.2


def test_a_sure_gain_has_a_negative_var():
    profits = exact_levels(lambda n, rng: -rng.integers(1, 101, n))
    risk = value_at_risk(profits, confidence=0.945, rmse=0.02, seed=1)
    assert risk.var.value == -6
    assert abs(risk.es.value + 18 / 5.5) < 4 * 0.02


def test_a_quantile_at_a_gap_says_so():
    """At exactly 95%, no number of samples can tell −6 from −5."""
    with pytest.warns(ConvergenceWarning, match="gap"):
        risk = value_at_risk(exact_levels(lambda n, rng: -rng.integers(1, 101, n)), confidence=0.95, rmse=0.1, seed=1)
    assert risk.var.value == -6
    assert risk.var.interval()[1] >= -5
    assert abs(risk.es.value + 3) < 4 * 0.02


@pytest.mark.parametrize("loss", [2.5, -1.0])
def test_a_constant_loss(loss):
    risk = value_at_risk(exact_levels(lambda n, rng: np.full(n, loss)), rmse=0.1)
    assert values(risk) == pytest.approx([loss, loss])


def test_bits_do_not_depend_on_workers_or_on_lam_zero():
    first = value_at_risk(get("bond-var"), rmse=0.1, method="wmlmc", seed=1, workers=1)
    assert value_at_risk(get("bond-var"), rmse=0.1, method="wmlmc", seed=1, workers=3) == first
    assert value_at_risk(get("bond-var"), rmse=0.1, method="rwmlmc", lam=0, seed=1).var.levels == first.var.levels


@every_method
def test_a_budget_and_a_cap(method):
    assert 0.98e7 < value_at_risk(get("bond-var"), budget=1e7, method=method, seed=1).var.cost <= 1e7
    for cap in (3000, 1e6):
        with pytest.warns(ConvergenceWarning):
            risk = value_at_risk(get("bond-var"), rmse=0.01, max_cost=cap, method=method, seed=1)
        assert not risk.converged
        assert risk.var.cost <= cap


@pytest.mark.parametrize("confidence", [99, 0, 1, float("nan")])
def test_bad_confidence(confidence):
    with pytest.raises(ValueError, match="confidence"):
        value_at_risk(get("bond-var"), confidence=confidence, rmse=0.1)


def test_a_sampler_that_keeps_only_the_mean_is_refused():
    with pytest.raises(mlmc.InputError, match="not the right quantiles"):
        value_at_risk(get("digital", scheme="milstein"), rmse=0.1)


@pytest.mark.parametrize("sigma", [1e-5, 0])
def test_a_bias_that_is_wider_than_the_tail_is_seen(sigma):
    exact = get("bond-var", r0=0.1, sigma=sigma or 1e-12).exact_risk()
    risk = value_at_risk(get("bond-var", r0=0.1, sigma=sigma), rmse=0.05, seed=1)
    assert np.all(abs(values(risk) - exact) < 0.05)
    assert 0.5 < abs(risk.var.value - exact[0]) / risk.var.bias < 1.5


def test_an_atom_that_moves_with_the_level():
    def levels(level, n, rng):
        hit = 100 * (rng.random(n) < 0.1)
        return hit * (1 - 0.5 ** (level + 1)), hit * (1 - 0.5**level), 2**level

    assert np.all(abs(values(value_at_risk(mlmc.from_function(levels), rmse=0.1, seed=1)) - 100) < 0.1)
    with pytest.warns(ConvergenceWarning, match="still moves"):
        value_at_risk(mlmc.from_function(levels), rmse=0.1, max_level=4, seed=1)


@pytest.mark.filterwarnings("ignore::mlmc.ConvergenceWarning")
def test_a_loss_on_a_lattice():
    sampler, exact = exact_levels(lambda n, rng: rng.binomial(1000, 0.05, n)), stats.binom.ppf(0.99, 1000, 0.05)
    risks = [value_at_risk(sampler, rmse=0.3, seed=seed).var for seed in range(25)]
    assert sum(abs(var.value - exact) > 4 * var.rmse for var in risks) <= 1


def test_nothing_seen_in_the_tail():
    with pytest.warns(ConvergenceWarning, match="No sample was non-zero"):
        value_at_risk(exact_levels(lambda n, rng: 1e6 * (rng.random(n) < 1e-9)), rmse=0.5, seed=1)
    for seed in range(30):
        with pytest.warns(ConvergenceWarning):
            assert value_at_risk(get("bond-var"), budget=3000, seed=seed).var.cost <= 3000


@pytest.mark.parametrize("options", [{"rmse": 0.5}, {"rmse": 1, "pilot": 20, "method": "wmlmc"}])
def test_a_loose_target_converges_for_es_too(options):
    assert all(value_at_risk(get("bond-var"), seed=seed, **options).converged for seed in range(20))


def test_losses_in_one_column():
    flat, column = (exact_levels(lambda n, rng, shape=shape: rng.standard_normal((n, *shape))) for shape in ((), (1,)))
    assert value_at_risk(column, rmse=0.1, seed=1) == value_at_risk(flat, rmse=0.1, seed=1)
