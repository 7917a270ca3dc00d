"""The bias that is fitted to made-up corrections, whose true bias is known."""

import dataclasses
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mlmc.estimators.bias import Regular, published_bias, remaining_bias
from mlmc.estimators.regularity import Sizes
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.tails import tail_index
from mlmc.samplers.moments import Moments

EMPTY = Statistics(*[0] * 17)


def levels(corrections, noise, n=100, kurtosis=3.0, var_fine=1e9):
    variances = dict.fromkeys(("var_d", "seen_var_d", "expected_var_d"), noise * noise * n)
    shared = {"n": n, "kurtosis_d": kurtosis, "var_fine": var_fine} | variances
    return [dataclasses.replace(EMPTY, mean_d=mean, **shared) for mean in (0.0, *corrections)]


def fitted(statistics, alpha=None):
    return remaining_bias(statistics, 2, alpha, Regular(), [1.0])


@pytest.mark.parametrize(("alpha", "is_declared"), [(0.5, True), (1.0, True), (2.0, True), (0.5, False), (1.0, False)])
def test_clear_corrections_give_the_true_bias(alpha, is_declared):
    bias = 3 * 2.0 ** (-alpha * np.arange(9))
    found = fitted(levels(np.diff(bias), bias[-1] / 100), alpha if is_declared else None)
    assert 0.9 * bias[-1] < found.size < 1.3 * bias[-1]


def test_a_change_of_sign_does_not_look_like_convergence():
    x = 2.0 ** (-np.arange(4) / 2)
    bias = x - 1.15 * x * x
    assert abs(np.diff(bias)[-1]) < bias[-1] / 50
    assert fitted(levels(np.diff(bias), 1e-3), 0.5).size > 0.8 * bias[-1]


def test_large_rare_corrections_with_a_small_mean_leave_a_large_bias():
    """These are the first two of an up-and-out call, whose bias on level 2 is 0.285."""
    rare = levels([-0.005, -0.051], 0.03, n=4500, kurtosis=150, var_fine=92)
    assert published_bias(rare, 2, 0.5).size < 0.15 < 0.2 < fitted(rare, 0.5).size


def test_noise_counts_as_possible_bias():
    assert fitted(levels([0.0] * 4, 0.1), 1.0).size > 50 * fitted(levels([0.0] * 4, 0.001), 1.0).size > 0


@given(st.lists(st.floats(-1, 1), min_size=2, max_size=8), st.floats(1e-3, 1), st.integers(-100, 100))
def test_units_and_sign_do_not_matter(corrections, noise, power):
    unit = -(2.0**power)
    scaled = levels(np.multiply(corrections, unit), noise * unit, var_fine=1e9 * unit * unit)
    assert fitted(scaled).size / -unit == pytest.approx(fitted(levels(corrections, noise)).size, rel=1e-6)


def sizes(deviations, seed=1, n=64):
    rng = np.random.default_rng(seed)
    pairs = [(z := rng.standard_normal(n), z - size * rng.standard_normal(n)) for size in deviations]
    return Sizes([Moments.of(fine, coarse * bool(k)) for k, (fine, coarse) in enumerate(pairs)], 0, False)


@given(st.integers(0, 1000), st.sampled_from([0.25, 0.5, 1.0]))
def test_corrections_that_fall_steadily_are_regular(seed, rate):
    found = sizes(0.5 * 2.0 ** (-rate * np.arange(10)), seed)
    assert (found.last_rise(2, np.zeros(1)), found.last_unstable(np.zeros(1))) == (None, None)


def test_a_rise_and_an_explosion_are_found_unless_they_are_negligible():
    rising, exploding = sizes([0, 0.01, 0.007, 0.005, 0.2, 0.1]), sizes([0, 50, 900, 30, 0.3, 0.2])
    assert (rising.last_rise(2, np.zeros(1)), rising.last_rise(2, np.ones(1))) == (4, None)
    assert (exploding.last_unstable(np.zeros(1)), exploding.last_unstable(np.full(1, 1e4))) == (3, None)


@pytest.mark.parametrize("index", [1.2, 1.5, 3.0])
def test_hills_estimator_finds_a_pareto_index(index):
    found = tail_index(np.random.default_rng(1).pareto(index, 2**15) + 1)
    assert abs(found.value - index) < 4 * found.error + 0.1 * index
    assert found.is_too_heavy == (index < 2)


def test_a_rare_event_has_no_heavy_tail():
    assert tail_index(1.0 * (np.random.default_rng(1).random(2**15) < 0.03)).value == math.inf
