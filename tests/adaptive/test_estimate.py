import dataclasses
import math
import os
import subprocess
import sys

import numpy as np
import pytest
from helpers import METHODS, exact_levels, geometric, z_score
from hypothesis import given
from hypothesis import strategies as st

import mlmc
from mlmc import ConvergenceWarning, estimate
from mlmc.estimators import statistics
from mlmc.problems import get

every_method = pytest.mark.parametrize("method", METHODS)


def euler_mean(level):
    return 100 * (1 + 0.5 / 2**level) ** 2**level


def stock():
    return mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.5, sigma=0.3), mlmc.Terminal(lambda s: s))


class TestErrorBars:
    @every_method
    def test_the_interval_covers_at_a_fixed_level(self, method):
        sampler = stock()
        results = [estimate(sampler, rmse=0.3, finest_level=4, method=method, seed=s, workers=1) for s in range(600)]
        margin = 4 * math.sqrt(0.95 * 0.05 / 600)

        def coverage(truth):
            return np.mean([low <= truth <= high for low, high in (result.interval(0.95) for result in results)])

        assert abs(coverage(euler_mean(4)) - 0.95) < margin
        assert coverage(euler_mean(5)) < 0.95 - margin
        assert z_score([result.value for result in results], euler_mean(4)) < 4

    @every_method
    @pytest.mark.parametrize(("alpha", "beta"), [(0.5, 1.0), (1.0, 1.0), (2.0, 4.0)])
    def test_the_true_error_is_the_asked_one_with_fitted_rates(self, method, alpha, beta):
        sampler = geometric(alpha=alpha, beta=beta)

        def excess(**options):
            errors = np.array(
                [estimate(sampler, rmse=0.02, method=method, seed=s, workers=1, **options).value - 1 for s in range(60)]
            )
            return (np.mean(errors**2) - 0.02**2) / (np.std(errors**2) / math.sqrt(60))

        assert excess() < 4
        assert excess(finest_level=1) > 4

    @every_method
    def test_the_rows_add_up_to_the_result(self, method):
        result = estimate(get("barrier-bond"), rmse=0.3, finest_level=8, method=method, seed=1)
        rows = [row for row in result.levels if row.n]
        assert result.value == pytest.approx(sum(row.weight * row.mean for row in rows))
        assert result.std_error**2 == pytest.approx(sum(row.weight**2 * row.variance / row.n for row in rows))
        assert result.cost == pytest.approx(sum(row.n * row.cost for row in rows))
        assert (result.bias, result.rmse) == (0, result.std_error)

    def test_a_level_that_has_seen_no_event_keeps_a_variance(self):
        def rare(level, n, rng):
            z = rng.standard_normal(n)
            return z + (rng.random(n) < (0.1 if level < 2 else 1e-9)) * level, z, 1

        rows = estimate(mlmc.from_function(rare, beta=1), samples=[1000, 1000, 50], seed=1).levels
        assert rows[1].variance / 4 <= rows[2].variance <= rows[1].variance / 2  # half to all of its prediction

    def test_rare_events_on_fine_levels_do_not_bias_the_estimate(self, monkeypatch):
        def chance(level):
            return 0.02 * 2 ** (-level / 2)

        def levels(level, n, rng):
            z, u = rng.standard_normal(n), rng.random(n)
            return z + (u < chance(level)), z + (u < chance(level - 1)), 2.0**level

        def excess():
            """The mean error beyond a fifth of the error asked for, in its own standard errors."""
            sampler, options = (
                mlmc.from_function(levels, beta=0.5, chunk_size=2**15),
                {"rmse": 0.005, "finest_level": 10, "workers": 1},
            )
            errors = [(estimate(sampler, seed=s, **options).value - chance(10)) / 0.005 for s in range(200)]
            return (abs(np.mean(errors)) - 0.2) / (np.std(errors) / math.sqrt(200))

        assert excess() < 4
        monkeypatch.setattr(statistics._Expected, "believed", lambda self, seen: max(seen.variance, self.variance / 2))
        assert excess() > 4

    def test_levels_with_few_events_each_together_correct_their_prediction(self):
        def levels(level, n, rng):
            z, u = rng.standard_normal(n), rng.random(n)
            return z + (u < 0.02) - (u > 0.98), z, 1  # every correction has the variance 0.04, not the declared decay

        def variance_seen(samples):
            rows = estimate(mlmc.from_function(levels, beta=0.5), samples=samples, seed=1).levels
            return rows[2].variance / (0.04 / 2**0.5)

        assert variance_seen([1000, 5000] + [200] * 6) > 1.4 > variance_seen([1000, 5000, 20])

    def test_few_samples_widen_the_interval(self):
        result = estimate(geometric(), samples=[3], seed=1)
        assert result.interval()[1] - result.value == pytest.approx(4.302653 * result.std_error)
        assert "rough" in result.message


class TestTargets:
    @every_method
    def test_relative_error(self, method):
        result = estimate(geometric(mean=-20), rel_rmse=0.001, method=method, seed=1)
        assert 0.0007 * 20 < result.rmse <= 0.001 * abs(result.value)
        assert abs(result.value + 20) < 3 * 0.02

    @every_method
    @pytest.mark.parametrize("budget", [3e3, 1e7])
    def test_a_budget_is_spent_and_not_exceeded(self, method, budget):
        result = estimate(get("european"), budget=budget, method=method, seed=1)
        assert result.converged
        assert 0.98 * budget <= result.cost <= budget
        assert abs(result.value - get("european").exact) < 4 * result.rmse

    @given(st.floats(50, 1e6), st.sampled_from(METHODS), st.booleans(), st.integers(0, 99))
    @pytest.mark.filterwarnings("ignore::mlmc.ConvergenceWarning")
    def test_no_run_costs_more_than_its_cap(self, cap, method, paths, seed):
        result = estimate(get("digital") if paths else geometric(), rmse=0.004, max_cost=cap, method=method, seed=seed)
        assert result.cost <= cap
        assert result.rmse <= 0.004 or not result.converged

    def test_samples_are_drawn_exactly(self):
        drawn = []

        def counting(level, n, rng):
            drawn.append(rng.random(n))
            return drawn[-1], None, 1

        result = estimate(mlmc.from_function(counting), samples=[10], workers=3)
        assert (result.levels[0].n, result.cost, sum(map(len, drawn))) == (10, 10, 10)
        assert result.value == pytest.approx(np.concatenate(drawn).mean())

    def test_plain_monte_carlo_pays_for_no_coarse_path(self):
        assert estimate(get("european"), samples=1000, finest_level=4, method="mc").cost == 16_000
        result = estimate(get("european"), rmse=0.1, finest_level=4, method="mc")
        assert result.cost == 16 * result.levels[4].n

    def test_the_bias_share_limits_the_bias(self):
        loose, tight = (estimate(stock(), rmse=0.2, bias_share=share, seed=1) for share in (0.5, 0.01))
        assert tight.bias <= 0.02 < loose.bias <= 0.2 * 0.5**0.5


class TestCaps:
    @every_method
    @pytest.mark.parametrize(
        ("cap", "message"),
        [
            ({"max_level": 4}, "remains at max_level = 4"),
            ({"max_level": 1}, "fewer than three levels"),
            ({"max_level": 0}, "fewer than three levels"),
            ({"max_cost": 1e6}, "max_cost = 1e\\+06"),
        ],
    )
    def test_a_cap_returns_what_it_has(self, cap, message, method):
        with pytest.warns(ConvergenceWarning, match=message):
            result = estimate(get("barrier-bond"), rmse=0.1, method=method, seed=1, **cap)
        assert not result.converged
        assert 20 < result.value < 40
        assert result.rmse > 0.1
        assert "NOT CONVERGED" in str(result)

    @pytest.mark.parametrize("rmse", [1e-9, 1e-300])
    def test_a_hopeless_target_returns_at_once(self, rmse):
        with pytest.warns(ConvergenceWarning, match="Loosen the target"):
            assert estimate(get("european"), rmse=rmse, seed=1).cost < 3e5

    def test_a_cap_that_is_not_reached_changes_nothing(self):
        options = {"rmse": 0.05, "method": "mc", "finest_level": 3, "seed": 1}
        assert estimate(geometric(), **options, max_cost=1e8) == estimate(geometric(), **options)

    @pytest.mark.parametrize("part", [0.01, 0.5, 0.8])
    def test_a_cap_that_stops_a_run_is_spent_and_named(self, part):
        cap = part * estimate(get("european"), rmse=0.02, seed=1).cost
        with pytest.warns(ConvergenceWarning, match="stopped by max_cost"):
            assert estimate(get("european"), rmse=0.02, max_cost=cap, seed=1).cost > 0.99 * cap

    def test_a_cap_below_the_first_stable_grid_is_named(self):
        model = mlmc.Vasicek(r0=0.03, kappa=5, mean=0.04, sigma=0.01)
        rate = mlmc.PathSampler(model, mlmc.Terminal(lambda r: r), maturity=10)
        with pytest.warns(ConvergenceWarning, match="raise steps"):
            estimate(rate, rmse=1e-3, max_level=4, seed=1)

    def test_a_relative_error_of_zero_ends(self):
        noise = mlmc.SDE(lambda t, x: 0, lambda t, x: 1, x0=0)
        with pytest.warns(ConvergenceWarning, match="give rmse in place of rel_rmse"):
            assert not estimate(mlmc.PathSampler(noise, mlmc.Terminal(lambda x: x)), rel_rmse=0.05, seed=1).converged


class TestWeights:
    @pytest.mark.parametrize("target", [{"rmse": 1.0}, {"budget": 1e6}, {"samples": [900, 500, 300]}])
    def test_lam_zero_gives_the_bits_of_wmlmc(self, target):
        plain = estimate(get("barrier-bond"), method="wmlmc", seed=3, **target)
        regularised = estimate(get("barrier-bond"), method="rwmlmc", lam=0, seed=3, **target)
        assert dataclasses.replace(regularised, method="wmlmc", lam=None, penalty=None) == plain

    def test_lam_shrinks_the_weights(self):
        runs = [estimate(get("european"), samples=[10**4] * 4, method="rwmlmc", lam=lam, seed=1) for lam in (0, 0.1)]
        assert runs[1].levels[1].theta == pytest.approx(runs[0].levels[1].theta / 1.1)

    def test_weights_save_cost_on_the_barrier_bond(self):
        costs = {m: estimate(get("barrier-bond"), rmse=0.1, finest_level=8, method=m, seed=1).cost for m in METHODS}
        assert costs["wmlmc"] < min(costs["mc"], 0.6 * costs["mlmc"])

    def test_automatic_lam_keeps_a_tight_coupling_cheap(self):
        call = get("european", scheme="milstein")
        plain, automatic = (estimate(call, rmse=0.01, method=m, seed=1) for m in ("wmlmc", "rwmlmc"))
        assert automatic.lam == "auto"
        assert automatic.cost < 1.1 * plain.cost


class TestSeeds:
    @every_method
    @pytest.mark.parametrize("make", [lambda: get("heston"), geometric], ids=["paths", "function"])
    def test_any_number_of_workers_gives_the_same_bits(self, make, method):
        first, *others = (estimate(make(), rel_rmse=0.002, method=method, seed=7, workers=w) for w in (1, 2, 5))
        assert all(other == first for other in others)
        assert estimate(make(), rel_rmse=0.002, method=method, seed=8).value != first.value

    def test_a_fresh_seed_is_recorded(self):
        first, second = (estimate(get("european"), rmse=0.1) for _ in range(2))
        assert first.seed != second.seed
        assert estimate(get("european"), rmse=0.1, seed=first.seed) == first


@pytest.mark.skipif(not os.path.exists("/proc/self/status"), reason="reads Linux's peak memory")
@pytest.mark.parametrize("call", ["estimate(get('european')", "value_at_risk(get('european')"])
def test_memory_does_not_grow_with_the_samples(call):
    script = f"""
import re, mlmc
from mlmc.problems import get
def peak(): return int(re.search(r"VmHWM:\\s+(\\d+)", open("/proc/self/status").read())[1])
for n in (10**7, 10**8):
    mlmc.{call}, samples=[n], seed=1)
    print(peak())
get('european').sample(0, 2 * 10**7)
print(peak())
"""
    small, large, kept = map(int, subprocess.check_output([sys.executable, "-c", script]).split())
    assert large < 1.1 * small < kept


class TestHardCases:
    @every_method
    def test_exact_levels(self, method):
        result = estimate(exact_levels(lambda n, rng: rng.standard_normal(n)), rmse=0.01, method=method, seed=1)
        assert result.converged
        assert result.finest_level <= 4
        assert result.bias < 0.005  # what a jump could add that is too rare to have been seen
        assert "exactly zero" in result.message
        assert np.isfinite([dataclasses.astuple(row) for row in result.levels]).all()

    @every_method
    @pytest.mark.parametrize("target", [{"rmse": 0.1}, {"rel_rmse": 0.1}, {"budget": 1e6}])
    def test_a_constant(self, method, target):
        result = estimate(exact_levels(lambda n, rng: np.full(n, 2.5)), method=method, **target)
        assert (result.value, result.std_error, result.converged, result.interval()) == (2.5, 0, True, (2.5, 2.5))

    @every_method
    @pytest.mark.parametrize("target", [{"rmse": 0.1}, {"rel_rmse": 0.1}, {"samples": [100, 100]}])
    def test_nothing_seen(self, method, target):
        with pytest.warns(ConvergenceWarning, match="No sample was non-zero"):
            assert not estimate(get("digital", strike=1000), method=method, seed=1, **target).converged

    @every_method
    def test_an_event_too_rare_for_the_pilot_is_found(self, method):
        digital = get("digital", strike=200)
        result = estimate(digital, rmse=0.1 * digital.exact, pilot=100, method=method, seed=1)
        assert abs(result.value / digital.exact - 1) < 0.3

    @every_method
    def test_an_equation_with_no_noise(self, method):
        sampler = mlmc.PathSampler(mlmc.SDE(lambda t, x: x, lambda t, x: 0, x0=1), mlmc.Terminal(lambda x: x))
        result = estimate(sampler, rmse=0.001, method=method)
        assert result.std_error == 0
        assert abs(result.value - math.e) < 0.001

    @every_method
    def test_nothing_cancels_far_from_zero(self, method):
        payoff = mlmc.Terminal(lambda s, offset: offset + s, parameters={"offset": 0})
        far = mlmc.Terminal(payoff.finish, parameters={"offset": 1e9})
        runs = [estimate(mlmc.PathSampler(stock().model, p), rmse=0.5, method=method, seed=1) for p in (payoff, far)]
        assert runs[1].std_error == pytest.approx(runs[0].std_error, rel=0.01)
        assert runs[1].levels[-1].kurtosis == pytest.approx(runs[0].levels[-1].kurtosis, rel=0.01)

    @every_method
    def test_a_wrong_coupling_is_named(self, method):
        def levels(level, n, rng):
            z = rng.standard_normal(n)
            return z, z + (level == 2), 1

        with pytest.warns(ConvergenceWarning, match="do not telescope: the coarse mean on level 2"):
            assert not estimate(mlmc.from_function(levels), rmse=0.01, method=method, seed=1).converged

    @pytest.mark.parametrize("run", [estimate, lambda sampler, **k: mlmc.plan(sampler, **k).run(seed=1)])
    def test_corrections_too_rare_for_the_pilot_are_not_taken_as_exact(self, run):
        def levels(level, n, rng):
            u = rng.random(n)
            return *(u < 0.5 + 2e-3 * (1 - 2.0**-k) for k in (level, level - 1)), 1

        sampler = mlmc.from_function(levels, alpha=1, chunk_size=2**15)
        results = [run(sampler, rmse=4e-4, pilot=100, seed=seed) for seed in range(6)]
        assert min(result.finest_level for result in results) > 2

    def test_a_function_that_seeds_itself_gets_a_warning(self):
        with pytest.warns(UserWarning, match="did not use the rng"):
            estimate(exact_levels(lambda n, rng: np.random.default_rng(42).random(n)), rmse=0.1)

    def test_an_error_bar_that_rests_on_a_few_events_is_flagged(self):
        with pytest.warns(ConvergenceWarning, match="unreliable: level 0 has only"):
            estimate(exact_levels(lambda n, rng: rng.random(n) < 3e-5), rmse=5e-5, finest_level=0, seed=1)

    def test_measured_time_as_cost(self):
        result = estimate(mlmc.from_function(lambda level, n, rng: (z := rng.random(n), z)), rmse=0.001, seed=1)
        assert abs(result.value - 0.5) < 0.004
        assert 0 < result.cost < 60

    @pytest.mark.parametrize(
        ("broken", "message"),
        [
            (lambda n: (np.full(n, np.nan), np.zeros(n), 1), "NaN on level 2"),
            (lambda n: (np.zeros(n), np.full(n, np.inf), 1), "infinite value on level 2, in .* coarse"),
            (lambda n: (np.zeros(n + 1), np.zeros(n), 1), "wrong length on level 2"),
            (lambda n: (np.zeros(n), np.zeros(n), -1), "cost of one sample on level 2"),
            (lambda n: (np.zeros(n) * 1j, np.zeros(n), 1), "level 2 must be an array of real numbers"),
            (lambda n: (np.arange(n) * 1e200, np.zeros(n), 1), "level 2 are too large"),
            (lambda n: (np.zeros((n, 2)), np.zeros((n, 2)), 1), "1 outputs, then 2 on level 2"),
            (lambda n: np.zeros(n), "must return .* on level 2"),
            (lambda n: 1 / 0, "ZeroDivisionError on level 2: division by zero"),
        ],
    )
    @pytest.mark.filterwarnings("ignore:the level function did not use the rng")
    def test_a_broken_sampler(self, broken, message):
        sampler = mlmc.from_function(lambda level, n, rng: broken(n) if level == 2 else (*rng.random((2, n)), 1))
        with pytest.raises(mlmc.SamplerError, match=message):
            estimate(sampler, rmse=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rmse": -1}, "rmse must be a positive"),
        ({"rmse": math.nan}, "rmse must be a positive"),
        ({"rmse": "0.1"}, "rmse must be a positive"),
        ({"rel_rmse": 5}, "rel_rmse is a fraction"),
        ({"budget": 3}, "budget = 3 cannot pay .* which cost 20"),
        ({}, "exactly one target"),
        ({"rmse": 1, "budget": 1}, "got rmse and budget"),
        ({"samples": 100}, "a count for each level"),
        ({"samples": [100, 1]}, r"samples\[1\]"),
        ({"samples": [9, 9], "finest_level": 3}, "must hold 4 counts"),
        ({"rmse": 1, "method": "wmlcm"}, "Did you mean 'wmlmc'"),
        ({"rmse": 1, "method": "rwmlmc", "lam": -0.1}, "lam must be a finite number, 0 or more"),
        ({"rmse": 1, "lam": 0.3}, "belong to the method 'rwmlmc'"),
        ({"rmse": 1, "method": "rwmlmc", "penalty": "printed"}, "a number for lam"),
        ({"rmse": 1, "finest_level": 5, "max_level": 3}, "above max_level"),
        ({"rmse": 1, "workers": 0}, "workers must be"),
        ({"rmse": 1, "seed": -1}, "seed must be"),
        ({"rmse": 1, "pilot": 1}, "pilot must be"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        estimate(get("european"), **options)


def test_a_result_is_immutable_and_draws_itself():
    result = estimate(get("european"), rmse=0.1, seed=1)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0
    assert list(result.plot().axes[1].lines[0].get_ydata()) == [row.n for row in result.levels]
