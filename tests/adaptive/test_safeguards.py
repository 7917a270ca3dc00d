"""Each safeguard, on the case that needs it, and the same case with that safeguard taken away."""

import math
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import exact_levels, geometric

import mlmc
from benchmarks.families import pareto, pareto_levels
from mlmc.adaptive import safeguards
from mlmc.execution.run import Run

pytestmark = pytest.mark.filterwarnings("ignore::mlmc.ConvergenceWarning")


@pytest.fixture
def remove(monkeypatch):
    return lambda name: monkeypatch.setattr(
        safeguards, "SAFEGUARDS", [each for each in safeguards.SAFEGUARDS if each is not getattr(safeguards, name)]
    )


def test_check_coupling_stops_a_run_before_it_spends(remove):
    def levels(level, n, rng):
        z = rng.standard_normal(n)
        return z, z + (level == 1), 2**level

    sampler = mlmc.from_function(levels, chunk_size=2**15)
    stopped = mlmc.estimate(sampler, rmse=0.002, finest_level=2, seed=1)
    assert "do not telescope" in stopped.message
    remove("check_coupling")
    assert mlmc.estimate(sampler, rmse=0.002, finest_level=2, seed=1).cost > 10 * stopped.cost


def test_resolve_variances_finds_an_event_that_the_pilot_missed(remove):
    def run():
        sampler = exact_levels(lambda n, rng: rng.random(n) < 3e-4)
        return mlmc.estimate(sampler, rmse=3e-5, finest_level=0, pilot=50, seed=1).value

    assert abs(run() - 3e-4) < 1.2e-4
    remove("resolve_variances")
    assert run() == 0


def test_refuse_hopeless_returns_at_once(remove, monkeypatch):
    def limited(run, requests):
        if run.spent > 1e7:
            raise TimeoutError
        return draw(run, requests)

    draw = Run.draw
    monkeypatch.setattr(Run, "draw", limited)
    assert "Loosen the target" in mlmc.estimate(mlmc.problems.get("european"), rmse=1e-9, seed=1).message
    remove("refuse_hopeless")
    with pytest.raises(TimeoutError):
        mlmc.estimate(mlmc.problems.get("european"), rmse=1e-9, seed=1)


def test_sharpen_bias_saves_levels_where_the_corrections_are_mostly_noise(remove):
    def cost():
        call = mlmc.problems.get("european")
        return np.mean([mlmc.estimate(call, rmse=0.02, method="mc", seed=seed).cost for seed in range(10)])

    sharpened = cost()
    remove("sharpen_bias")
    assert cost() > 1.5 * sharpened


def test_within_growth_keeps_a_wild_first_variance_from_setting_the_counts(monkeypatch):
    def cost():
        drawn = [0]

        def levels(level, n, rng):
            drawn[0] += n
            return rng.standard_normal(n) * (30 if drawn[0] < 1100 else 1), None, 1

        return mlmc.estimate(
            mlmc.from_function(levels, chunk_size=2**15), rmse=0.01, finest_level=0, workers=1, seed=1
        ).cost

    limited = cost()
    monkeypatch.setattr(safeguards, "within_growth", lambda level, coupled, wanted, have=0: math.ceil(wanted))
    assert cost() > 3 * limited


def test_is_settled_adds_no_levels_while_the_value_is_noise(monkeypatch):
    def finest():
        sampler = geometric(mean=0.0, bias=0.01)
        return np.mean([mlmc.estimate(sampler, rel_rmse=0.01, max_cost=1e6, seed=s).finest_level for s in range(4)])

    waiting = finest()
    monkeypatch.setattr(safeguards, "is_settled", lambda goal: True)
    assert waiting < finest()


@pytest.mark.parametrize("family", [pareto, pareto_levels])
def test_an_infinite_variance_is_reported(family, monkeypatch):
    def alarms(index):
        results = [mlmc.estimate(family(index).sampler, rmse=0.1, max_cost=3e6, seed=seed) for seed in range(20)]
        return sum("seems infinite" in result.message and not result.converged for result in results)

    assert alarms(1.5) >= 12
    assert alarms(3.5) == 0
    monkeypatch.setattr(safeguards, "with_tails_checked", lambda state, settings, values: state)
    assert alarms(1.5) == 0


def test_studies_on_two_threads_leave_the_warnings_alone():
    def study(seed):
        return mlmc.coverage(geometric(), exact=1.0, runs=5, rmse=0.05, seed=seed, workers=1)

    with warnings.catch_warnings():
        warnings.simplefilter("error", mlmc.ConvergenceWarning)
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(study, range(6)))
        with pytest.raises(mlmc.ConvergenceWarning):
            mlmc.estimate(geometric(), rmse=0.01, max_level=2, seed=1)
