"""Wrappers: no bias, honest error bars, telescoping levels, and the same bits for the same seed."""

import itertools
import pickle

import numpy as np
import pytest
from helpers import METHODS, z_score
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from stacking import WRAPPERS, euler_square, stacked

import mlmc
from mlmc.problems import get
from mlmc.reduction.function import from_normals
from mlmc.reduction.stack import Stack
from mlmc.reduction.transforms import Strata, Tilt, draw_counts
from mlmc.reduction.wrappers import Antithetic, Importance, InnerControl, OuterControl, Stratified
from mlmc.samplers.contract import Batch, Chunk

EVERYTHING = ("antithetic", "inner", "outer", "fitted", "strata")
PAIRS = [pair for pair in itertools.combinations(WRAPPERS, 2) if pair != ("importance", "fitted")]
STACKS = [*((name,) for name in WRAPPERS), *PAIRS, EVERYTHING]
each_stack = pytest.mark.parametrize("names", STACKS, ids="+".join)


def test_the_published_custom_function():
    sampler = from_normals(lambda z: np.hypot(z[:, 0] - 1, z[:, 1] - 3) ** 0.5, dimension=2)
    result = mlmc.estimate(sampler, samples=[10**6], seed=1)
    assert abs(result.value - 1.8023136) < 4 * result.std_error
    assert 1.96 * result.std_error == pytest.approx(0.000544, rel=0.01)
    assert (result.bias, result.cost) == (0, 10**6)
    assert sampler.evaluate(0, [[1, 3], [1, 7]]).fine.tolist() == [0, 2]


@each_stack
def test_one_level_is_unbiased_and_less_variable(names):
    plain = get("discrete-asian")
    batch = stacked(plain, names).sample(0, 100_000, seed=1)
    assert z_score(batch.fine, 4.5400155) < 4 < z_score(batch.fine, 4.5400155 * 1.04)
    assert batch.fine.var() * batch.cost < 0.9 * plain.sample(0, 100_000, seed=1).fine.var()


@each_stack
def test_levels_telescope(names):
    plain, mean = euler_square()
    sampler = stacked(plain, names)
    for level in (1, 3):
        batch = sampler.sample(level, 40_000, seed=2)
        assert z_score(batch.fine, mean(level)) < 4 < z_score(batch.fine, mean(level - 1))
        assert z_score(batch.coarse, mean(level - 1)) < 4
        assert z_score(batch.fine - batch.coarse, mean(level) - mean(level - 1)) < 4
    alone = sampler.sample(3, 40_000, seed=2, coupled=False)
    assert np.array_equal(alone.fine, batch.fine)
    assert not alone.coarse.any()
    assert alone.cost == sampler.cost(3, coupled=False) == batch.cost * 2 / 3


@pytest.mark.parametrize(
    "names", [("antithetic", "inner"), ("outer", "fitted"), ("importance", "strata")], ids="+".join
)
def test_intervals_cover(names):
    """Within four standard errors of 95%. benchmarks/reduction_coverage.py does every pair, on more runs."""
    path, mean = euler_square()
    for plain, counts, exact in ((get("discrete-asian"), [1000], 4.5400155), (path, [1000, 400], mean(1))):
        sampler = stacked(plain, names)
        runs = [mlmc.estimate(sampler, samples=counts, seed=seed, workers=1) for seed in range(150)]
        errors = np.array([(run.value - exact) / run.std_error for run in runs])
        assert np.mean(abs(errors) < 1.96) > 0.88 > np.mean(abs(2 * errors) < 1.96)
        assert 0.77 < errors.std() < 1.23
        assert z_score(errors, 0) < 4


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["lookback", "asian", "heston"])
def test_a_stack_works_under_every_method(name, method):
    plain = get(name, scheme="milstein")
    result = mlmc.estimate(stacked(plain, EVERYTHING), rmse=0.03, method=method, seed=3, workers=1)
    assert abs(result.value - plain.exact) < 4 * result.rmse


def test_order_workers_and_pickling_change_no_bit():
    plain = get("discrete-asian")
    sampler = stacked(plain, EVERYTHING)
    result = mlmc.estimate(sampler, samples=[100_000], seed=4, workers=1)
    for other in (stacked(plain, EVERYTHING[::-1]), pickle.loads(pickle.dumps(sampler))):
        assert mlmc.estimate(other, samples=[100_000], seed=4, workers=3) == result
    assert mlmc.estimate(sampler, samples=[100_000], seed=5).value != result.value


def test_wrapping_leaves_the_inner_sampler_as_it_was():
    inner = Antithetic(get("discrete-asian"))
    before = inner.sample(0, 100, seed=1).fine
    Importance(inner).sample(0, 100, seed=1)
    assert np.array_equal(inner.sample(0, 100, seed=1).fine, before)


@each_stack
def test_pilots_are_counted_and_kept_apart(names):
    seen = []

    def recorded(z):
        seen.append(z[:, 0] + 1j * z[:, 1])  # one normal in single precision may come twice
        return np.exp(z[:, 0])

    sampler = stacked(from_normals(recorded, dimension=2), names)
    result = mlmc.estimate(sampler, samples=[1000], seed=1, workers=1)
    drawn = np.concatenate(seen)
    assert len(drawn) == 1000 * sampler.cost(0) + sampler.pilot_cost([0]) == len(np.unique(drawn))
    assert result.cost == len(drawn)


def test_an_antithetic_pair_is_one_sample():
    def error(function):
        return mlmc.estimate(Antithetic(from_normals(function, dimension=1)), samples=[10**6], seed=1).std_error * 10

    assert error(lambda z: np.exp(z[:, 0])) == pytest.approx(0.01215, rel=0.04)
    assert error(lambda z: z[:, 0] + 1) < 1e-15


def test_a_pair_stays_in_its_stratum():
    tail = from_normals(lambda z: z[:, 0] > norm.ppf(0.99), dimension=1)
    values = Antithetic(Stratified(tail, edges=[0, 0.99, 1])).sample(0, 1000, seed=1).fine
    assert values == pytest.approx(0.01)


@given(st.lists(st.integers(1, 20), min_size=1, max_size=8))
def test_strata_meet_their_shares_and_keep_the_total_weight(parts):
    shares, edges = np.array(parts) / sum(parts), np.linspace(0, 1, len(parts) + 1) ** 2
    counts = np.array(draw_counts(shares))
    assert counts / counts.sum() == pytest.approx(shares, rel=0.0101)
    assert counts.sum() <= sum(parts)
    cuts = Strata.sharing(edges, shares, None).cuts
    assert np.array_equal(cuts[np.cumsum([0, *counts])], edges)


@given(st.floats(-3, 3), st.floats(0.75, 3), st.floats(-6, 6))
def test_the_likelihood_ratio(shift, scale, x):
    tilt, z = Tilt(np.array([shift, 1.0]), np.array([scale, 1.0])), np.array([[x], [0.5], [9.0]])
    assert tilt.log_ratio(z)[0] == pytest.approx(norm.logpdf(x) - norm.logpdf(x, shift, scale), abs=1e-10)


@pytest.mark.parametrize("threshold", [3.0, 6.0])
def test_the_pilot_finds_a_rare_event(threshold):
    rare = from_normals(lambda z: (z[:, 0] - z[:, 2]) / 2**0.5 > threshold, dimension=3)
    for seed in range(10):
        result = mlmc.estimate(Importance(rare, shift="pilot"), samples=[20_000], seed=seed)
        assert abs(result.value - norm.sf(threshold)) < 4 * result.std_error < 0.12 * result.value


def test_the_pilot_heeds_the_coarsest_level():
    """Two coarse steps cross this barrier from much farther off than fine ones do."""
    plain = get("barrier-bond", barrier=0.09, monitoring="bridge")
    assert Importance(plain).sample(0, 10**6, seed=1).fine.var() < 0.7 * plain.sample(0, 10**6, seed=1).fine.var()


def test_the_pilot_does_no_harm_to_a_value_that_hardly_varies():
    flat = from_normals(lambda z: 1000 + z[:, 0], dimension=5)
    assert Importance(flat).sample(0, 10_000, seed=1).fine.std() < 1


@each_stack
def test_a_function_reaches_each_draw_before_it_is_blended(names):
    sampler = stacked(from_normals(lambda z: z.sum(axis=1) / 2**0.5, dimension=2), names)
    mapped = sampler.map(lambda x: np.column_stack([x > 1, x > 2]), zero_below=1.0)
    values = mapped.draw(chunk := Chunk(1, 0, 0, 40_000)).fine
    assert z_score(values[:, 0], norm.sf(1)) < 4 < z_score(values[:, 0], norm.sf(1.1))
    assert z_score(values[:, 1], norm.sf(2)) < 4
    moments, _ = mapped.moments(chunk)
    assert moments.describe(0, 1)[:2] == pytest.approx((values[:, 1].mean(), values[:, 1].var(ddof=1)))
    twice = sampler.map(np.negative).map(lambda x: x < -1)
    assert z_score(twice.sample(0, 40_000, seed=1).fine, norm.sf(1)) < 4
    assert z_score(twice.unblended().sample(0, 40_000, seed=1).fine, norm.sf(1)) < 4


@pytest.mark.parametrize("side", ["short", "long", "hedged"])
def test_value_at_risk_through_a_stack(side):
    book = get("option-book", side=side)
    plain = mlmc.value_at_risk(book, budget=3e5, seed=1, workers=1)
    tilted = mlmc.value_at_risk(Stratified(Importance(book, scale="pilot")), budget=3e5, seed=1, workers=1)
    for risk in (plain, tilted):
        for figure, exact in zip((risk.var, risk.es), book.exact_risk(), strict=True):
            assert abs(figure.value - exact) < 4 * figure.rmse < 0.03 * exact
    assert tilted.var.std_error**2 < plain.var.std_error**2 / 10


def test_multilevel_value_at_risk_through_a_stack():
    bonds = get("bond-var")
    risk = mlmc.value_at_risk(Antithetic(Importance(bonds)), rmse=0.03, seed=1, workers=1)
    assert abs(risk.var.value - 4.205769) < 4 * risk.var.rmse
    assert abs(risk.es.value - 6.741431) < 4 * risk.es.rmse


def test_a_tilt_can_be_taken_on_trust():
    """A narrow scale is sound where the value is zero far out."""
    near = from_normals(lambda z: abs(z[:, 0] - 3) < 0.2, dimension=1)
    sampler = Stack(near, importance=Tilt(np.array([3.0]), np.array([0.2])))
    assert z_score(sampler.sample(0, 10_000, seed=1).fine, norm.sf(2.8) - norm.sf(3.2)) < 4
    assert sampler.pilot_cost([0]) == 0


def test_any_sampler_with_dimension_and_evaluate_can_be_wrapped():
    class Own(mlmc.Sampler):
        last_level, last_is_exact = 0, True
        draw = chunk_size = None

        def dimension(self, level):
            return 2

        def evaluate(self, level, z):
            return Batch(np.exp(z[:, 1]), np.zeros(len(z)), 7.0)

    sampler = InnerControl(Antithetic(Own()))
    result = mlmc.estimate(sampler, rmse=0.005, seed=1)
    assert abs(result.value - np.exp(0.5)) < 4 * result.std_error
    assert result.levels[0].cost == 14
    assert sampler.pilot_cost([0]) == 2000 * 14


def test_functions_may_overwrite_their_normals():
    def doubled(z):
        z *= 2
        return z[:, 0] ** 2

    sampler = OuterControl(InnerControl(from_normals(doubled, dimension=1)), control=doubled, mean=4)
    assert sampler.sample(0, 100, seed=1).fine == pytest.approx(4)
