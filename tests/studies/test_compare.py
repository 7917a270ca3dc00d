import csv
import dataclasses
import io

import numpy as np
import pytest
from helpers import geometric

import mlmc
from mlmc.checkpoint.session import running
from mlmc.estimators.methods import checked_method
from mlmc.plots.style import png_bytes
from mlmc.studies.comparison import as_csv
from mlmc.studies.pilots import pilot_study

QUICK = {
    "lams": [0.3, "auto"],
    "rmse": 0.05,
    "repeats": 2,
    "pilots": [10, 2000],
    "pilot_repeats": 40,
    "finest_level": 3,
    "seed": 1,
}


@pytest.fixture(scope="module")
def comparison():
    return mlmc.compare(geometric(), **QUICK)


def test_pilot_costs_match_the_samplers_exact_moments(comparison):
    noise, cost = 2.0 ** -np.arange(4), 2.0 ** np.arange(4)
    fine, coarse = np.hypot(1, noise), np.hypot(1, 2 * noise)
    moments = {"sigma_fine": fine, "sigma_coarse": coarse, "rho": (1 + 2 * noise**2) / (fine * coarse), "cost": cost}
    least = mlmc.optimal_weights(**moments).K[-1]
    expected = {
        "mc": fine[3] * cost[3] ** 0.5,
        "mlmc": fine[0] + np.sum(noise[1:] * cost[1:] ** 0.5),
        "wmlmc": least,
        "rwmlmc lam=0.3": mlmc.optimal_weights(**moments, lam=0.3).K[-1],
    }
    large, small = ({row.label: row for row in comparison.pilots if row.pilot == size} for size in (2000, 10))
    for label, k in expected.items():  # a variance from 80,000 normals is good to 0.5%
        assert large[label].relative_cost == pytest.approx((k / least) ** 2, rel=0.02)
    assert small["wmlmc"].relative_cost - large["wmlmc"].relative_cost > 4 * small["wmlmc"].relative_cost_error


def test_whole_runs_meet_their_target(comparison):
    labels = ["mc", "mlmc", "wmlmc", "rwmlmc lam=0.3", "rwmlmc lam=auto", "blue"]
    assert [row.label for row in comparison.runs] == labels
    assert all(row.rmse <= 0.05 and abs(row.value - 1) < 4 * 0.05 for row in comparison.runs)
    assert all(row.relative_cost == pytest.approx(row.cost / comparison.runs[1].cost) for row in comparison.runs)


def test_one_seed_gives_one_file(comparison):
    assert as_csv([mlmc.compare(geometric(), **QUICK, workers=3)]) == as_csv([comparison])


def test_a_users_name_stays_text(comparison):
    name = r"=1+1 [red]$\nosuch{$"
    named = dataclasses.replace(comparison, problem=name)
    assert name in str(named)
    assert next(csv.DictReader(io.StringIO(as_csv([named]).decode())))["problem"] == f"'{name}"
    assert png_bytes(named.plot()).startswith(b"\x89PNG")


def test_a_missed_target_is_reported_once():
    with pytest.warns(mlmc.ConvergenceWarning, match="max_level") as caught:
        comparison = mlmc.compare(geometric(bias=5), **QUICK, max_level=2)
    assert len(caught) == 1
    assert not comparison.converged
    assert "(missed)" in str(comparison)


@pytest.mark.parametrize(
    ("name", "value"), [("lams", [-1]), ("lams", 0.3), ("pilots", [1]), ("repeats", 1), ("rmse", 0)]
)
def test_bad_arguments(name, value):
    with pytest.raises(ValueError, match=name.removesuffix("s")):
        mlmc.compare(geometric(), **QUICK | {name: value})


@pytest.fixture(scope="module")
def extended():
    lams = {"weight": [0.3, "auto"], "printed": [10]}
    return mlmc.compare(geometric(), **QUICK | {"lams": lams, "repeats": 6}, budget=3e5, unguarded=True)


def test_more_penalties_and_baselines_leave_the_other_rows_alone(comparison, extended):
    assert set(comparison.pilots) < set(extended.pilots)
    unguarded = {row.label for row in extended.pilots if not row.guarded}
    assert unguarded == {f"{name}, unguarded" for name in ("wmlmc", "rwmlmc lam=0.3", "rwmlmc lam=10 printed")}
    assert png_bytes(extended.plot()).startswith(b"\x89PNG")


def test_at_a_fixed_budget_the_errors_are_compared(extended, tmp_path):
    assert all(row.cost == pytest.approx(3e5, rel=0.01) for row in extended.budget_runs)
    plain, multilevel, *_ = extended.budget_runs
    assert (multilevel.relative_mse, multilevel.relative_mse_error) == (1, 0)
    assert plain.relative_mse > 1 + 4 * plain.relative_mse_error
    assert "MSE / mlmc" in str(extended)
    extended.save(tmp_path / "extended.json")
    assert mlmc.load(tmp_path / "extended.json") == extended


def test_counts_from_a_pilot_are_priced_as_real_runs_turn_out(extended):
    """A two-stage MLMC run, written out: counts from the variances of a pilot, and priced with the true ones."""
    rng, noise, cost = np.random.default_rng(2), 2.0 ** -np.arange(4), 2.0 ** np.arange(4)
    true = np.array([2.0, *noise[1:] ** 2])
    seen = true * rng.chisquare(1999, (1000, 4)) / 1999
    counts = np.sqrt(seen / cost) / np.sqrt(seen * cost).sum(axis=1, keepdims=True)  # for a budget of 1
    row = next(row for row in extended.pilots if (row.label, row.pilot) == ("mlmc", 2000))
    excess = (true / counts).sum(axis=1).mean() / np.sqrt(true * cost).sum() ** 2
    assert row.budget_variance / row.relative_cost == pytest.approx(excess, abs=4 * row.budget_variance_error)
    assert row.planned_variance == pytest.approx(1, abs=4 * row.planned_variance_error)
    assert row.planned_cost == pytest.approx(row.relative_cost, abs=4 * row.planned_cost_error)
    bare = next(row for row in extended.pilots if (row.label, row.pilot) == ("wmlmc, unguarded", 10))
    assert bare.planned_variance > 1 + 4 * bare.planned_variance_error


def test_the_spread_of_theta_holds_the_exact_weights_and_narrows(extended):
    small, large = (row for row in extended.pilots if row.label == "wmlmc, unguarded")
    exact = np.array(next(row.theta for row in extended.pilots if row.method == "exact weights"))
    assert np.all((large.theta_low <= exact) & (exact <= large.theta_high))
    assert large.theta_high[-1] - large.theta_low[-1] < (small.theta_high[-1] - small.theta_low[-1]) / 5


@pytest.mark.parametrize(
    "bad", [{"lams": {}}, {"lams": {"wait": [1]}}, {"lams": {"weight": [1]}, "penalty": "printed"}]
)
def test_bad_mappings_of_lams(bad):
    with pytest.raises(ValueError, match="penalty"):
        mlmc.compare(geometric(), **QUICK | bad)


def test_the_errors_of_pilot_figures_are_their_spread_over_seeds():
    """The pooled pilots that stand in for the truth are noisy too. That is all the noise that a baseline has."""
    sampler, methods, found = geometric(), [checked_method("mc"), checked_method("mlmc"), checked_method("wmlmc")], []
    for seed in range(100):
        with running("test", sampler, finest_level=2, seed=seed, workers=1, executor=None) as session:
            plain, *_, weighted = pilot_study(session, sampler, methods, sizes=[20], repeats=10, finest_level=2)
        found.append([plain.figure("relative_cost"), plain.figure("over_wmlmc"), weighted.figure("planned_variance")])
    values, errors = np.transpose(found)
    ratios = np.sqrt(np.mean(errors**2, axis=1)) / values.std(axis=1)
    tolerance = 4 / np.sqrt(2 * len(found))
    assert ratios[:2] == pytest.approx(1, abs=tolerance)  # without the jackknife, the first is 0
    assert ratios[2] > 1 - tolerance  # a pilot that is a tenth of its truth shares noise with it, so this one is wide
