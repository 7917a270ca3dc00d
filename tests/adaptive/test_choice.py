"""The method "auto", on problems where one method is known to be several times quicker than the others."""

import pytest
from helpers import geometric

import mlmc
from mlmc.problems import get


@pytest.mark.parametrize(
    ("name", "rmse", "method"),
    [("european", 0.003, "mlqmc"), ("discrete-asian", 1e-4, "mlqmc"), ("up-and-out", 0.03, "ml2r")],
)
def test_it_finds_the_quickest_and_says_why(name, rmse, method):
    result = mlmc.estimate(get(name), rmse=rmse, method="auto", seed=1)
    assert result.method == method
    assert f"auto chose {method}. The others were predicted to take so many times as long: wmlmc" in result.message
    assert abs(result.value - get(name).exact) < 4 * rmse


def test_sobol_points_are_passed_over_at_a_barrier_on_the_grid():
    assert mlmc.estimate(get("discrete-barrier"), rmse=0.03, method="auto", seed=1).method != "mlqmc"


@pytest.mark.parametrize("sampler", [get("european"), get("digital"), geometric()], ids=lambda s: s.name)
def test_a_seed_repeats_it_on_any_workers_and_from_a_checkpoint(sampler, tmp_path):
    options = {"rel_rmse": 0.002, "method": "auto", "seed": 1}
    result = mlmc.estimate(sampler, workers=1, **options)
    for _ in range(2):
        assert mlmc.estimate(sampler, workers=2, checkpoint=tmp_path / "run.json", **options) == result
    tighter = mlmc.estimate(sampler, checkpoint=tmp_path / "run.json", **options | {"rel_rmse": 0.001})
    assert abs(tighter.value - result.value) < 4 * result.rmse


def test_the_cost_counts_the_pilot_and_the_trial():
    rows = []

    def function(z):
        rows.append(len(z))
        return (z > 0).sum(axis=1) % 2

    assert mlmc.estimate(mlmc.from_normals(function, dimension=20), rmse=0.001, method="auto", seed=1).cost == sum(rows)


def test_other_targets_and_quantities_get_a_method_and_are_told():
    results = [
        mlmc.estimate(get("european"), budget=1e6, method="auto", seed=1),
        mlmc.value_at_risk(get("bond-var"), rmse=0.2, method="auto", seed=1).var,
        mlmc.plan(get("european"), rmse=0.1, method="auto", seed=1),
    ]
    assert all(result.method == "wmlmc" and "auto chose wmlmc" in result.message for result in results)


def test_a_comparison_keeps_its_name():
    found = mlmc.compare(get("european"), methods=["auto"], rmse=0.1, repeats=2, pilots=[30], pilot_repeats=3, seed=1)
    assert [row.method for row in found.runs] == ["mlmc", "auto"]


def test_it_looks_ahead_at_the_real_target():
    """The pulse moves the mean by 3.5 ε, which its own looser pilot would pass over."""
    model = mlmc.SDE(lambda t, x: -0.002 * x + 0.448 * (64.9 <= 128 * t < 65.9), lambda t, x: 1.0, x0=0.0)
    result = mlmc.estimate(mlmc.PathSampler(model, mlmc.Terminal(lambda x: x)), rmse=0.001, method="auto", seed=1)
    assert result.finest_level > 7
    assert abs(result.value - 0.0035) < 4 * result.rmse


def test_it_serves_what_mlmc_serves():
    stiff = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=700, mean=0, sigma=37), mlmc.Terminal(lambda x: x))
    assert abs(mlmc.estimate(stiff, rmse=0.05, method="auto", seed=1).value) < 0.2
    huge = mlmc.from_normals(lambda z: 1e90 * z[:, 0] ** 2, dimension=1)
    assert mlmc.estimate(huge, rel_rmse=0.002, method="auto", seed=1).value == pytest.approx(1e90, rel=0.008)


@pytest.mark.parametrize("cap", [2e4, 1e5, 1e6])
def test_it_keeps_within_a_cap(cap):
    with pytest.warns(mlmc.ConvergenceWarning):
        assert mlmc.estimate(get("european"), rmse=0.0005, max_cost=cap, method="auto", seed=1).cost <= cap
