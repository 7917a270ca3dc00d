"""Sobol points against SciPy's, their scrambles, the inverse normal and the Brownian bridge."""

import pickle

import numpy as np
import pytest
from helpers import z_score
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import kstest, qmc
from stacking import euler_square, stacked

import mlmc
from mlmc.problems import get
from mlmc.reduction.function import from_normals
from mlmc.reduction.sobol import Sobol
from mlmc.rng.bridge import brownian_bridge
from mlmc.rng.quantile import to_normals
from mlmc.rng.sobol import direction_numbers, sobol_uniforms
from mlmc.samplers.contract import Chunk


def uniforms(rows, n, scrambles=1, start=0, key=1):
    return sobol_uniforms(direction_numbers(), np.uint64(key), rows, start, n, scrambles).reshape(rows, scrambles, n)


def shared_digits(u):
    """How many leading binary digits each two points share. A nested scramble changes the digits, but not this."""
    words = (u * 2.0**32).astype(np.int64)
    return 32 - np.frexp(words[..., :, None] ^ words[..., None, :])[1]


@pytest.mark.parametrize(("rows", "start", "n"), [(21201, 0, 16), (40, 0, 256), (300, 2**18 - 20, 50)])
def test_the_points_are_scipys_scrambled(rows, start, n):
    engine = qmc.Sobol(rows, scramble=False, bits=32)
    theirs = (engine.fast_forward(start) if start else engine).random(n).T
    ours = uniforms(rows, n, start=start)[:, 0]
    assert np.array_equal(shared_digits(ours), shared_digits(theirs))
    assert not np.array_equal(shared_digits(ours[::-1]), shared_digits(theirs))


@pytest.mark.parametrize("row", [0, 7, 21201])
def test_each_point_is_uniform_and_scrambles_are_independent(row):
    u = np.concatenate([uniforms(row + 2, 2, 100 if row > 99 else 4000, key=key)[row:] for key in range(5)], axis=1)
    assert kstest(u[0, :, 0], "uniform").pvalue > 1e-4 > kstest(u[0, :, 0] ** 1.6, "uniform").pvalue
    centred = u - 0.5
    assert z_score(centred[0, :, 1] * centred[1, :, 1], 0) < 4
    assert z_score(centred[0, 1:, 1] * centred[0, :-1, 1], 0) < 4


def test_the_scramble_has_owens_variance():
    """For the mean of n points of f(u) = u it is 1/(12 n³). A digital shift alone gives n times as much."""
    for n in (16, 1024):
        errors = uniforms(3, n, 2000).mean(axis=2) - 0.5
        assert z_score(errors**2 * 12 * n**3, 1) < 4 < z_score(errors**2 * 12 * n**3, 1.5)
        assert np.mean(errors**4) / np.mean(errors**2) ** 2 < 6


def test_the_inverse_normal():
    tails = np.geomspace(2.0**-53, 0.49, 20_000)
    p = np.concatenate([tails, 1 - tails, np.linspace(0.001, 0.999, 20_001)])
    assert to_normals(p.reshape(1, -1).copy())[0] == pytest.approx(ndtri(p), rel=1e-11, abs=1e-15)
    assert to_normals(np.array([[0.0, 1.0]]))[0] == pytest.approx([-8.2095, 8.2095], abs=1e-4)


@given(st.integers(1, 40), st.integers(1, 3), st.integers(0, 2))
def test_the_bridge_is_a_rotation_that_starts_with_the_end(steps, motions, others):
    size = steps * (motions + others)
    rotation = brownian_bridge(np.eye(size), steps, motions)
    assert np.allclose(rotation.T @ rotation, np.eye(size))
    ends = rotation.reshape(steps, -1, size)[:, :motions].sum(axis=0) / np.sqrt(steps)
    assert np.allclose(ends, np.eye(motions, size))


def test_the_second_coordinate_moves_only_the_midpoint():
    path = brownian_bridge(np.eye(8), 8, 1)[:, 1].cumsum() / 8**0.5
    assert path == pytest.approx(np.array([1, 2, 3, 4, 3, 2, 1, 0]) / 8)


@pytest.mark.parametrize("names", [(), ("antithetic", "importance"), ("fitted", "strata", "outer")], ids="+".join)
def test_scramble_means_are_unbiased_and_beat_random_points(names):
    plain, mean = euler_square()
    inner = stacked(plain, names)
    sampler = Sobol(inner, scrambles=64)
    for level in (0, 3):
        batch, random = sampler.sample(level, 1024, seed=1), inner.sample(level, 10_000, seed=1)
        means, exact = (batch.fine - batch.coarse).mean(axis=0), mean(level) - (mean(level - 1) if level else 0)
        assert z_score(means, exact) < 4 < z_score(means, 1.01 * exact)
        assert means.var() < (random.fine - random.coarse).var() / 1024 / 2
        assert batch.cost == sampler.cost(level) == 64 * random.cost


def test_chunks_continue_one_sequence():
    sampler = Sobol(get("discrete-asian"), scrambles=4)
    whole = sampler.draw(Chunk(1, 0, 0, 20_000)).fine
    later = pickle.loads(pickle.dumps(sampler)).draw(Chunk(1, 0, 5, 9_000, start=11_000)).fine
    assert later == pytest.approx(whole[11_000:], rel=1e-13, abs=1e-13)
    assert sampler.moments(Chunk(1, 0, 0, 20_000))[0].means(0) == pytest.approx(whole.mean(axis=0))
    for other in (Chunk(2, 0, 0, 100), Chunk(1, 0, 0, 100, stream=1)):
        assert not np.allclose(sampler.draw(other).fine, whole[:100])
    with pytest.raises(mlmc.InputError, match="Sobol points"):
        sampler.draw(Chunk(1, 0, 0, 2, start=2**32 - 1))


def test_more_dimensions_than_sobol_has():
    last = from_normals(lambda z: z[:, -300:].sum(axis=1) ** 2 / 300, dimension=21_400)
    means = Sobol(last).sample(0, 32, seed=1).fine.mean(axis=0)
    assert z_score(means, 1) < 4 < z_score(means, 1 / 3)


def test_mapped_outputs_go_scramble_by_scramble():
    sampler = Sobol(from_normals(lambda z: z[:, 0], dimension=1), scrambles=3)
    means = sampler.map(lambda x: np.column_stack([x > 0, x > ndtri(0.75)])).moments(Chunk(1, 0, 0, 64))[0].means(0)
    assert means == pytest.approx([0.5, 0.25] * 3)
