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
from mlmc.rng.bridge import MAX_COMPONENTS, Components, brownian_bridge, principal_axes
from mlmc.rng.quantile import to_normals
from mlmc.rng.sobol import direction_numbers, sobol_uniforms
from mlmc.samplers.contract import Chunk


def uniforms(rows, n, scrambles=1, start=0, key=1):
    u = sobol_uniforms(direction_numbers(), np.uint64(key), rows, start, n, scrambles)
    return u.reshape(rows, n, scrambles).swapaxes(1, 2)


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


@pytest.mark.parametrize(("single", "error"), [(False, 1e-11), (True, 5e-7)])
def test_the_inverse_normal(single, error):
    tails = np.geomspace(2.0**-53, 0.49, 20_000)
    p = np.concatenate([tails, 1 - tails, np.linspace(0.001, 0.999, 20_001)])
    assert to_normals(p.copy(), single=single) == pytest.approx(ndtri(p), rel=error, abs=1e-15)
    assert to_normals(np.array([0.0, 1.0]), single=single) == pytest.approx([-8.2095, 8.2095], abs=1e-4)


def test_single_precision_moves_a_mean_by_little_and_ends_before_that_could_show():
    p = (np.arange(2**18) + 0.5) / 2**18
    assert abs(np.mean(to_normals(p.copy(), single=True) ** 2 - ndtri(p) ** 2)) < 1e-7
    sampler = Sobol(from_normals(lambda z: z[:, 0], dimension=1))
    for start, is_double in ((0, False), (2**16, True)):
        found, double = (s.draw(Chunk(1, 0, 0, 64, start=start)) for s in (sampler, sampler.with_generator("ziggurat")))
        assert np.array_equal(found.fine, double.fine) == is_double


@given(st.lists(st.floats(1e-3, 1), min_size=1, max_size=40), st.integers(1, 3), st.integers(0, 2))
def test_the_bridge_is_a_rotation_that_starts_with_the_end(lengths, motions, others):
    size, times = len(lengths) * (motions + others), np.cumsum([0, *lengths])
    rotation = brownian_bridge(np.eye(size), times, motions)
    assert np.allclose(rotation.T @ rotation, np.eye(size))
    ends = np.einsum("k,kmj->mj", np.sqrt(lengths / times[-1]), rotation.reshape(len(lengths), -1, size)[:, :motions])
    assert np.allclose(ends, np.eye(motions, size))


def test_the_second_coordinate_moves_only_the_midpoint():
    path = brownian_bridge(np.eye(8), np.arange(9), 1)[:, 1].cumsum() / 8**0.5
    assert path == pytest.approx(np.array([1, 2, 3, 4, 3, 2, 1, 0]) / 8)


def test_steps_of_no_length_keep_the_bridge_a_rotation():
    rotation = brownian_bridge(np.eye(4), np.array([0, 0.5, 0.5, 0.5, 1]), 1)
    assert np.allclose(rotation.T @ rotation, np.eye(4))


@given(st.lists(st.floats(0.05, 1), min_size=1, max_size=40), st.integers(1, 3))
def test_components_are_those_of_the_covariance(lengths, motions):
    """The eigenvalues of min(s, t), under the trapezoid rule: exactly on a short grid, and nearly on a long one."""
    size, times = len(lengths) * motions, np.cumsum([0, *lengths])
    rotation = brownian_bridge(Components(principal_axes(times), 0, motions).to_bridge(np.eye(size)), times, motions)
    assert np.allclose(rotation.T @ rotation, np.eye(size))
    paths = np.cumsum(np.sqrt(lengths)[:, None] * rotation[::motions, ::motions], axis=0)
    weights = np.convolve(lengths, [0.5, 0.5])[1:]
    exact = np.linalg.eigvalsh(np.minimum.outer(times[1:], times[1:]) * np.sqrt(np.outer(weights, weights)))[::-1]
    kept, error = (None, 1e-9) if len(lengths) <= MAX_COMPONENTS else (1, 0.03)
    assert (weights @ paths**2)[:kept] == pytest.approx(exact[:kept], rel=error)


DATES = [0.05, 0.1, 0.3, 0.35, 0.6, 0.7, 0.9, 1.0]


def on_dates(function):
    return mlmc.PathSampler(mlmc.SDE(lambda t, x: 0.0, lambda t, x: 1.0, x0=0.0), mlmc.OnDates(DATES, function))


def test_components_serve_an_average_on_dates_and_leave_a_final_value_to_the_bridge():
    average, final = Sobol(on_dates(lambda w: max(sum(w) / 8, 0.0)), scrambles=256), on_dates(lambda w: max(w[7], 0.0))
    assert average.uses_components
    assert not Sobol(final).uses_components
    assert not Sobol(from_normals(lambda z: z.sum(axis=1), dimension=8)).uses_components
    assert not Sobol(mlmc.Stratified(average.base)).uses_components
    exact = np.sqrt(np.minimum.outer(DATES, DATES).mean() / (2 * np.pi))
    means, bridged = (s.sample(0, 512, seed=1).fine.mean(axis=0) for s in (average, average.with_generator("ziggurat")))
    assert z_score(means, exact) < 4 < z_score(means, 1.002 * exact)
    assert means.var() < bridged.var() / 2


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
