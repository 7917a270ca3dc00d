"""The best linear unbiased estimator: its formulas against brute force, and whole runs against exact values."""

import itertools
import math

import numpy as np
import pytest
from helpers import geometric, z_score
from hypothesis import given
from hypothesis import strategies as st

import mlmc
from mlmc.estimators.blue import Design, chosen_groups, neighbours
from mlmc.estimators.grouped import GroupTerms
from mlmc.estimators.methods import checked_method
from mlmc.problems import get
from mlmc.studies.compare import tail_indicator

POWERS, COSTS = np.arange(1, 6), 10.0 ** np.arange(-4, 1)
COVARIANCE = 1 / (POWERS[:, None] + POWERS + 1) - 1 / np.outer(POWERS + 1, POWERS + 1)  # of U, U², ..., U⁵


def every_group(size):
    return [group for k in range(1, size + 1) for group in itertools.combinations(range(size), k)]


@given(st.integers(0, 2**32), st.integers(2, 4))
def test_the_coefficients_are_those_of_generalised_least_squares(seed, size):
    rng, groups = np.random.default_rng(seed), every_group(size)
    factor, counts = rng.standard_normal((size, size + 2)), rng.integers(1, 50, len(groups)).astype(float)
    covariance, columns = factor @ factor.T, [level for group in groups for level in group]
    noise = np.zeros((len(columns),) * 2)
    for start, group, n in zip(np.cumsum([0, *map(len, groups)]), groups, counts, strict=False):
        noise[start : start + len(group), start : start + len(group)] = covariance[np.ix_(group, group)] / n
    root = np.linalg.inv(np.linalg.cholesky(noise))
    expected = (np.linalg.pinv(root @ np.eye(size)[columns]) @ root)[-1]
    design = Design(covariance, np.ones(size), groups)
    assert design.coefficients(counts)[design.members > 0] == pytest.approx(expected, abs=1e-7)


def test_pairs_alone_give_weighted_mlmc_and_a_few_groups_come_near_all_of_them():
    def variance(groups):
        design = Design(COVARIANCE, COSTS, groups)
        shares = None
        for _ in range(30):
            shares, effort = design.best_shares(shares)
        return effort / 100

    assert variance(neighbours(5)) == pytest.approx(2.040e-5, rel=0.005)
    assert variance(every_group(5)) == pytest.approx(2.716e-6, rel=0.01)
    assert variance(neighbours(5) + chosen_groups(COVARIANCE, COSTS)) < 1.1 * 2.716e-6


@pytest.mark.parametrize("last_variance", [0.0, 1e-14, 1e-9, 0.1])
def test_the_terms_have_the_finest_mean_even_if_the_last_levels_seem_equal(last_variance):
    steps = np.tril(np.ones((4, 4)))
    design = Design(steps @ np.diag([1, 0.2, 0.1, last_variance]) @ steps.T, 2.0 ** np.arange(4), neighbours(4))
    total, (shares, _) = np.zeros(4), design.best_shares()
    for term in GroupTerms.of(design, shares, np.ones(4)).at():
        total[list(term.levels)] += term.weight * np.array(term.coefficients)
    assert total == pytest.approx([0, 0, 0, 1], abs=1e-12)


def euler_mean(level):
    return 100 * (1 + 0.5 / 2**level) ** 2**level


STOCK = mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.5, sigma=0.8), mlmc.Terminal(lambda s: s))


def test_runs_with_groups_are_unbiased_and_state_their_spread():
    results = [mlmc.estimate(STOCK, rmse=0.5, finest_level=5, method="blue", seed=s, workers=1) for s in range(60)]
    values = [result.value for result in results]
    assert np.mean([bool(result.groups) for result in results]) > 0.9
    assert z_score(values, euler_mean(5)) < 4 < z_score(values, euler_mean(4))
    assert abs(math.log(np.std(values) / np.mean([result.std_error for result in results]))) < 4 / math.sqrt(120)


@pytest.mark.parametrize("pilot", [None, 30])
def test_groups_save_a_third_on_the_barrier_bond(pilot):
    options = {"rmse": 0.05, "finest_level": 7, "pilot": pilot, "seed": 1}
    grouped, paired = (mlmc.estimate(get("barrier-bond"), method=m, **options) for m in ("blue", "wmlmc"))
    assert grouped.cost < 0.72 * paired.cost
    assert abs(grouped.value - paired.value) < 4 * math.hypot(grouped.rmse, paired.rmse)


def test_a_pilot_that_misses_the_finest_levels_events_is_not_trusted():
    """With this seed, it sees no path on which levels 4 and 5 differ. To believe that costs 5 times WMLMC."""
    beyond = tail_indicator(get("bond-var"), get("bond-var").exact_risk()[0])
    options = {"rmse": 1e-4, "finest_level": 5, "pilot": 1000, "seed": 41201701613723}
    grouped, paired = (mlmc.estimate(beyond, method=method, **options) for method in ("blue", "wmlmc"))
    assert grouped.cost < paired.cost


@pytest.fixture(scope="module")
def result():
    return mlmc.estimate(get("digital"), rmse=0.001, method="blue", seed=1, workers=1)


def test_the_rows_add_up_to_the_result(result):
    rows, groups = [row for row in result.levels if row.n], result.groups
    assert result.value == pytest.approx(sum(r.weight * r.mean for r in rows) + sum(g.mean for g in groups))
    variance = sum(r.weight**2 * r.variance / r.n for r in rows) + sum(g.variance / g.n for g in groups)
    assert result.std_error**2 == pytest.approx(variance)
    on_levels = np.array([row.weight for row in result.levels])
    on_levels[:-1] -= [row.weight * row.theta for row in result.levels[1:]]
    for group in groups:
        on_levels[list(group.levels)] += group.coefficients
    assert on_levels == pytest.approx(np.eye(len(on_levels))[-1], abs=1e-9)


def test_workers_checkpoints_and_files_keep_the_bits(result, tmp_path):
    options = {"rmse": 0.001, "method": "blue", "seed": 1, "checkpoint": tmp_path / "run.json"}
    assert mlmc.estimate(get("digital"), workers=2, **options) == result == mlmc.estimate(get("digital"), **options)
    result.save(tmp_path / "result.json")
    assert mlmc.load(tmp_path / "result.json") == result
    assert "coefficients" in str(result)
    assert len(result.plot().axes) >= 3


def test_a_sampler_of_pairs_gets_weighted_mlmc_and_is_told():
    found, weighted = (mlmc.estimate(geometric(), rmse=0.01, method=m, seed=1) for m in ("blue", "wmlmc"))
    assert (found.value, found.levels) == (weighted.value, weighted.levels)
    assert "only neighbouring pairs" in found.message


def test_a_plan_uses_groups_and_runs_as_predicted():
    grouped, paired = (mlmc.plan(get("digital"), rmse=5e-4, method=m, seed=1) for m in ("blue", "wmlmc"))
    run = grouped.run(seed=2)
    assert grouped.cost < 0.7 * paired.cost
    assert (run.cost, sorted(g.n for g in run.groups)) == (grouped.cost, sorted(g.n for g in grouped.groups))
    assert run.std_error == pytest.approx(grouped.std_error, rel=0.12)
    assert abs(run.value - get("digital").exact) < 2e-3
    assert grouped.to_dict()["groups"][0]["n"] == grouped.groups[0].n


def test_value_at_risk():
    risk = mlmc.value_at_risk(get("bond-var"), rmse=0.05, method="blue", seed=1)
    assert (risk.var.value, risk.es.value) == pytest.approx((4.205769, 6.741431), abs=0.2)


def test_regularisation_matters_only_with_a_small_pilot():
    methods = ["blue", checked_method("blue", 0)]
    options = {"rmse": 3, "repeats": 2, "pilots": [30, 1000], "pilot_repeats": 25, "finest_level": 7, "seed": 1}
    rows = mlmc.compare(get("barrier-bond"), methods=methods, **options).pilots
    cost = {(row.lam, row.pilot): row.relative_cost for row in rows if row.method == "blue"}
    assert max(cost["auto", 1000], cost[0, 1000]) < 0.7
    assert cost["auto", 30] < min(1.0, cost[0, 30])


@pytest.mark.parametrize("seed", [1, 4, 9])
def test_unstable_levels_below_a_fixed_finest_one(seed):
    stiff = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=50, mean=0, sigma=10), mlmc.Terminal(lambda x: x * x))
    result = mlmc.estimate(stiff, rmse=0.02, finest_level=9, method="blue", seed=seed)
    assert abs(result.value - 1 / (1 - 25 / 512)) < 0.08
