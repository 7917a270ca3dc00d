"""Does ε mean ε for dates, several outputs, a random start, a user's scheme and derivatives?"""

import argparse
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from cases import print_header, print_row
from families.exact import diffusion_mean, lognormal_call
from families.models import RATE, call, double_well
from scipy import stats

import mlmc
from mlmc.problems import get

SIGMA, DISCOUNT = 0.2, math.exp(-RATE)
GROWTH = RATE - SIGMA**2 / 2  # of the logarithm of the price
D1, D2 = GROWTH / SIGMA + SIGMA, GROWTH / SIGMA  # Black and Scholes's, at the money


def tamed(x: Any, h: Any, a: Any, b: Any, dw: Any, rho: Any) -> Any:
    return x + a * h / (1 + h * np.linalg.norm(a)) + b(x) @ dw


def cases() -> Iterator[tuple[str, mlmc.Sampler, Any, float]]:
    """Each has a name, a sampler, its exact value and ε."""

    def price(mean: float, variance: float, strike: float = 100.0) -> float:
        return DISCOUNT * lognormal_call(math.log(100) + mean, math.sqrt(variance), strike)

    stock, months = mlmc.GBM(s0=100, rate=RATE, sigma=SIGMA), np.arange(1, 13) / 12
    geometric = mlmc.OnDates(months, lambda s: DISCOUNT * max(math.exp(np.log(s).mean()) - 100.0, 0.0))
    exact = price(GROWTH * months.mean(), SIGMA**2 * np.minimum.outer(months, months).mean())
    yield "A geometric Asian call on dates", mlmc.PathSampler(stock, geometric), exact, 0.02

    strikes = np.array([80.0, 100.0, 120.0])
    calls = mlmc.PathSampler(stock, mlmc.Terminal(lambda s: DISCOUNT * np.maximum(s - strikes, 0.0)))
    yield "Three strikes, the worst of them", calls, [price(GROWTH, SIGMA**2, k) for k in strikes], 0.03

    spread = mlmc.SDE(lambda t, s: RATE * s, lambda t, s: SIGMA * s, x0=lambda z: 100 * math.exp(0.1 * z))
    yield "A random start", mlmc.PathSampler(spread, call(100.0, 1.0)), price(GROWTH, SIGMA**2 + 0.01), 0.03

    well = mlmc.PathSampler(double_well(1.0, 1.0), mlmc.Terminal(lambda x: x * x), maturity=5, scheme=tamed)
    exact = diffusion_mean(lambda x: x - x**3, 1.0, lambda x: x * x, x0=1.0, maturity=5, within=(-3.5, 3.5))
    yield "A tamed Euler step", well, exact, 0.01

    delta = mlmc.Derivative(get("european"), "s0")
    yield "The call's delta", delta, stats.norm.cdf(D1), 0.002
    yield "Its vega", mlmc.Derivative(get("european"), "sigma"), 100 * stats.norm.pdf(D1), 0.2
    yield "Its gamma", mlmc.Derivative(delta, "s0"), stats.norm.pdf(D1) / (100 * SIGMA), 1e-3
    slope = DISCOUNT * stats.norm.pdf(D2) / (100 * SIGMA)
    yield "The digital's delta", mlmc.Derivative(get("digital"), "s0"), slope, 1e-3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = range(parser.parse_args().seeds)
    print_header("Case", "ε", "True error / ε", "Converged")
    for name, sampler, exact, rmse in cases():
        results = [mlmc.estimate(sampler, rmse=rmse, seed=seed) for seed in seeds]
        error = np.sqrt(np.mean([np.subtract(result.value, exact) ** 2 for result in results], axis=0)).max()
        print_row(name, f"{rmse:g}", f"{error / rmse:.2f}", f"{np.mean([result.converged for result in results]):.0%}")


if __name__ == "__main__":
    main()
