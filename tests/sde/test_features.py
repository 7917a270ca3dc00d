"""Dates, outputs, jumps, random starts, groups of levels and users' schemes, against NumPy and against exact values."""

import copy
import math
import pickle

import cloudpickle
import numpy as np
import pytest
from helpers import z_score
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmc
from mlmc.samplers.contract import Chunk
from mlmc.samplers.moments import Moments
from mlmc.samplers.normals import GENERATORS

STOCK, DISCOUNT = mlmc.GBM(s0=100, rate=0.05, sigma=0.2), math.exp(-0.05)
END = mlmc.Terminal(lambda x: x)
UNEVEN = [0.1, 0.35, 0.8, 1.0]


def geometric_call(s):
    return DISCOUNT * max(np.exp(np.log(s).mean()) - 100, 0.0)


def merton(payoff):
    jumps = mlmc.Jumps(1.0, lambda t, s, z: s * math.exp(0.1 + 0.2 * z))
    model = mlmc.SDE(lambda t, s: (0.05 - math.expm1(0.12)) * s, lambda t, s: 0.2 * s, x0=100.0, jumps=jumps)
    return mlmc.PathSampler(model, mlmc.Terminal(payoff))


def driftless(diffusion):
    model = mlmc.SDE(lambda t, s: 0.0, diffusion, x0=100.0)
    return mlmc.PathSampler(model, mlmc.Terminal(lambda s: max(s - 100, 0.0)))


A, STRIKES = np.array([[-1.0, 2.0], [-2.0, -1.0]]), np.array([80, 100, 120])
KNOTS, VOLATILITIES = np.linspace(50, 200, 16), np.linspace(0.3, 0.15, 16)
RANDOM_START = mlmc.SDE(lambda t, x: -x, lambda t, x: 0.3, x0=lambda z: 1 + 0.5 * z)
EXACT = {  # from closed forms and PDEs
    "monthly": (lambda: mlmc.PathSampler(STOCK, mlmc.OnDates(np.cumsum([1 / 12] * 12), geometric_call)), 5.940200),
    "uneven dates": (lambda: mlmc.PathSampler(STOCK, mlmc.OnDates(UNEVEN, geometric_call)), 5.899465),
    "strikes": (
        lambda: mlmc.PathSampler(STOCK, mlmc.Terminal(lambda s: DISCOUNT * np.maximum(s - STRIKES, 0.0))),
        [24.588835, 10.450584, 3.247477],
    ),
    "jumps": (lambda: merton(lambda s: (DISCOUNT * max(s - 100, 0.0), 20 * DISCOUNT * (s > 100))), [14.193583, 8.955]),
    "a table": (lambda: driftless(lambda t, s: s * np.interp(s, KNOTS, VOLATILITIES)), 9.922883),
    "a power": (lambda: driftless(lambda t, s: 0.8 * max(s, 0.0) ** 0.7), 8.004510),
    "a matrix": (
        lambda: mlmc.PathSampler(mlmc.SDE(lambda t, x: A @ x, lambda t, x: (0.3, 0.3), x0=(1, 0)), END, steps=4),
        [-0.153092, -0.334512],
    ),
    "a random start": (lambda: mlmc.PathSampler(RANDOM_START, mlmc.Terminal(lambda x: x * x), steps=2), 0.208079),
}


@pytest.mark.parametrize("method", ["mlmc", "wmlmc", "mlqmc"])
@pytest.mark.parametrize("name", EXACT)
def test_runs_reach_the_exact_values(name, method):
    make, exact = EXACT[name]
    rmse = 0.01 * np.abs(exact).max()
    result = mlmc.estimate(make(), rmse=rmse, method=method, seed=1, workers=1)
    assert result.value == pytest.approx(exact, abs=4 * rmse)
    assert result.value != pytest.approx(1.1 * np.array(exact), abs=4 * rmse)


def euler_on(times, z):
    """The stock at each time, from a row of normals for each path."""
    h = np.diff(times)
    return 100 * np.cumprod(np.column_stack([np.ones(len(z)), 1 + 0.05 * h + 0.2 * np.sqrt(h) * z]), axis=1)


@given(
    st.lists(st.integers(1, 1000), min_size=3, max_size=3, unique=True).map(sorted),
    st.integers(0, 5),
    st.integers(1, 7),
    st.integers(2, 3),
)
def test_any_dates_lie_on_every_grid(thousandths, level, steps, refinement):
    dates = np.array(thousandths) / 1000 * 1.7
    options = {"maturity": 1.7, "steps": steps, "refinement": refinement}
    sampler = mlmc.PathSampler(STOCK, mlmc.OnDates(dates, lambda s: s), **options)
    paths, batch = sampler.paths(level, 20, seed=1), sampler.sample(level, 20, seed=1)
    sides = [(paths.times, paths.fine, batch.fine), (paths.coarse_times, paths.coarse, batch.coarse)]
    for times, states, values in sides[: 1 + bool(level)]:
        np.testing.assert_array_equal(states[:, np.isin(times, sampler.dates)], values)
    assert np.diff(paths.times).max() <= 1.7 / steps / refinement**level * (1 + 1e-8)
    z = np.random.default_rng(1).standard_normal((20, sampler.dimension(level)))
    batch = sampler.evaluate(level, z)
    np.testing.assert_allclose(batch.fine, euler_on(paths.times, z)[:, np.isin(paths.times, sampler.dates)], rtol=1e-10)
    if level:
        coarse = euler_on(paths.coarse_times, z.reshape(20, -1, refinement).sum(axis=2) / refinement**0.5)
        np.testing.assert_allclose(batch.coarse, coarse[:, np.isin(paths.coarse_times, sampler.dates)], rtol=1e-10)


@pytest.mark.parametrize("watch", ["update", "bridge"])
def test_a_path_payoff_sees_each_date_once_and_at_its_time(watch):
    def see(memory, step):
        count, total = memory
        return (count + 1, total + (step.date + 1) * (step.t + step.h)) if step.date >= 0 else memory

    payoff = mlmc.PathPayoff(start=lambda x: (0, 0), finish=lambda memory, x: memory, **{watch: see})
    batch = mlmc.PathSampler(STOCK, payoff, dates=UNEVEN, maturity=1.5, refinement=3).sample(5, 3)
    np.testing.assert_allclose([batch.fine, batch.coarse], np.tile([4, 0.1 + 0.7 + 2.4 + 4], (2, 3, 1)))


def test_twelve_steps_on_monthly_dates_are_twelve_steps():
    monthly = mlmc.OnDates(np.arange(13) / 12, lambda s: s[0])
    assert [mlmc.PathSampler(STOCK, monthly, steps=steps).cost(0) for steps in (1, 12, 13)] == [12, 12, 24]
    assert mlmc.PathSampler(STOCK, monthly).sample(1, 2).coarse.tolist() == [100, 100]


def test_the_dates_of_several_assets():
    pair = mlmc.GBM(s0=[1, 2], rate=0, sigma=0.3, correlation=0.5)
    sampler = mlmc.PathSampler(pair, mlmc.OnDates([0.5, 1], lambda s: (s[0][1], s[1, 0], s.max(axis=0).min())))
    states = sampler.paths(1, 40, seed=1).fine[:, [2, 4]]
    expected = np.column_stack([states[:, 0, 1], states[:, 1, 0], states.max(axis=1).min(axis=1)])
    np.testing.assert_array_equal(sampler.sample(1, 40, seed=1).fine, expected)


def test_without_dates_a_step_has_its_seven_fields():
    def update(total, step):
        _, h, *_, _exponential = step
        return total + h + len(step) + step.date

    payoff = mlmc.PathPayoff(start=lambda x: 0, update=update, finish=lambda total, x: total)
    assert mlmc.PathSampler(STOCK, payoff).sample(0, 1).fine[0] == 7


def counting(rate):
    """Its components are the count of jumps, the sum of their normals, and the sum of their times."""
    jumps = mlmc.Jumps(rate, lambda t, x, z: (x[0] + 1, x[1] + z, x[2] + t))
    model = mlmc.SDE(lambda t, x: (0, 0, 0), lambda t, x: ((0,), (0,), (0,)), x0=(0, 0, 0), jumps=jumps)
    return mlmc.PathSampler(model, END, maturity=2)


@pytest.mark.parametrize("source", [*GENERATORS, "given"])
@pytest.mark.parametrize("rate", [0.1, 6])
def test_jumps_are_poisson_and_every_level_has_the_same(rate, source):
    sampler, n = counting(rate), 50_000
    if source == "given":
        batch = sampler.evaluate(2, np.random.default_rng(1).standard_normal((n, sampler.dimension(2))))
    else:
        batch = sampler.with_generator(source).sample(2, n, seed=1)
    np.testing.assert_array_equal(batch.fine, batch.coarse)
    count, marks, times = batch.fine.T
    assert z_score(count, 2 * rate) < 4 < z_score(count, 2.3 * rate)
    assert z_score((count - 2 * rate) ** 2, 2 * rate) < 4
    assert z_score(times, 2 * rate) < 4
    normalised = marks[count > 0] / np.sqrt(count[count > 0])
    assert stats.kstest(normalised, "norm").pvalue > 1e-4 > stats.kstest(1.2 * normalised, "norm").pvalue


def test_a_jump_is_made_in_the_step_that_holds_its_time():
    paths = counting(0.5).paths(6, 200, seed=1)
    once = paths.fine[:, -1, 0] == 1
    for times, states in ((paths.times, paths.fine[once]), (paths.coarse_times, paths.coarse[once])):
        np.testing.assert_array_equal(states[..., 0], times >= states[:, -1:, 2])
    assert once.sum() > 30


def test_no_jumps_and_very_many():
    assert not counting(0).sample(1, 100).fine.any()
    assert z_score(counting(5000).sample(0, 64, seed=1).fine[:, 0], 10_000) < 4


def test_a_bridge_with_jumps_telescopes():
    def lowest(low, step):
        reach = math.sqrt((step.end - step.start) ** 2 + 2 * step.diffusion**2 * step.h * step.exponential)
        return min(low, (step.start + step.end - reach) / 2)

    payoff = mlmc.PathPayoff(start=lambda s: s, bridge=lowest, finish=lambda low, s: low)
    sampler = mlmc.PathSampler(merton(lambda s: s).model, payoff)
    below, above = sampler.sample(0, 400_000, seed=1), sampler.sample(1, 400_000, seed=2)
    assert z_score(below.fine - above.coarse, 0) < 4
    on_the_grid = mlmc.PathPayoff(start=lambda s: s, update=lambda low, step: min(low, step.end), finish=payoff.finish)
    assert z_score(below.fine - mlmc.PathSampler(sampler.model, on_the_grid).sample(1, 400_000, seed=2).coarse, 0) > 4


def test_a_random_start_is_shared_and_may_have_several_normals():
    def start(z1, z2, scale):
        return z1, z1 + scale * z2

    model = mlmc.SDE(lambda t, x: (0, 0), lambda t, x: (1, 1), x0=start, parameters={"scale": 2})
    sampler = mlmc.PathSampler(model, END)
    paths = sampler.paths(2, 20_000, seed=1)
    np.testing.assert_array_equal(paths.fine[:, 0], paths.coarse[:, 0])
    assert np.cov(paths.fine[:, -1].T) == pytest.approx(np.array([[2, 1], [1, 6]]), rel=0.1)
    assert sampler.evaluate(0, [[1, 10, 100, 1000]]).fine.tolist() == [[101, 1021]]


GROUPED = {
    "areas": lambda refinement: mlmc.problems.get("asian", refinement=refinement),
    "correlated": lambda refinement: mlmc.problems.get("heston", refinement=refinement),
    "dates": lambda refinement: mlmc.PathSampler(STOCK, mlmc.OnDates(UNEVEN, lambda s: s), refinement=refinement),
}


@given(st.sampled_from(sorted(GROUPED)), st.sets(st.integers(0, 7), min_size=1).map(sorted), st.integers(2, 3))
def test_a_group_is_the_same_noise_added_up_level_by_level(name, levels, refinement):
    sampler = GROUPED[name](refinement)
    chunk = Chunk(1, levels[-1], 0, 19)
    group, every = (sampler.draw_group(chunk, tuple(each)) for each in (levels, range(levels[-1] + 1)))
    np.testing.assert_allclose(group, every[levels], rtol=1e-9, atol=1e-9)
    pair = sampler.draw(chunk)
    np.testing.assert_array_equal(every[-2:], [pair.coarse, pair.fine][-len(every) :])
    assert sampler.group_cost(levels) == sum(sampler.cost(level, coupled=False) for level in levels)


def test_a_group_shares_its_brownian_motion_its_area_and_its_jumps():
    payoff = mlmc.PathPayoff(
        start=lambda x: 0.0,
        update=lambda total, step: total + step.h * (step.start[0] + step.end[0]) / 2 + step.area[0],
        finish=lambda total, x: (total, *x),
        area=True,
    )
    jumps = mlmc.Jumps(3, lambda t, x, z: (x[0], x[1] + z))
    model = mlmc.SDE(lambda t, x: (0, 0), lambda t, x: (2, 1), x0=(0, 0), correlation=0.3, jumps=jumps)
    group = mlmc.PathSampler(model, payoff, dates=[0.3]).draw_group(Chunk(1, 9, 0, 100), (0, 1, 4, 9))
    assert group.shape == (4, 100, 3)
    np.testing.assert_allclose(group, [group[-1]] * 4, atol=1e-11)
    assert group[0].std(axis=0).min() > 0.5


def test_couplings_of_pairs_offer_no_groups():
    for name in ("lookback", "digital", "heston"):
        sampler = mlmc.problems.get(name, scheme="milstein")
        assert not sampler.offers_groups
        with pytest.raises(mlmc.InputError, match="only neighbouring levels"):
            sampler.draw_group(Chunk(1, 2, 0, 1), (0, 2))


@pytest.mark.parametrize("level", [0, 2])
@pytest.mark.parametrize("n", [1, 17, 512, 2049])
def test_the_moments_of_many_outputs_are_those_of_the_samples(n, level):
    strikes = np.linspace(80, 120, 50)
    sampler = mlmc.PathSampler(STOCK, mlmc.Terminal(lambda s: np.maximum(s - strikes, 0.0)))
    batch = sampler.draw(chunk := Chunk(1, level, 0, n))
    state = sampler.moments(chunk)[0].state
    np.testing.assert_allclose(state, Moments.of(batch.fine, batch.coarse).state, rtol=1e-9, atol=1e-6)
    np.testing.assert_allclose(state[:, 2, 0], n * (batch.fine - batch.coarse).var(axis=0), rtol=1e-9)


def tamed_euler(x, h, a, b, dw, rho):
    return x + a * h / (1 + h * np.linalg.norm(a)) + b(x) @ dw


def test_a_tamed_step_has_its_orders_where_eulers_explodes():
    """Its strong order is 1/2, and 1 where the noise is additive. So β is 1 and 2."""
    for diffusion, beta in ((lambda t, x: 0.7 * x, 1), (lambda t, x: 1.0, 2)):
        model = mlmc.SDE(lambda t, x: x - x**3, diffusion, x0=1.0)
        sampler = mlmc.PathSampler(model, END, scheme=tamed_euler)
        low, high = (np.var(b.fine - b.coarse) for b in (sampler.sample(level, 20_000, seed=1) for level in (7, 10)))
        assert np.log2(low / high) / 3 == pytest.approx(beta, abs=0.25)
    square = mlmc.Terminal(lambda x: x * x)
    tamed = mlmc.PathSampler(model, square, maturity=5, steps=16, scheme=tamed_euler)
    assert mlmc.estimate(tamed, rmse=0.01, seed=1, workers=1).value == pytest.approx(0.893468, abs=0.04)
    with pytest.raises(mlmc.SamplerError):
        mlmc.PathSampler(model, square, maturity=5, steps=10).sample(0, 100_000, seed=1)


def test_a_scheme_may_branch_and_may_take_the_time_and_the_drift():
    def reflected_heun(x, h, a, b, dw, rho, t, drift):
        y = x + 0.5 * h * (a + drift(x + a * h + b(x) @ dw)) + b(x) @ dw + t
        return -y if y[0] < 0 else y

    model = mlmc.SDE(lambda t, x: -2 * x, lambda t, x: 1.5, x0=1.0)
    z, x = np.random.default_rng(1).standard_normal((99, 4)), 1.0
    for k, dw in enumerate(0.5 * z.T):
        x = np.abs(x - 0.25 * (x + (x - 0.5 * x + 1.5 * dw)) + 1.5 * dw + k / 4)
    np.testing.assert_allclose(mlmc.PathSampler(model, END, scheme=reflected_heun).evaluate(2, z).fine, x)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
def test_many_assets_run_in_a_loop_as_few_do_written_out(scheme):
    sigma, correlation = np.linspace(0.1, 0.4, 12), 0.3 + 0.7 * np.eye(12)
    model = mlmc.GBM(s0=np.arange(1, 13), rate=0.05, sigma=sigma, correlation=correlation)
    payoff = mlmc.PathPayoff(start=lambda s: s, bridge=lambda m, step: step.end, finish=lambda m, s: m)
    z = np.random.default_rng(1).standard_normal((20, 2, 13))
    batch = mlmc.PathSampler(model, payoff, scheme=scheme).evaluate(1, z.reshape(20, -1))

    def growth(dw, h):
        return 1 + 0.05 * h + sigma * dw + (scheme == "milstein") * sigma**2 * (dw**2 - h) / 2

    dw = z[..., :12] @ np.linalg.cholesky(correlation).T * 0.5**0.5
    np.testing.assert_allclose(batch.fine, np.arange(1, 13) * growth(dw, 0.5).prod(axis=1), rtol=1e-8)
    np.testing.assert_allclose(batch.coarse, np.arange(1, 13) * growth(dw.sum(axis=1), 1), rtol=1e-8)


def test_a_parameter_changes_in_a_copy_and_survives_pickling():
    def make(s0=(1, 2), sigma=(0.2, 0.3), rate=0.05, weights=(1, 2)):
        parameters = {"rate": rate, "weights": weights}
        payoff = mlmc.Terminal(lambda s, rate, weights: np.dot(weights, s) / (1 + rate), parameters=parameters)
        return mlmc.PathSampler(mlmc.GBM(s0=s0, rate=rate, sigma=sigma), payoff)

    def values(sampler):
        return sampler.sample(2, 20, seed=1).fine.tolist()

    first, before = make(), values(make())
    assert set(first.parameter_values()) == {"x0", "sigma", "rate", "weights"}
    for name, value in {"x0": (3, 4), "sigma": (0.1, 0.5), "rate": 0.5, "weights": (0, 7)}.items():
        changed = first.with_parameter(name, value)
        assert changed._loop is first._loop
        assert np.array_equal(changed.parameter_values()[name], value)
        for twin in (changed, copy.copy(changed), pickle.loads(cloudpickle.dumps(changed))):
            assert values(twin) == values(make(**{name.replace("x0", "s0"): value})) != before
    assert values(first) == before


def test_the_plot_shows_each_fine_path_beside_its_coarse_one():
    paths = mlmc.problems.get("heston").paths(3, 2, seed=1)
    lines = [line for line in paths.plot().axes[1].lines if len(line.get_xdata())]
    assert [line.get_ydata().tolist() for line in lines] == paths.fine[..., 1].tolist() + paths.coarse[..., 1].tolist()
    assert len(mlmc.problems.get("european").paths(0, 9).plot().axes) == 1


PATH = mlmc.PathPayoff(start=lambda x: x, finish=lambda memory, x: x)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mlmc.OnDates([0.5, 0.25], max), r"increasing order.*dates\[1\] is 0.25"),
        (lambda: mlmc.OnDates([0.5, 0.5], max), "none repeated"),
        (lambda: mlmc.OnDates([-1, 1], max), "none may be negative"),
        (lambda: mlmc.OnDates([], max), "dates must be"),
        (lambda: mlmc.OnDates([0.5, math.nan], max), "dates must be finite"),
        (lambda: mlmc.OnDates(np.arange(20_001), max), "up to 20,000 dates"),
        (lambda: mlmc.PathSampler(STOCK, mlmc.OnDates(np.linspace(0, 1, 3001), max)), "up to 3,000 numbers"),
        (lambda: mlmc.PathSampler(STOCK, mlmc.OnDates([1, 2], max)), "2, is past the maturity of 1"),
        (lambda: mlmc.PathSampler(STOCK, PATH, dates=[0.5, 1.001]), "past the maturity"),
        (lambda: mlmc.PathSampler(STOCK, PATH, dates=[0, 1]), "no step ends at time 0"),
        (lambda: mlmc.PathSampler(STOCK, mlmc.OnDates([1], max), dates=[1]), "its own dates"),
        (lambda: mlmc.PathSampler(STOCK, mlmc.OnDates([1], lambda s: s[1])), "IndexError"),
        (lambda: mlmc.Jumps(-1, max), "jump rate must be a finite number, 0 or more"),
        (lambda: counting(1e4), "may be up to 10,000"),
        (lambda: mlmc.SDE(max, max, x0=1, jumps=2.0), "must be mlmc.Jumps"),
        (lambda: mlmc.PathSampler(mlmc.SDE(STOCK.drift, max, x0=lambda z, k: z), END), "also takes 'k'"),
        (lambda: mlmc.PathSampler(STOCK, END, scheme=lambda x, h: x), r"must take \(x, h, a, b, dw, rho\)"),
        (lambda: mlmc.PathSampler(STOCK, END, scheme=lambda x, h, a, b, dw, rho: (x[0], h)), "an array of 1 like x"),
        (lambda: mlmc.PathSampler(STOCK, END, scheme=lambda x, h, a, b, dw, rho: np.arctan(x)), "calls arctan"),
        (lambda: mlmc.PathSampler(STOCK, END).with_parameter("sigm", 1), "Did you mean 'sigma'"),
        (lambda: mlmc.PathSampler(STOCK, END).with_parameter("sigma", [1, 2]), "keep its shape"),
        (lambda: mlmc.PathSampler(STOCK, END).paths(30, 10), "lower n or the level"),
    ],
)
def test_bad_input_is_refused_before_any_sampling(make, message):
    with pytest.raises(mlmc.InputError, match=message):
        make()
