"""The normals, seen as a user sees them: through one Euler step of dX = dW."""

import numba
import numpy as np
import pytest
from helpers import z_score
from scipy import stats

import mlmc
from mlmc.compiler.lanes import LANES, TILE, pointer
from mlmc.rng import generator, ziggurat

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


LAWS = pytest.mark.parametrize(
    ("table", "law"), [(ziggurat.NORMAL, stats.halfnorm), (ziggurat.EXPONENTIAL, stats.expon)], ids=["normal", "expon"]
)


@LAWS
def test_each_layer_is_an_equal_share_under_the_density(table, law):
    widths = table.widths[~np.isnan(table.widths)]
    assert widths * np.diff(law.pdf(widths), prepend=0) == pytest.approx(1 / ziggurat.LAYERS, rel=1e-9)
    assert len(widths) > 0.995 * ziggurat.LAYERS


@numba.njit
def leftovers(is_normal, bank, n):
    return np.array([ziggurat._leftover(is_normal, pointer(bank)) for _ in range(n)]), bank


@LAWS
def test_the_slivers_and_the_tail_make_up_the_rest_of_the_density(table, law):
    """They are a few draws in a thousand, so a fault in them could hide from a test of all the draws."""
    widths = table.widths[~np.isnan(table.widths)]
    x, _ = leftovers(law is stats.halfnorm, generator.seeded_bank(np.arange(4, dtype=np.uint64)), 4_000_000)
    corners = np.append(0, widths[::-1])
    edges = np.concatenate([np.interp(np.arange(0, len(widths), 0.5), range(len(corners)), corners), widths[:1]])
    edges = np.concatenate([edges, widths[0] + np.linspace(0.1, 1.2, 12), [np.inf]])
    in_layers = np.minimum(edges[:, None] / widths, 1).sum(axis=1) / ziggurat.LAYERS
    expected = np.diff(law.cdf(edges) - in_layers) / (1 - len(widths) / ziggurat.LAYERS) * len(x)

    def fit(values):
        return stats.chisquare(np.histogram(values, edges)[0], expected).pvalue

    assert fit(np.abs(x)) > 1e-4 > fit(1.0001 * np.abs(x))
    if law is stats.halfnorm:
        assert z_score(np.sign(x), 0) < 4 < z_score(np.sign(x + 0.01), 0)
        assert z_score(x, 0) < 4


def test_the_density_is_smooth_across_the_layers():
    u, bins = stats.norm.cdf(normals(8_000_000)), 2**14
    assert stats.chisquare(np.histogram(u, bins, (0, 1))[0]).pvalue > 1e-4
    assert stats.chisquare(np.histogram(u + 1e-5 * np.sin(4000 * u), bins, (0, 1))[0]).pvalue < 1e-4


def test_a_rare_draw_says_nothing_of_its_generators_others():
    """A draw beyond the lowest layer takes further words from the generator that serves its lane and one other."""
    z = normals(2**24).reshape(-1, LANES)
    rows, lanes = np.nonzero(np.abs(z[:-1]) > ziggurat.NORMAL.x[0])
    rare = z[rows, lanes] / np.sqrt(np.mean(z[rows, lanes] ** 2))
    for other in (z[rows + 1, lanes], z[rows, lanes ^ TILE // 2]):
        assert z_score(rare * other, 0) < 4 < z_score(rare * (other + 0.3 * rare), 0)
        assert z_score(other**2, 1) < 4
