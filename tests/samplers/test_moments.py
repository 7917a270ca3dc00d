import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mlmc.samplers.moments import BLOCK, Moments


def in_pieces(fine, coarse, cuts):
    pieces = zip(np.split(fine, cuts), np.split(coarse, cuts), strict=True)
    return sum((Moments.of(f, c) for f, c in pieces), Moments.zeros())


@pytest.mark.parametrize("cuts", [cuts for k in range(4) for cuts in itertools.combinations((1, 2, 3), k)])
def test_nothing_cancels_far_from_zero(cuts):
    fine = 1e9 + np.array([4.0, 7, 13, 16])
    mean, variance, _ = in_pieces(fine, np.zeros(4), cuts).describe(0.0)
    assert (mean, variance) == pytest.approx((1e9 + 10, 30), abs=1e-6)


@given(st.integers(0, 2**32), st.integers(5, 3 * BLOCK), st.lists(st.floats(0, 1), max_size=5), st.floats(-2, 2))
def test_any_split_gives_the_moments_of_the_whole(seed, n, cuts, theta):
    rng = np.random.default_rng(seed)
    coarse = rng.exponential(size=n)
    fine = 3 + coarse**2 + rng.standard_normal(n)
    moments, y = in_pieces(fine, coarse, sorted(int(cut * n) for cut in cuts)), fine - theta * coarse
    assert moments.n == n
    assert moments.describe(theta) == pytest.approx(
        (y.mean(), y.var(ddof=1), stats.kurtosis(y, fisher=False)), rel=1e-9
    )
    assert moments.covariance() == pytest.approx(np.cov(fine - coarse, coarse)[np.triu_indices(2)], rel=1e-9)


def test_a_tiny_correction_survives_a_correlation_near_one():
    rng = np.random.default_rng(1)
    coarse, correction = 1e3 * rng.standard_normal(1000), 1e-7 * rng.standard_normal(1000)
    assert Moments.of(coarse + correction, coarse).describe(1.0)[1] == pytest.approx(correction.var(ddof=1), rel=1e-5)


def test_a_constant_has_exactly_no_variance():
    assert in_pieces(np.full(10_000, 0.1), np.zeros(10_000), [7, 5000]).describe(0.0) == (0.1, 0.0, 0.0)


def test_pooled_outputs_are_one_set_of_samples():
    fine, coarse = np.random.default_rng(3).exponential(size=(2, 50, 6)) + np.arange(6)
    pooled = Moments.of(fine, coarse).pooled(slice(1, None, 2))
    assert pooled.state == pytest.approx(Moments.of(fine[:, 1::2].ravel(), coarse[:, 1::2].ravel()).state)
    assert Moments.zeros(outputs=6).pooled(slice(1, None, 2)).n == 0


def test_outputs_are_kept_apart():
    fine = np.random.default_rng(2).standard_normal((50, 3))
    moments = Moments.of(fine, 0.5 * fine)
    assert moments.means(1.0) == pytest.approx(0.5 * fine.mean(axis=0))
    assert moments.describe(0.0, output=2)[1] == pytest.approx(fine[:, 2].var(ddof=1))
