"""The normals, seen as a user sees them: through one Euler step of dX = dW."""

import numba
import numpy as np
import pytest
from helpers import z_score
from scipy import stats

import mlmc
from mlmc.paths import generator
from mlmc.paths.lanes import LANES, TILE

BROWNIAN = mlmc.SDE(lambda t, x: 0.0, lambda t, x: 1.0, x0=0.0)
END = mlmc.PathSampler(BROWNIAN, mlmc.Terminal(lambda x: x))


def normals(n, seed=1, level=0):
    return END.sample(level, n, seed=seed).fine


def are_independent(a, b):
    return z_score(a * b, 0) < 4 and z_score((a * a - 1) * (b * b - 1), 0) < 4


def test_xoshiro_gives_its_published_sequence():
    step, state, outputs = numba.njit(lambda *s: generator._xoshiro(*s)), (1, 2, 3, 4), []
    for _ in range(4):
        output, *state = step(*map(np.uint64, state))
        outputs.append(output)
    assert outputs == [41943041, 58720359, 3588806011781223, 3591011842654386]


@pytest.mark.parametrize(("power", "moment"), [(1, 0), (2, 1), (3, 0), (4, 3), (6, 15)])
def test_moments(power, moment):
    z = normals(4_000_000)
    assert z_score(z**power, moment) < 4
    assert z_score((1.005 * z + 0.01) ** power, moment) > 4


def test_distribution():
    z = normals(2_000_000)
    assert stats.kstest(z, "norm").pvalue > 1e-4
    assert stats.kstest(1.01 * z, "norm").pvalue < 1e-4


@pytest.mark.parametrize("sigmas", [-5, -4, -3, 3, 4, 5])
def test_tails(sigmas):
    beyond = mlmc.Terminal(lambda x, edge: x / edge > 1, parameters={"edge": sigmas})
    n = 400_000_000
    count = n * mlmc.estimate(mlmc.PathSampler(BROWNIAN, beyond), samples=[n], seed=1).value
    expected, thinner = n * stats.norm.sf(abs(sigmas)), n * stats.norm.sf(1.04 * abs(sigmas))
    assert abs(count - expected) < 4 * expected**0.5
    assert abs(count - thinner) > 4 * thinner**0.5


@pytest.mark.parametrize("lag", [1, 2, TILE // 2, TILE, LANES, END.chunk_size(0, 1)])
def test_lanes_and_chunks_are_independent(lag):
    z = normals(2**21 + lag)
    assert are_independent(z[:-lag], z[lag:])
    assert not are_independent(z[:-lag], z[lag:] + 0.01 * z[:-lag])


def test_steps_levels_and_neighbouring_seeds_are_independent():
    n = 2**20
    assert are_independent(normals(n, seed=1), normals(n, seed=2))
    assert are_independent(normals(n, level=0), normals(n, level=1))
    first_step = mlmc.PathPayoff(
        start=lambda x: 0.0, update=lambda m, step: step.end if step.t == 0 else m, finish=lambda m, x: m
    )
    first, both = (
        mlmc.PathSampler(BROWNIAN, p, maturity=2, steps=2).sample(0, n, seed=1).fine for p in (first_step, END.payoff)
    )
    assert are_independent(first, both - first)
    assert not are_independent(first, both)


def test_exponentials():
    payoff = mlmc.PathPayoff(start=lambda x: 0.0, bridge=lambda m, step: step.exponential, finish=lambda m, x: m)
    e = mlmc.PathSampler(BROWNIAN, payoff).sample(0, 2_000_000, seed=1).fine
    assert stats.kstest(e, "expon").pvalue > 1e-4
    assert stats.kstest(1.02 * e, "expon").pvalue < 1e-4
