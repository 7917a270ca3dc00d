"""lam="auto"."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mlmc
from mlmc.checkpoint.session import running
from mlmc.estimators.methods import checked_method
from mlmc.estimators.statistics import Statistics
from mlmc.problems import get
from mlmc.studies.compare import tail_indicator
from mlmc.studies.pilots import pilot_study
from mlmc.studies.repeats import mean_and_error, ratio_and_error

AUTO, PLAIN, FIXED = (
    checked_method("rwmlmc", "auto", "weight"),
    checked_method("wmlmc"),
    checked_method("rwmlmc", 0.3, "weight"),
)
SEEDS = st.integers(0, 2**32)


def statistics(fine, coarse, cost):
    d, n = fine - coarse, len(fine)
    (var_d, cov), (_, var_c) = np.cov(d, coarse)
    kurtosis, kurtosis_d = (np.mean((x - x.mean()) ** 4) / np.var(x) ** 2 if np.ptp(x) else 0.0 for x in (fine, d))
    variances = dict.fromkeys(("var_d", "seen_var_d", "expected_var_d"), var_d)
    variances |= dict.fromkeys(("var_fine", "seen_var_fine"), np.var(fine, ddof=1))
    rest = {"cov_dc": cov, "seen_cov_dc": cov, "var_c": var_c, "kurtosis": kurtosis, "kurtosis_d": kurtosis_d}
    return Statistics(n, n, 0.0, 0.0, 0.0, cost=cost, cost_fine=cost / 1.5, **variances, **rest)


def random_pilot(seed, unit=1.0, cost_unit=1.0, chance=1.0):
    """Levels that follow no trend, some of them negatively correlated. A value is zero but for `chance`."""
    rng, levels, cost = np.random.default_rng(seed), [], cost_unit
    for level in range(rng.integers(1, 8)):
        z, w = rng.standard_normal((2, 30)) * (rng.random((2, 30)) < chance) * unit * rng.uniform(0.7, 1.4)
        coarse = rng.choice([1, 1, -1]) * (z + 10 ** rng.uniform(-3, 0) * w) * (level > 0)
        levels.append(statistics(z, coarse, cost := cost * rng.uniform(1, 8)))
    return levels


@given(SEEDS)
def test_with_many_samples_the_weights_are_wmlmcs(seed):
    levels = [dataclasses.replace(level, n=10**15) for level in random_pilot(seed)]
    np.testing.assert_allclose(AUTO.terms(levels).theta, PLAIN.terms(levels).theta, atol=1e-4)


@given(SEEDS, st.sampled_from([1e-30, 1e-3, 1e30]), st.sampled_from([1e-9, 1e9]))
def test_units_do_not_matter(seed, unit, cost_unit):
    scaled, plain = (AUTO.terms(random_pilot(seed, *units)).theta for units in ((unit, cost_unit), (1.0, 1.0)))
    np.testing.assert_allclose(scaled, plain, atol=1e-6)


@given(SEEDS, st.sampled_from([0.0, 0.01, 0.05, 0.2]))
def test_levels_that_saw_nothing_give_finite_weights(seed, chance):
    theta = AUTO.terms(random_pilot(seed, chance=chance)).theta
    assert theta[0] == 0
    assert np.isfinite(theta).all()


@pytest.mark.parametrize(
    ("make", "size"),
    [
        (lambda: get("european", scheme="milstein"), 30),
        (lambda: get("zero-bond"), 30),
        (lambda: tail_indicator(get("bond-var"), 4.2), 1000),
    ],
    ids=["smooth", "nearly exact", "rare"],
)
def test_it_beats_wmlmc_on_a_small_pilot_where_a_fixed_lam_does_not(make, size):
    sampler, methods = make(), [checked_method("mc"), checked_method("mlmc"), PLAIN, AUTO, FIXED]
    with running("test", sampler, finest_level=5, seed=1, workers=1, executor=None) as session:
        *_, auto, fixed = pilot_study(session, sampler, methods, sizes=[size], repeats=200, finest_level=5)
    assert auto.over_wmlmc < 1 - 4 * auto.over_wmlmc_error
    assert not fixed.over_wmlmc < 1 - 4 * fixed.over_wmlmc_error


def test_it_keeps_mlmcs_cost_on_a_smooth_problem_where_a_fixed_lam_does_not():
    def costs(**method):
        call = get("european", scheme="milstein")
        return [mlmc.estimate(call, rmse=0.01, finest_level=7, seed=seed, **method).cost for seed in range(6)]

    plain = costs(method="mlmc")
    (auto, error), (fixed, _) = (ratio_and_error(costs(method="rwmlmc", lam=lam), plain) for lam in ("auto", 0.03))
    assert auto < 1.02 + 4 * error < fixed


def test_the_errors_of_means_and_ratios():
    rng = np.random.default_rng(1)
    common = 5 + rng.standard_normal((4000, 50))
    values = 2 * common + rng.standard_normal(common.shape)
    for found in (list(map(mean_and_error, values)), list(map(ratio_and_error, values, common))):
        estimates, errors = np.array(found).T
        assert estimates.std() == pytest.approx(np.sqrt(np.mean(errors**2)), rel=4 / np.sqrt(2 * 4000))
    assert mean_and_error([0.1] * 7)[1] == 0
