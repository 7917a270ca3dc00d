import numba
import numpy as np
import pytest
from scipy import special

from mlmc.compiler import vmath

RNG = np.random.default_rng(1)


def apply(function, x):
    @numba.njit
    def loop(x):
        y = np.empty_like(x)
        for i in range(x.size):
            y[i] = function(x[i])
        return y

    return loop(np.asarray(x, dtype=float))


def ulps(ours, theirs):
    return np.max(np.abs(ours - theirs) / np.spacing(np.abs(theirs)))


def test_exp_over_its_whole_range():
    x = np.concatenate([RNG.uniform(-745, 709.7, 500_000), RNG.uniform(-1, 1, 500_000), [0, 1e-300, 709.78]])
    assert ulps(apply(vmath.exp, x), np.exp(x)) <= 2


def test_log_over_its_whole_range():
    every_float = RNG.integers(1, 0x7FF << 52, 500_000).view(float)
    x = np.concatenate([every_float, RNG.uniform(0.5, 2, 500_000), 1 + RNG.uniform(-1e-9, 1e-9, 1000), [5e-324, 1]])
    assert ulps(apply(vmath.log, x), np.log(x)) <= 4


def test_normal_cdf_keeps_its_relative_accuracy_in_the_tail():
    x = RNG.uniform(-37, 9, 500_000)
    relative = np.abs(apply(vmath.normal_cdf, x) / special.ndtr(x) - 1)
    assert np.all(relative < 1e-15 * (2 + x * x))  # rounding x alone moves Φ by x² ulp


@pytest.mark.parametrize(
    ("ours", "theirs"), [(vmath.exp, np.exp), (vmath.log, np.log), (vmath.normal_cdf, special.ndtr)]
)
def test_special_values(ours, theirs):
    x = [np.nan, np.inf, -np.inf, 0.0, -0.0, -800.0, 1e308, -1e308]
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(ours, x), theirs(x), rtol=1e-15)
