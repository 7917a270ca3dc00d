"""The families that only judge the driver. A rule that is changed to suit one needs a new family to judge it."""

import math
from functools import partial

import numpy as np
from scipy import stats

import mlmc

from . import exact, models, pdes
from .case import Case, Rng, drawn, good_steps, paths
from .models import RATE


def heston_feller(rng: Rng) -> Case:
    """A call where 2 kappa mean / xi² is far below 1. Noise moves √v by √mean in a time of 4 mean / xi²."""
    p = drawn(
        rng,
        mean=(0.04, 0.03, 0.09),
        kappa=(1, 0.5, 1.5),
        xi=(0.9, 0.7, 1),
        rho=(-0.7, -0.9, -0.3),
        maturity=(1, 0.5, 2),
    )
    model = mlmc.Heston(s0=100, v0=p.mean, rate=RATE, kappa=p.kappa, mean=p.mean, xi=p.xi, rho=p.rho)
    build = paths(model, models.call_on_first(100.0, p.maturity), maturity=p.maturity)
    steps = good_steps(p.maturity, 4 * p.mean / p.xi**2)
    rmse = 0.11 * math.sqrt(p.mean * p.maturity / 0.04 * steps / 8)
    return Case("heston-feller", p, build, partial(exact.heston_call, v0=p.mean, strike=100.0, **vars(p)), rmse, steps)


def langevin(rng: Rng) -> Case:
    """A cold double well, which paths cross about once, so that fine and coarse may end in different wells."""
    p = drawn(rng, sigma=(0.5, 0.42, 0.6), tilt=(0.05, -0.1, 0.1), maturity=(30, 15, 50))
    build = paths(models.double_well(-1.0, p.sigma, p.tilt), mlmc.Terminal(lambda x: x), maturity=p.maturity)

    def solve() -> float:
        ends = {"x0": -1, "maturity": p.maturity, "within": (-2.5, 2.5)}
        return exact.diffusion_mean(lambda x: p.tilt + x - x**3, p.sigma, lambda x: x, **ends)

    steps = good_steps(p.maturity, 1 / models.double_well_rate(p.sigma))
    return Case("langevin", p, build, solve, 0.022 * math.sqrt(steps / 256), steps)


def oscillator(rng: Rng) -> Case:
    """A lightly damped spring. Euler steps longer than damping / omega² feed it more energy than it loses."""
    p = drawn(rng, omega=(4, 2, 6), damping=(1, 0.5, 1.5), x0=(1, 0, 2), maturity=(4, 2, 6))
    sigma = p.omega * math.sqrt(2 * p.damping)  # so that the position settles at a variance of 1
    model = mlmc.SDE(
        lambda t, x, omega, damping: (x[1], -omega * omega * x[0] - damping * x[1]),
        lambda t, x, sigma: ((0.0,), (sigma,)),
        x0=(p.x0, 0.0),
        parameters={"omega": p.omega, "damping": p.damping, "sigma": sigma},
    )

    def solve() -> float:
        matrix = np.array([[0, 1], [-(p.omega**2), -p.damping]])
        return exact.linear_moments(matrix, np.array([[0], [sigma]]), np.array(model.x0), p.maturity)[0, 0]

    build = paths(model, mlmc.Terminal(lambda x: x[0] * x[0]), maturity=p.maturity)
    steps = good_steps(p.maturity, p.damping / p.omega**2 / 2)
    return Case("oscillator", p, build, solve, 0.025 * math.sqrt(steps / 256), steps)


def sign_change(rng: Rng) -> Case:
    """A call under a humped growth rate. Errors of first and second order cancel in the correction at `turn` steps."""
    p = drawn(rng, hump=(1.5, 0.8, 2), turn=(8, 4, 16), sigma=(0.2, 0.15, 0.3))
    model = mlmc.SDE(
        lambda t, x, hump, turn: hump * (t * (1 - t) - t / turn),
        lambda t, x, sigma: sigma,
        x0=math.log(100),
        parameters=vars(p),
    )
    mean, steps = model.x0 + p.hump * (1 / 6 - 0.5 / p.turn), good_steps(1, 1 / p.turn)
    build, rmse = paths(model, models.call_on_log(100.0)), 0.06 * (p.sigma / 0.2) * math.sqrt(steps / 16)
    return Case(
        "sign-change", p, build, lambda: math.exp(-RATE) * exact.lognormal_call(mean, p.sigma, 100), rmse, steps
    )


def stiff_digital(rng: Rng) -> Case:
    """The chance that a quickly reverting state of deviation 1 ends above a threshold."""
    p = drawn(rng, kappa=(30, 10, 80), threshold=(1, 0.5, 1.7))
    model = mlmc.Vasicek(r0=0, kappa=p.kappa, mean=0, sigma=math.sqrt(2 * p.kappa))
    payoff = mlmc.Terminal(lambda x, threshold: 1.0 if x > threshold else 0.0, parameters={"threshold": p.threshold})
    deviation, steps = exact.reverting_deviation(p.kappa, math.sqrt(2 * p.kappa), 1), good_steps(1, 1 / p.kappa)
    solve = partial(stats.norm.sf, p.threshold / deviation)
    return Case("stiff-digital", p, paths(model, payoff), solve, 0.005 * math.sqrt(steps / 64), steps)


def nested(rng: Rng) -> Case:
    """A call on a conditional mean of deviation 1. It takes noise² inner samples to bring their noise down to that."""
    p = drawn(rng, noise=(3, 1.5, 6), strike=(1, 0, 1.5))

    def build(*, steps: int, alpha: float | None) -> mlmc.Sampler:
        return mlmc.NestedSampler(
            outer=lambda n, rng: rng.standard_normal(n),
            inner=lambda y, k, rng: rng.normal(y[:, None], p.noise, (len(y), k)),
            function=lambda mean: np.maximum(mean - p.strike, 0),
            inner_samples=steps,
            alpha=alpha,
        )

    steps = good_steps(1, p.noise**-2)
    return Case("nested", p, build, partial(exact.normal_call, 0, 1, p.strike), 0.003 * math.sqrt(steps / 16), steps)


def refinement_4(rng: Rng) -> Case:
    """A long call on a volatile stock, with four times the steps on each level. Its time scale is 1 / sigma²."""
    p = drawn(rng, sigma=(0.4, 0.25, 0.5), maturity=(3, 1, 5), strike=(110, 80, 140))
    stock = mlmc.GBM(s0=100, rate=RATE, sigma=p.sigma)
    build = paths(stock, models.call(p.strike, p.maturity), maturity=p.maturity, refinement=4)
    deviation = p.sigma * math.sqrt(p.maturity)
    strike = p.strike * math.exp(-RATE * p.maturity)
    solve = partial(exact.lognormal_call, math.log(100) - deviation**2 / 2, deviation, strike)
    return Case("refinement-4", p, build, solve, 0.15 * math.expm1(deviation), good_steps(p.maturity, p.sigma**-2))


def _dose(t: float, when: float, width: float) -> float:
    return math.exp(-(((t - when) / width) ** 2) / 2) / (width * math.sqrt(2 * math.pi))


def pulse(rng: Rng) -> Case:
    """A short dose of size 1, which falls between the points of the first grids. It lasts about twice its width."""
    p = drawn(rng, when=(0.43, 0.2, 0.9), width=(0.01, 0.005, 0.03), kappa=(1, 0.5, 2), sigma=(0.5, 0.3, 0.8))
    model = mlmc.SDE(
        lambda t, x, when, width, kappa: _dose(t, when, width) - kappa * x,
        lambda t, x, sigma: sigma,
        x0=0.0,
        parameters=vars(p),
    )

    def solve() -> float:
        mean = exact.forced_mean(partial(_dose, when=p.when, width=p.width), p.kappa, 1)
        return mean**2 + exact.reverting_deviation(p.kappa, p.sigma, 1) ** 2

    build, steps = paths(model, mlmc.Terminal(lambda x: x * x)), good_steps(1, 2 * p.width)
    return Case("pulse", p, build, solve, 0.004 * (p.sigma / 0.5) * math.sqrt(steps / 128), steps)


def logistic(rng: Rng) -> Case:
    """A population that grows to its capacity of 1. Paths reach 3, where it is pulled back at twice the `growth`."""
    p = drawn(rng, growth=(2, 1, 3), sigma=(0.3, 0.2, 0.4), x0=(0.1, 0.03, 0.3), maturity=(4, 2, 8))
    model = mlmc.SDE(
        lambda t, x, growth: growth * x * (1 - x),
        lambda t, x, sigma: sigma * x,
        x0=p.x0,
        parameters={"growth": p.growth, "sigma": p.sigma},
    )

    def solve() -> float:
        ends = {"x0": math.log(p.x0), "maturity": p.maturity, "within": (math.log(p.x0) - 2, 1.5)}
        return exact.diffusion_mean(lambda y: -p.growth * np.expm1(y) - p.sigma**2 / 2, p.sigma, np.exp, **ends)

    steps = good_steps(p.maturity, 1 / (2 * p.growth))
    build = paths(model, mlmc.Terminal(lambda x: x), maturity=p.maturity)
    return Case("logistic", p, build, solve, 0.001 * (p.sigma / 0.3) * math.sqrt(steps / 32 * 2 / p.growth), steps)


def transport(rng: Rng) -> Case:
    """An expensive sampler of second order: a plume, narrower than the first cells, carried at a random speed."""
    p = drawn(rng, width=(0.06, 0.04, 0.1), spread=(0.2, 0.1, 0.28))
    build = pdes.on_grids(partial(pdes.plume_at_origin, **vars(p)))
    solve = partial(exact.normal_mean, lambda z: pdes.plume(-pdes.speed(z, p.spread), p.width)[:, 0], 1, nodes=200)
    steps = good_steps(1, 2 * p.width)
    return Case("transport", p, build, solve, 0.008 * steps / 16, steps, alpha=2.0, own_steps=4)


FAMILIES = (
    heston_feller,
    langevin,
    oscillator,
    sign_change,
    stiff_digital,
    nested,
    refinement_4,
    pulse,
    logistic,
    transport,
)
