"""`Derivative`, against the closed forms of Black and Scholes and others."""

import json
import math
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from helpers import z_score
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import mlmc
from mlmc import Derivative
from mlmc.cli import main
from mlmc.problems import get
from mlmc.samplers.normals import NormalSampler

DELTA, VEGA, DIGITAL_DELTA, DIGITAL_VEGA = 0.6368307, 37.524035, 0.01876202, -0.6566706


class Formula(NormalSampler):
    """f(a, z) for one normal z, with no bias. It refuses an `a` outside its range."""

    def __init__(self, f, a, least=-math.inf, most=math.inf):
        if not least <= a <= most:
            raise mlmc.InputError("a is out of range")
        self.f, self.a, self.range = f, a, (least, most)
        self.declare(last_level=0, last_is_exact=True)

    def parameter_values(self):
        return {"a": self.a}

    def with_parameter(self, name, value):
        return Formula(self.f, value, *self.range)

    def dimension(self, level):
        return 1

    def cost(self, level, *, coupled=True):
        return 1.0

    def on_normals(self, level, z, *, coupled=True):
        values = np.asarray(self.f(self.a, z[0]), dtype=float)
        return mlmc.Batch(values, np.zeros_like(values), 1.0)


def check(sampler, exact, share=0.03, **options):
    """The tolerance is a small part of the value, so 0 or a wrong factor would fail."""
    result = mlmc.estimate(sampler, rmse=share * abs(exact), seed=1, workers=1, **options)
    assert result.converged, result.message
    assert abs(result.value - exact) < 4 * share * abs(exact)
    return result


def slope(problem, name):
    """Of the catalogue's closed form."""
    value = problem.parameters[name]
    low, high = (problem.with_parameter(name, value + move).exact for move in (-1e-5, 1e-5))
    return (high - low) / 2e-5


@pytest.mark.parametrize(
    ("problem", "scheme", "name", "exact", "share"),
    [
        ("european", "euler", "s0", DELTA, 0.005),
        ("european", "euler", "x0", DELTA, 0.02),
        ("european", "milstein", "sigma", VEGA, 0.005),
        ("digital", "euler", "s0", DIGITAL_DELTA, 0.05),
        ("digital", "euler", "sigma", DIGITAL_VEGA, 0.08),
        ("digital", "milstein", "s0", DIGITAL_DELTA, 0.005),
        ("digital", "milstein", "sigma", DIGITAL_VEGA, 0.01),
    ],
)
def test_greeks(problem, scheme, name, exact, share):
    check(Derivative(get(problem, scheme=scheme), name), exact, share)


@pytest.mark.parametrize(
    ("problem", "changes", "name"),
    [
        ("european", {}, "rate"),  # It enters the model and the discount.
        ("european", {"rate": 0}, "rate"),
        ("european", {"rate": 1e-17}, "rate"),
        ("european", {}, "maturity"),
        ("digital", {"maturity": 1e-4}, "s0"),  # The price moves by a five-hundredth of itself.
        ("down-and-out", {"barrier": 99.8}, "s0"),
        ("zero-bond", {}, "kappa"),
        ("discrete-asian", {}, "strike"),  # one exact level
        ("put-on-call", {}, "s0"),  # nested
    ],
)
def test_other_sensitivities(problem, changes, name):
    problem = get(problem, **changes)
    check(Derivative(problem, name), slope(problem, name), 0.05)


def test_a_width_that_straddles_the_barrier_would_halve_the_delta():
    problem = get("down-and-out", barrier=99.8)
    assert Derivative(problem, "s0").width < 0.2
    assert Derivative(problem, "s0", width=10).sample(2, 20_000, seed=1).fine.mean() < 0.7 * slope(problem, "s0")


@pytest.mark.parametrize("method", ["mc", "wmlmc", "rwmlmc", "ml2r", "mlqmc"])
def test_every_method_serves(method):
    check(Derivative(get("european"), "sigma"), VEGA, 0.01, method=method)


def test_variance_reduction_and_plans_serve():
    delta = Derivative(get("european"), "s0")
    paired = mlmc.Antithetic(delta)
    check(paired, DELTA, 0.01)
    assert paired.sample(0, 5000, seed=1).fine.var() < delta.sample(0, 5000, seed=1).fine.var() / 4
    assert abs(mlmc.plan(delta, rmse=0.005, seed=1, workers=1).run(seed=2).value - DELTA) < 0.02


def test_gamma_is_a_derivative_of_a_derivative():
    check(Derivative(Derivative(get("european", scheme="milstein"), "s0"), "s0"), norm.pdf(0.35) / 20, 0.04)


def test_a_level_that_shows_only_rounding_does_not_make_a_gamma_look_unstable():
    gamma = Derivative(Derivative(get("european"), "s0"), "s0")
    results = [mlmc.estimate(gamma, rmse=1e-3, max_cost=2e7, seed=seed) for seed in range(8)]
    assert all(result.converged and "unstable" not in result.message for result in results)
    assert np.mean([result.value for result in results]) == pytest.approx(norm.pdf(0.35) / 20, abs=2e-3)


def test_an_item_of_a_sequence():
    deviation = math.sqrt(0.2**2 + 0.3**2 - 0.2 * 0.3)
    check(Derivative(get("exchange"), "s0[1]"), -norm.cdf(math.log(100 / 95) / deviation - deviation / 2))


@pytest.mark.parametrize(
    ("name", "exact"), [("x0", DELTA), ("sigma", VEGA), ("strike", -math.exp(-0.05) * norm.cdf(0.15))]
)
def test_the_parameters_of_a_model_and_its_payoff(name, exact):
    payoff = mlmc.Terminal(lambda s, strike: math.exp(-0.05) * max(s - strike, 0.0), parameters={"strike": 100})
    check(Derivative(mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.05, sigma=0.2), payoff), name), exact)


def test_a_model_whose_first_levels_break_down():
    """dX = (X − X³) dt + σ dW has forgotten its start by t = 5. The slope of its stationary E X² is by quadrature."""

    def mean_square(sigma):
        x = np.linspace(-6, 6, 2001)
        return np.average(x * x, weights=np.exp((x**2 - x**4 / 2) / sigma**2))

    model = mlmc.SDE(lambda t, x: x - x**3, lambda t, x, sigma: sigma, x0=1.0, parameters={"sigma": 1.0})
    sampler = Derivative(mlmc.PathSampler(model, mlmc.Terminal(lambda x: x * x), maturity=5), "sigma")
    exact = (mean_square(1.001) - mean_square(0.999)) / 0.002
    assert z_score(sampler.sample(9, 20_000, seed=1).fine, exact) < 4


def test_the_generator_reaches_the_moved_samplers():
    problem = get("european").with_generator("ziggurat")
    low, high = (problem.with_parameter("s0", s0).sample(0, 50, seed=1).fine for s0 in (98, 102))
    assert not np.allclose(low, get("european", s0=98).sample(0, 50, seed=1).fine)
    for sampler in (
        Derivative(problem, "s0", width=2),
        Derivative(get("european"), "s0", width=2).with_generator("ziggurat"),
    ):
        assert sampler.sample(0, 50, seed=1).fine == pytest.approx((high - low) / 4)


def test_a_correlation_of_one():
    """Margrabe's formula. Paths take one normal a step there, and two at any other correlation."""
    d1 = math.log(100 / 95) / 0.1 + 0.05
    check(Derivative(get("exchange", rho=1), "rho"), -100 * norm.pdf(d1) * 0.2 * 0.3 / 0.1, 0.1)


def test_a_mapped_problem_keeps_its_function():
    problem = get("put-on-call")
    check(Derivative(problem.map(lambda put: 3 * put), "s0"), 3 * slope(problem, "s0"), 0.05)


@pytest.mark.parametrize(
    ("formula", "exact"),
    [
        (Formula(lambda a, z: np.maximum(a * z, 0), 0.0), norm.pdf(0)),  # from above; a central difference gives 0
        (Formula(lambda a, z: np.exp(a + z / 4), 1.0, most=1.0), math.exp(1 + 1 / 32)),
        (Formula(lambda a, z: np.exp(a + z / 4), 1.0, least=1.0), math.exp(1 + 1 / 32)),
        (Formula(lambda a, z: math.sin(a) + 0 * z, 1000.0), math.cos(1000)),
        (Formula(lambda a, z: z < a / 1e-9, 1e-9), 1e9 * norm.pdf(1)),
        (Formula(lambda a, z: z < a - 300, 300.0), norm.pdf(0)),
        (Formula(lambda a, z: z < a, 1e-7), norm.pdf(0)),
    ],
)
def test_edges_and_scales(formula, exact):
    check(Derivative(formula, "a"), exact)


def test_a_small_jump_beside_a_steep_slope_is_not_lost():
    result = mlmc.estimate(Derivative(Formula(lambda a, z: 1000 * a + (z < a), 0.5), "a"), rmse=0.01, seed=1)
    assert abs(result.value - 1000 - norm.pdf(0.5)) < 0.04


def test_each_output_has_its_derivative():
    both = Derivative(Formula(lambda a, z: np.stack([a * a + z, z < a], axis=1), 1.0), "a")
    assert mlmc.estimate(both, rmse=0.01, seed=1).value == pytest.approx([2, norm.pdf(1)], abs=0.04)


def test_a_jump_that_was_never_crossed_is_no_silent_zero():
    with pytest.warns(mlmc.ConvergenceWarning, match="No sample was non-zero"):
        assert not mlmc.estimate(Derivative(get("digital", strike=1000), "s0"), rmse=0.01, seed=1).converged


@given(st.floats(-5, 5), st.floats(-5, 5), st.sampled_from([0.0, 0.01, -0.3, 2.0]), st.integers(0, 6))
def test_every_formula_is_exact_for_a_parabola(b, c, a, level):
    for edges in ({}, {"least": a}, {"most": a}):
        sampler = Derivative(Formula(lambda a, z: z + b * a + c * a * a, a, **edges), "a", width=0.1 * abs(a) or 0.1)
        assert sampler.sample(level, 2, seed=1).fine == pytest.approx(b + 2 * c * a, abs=1e-8)


def test_the_levels_telescope_and_are_independent():
    sampler = Derivative(Formula(lambda a, z: z < a - 1, 1.0), "a", width=0.9)
    below, here = (sampler.sample(level, 200_000, seed=1) for level in (0, 1))
    assert z_score(here.coarse - below.fine, 0) < 4 < z_score(here.fine - below.fine, 0)
    assert abs(np.corrcoef(here.coarse, below.fine)[0, 1]) < 4 / math.sqrt(200_000)


@pytest.mark.parametrize("problem", ["european", "down-and-out", "discrete-asian", "put-on-call"])
def test_the_declared_cost_is_that_of_the_draws(problem):
    sampler = Derivative(get(problem), "s0", width=2)
    for level, coupled in ((0, True), (2, True), (2, False)):
        assert sampler.sample(level, 4, coupled=coupled).cost == sampler.cost(level, coupled=coupled)


def test_executors_copies_and_checkpoints_give_the_same_bits(tmp_path):
    delta, file = Derivative(get("european"), "s0"), tmp_path / "run.json"
    expected = mlmc.estimate(delta, rmse=0.01, seed=1, workers=1)
    assert mlmc.estimate(cloudpickle.loads(cloudpickle.dumps(delta)), rmse=0.01, seed=1) == expected
    with ThreadPoolExecutor(2) as pool:
        assert mlmc.estimate(delta, rmse=0.01, seed=1, executor=pool, checkpoint=file) == expected
    assert mlmc.estimate(Derivative(get("european"), "s0"), rmse=0.01, checkpoint=file) == expected
    with pytest.raises(mlmc.InputError, match="derivative"):
        mlmc.estimate(Derivative(get("european"), "strike"), rmse=0.01, checkpoint=file)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Derivative(get("european"), "sigam"), "Did you mean 'sigma'"),
        (lambda: Derivative(get("european"), 3), "unknown parameter"),
        (lambda: Derivative(get("european"), "scheme"), "not a number"),
        (lambda: Derivative(get("european", steps=8), "steps"), "whole number"),
        (lambda: Derivative(get("european", steps=8), "steps", width=1), "cannot be moved"),
        (lambda: Derivative(get("european"), "s0[0]"), "choose from 's0'"),
        (lambda: Derivative(get("exchange"), "s0"), r"'s0\[0\]' to 's0\[1\]'"),
        (lambda: Derivative(get("exchange"), "s0[2]"), r"'s0\[0\]' to 's0\[1\]'"),
        (lambda: Derivative(get("european"), "s0", width=0), "width must be a positive"),
        (lambda: Derivative(get("european"), "s0", width=1e-12), "rounding"),
        (lambda: Derivative(get("down-and-out", barrier=100, monitoring="grid"), "s0"), "no derivative"),
        (lambda: Derivative("european", "s0"), "takes a sampler"),
        (lambda: Derivative(mlmc.Antithetic(get("european")), "s0"), "put it inside"),
        (lambda: Derivative(mlmc.from_normals(np.sum, dimension=1), "s0"), "has none"),
        (lambda: mlmc.Antithetic(Derivative(get("put-on-call"), "s0", width=1)), "its own random numbers"),
        (lambda: mlmc.value_at_risk(Derivative(get("european"), "s0", width=1), rmse=0.1), "quantiles"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(mlmc.InputError, match=message):
        make()


def test_the_command(capsys):
    assert main(["price", "european", "--derivative", "sigma", "--seed", "1", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert abs(data["value"] - VEGA) < 0.04 * VEGA
    assert (data["problem"], data["exact"]) == ("derivative of european by sigma", None)
    assert main(["price", "european", "--derivative", "vol"]) == 2
    assert "unknown parameter of european 'vol'" in capsys.readouterr().err
