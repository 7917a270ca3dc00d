import numpy as np
import pytest
from scipy import special

from mlmc.compiler import vmath
from mlmc.compiler.control import spans
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.library import ELEMENTWISE
from mlmc.compiler.memory import Pointer

RNG = np.random.default_rng(1)


def apply(function, *columns):
    """Most values go through vector code, and the last few through scalar code."""

    @Kernel
    def run(x: Pointer, n: int):
        for i in spans(n, 16):
            x[i] = function(*((x + k * n)[i] for k in range(len(columns))))

    x = np.array(columns, dtype=float)
    run(x, x.shape[1])
    return x[0]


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


SPECIAL = [np.nan, np.inf, -np.inf, 0.0, -0.0, -800.0, 710.2, 1e308, -1e308, 1e-310, 1.0, -1.0, 2.0, 3.0, 1000.0, 0.5]
WIDE = RNG.choice([-1, 1], 20_001) * 10.0 ** RNG.uniform(-12, 9, 20_001)
UFUNCS = {name: getattr(np, name, None) or getattr(special, name) for name in ELEMENTWISE.keys() - {"clip"}}


@pytest.mark.parametrize("name", sorted(name for name in UFUNCS if not name.startswith(("bitwise", "invert"))))
def test_every_function_agrees_with_numpy_or_scipy(name):
    theirs, columns = UFUNCS[name], [np.concatenate([SPECIAL, WIDE, RNG.uniform(-30, 30, 20_000), SPECIAL[:7]])]
    if theirs.nin == 2:
        pairs = np.meshgrid(SPECIAL, SPECIAL)
        if name in ("remainder", "floor_divide", "hypot"):  # they are only for finite numbers of a moderate ratio
            pairs = np.meshgrid([0.0, 1.0, -1.0, 0.3, np.nan], [0.1, -0.1, 0.25, 1 / 12])
        columns = [np.append(each, RNG.uniform(-30, 30, 20_001)) for each in pairs]
    with np.errstate(all="ignore"):
        expected = theirs(*columns)
    rounding = 1e-12 if name in ("ndtr", "erfc") else 1e-13 if "power" in name or name == "exp2" else 2e-15
    np.testing.assert_allclose(apply(ELEMENTWISE[name], *columns), expected, rtol=rounding, atol=1e-300)


@pytest.mark.parametrize("power", [0, 1, 2, 3, 7, -1, -2, 0.5, 1.5, -0.5, 0.7])
def test_constant_powers(power):
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(apply(lambda x: x**power, WIDE), WIDE**power, rtol=1e-14)
