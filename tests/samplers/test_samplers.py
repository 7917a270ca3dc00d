"""Samplers from elsewhere: Giles's convention, several outputs, a last level, nested sampling and a PDE."""

import json
import runpy
import warnings
from pathlib import Path

import numpy as np
import pytest
from helpers import METHODS, geometric, z_score
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import mlmc
from mlmc import ConvergenceWarning, estimate
from mlmc.samplers.abilities import regridded
from mlmc.samplers.contract import Batch, Chunk


def six_sums(fine, coarse):
    y = fine - coarse
    return [*(np.sum(y**k) for k in (1, 2, 3, 4)), fine.sum(), np.sum(fine**2)]


def in_giles_style(offset=0.0, **options):
    """The limit is 1 + offset. `kept` holds every value drawn, by level."""
    rng, kept, inner = np.random.default_rng(1), {}, geometric(mean=1 + offset)

    def level_function(level, n):
        batch = inner.sample(level, n, seed=int(rng.integers(2**40)))
        kept.setdefault(level, []).append((batch.fine, batch.coarse))
        return six_sums(batch.fine, batch.coarse), n * batch.cost

    return mlmc.from_giles(level_function, **options), kept


class TestGiles:
    @pytest.mark.parametrize("method", ["mc", "mlmc", "ml2r"])
    def test_it_reaches_the_limit(self, method):
        result = estimate(in_giles_style(alpha=1)[0], rmse=0.01, method=method)
        assert abs(result.value - 1) < 0.04 < abs(geometric().sample(2, 10**5, seed=1).fine.mean() - 1)
        assert result.converged
        assert "takes no seed" in result.message

    @given(st.integers(3, 200_000))
    def test_merged_sums_give_the_moments_of_the_values(self, n):
        sampler, kept = in_giles_style()
        row = mlmc.diagnose(sampler, finest_level=1, samples=n, rmse=[]).levels[1]
        fine, coarse = np.concatenate(kept[1], axis=1)[:, -n:]  # the earlier ones were for looking ahead
        y = fine - coarse
        expected = (y.mean(), y.var(ddof=1), stats.kurtosis(y, fisher=False), fine.mean(), fine.var(ddof=1), 2, None)
        found = (row.mean, row.variance, row.kurtosis, row.mean_fine, row.variance_fine, row.cost, row.rho)
        assert found == pytest.approx(expected)

    def test_a_variance_lost_to_rounding_is_not_reported_as_zero(self):
        result = estimate(in_giles_style(offset=1e9)[0], samples=[1000])
        assert result.std_error > np.sqrt(2 / 1000)

    @pytest.mark.parametrize(
        ("use", "message"),
        [
            (lambda s: estimate(s, rmse=0.1, method="wmlmc"), "covariance of fine and coarse"),
            (lambda s: mlmc.plan(s, rmse=0.1, method="rwmlmc"), "covariance of fine and coarse"),
            (lambda s: mlmc.compare(s), "covariance of fine and coarse"),
            (lambda s: mlmc.value_at_risk(s, rmse=0.1), "only their sums"),
            (lambda s: s.sample(0, 10), "only their sums"),
        ],
    )
    def test_it_says_what_it_cannot_do(self, use, message):
        with pytest.raises(mlmc.InputError, match=message):
            use(in_giles_style()[0])

    @pytest.mark.parametrize(
        ("returned", "message"),
        [
            (lambda n: ([n, 2 * n], n), "sums holds 2 numbers"),
            (lambda n: ([n, 2 * n, 0, 9 * n, n, np.nan], n), "sums must be finite"),
            (lambda n: ([n, 2 * n, 0, 4 * n, n, 2 * n], 0), "cost must be a positive"),
            (lambda n: ([3 * n, n, 0, n, 3 * n, n], n), "too small for its sum"),
            (lambda n: ([n, 2 * n, 0, 9 * n, 0, 2 * n], n), "ΣY differs from ΣP"),
            (lambda n: ([n, 2 * n, 0, 0, n, 2 * n], n), "ΣY⁴ is too small"),
            (lambda n: 1.0, "must return .sums, cost."),
        ],
    )
    def test_broken_sums(self, returned, message):
        with pytest.raises(mlmc.SamplerError, match=f"level 0.*{message}"):
            estimate(mlmc.from_giles(lambda level, n: returned(n)), rmse=0.1)


def summing(draw, *, cost=lambda n: n, divide=False, **options):
    """A from_giles sampler whose correction is draw(level, n)."""

    def level_function(level, n):
        y = draw(level, n)
        return np.array(six_sums(y, 0 * y)) / (n if divide else 1), cost(n)

    return mlmc.from_giles(level_function, **options)


class TestMistakesInALevelFunction:
    @pytest.mark.parametrize(
        ("first", "size", "samples"),
        [(0, None, [3000]), (0, 2**16, [3000]), (0, 1, [50]), (2, None, [900] * 3), (2, None, [900, 900, 20])],
    )
    def test_one_that_seeds_itself_is_refused(self, first, size, samples):
        own = np.random.default_rng(1)
        sampler = summing(lambda k, n: (np.random.default_rng(42) if k >= first else own).random(n), chunk_size=size)
        with pytest.raises(mlmc.SamplerError, match=f"level {first}, .* identical sums"):
            estimate(sampler, samples=samples, workers=1)

    @pytest.mark.filterwarnings("ignore::mlmc.ConvergenceWarning")
    @pytest.mark.parametrize("size", [1, 2, 50])
    @pytest.mark.parametrize("chance", [0.5, 0.02, 1.0])
    def test_sums_that_are_equal_by_chance_or_constant_are_not(self, chance, size):
        rng = np.random.default_rng(1)
        sampler = summing(lambda level, n: 0.7 * (rng.random(n) < chance), chunk_size=size)
        result = estimate(sampler, samples=[300], workers=1)
        assert abs(result.value - 0.7 * chance) <= 4 * 0.7 * np.sqrt(chance * (1 - chance) / 300) + 1e-12

    @given(st.integers(-6, 6), st.sampled_from([0, 1, 20]), st.sampled_from([np.float32, float]), st.integers(0, 99))
    def test_means_are_refused_and_sums_never(self, power, offset, kind, seed):
        def draw(level, n):
            return (10.0**power * (offset + np.random.default_rng(seed).standard_normal(n))).astype(kind)

        assert [summing(draw).moments(Chunk(0, 0, 0, n))[0].n for n in (1, 2, 500)] == [1, 2, 500]
        with pytest.raises(mlmc.SamplerError, match="do not divide by n"):
            summing(draw, divide=True).moments(Chunk(0, 0, 0, 500))

    @staticmethod
    def costing(convention, cost, seed=1):
        rng = np.random.default_rng(seed)
        if convention == "giles":
            return summing(lambda level, n: rng.random(n), cost=lambda n: cost(n, rng))
        return mlmc.from_function(lambda level, n, rng: (rng.random(n), rng.random(n), cost(n, rng)))

    @pytest.mark.parametrize(
        ("convention", "cost", "advice"),
        [
            ("function", lambda n, rng: 3 * n, "divide it by n"),
            ("function", lambda n, rng: rng.integers(8, 12, n).sum(), "divide it by n"),
            ("giles", lambda n, rng: 3, "multiply it by n"),
        ],
    )
    def test_a_cost_in_the_other_convention_warns_once(self, convention, cost, advice):
        with pytest.warns(UserWarning, match=advice) as caught:
            estimate(self.costing(convention, cost), rmse=0.002, finest_level=0, seed=1, workers=1)
        assert len(caught) == 1

    @pytest.mark.parametrize(
        ("convention", "cost"),
        [
            ("function", lambda n, rng: rng.lognormal(0, 3, n).mean()),
            ("function", lambda n, rng: np.where(rng.random(n) < 0.02, 1000, 1).mean()),
            ("function", lambda n, rng: 1 + 1000 / n),
            ("giles", lambda n, rng: 1000 + rng.random() + n / 1000),
        ],
    )
    def test_random_costs_and_overheads_do_not(self, convention, cost):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            for seed in range(10):
                result = estimate(
                    self.costing(convention, cost, seed), rmse=0.004, finest_level=0, seed=seed, workers=1
                )
                assert abs(result.value - 0.5) < 4 * result.std_error


class TestMap:
    @pytest.mark.parametrize("wrap", [lambda sampler: sampler, mlmc.Antithetic])
    def test_values_that_keep_only_their_mean_are_refused(self, wrap):
        with pytest.raises(mlmc.InputError, match="wrong mean"):
            wrap(mlmc.problems.get("heston", scheme="milstein")).map(lambda v: np.maximum(v - 20, 0))

    def test_one_of_several_outputs_may_be_chosen(self):
        several = mlmc.from_function(lambda level, n, rng: (rng.random((n, 2)) * [1, 4], None, 1))
        result = estimate(several.map(lambda values: values[:, 1]), samples=[1000], seed=1)
        assert abs(result.value - 2) < 4 * result.std_error < 0.5

    def test_it_keeps_the_step(self):
        sampler = regridded(geometric(), maturity=5.0, steps=2)
        assert [sampler.map(np.abs).map(np.sqrt).step(level) for level in (0, 2)] == [2.5, 0.625]

    def test_it_hides_no_nan(self):
        class Broken(mlmc.Sampler):
            def chunk_size(self, level, cost):
                return 100

            def draw(self, chunk):
                return Batch(np.full(chunk.n, np.nan), np.zeros(chunk.n), 1.0)

        with pytest.raises(mlmc.SamplerError, match="NaN on level 0"):
            estimate(Broken().map(lambda values: values > 0), samples=[10])


class TestSeveralOutputs:
    SCALES = np.array([0.1, 3.0, 1.0])

    def sampler(self):
        return geometric(alpha=1).map(lambda values: values[:, None] * self.SCALES)

    @pytest.mark.parametrize("method", METHODS)
    def test_the_worst_meets_the_target_and_sets_the_cost(self, method):
        result = estimate(self.sampler(), rmse=0.03, method=method, seed=1)
        assert (result.converged, result.leader) == (True, 1)
        assert 0.02 < result.rmse.max() == result.outputs[1].rmse <= 0.03
        assert np.all(np.abs(result.value - self.SCALES) < 4 * result.rmse)
        assert np.all((result.interval()[0] < result.value) & (result.value < result.interval()[1]))

    def test_the_worst_bias_sets_the_finest_level(self):
        def levels(level, n, rng):
            z = rng.standard_normal((n, 2)) * [1.0, 0.01]
            return z + [0, 2.0**-level], z + [0, 2.0 ** (1 - level)], 2.0**level  # noqa: RUF005

        result = estimate(mlmc.from_function(levels), rmse=0.01, seed=1)
        assert result.finest_level >= 8
        assert np.all(np.abs(result.value) < 0.04)

    def test_a_rare_event_in_one_output_is_looked_for(self):
        sampler = mlmc.from_normals(lambda z: np.c_[z[:, 0], 100 * (z[:, 1] < 3.5)], dimension=2)
        result = estimate(sampler, rmse=0.1, seed=1).outputs[1]
        assert abs(result.value - 100 * stats.norm.cdf(3.5)) < 4 * result.std_error < 0.1

    def test_the_output_that_failed_is_named(self):
        with pytest.warns(ConvergenceWarning, match="Output 1 failed. No sample was non-zero"):
            result = estimate(geometric().map(lambda v: v[:, None] * [1, 0]), rmse=0.1, seed=1)
        assert [output.converged for output in result.outputs] == [True, False]

    def test_the_result_is_plain_data_and_repeats(self):
        first, second = (estimate(self.sampler(), budget=1e5, seed=1, workers=w) for w in (1, 3))
        assert first == second
        assert json.loads(json.dumps(first.to_dict()))["value"] == first.value.tolist()
        assert "Levels, for output 1" in str(first)

    @pytest.mark.parametrize("study", [mlmc.plan, mlmc.compare, lambda s, **k: mlmc.coverage(s, exact=1, **k)])
    def test_what_needs_one_output_says_so(self, study):
        with pytest.raises(mlmc.InputError, match="needs one output, not 3"):
            study(self.sampler(), rmse=0.5)


class TestLastLevel:
    @staticmethod
    def sampler(last, **options):
        """Only level 3 has the mean 0."""

        def levels(level, n, rng):
            assert level <= last
            z = rng.standard_normal(n)
            return *(z * (1 + k / 10) + [0.4, 0.4, 0.4, 0.0][k] for k in (level, level - 1)), 2.0**level

        return mlmc.from_function(levels, last_level=last, **options)

    @pytest.mark.parametrize("method", METHODS)
    @pytest.mark.parametrize("run", [estimate, lambda s, **k: mlmc.plan(s, **k).run(seed=2)])
    def test_an_exact_one_is_reached_and_has_no_bias(self, run, method):
        result = run(self.sampler(3, last_is_exact=True), rmse=0.01, method=method, seed=1)
        assert (result.converged, result.bias, result.finest_level) == (True, 0, 3)
        assert abs(result.value) < 0.04
        assert "finest level is exact" in result.message

    def test_one_that_is_not_exact_leaves_its_bias_and_says_so(self):
        with pytest.warns(ConvergenceWarning, match="remains at level 3. The sampler has no finer level"):
            assert estimate(geometric(last_level=3), rmse=0.01, seed=1).bias > 0.05
        assert estimate(geometric(last_level=9), rmse=0.2, seed=1).finest_level < 9

    @pytest.mark.parametrize(
        ("use", "message"),
        [
            (lambda s: s.sample(4, 10), "last level is 3"),
            (lambda s: estimate(s, rmse=1, finest_level=4), "last level is 3"),
            (lambda s: estimate(s, samples=[9] * 5), "last level is 3"),
            (lambda s: mlmc.diagnose(s, finest_level=4), "last level is 3"),
            (lambda s: estimate(s, rmse=1, method="ml2r"), "last level is exact"),
            (lambda s: geometric(last_is_exact=True), "needs last_level"),
        ],
    )
    def test_no_level_beyond_it_is_asked_for(self, use, message):
        with pytest.raises(mlmc.InputError, match=message):
            use(self.sampler(3, last_is_exact=True))


class TestNested:
    @staticmethod
    def sampler(**options):
        """The inner mean of K samples is N(0, 1 + 4/K)."""
        return mlmc.NestedSampler(
            lambda n, rng: rng.standard_normal(n),
            lambda y, k, rng: y[:, None] + 2 * rng.standard_normal((len(y), k)),
            **options,
        )

    @pytest.mark.parametrize("antithetic", [True, False])
    @pytest.mark.parametrize("mapped", [True, False])
    def test_fine_and_coarse_have_the_means_of_their_inner_counts(self, antithetic, mapped):
        options = {"inner_samples": 2, "refinement": 3, "antithetic": antithetic}
        sampler = self.sampler(**options).map(np.square) if mapped else self.sampler(function=np.square, **options)
        batch = sampler.sample(1, 50_000, seed=1)
        assert batch.cost == 6
        assert max(z_score(batch.fine, 1 + 4 / 6), z_score(batch.coarse, 1 + 4 / 2)) < 4 < z_score(batch.coarse, 5 / 3)

    def test_a_level_too_large_for_one_call_is_drawn_in_parts(self):
        sampler = mlmc.NestedSampler(lambda n, rng: rng.random(n), lambda y, k, rng: np.tile(y[:, None], k))
        outer = mlmc.from_function(lambda level, n, rng: (y := rng.random(n), y, 1))
        assert sampler.sample(18, 3, seed=1).fine == pytest.approx(outer.sample(18, 3, seed=1).fine)

    def test_the_antithetic_split_raises_beta(self):
        split, single = (
            mlmc.diagnose(self.sampler(function=np.abs, inner_samples=8, antithetic=a), samples=4000, rmse=[], seed=1)
            for a in (True, False)
        )
        assert (split.beta, single.beta) == pytest.approx((1.5, 1.0), abs=0.15)

    @pytest.mark.parametrize(
        ("parts", "message"),
        [
            ({"outer": lambda n, rng: np.zeros(n + 1)}, "outer must return a row for each"),
            ({"inner": lambda y, k, rng: y}, "inner must return shape"),
            ({"inner": lambda y, k, rng: 1 / 0}, "inner raised ZeroDivisionError on level 0"),
            ({"function": np.sum}, "function must return a value for each"),
            ({"function": lambda x: x * np.nan}, "NaN on level 0"),
            ({"inner": lambda y, k, rng: np.full((len(y), k), np.nan), "function": np.signbit}, "inner returned NaN"),
            ({"inner": lambda y, k, rng: np.full((len(y), k), np.inf), "function": np.sign}, "inner returned an inf"),
            ({"outer": lambda n, rng: np.full(n, np.nan)}, "outer returned NaN on level 0"),
            ({"outer": 3}, "outer must be a function"),
        ],
    )
    def test_broken_parts(self, parts, message):
        good = {"outer": lambda n, rng: rng.random(n), "inner": lambda y, k, rng: rng.random((len(y), k))}
        with pytest.raises(mlmc.InputError, match=message):
            estimate(mlmc.NestedSampler(**good | parts), rmse=0.1)


def test_the_elliptic_example_agrees_with_quadrature():
    """The flux is 1 − x, so u(x) = ∫ (1 − s)/a(s) ds, and 1/a is lognormal."""
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "elliptic.py"))
    exact = [
        integrate.quad(lambda s: (1 - s) * np.exp(np.sum(example["modes"](s) ** 2) / 2), 0, end)[0] for end in (0.5, 1)
    ]
    result, coarse = (estimate(example["sampler"], rmse=0.001, finest_level=level, seed=1) for level in (None, 0))
    assert np.abs(result.value - exact).max() < 0.004 < np.abs(coarse.value - exact).max()
    assert mlmc.diagnose(example["sampler"], finest_level=8, samples=500, rmse=[], seed=1).beta == pytest.approx(
        4, abs=0.3
    )
