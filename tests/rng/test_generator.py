"""The normals, seen as a user sees them: through one Euler step of dX = dW."""

import numpy as np
import pytest
from helpers import z_score
from scipy import stats

import mlmc
from mlmc.compiler.control import loop
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Span
from mlmc.compiler.values import LANES
from mlmc.rng import box_muller, ziggurat
from mlmc.rng.sources import OWN
from mlmc.rng.ziggurat import BANK, TILE
from mlmc.samplers.contract import Chunk
from mlmc.samplers.normals import GENERATORS, random_normals

BROWNIAN = mlmc.SDE(lambda t, x: 0.0, lambda t, x: 1.0, x0=0.0)
END = mlmc.PathSampler(BROWNIAN, mlmc.Terminal(lambda x: x))
RELEASED = {
    "asian": (5.660534927278529, 7.535658752841112),
    "lookback": (17.3092720208319, 13.740512652599056),
    "basket": (9.060558242158724, 11.557156539867233),
}
both = pytest.mark.parametrize("generator", GENERATORS)


def normals(n, generator, seed=1, level=0):
    return END.with_generator(generator).sample(level, n, seed=seed).fine


def are_independent(a, b):
    return z_score(a * b, 0) < 4 and z_score((a * a - 1) * (b * b - 1), 0) < 4


def test_xoshiro_gives_its_published_sequence():
    @Kernel
    def four(bank: Pointer, outputs: Pointer):
        for k, word in enumerate(ziggurat.next_two(bank.of("i64")) + ziggurat.next_two(bank.of("i64"))):
            outputs.of("i64")[k] = word

    four(np.repeat([1, 2, 3, 4], BANK).astype(np.int64), outputs := np.empty(4, np.int64))
    assert outputs.tolist() == [41943041, 58720359, 3588806011781223, 3591011842654386]


def test_the_bits_are_those_of_numpys_sfc64():
    @Kernel
    def words(state: Pointer, outputs: Pointer):
        bits = box_muller.Bits(state)
        for k in loop(100):
            outputs.of("i32", 2 * box_muller.GENERATORS)[k] = bits.next(2 * box_muller.GENERATORS)

    theirs = [np.random.SFC64(seed) for seed in range(box_muller.GENERATORS)]
    state, outputs = np.column_stack([each.state["state"]["state"] for each in theirs]), np.empty((100, len(theirs)))
    words(state, outputs)
    np.testing.assert_array_equal(outputs.view(np.uint64).T, [each.random_raw(100) for each in theirs])


def test_the_transform_is_box_and_mullers_to_single_precision_and_ends_at_6_66():
    half = box_muller.BATCH // 2

    @Kernel
    def transform(words: Pointer, z: Pointer, count: int):
        for start in loop(count, step=2 * half):
            given = iter([words.of("i32")[Span(start + k * half, half)] for k in range(2)])
            bits = type("Given", (), {"next": lambda count, given=given: next(given)})
            for k, each in enumerate(box_muller.normal_batch(bits)):
                z[Span(start + k * half, half)] = each

    rng = np.random.default_rng(1)
    words = rng.integers(-(2**31), 2**31, (8000, 2, half), np.int32)
    words[:4000, 0] >>= rng.integers(0, 32, (4000, half), np.int32)  # the far tail, down to the words 0 and −1
    transform(words, z := np.empty(words.shape), words.size)
    middle, angle = words[:, 0] + 0.5, np.pi * words[:, 1] / 2**32
    radius = np.sign(middle) * np.sqrt(-2 * np.log(np.abs(middle) / 2**31))
    error = np.abs(z - np.stack([radius * np.cos(angle), radius * np.sin(angle)], axis=1)).max(axis=1)
    assert (error < 4e-7 * np.abs(radius) + 1e-7 / np.abs(radius)).all()  # near 0, the rounding of u counts most
    assert np.hypot(z[:, 0], z[:, 1]).max() == pytest.approx(6.6604, abs=1e-4)


@both
def test_a_function_of_normals_gets_the_stream_of_a_path(generator):
    drawn = random_normals(Chunk(1, 0, 0, 1024), generator)
    np.testing.assert_array_equal(np.append(drawn(2, 256), drawn(1, 512)), normals(1024, generator))


def test_the_ziggurat_gives_the_samples_of_version_0_1_0():
    """These are that version's, for paths with areas, with a bridge and with correlated assets."""
    for name, expected in RELEASED.items():
        batch = mlmc.problems.get(name).with_generator("ziggurat").sample(3, 3000, seed=1)
        assert [batch.fine.mean(), batch.coarse.std()] == pytest.approx(expected, rel=1e-12)


def test_an_unknown_generator_is_refused():
    with pytest.raises(mlmc.InputError, match="Did you mean 'ziggurat'"):
        mlmc.PathSampler(BROWNIAN, END.payoff, generator="zigurat")


@both
@pytest.mark.parametrize(("power", "moment"), [(1, 0), (2, 1), (3, 0), (4, 3), (6, 15)])
def test_moments(power, moment, generator):
    z = normals(4_000_000, generator)
    assert z_score(z**power, moment) < 4
    assert z_score((1.005 * z + 0.01) ** power, moment) > 4


@both
def test_distribution(generator):
    z = normals(2_000_000, generator)
    assert stats.kstest(z, "norm").pvalue > 1e-4
    assert stats.kstest(1.01 * z, "norm").pvalue < 1e-4


@both
def test_tails(generator):
    edges, n = np.array([-5, -4, -3, 3, 4, 5]), 400_000_000
    draw, counts = random_normals(Chunk(1, 0, 0, n), generator), 0
    for _ in range(n // 40_000):
        z = draw(1, 40_000)
        counts += (z[np.abs(z) > 3, None] / edges > 1).sum(axis=0)
    expected, thinner = n * stats.norm.sf(abs(edges)), n * stats.norm.sf(1.04 * abs(edges))
    assert (abs(counts - expected) < 4 * expected**0.5).all()
    assert (abs(counts - thinner) > 4 * thinner**0.5).all()


@both
@pytest.mark.parametrize("lag", [1, 2, 8, LANES, TILE // 2, TILE, 2 * BANK, END.chunk_size(0, 1)])
def test_lanes_and_chunks_are_independent(lag, generator):
    z = normals(2**21 + lag, generator)
    assert are_independent(z[:-lag], z[lag:])
    assert not are_independent(z[:-lag], z[lag:] + 0.01 * z[:-lag])


@both
def test_steps_levels_and_neighbouring_seeds_are_independent(generator):
    n = 2**20
    assert are_independent(normals(n, generator, seed=1), normals(n, generator, seed=2))
    assert are_independent(normals(n, generator, level=0), normals(n, generator, level=1))
    first_step = mlmc.PathPayoff(
        start=lambda x: 0.0, update=lambda m, step: step.end if step.t == 0 else m, finish=lambda m, x: m
    )
    first, whole = (
        mlmc.PathSampler(BROWNIAN, p, maturity=2, steps=2, generator=generator).sample(0, n, seed=1).fine
        for p in (first_step, END.payoff)
    )
    assert are_independent(first, whole - first)
    assert not are_independent(first, whole)


@both
def test_exponentials(generator):
    payoff = mlmc.PathPayoff(start=lambda x: 0.0, bridge=lambda m, step: step.exponential, finish=lambda m, x: (m, x))
    e, z = mlmc.PathSampler(BROWNIAN, payoff, generator=generator).sample(0, 2_000_000, seed=1).fine.T
    assert stats.kstest(e, "expon").pvalue > 1e-4
    assert stats.kstest(1.02 * e, "expon").pvalue < 1e-4
    assert are_independent(e - 1, z)


LAWS = pytest.mark.parametrize(
    ("table", "law"),
    [(ziggurat.ziggurat(True), stats.halfnorm), (ziggurat.ziggurat(False), stats.expon)],
    ids=["normal", "expon"],
)


@LAWS
def test_each_layer_is_an_equal_share_under_the_density(table, law):
    widths = table.widths[~np.isnan(table.widths)]
    assert widths * np.diff(law.pdf(widths), prepend=0) == pytest.approx(1 / ziggurat.LAYERS, rel=1e-9)
    assert len(widths) > 0.995 * ziggurat.LAYERS


def leftovers(is_normal, n):
    @Kernel
    def fill(bank: Pointer, x: Pointer):
        for k in loop(n):
            x[k] = ziggurat.leftover(is_normal, bank.of("i64"))

    fill(ziggurat.source(np.random.SeedSequence(1), 1).state[OWN:], x := np.empty(n))
    return x


@LAWS
def test_the_slivers_and_the_tail_make_up_the_rest_of_the_density(table, law):
    """They are a few draws in a thousand, so a fault in them could hide from a test of all the draws."""
    widths = table.widths[~np.isnan(table.widths)]
    x = leftovers(law is stats.halfnorm, 4_000_000)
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


@both
def test_the_density_is_smooth(generator):
    u, bins = stats.norm.cdf(normals(8_000_000, generator)), 2**14
    assert stats.chisquare(np.histogram(u, bins, (0, 1))[0]).pvalue > 1e-4
    assert stats.chisquare(np.histogram(u + 1e-5 * np.sin(4000 * u), bins, (0, 1))[0]).pvalue < 1e-4


def test_a_rare_draw_says_nothing_of_its_generators_others():
    """A draw beyond the lowest layer takes further words from the generator that serves its lane and one other."""
    z = normals(2**24, "ziggurat").reshape(-1, 2 * BANK)
    rows, lanes = np.nonzero(np.abs(z[:-1]) > ziggurat.ziggurat(True).x[0])
    rare = z[rows, lanes] / np.sqrt(np.mean(z[rows, lanes] ** 2))
    for other in (z[rows + 1, lanes], z[rows, lanes ^ TILE // 2]):
        assert z_score(rare * other, 0) < 4 < z_score(rare * (other + 0.3 * rare), 0)
        assert z_score(other**2, 1) < 4
