"""The families on which the driver's rules may be tuned.

Each error is that of the reference problem, scaled with the parameters so that a hinted run costs about the same.
"""

import math
from functools import partial

import numpy as np

import mlmc

from . import exact, models, pdes
from .case import Case, Rng, drawn, good_steps, paths
from .models import RATE


def long_horizon(rng: Rng) -> Case:
    """A caplet on Vasicek's rate, many reversion times away."""
    p = drawn(rng, kappa=(1, 0.3, 2), sigma=(0.02, 0.005, 0.03), maturity=(30, 10, 50), r0=(0.04, 0.01, 0.08))
    build = paths(
        mlmc.Vasicek(r0=p.r0, kappa=p.kappa, mean=0.04, sigma=p.sigma), models.caplet(0.04), maturity=p.maturity
    )
    mean = 0.04 + (p.r0 - 0.04) * math.exp(-p.kappa * p.maturity)
    deviation, steps = exact.reverting_deviation(p.kappa, p.sigma, p.maturity), good_steps(p.maturity, 1 / p.kappa)
    rmse = 0.5 * (p.sigma / 0.02) * math.sqrt(steps / 64 / p.kappa)
    return Case("long-horizon", p, build, lambda: 1e4 * exact.normal_call(mean, deviation, 0.04), rmse, steps)


def stiff(rng: Rng) -> Case:
    """Fast reversion, under a bounded payoff that hides the explosion of the first grids."""
    p = drawn(rng, kappa=(50, 15, 200), spread=(1, 0.6, 1.5))
    sigma = p.spread * math.sqrt(2 * p.kappa)
    build = paths(mlmc.Vasicek(r0=0, kappa=p.kappa, mean=0, sigma=sigma), mlmc.Terminal(lambda x: math.cos(x)))
    variance, steps = exact.reverting_deviation(p.kappa, sigma, 1) ** 2, good_steps(1, 1 / p.kappa)
    return Case("stiff", p, build, lambda: math.exp(-variance / 2), 0.01 * math.sqrt(steps / 128), steps)


def seasonal(rng: Rng) -> Case:
    """A yearly force over whole years, which the first grids see at one phase. Its time scale is a quarter."""
    p = drawn(rng, force=(2, 1, 4), kappa=(1, 0.5, 2), sigma=(0.3, 0.15, 0.6), maturity=(4, 1.5, 10))
    p.maturity = round(p.maturity)
    model = mlmc.SDE(
        lambda t, x, force, kappa: force * math.sin(2 * math.pi * t) - kappa * x,
        lambda t, x, sigma: sigma,
        x0=0.0,
        parameters={"force": p.force, "kappa": p.kappa, "sigma": p.sigma},
    )
    build, steps = paths(model, mlmc.Terminal(lambda x: x), maturity=p.maturity), good_steps(p.maturity, 0.25)
    solve = partial(exact.forced_mean, lambda t: p.force * math.sin(2 * math.pi * t), p.kappa, p.maturity)
    return Case("seasonal", p, build, solve, 0.005 * (p.sigma / 0.3) * math.sqrt(steps / 32 / p.kappa), steps)


def volatility_step(rng: Rng) -> Case:
    """A call whose volatility steps up late. Its time scale is the time that is then left."""
    p = drawn(rng, before=(0.2, 0.1, 0.3), after=(0.5, 0.35, 0.7), when=(0.8, 0.55, 0.95), strike=(100, 90, 115))
    model = mlmc.SDE(
        lambda t, x, before, after, when: RATE - (before * before if t < when else after * after) / 2,
        lambda t, x, before, after, when: before if t < when else after,
        x0=math.log(100),
        parameters={"before": p.before, "after": p.after, "when": p.when},
    )
    variance = p.before**2 * p.when + p.after**2 * (1 - p.when)

    def solve() -> float:
        return math.exp(-RATE) * exact.lognormal_call(model.x0 + RATE - variance / 2, math.sqrt(variance), p.strike)

    build, rmse = paths(model, models.call_on_log(p.strike)), round(0.1 * math.sqrt(variance / 0.082), 3)
    return Case("volatility-step", p, build, solve, rmse, good_steps(1, 1 - p.when))


def explodes(rng: Rng) -> Case:
    """A cubic drift, on which long Euler steps overflow."""
    p = drawn(rng, x0=(1, -1.5, 1.5), sigma=(1, 0.7, 1.5), maturity=(5, 3, 10))
    build = paths(models.double_well(p.x0, p.sigma), mlmc.Terminal(lambda x: x * x), maturity=p.maturity)
    solve = partial(
        exact.diffusion_mean, lambda x: x - x**3, p.sigma, np.square, x0=p.x0, maturity=p.maturity, within=(-3.6, 3.6)
    )
    steps = good_steps(p.maturity, 1 / models.double_well_rate(p.sigma))
    return Case("explodes", p, build, solve, 0.005 * p.sigma * math.sqrt(steps / 64), steps)


def _survives(alive: float, step: mlmc.Step, barrier: float, dates: float) -> float:
    date = (step.t + step.h) * dates
    return 0.0 if step.end >= barrier and abs(date - np.floor(date + 0.5)) < 1e-9 else alive


def dated_barrier(rng: Rng) -> Case:
    """A barrier that is watched on dates, so that the first grid is already fine."""
    p = drawn(rng, sigma=(0.2, 0.15, 0.3), strike=(100, 95, 105), barrier=(125, 118, 135), dates=(12, 4, 26))
    p.dates = round(p.dates)
    payoff = mlmc.PathPayoff(
        start=lambda s0: 1.0,
        update=_survives,
        finish=lambda alive, s, strike: alive * math.exp(-RATE) * max(s - strike, 0.0),
        parameters={"strike": p.strike, "barrier": p.barrier, "dates": float(p.dates)},
    )
    build, rmse = paths(mlmc.GBM(s0=100, rate=RATE, sigma=p.sigma), payoff), 0.03 * ((p.barrier - p.strike) / 25)
    return Case(
        "dated-barrier", p, build, partial(exact.dated_barrier_call, **vars(p)), rmse, p.dates, own_steps=p.dates
    )


def fine_heston(rng: Rng) -> Case:
    """Heston's model, written by a user who starts from 8 steps."""
    p = drawn(
        rng, mean=(0.04, 0.03, 0.09), kappa=(2, 1, 4), xi=(0.5, 0.2, 0.6), rho=(-0.5, -0.8, 0), strike=(100, 90, 110)
    )
    model = mlmc.SDE(
        lambda t, x, kappa, mean: (RATE * x[0], kappa * (mean - max(x[1], 0.0))),
        lambda t, x, xi: (math.sqrt(max(x[1], 0.0)) * x[0], math.sqrt(max(x[1], 0.0)) * xi),
        x0=(100.0, p.mean),
        correlation=p.rho,
        parameters={"kappa": p.kappa, "mean": p.mean, "xi": p.xi},
    )
    build, solve = paths(model, models.call_on_first(p.strike, 1)), partial(exact.heston_call, v0=p.mean, **vars(p))
    return Case("fine-heston", p, build, solve, 0.05 * math.sqrt(p.mean / 0.04), 8, own_steps=8)


def cir_feller(rng: Rng) -> Case:
    """A CIR caplet with 2 kappa mean / sigma² far below 1. Noise moves √r by √mean in a time of 4 mean / sigma²."""
    p = drawn(rng, kappa=(0.5, 0.3, 1), mean=(0.04, 0.02, 0.06), feller=(0.2, 0.1, 0.4), maturity=(2, 1, 4))
    rate = {"r0": p.mean, "kappa": p.kappa, "mean": p.mean, "sigma": math.sqrt(2 * p.kappa * p.mean / p.feller)}
    build = paths(mlmc.CIR(**rate), models.caplet(p.mean), maturity=p.maturity)
    steps = good_steps(p.maturity, 4 * p.mean / rate["sigma"] ** 2)
    rmse = 5 * (p.mean / 0.04) * math.sqrt(steps / 4 * 0.2 / p.feller)
    return Case(
        "cir-feller", p, build, lambda: 1e4 * exact.cir_call(**rate, maturity=p.maturity, strike=p.mean), rmse, steps
    )


def _time_inside(memory: tuple[float, float], step: mlmc.Step) -> tuple[float, float]:
    inside, time = memory
    return inside if 0 < step.end < 1 else 0.0, time + inside * step.h


def exit_time(rng: Rng) -> Case:
    """When Brownian motion with drift is first seen outside (0, 1). Its time scale is that to the nearer end."""
    p = drawn(rng, x0=(0.5, 0.3, 0.7), drift=(0.1, -0.4, 0.4), sigma=(0.5, 0.35, 0.7), maturity=(2, 1, 3))
    model = mlmc.SDE(
        lambda t, x, drift: drift, lambda t, x, sigma: sigma, x0=p.x0, parameters={"drift": p.drift, "sigma": p.sigma}
    )
    payoff = mlmc.PathPayoff(start=lambda x0: (1.0, 0.0), update=_time_inside, finish=lambda memory, x: memory[1])
    build, solve = paths(model, payoff, maturity=p.maturity), partial(exact.capped_exit_time, **vars(p))
    steps = good_steps(p.maturity, (min(p.x0, 1 - p.x0) / p.sigma) ** 2)
    return Case(
        "exit-time", p, build, solve, 0.025 * (p.maturity / 2) ** 0.75 * math.sqrt(0.5 / p.sigma), steps, alpha=0.5
    )


def heat(rng: Rng) -> Case:
    """An expensive sampler: the heat equation with a lognormal conductivity. Its first grid resolves the modes."""
    p = drawn(rng, spread=(0.5, 0.3, 0.8), maturity=(0.1, 0.05, 0.2))
    build = pdes.on_grids(partial(pdes.heat_left, **vars(p)))
    solve = partial(exact.normal_mean, partial(pdes.heat_left_by_sines, **vars(p)), pdes.MODES)
    return Case("heat", p, build, solve, 0.002 * math.sqrt(p.spread / 0.5 * p.maturity / 0.1), 4, own_steps=4)


FAMILIES = (
    long_horizon,
    stiff,
    seasonal,
    volatility_step,
    explodes,
    dated_barrier,
    fine_heston,
    cir_feller,
    exit_time,
    heat,
)
