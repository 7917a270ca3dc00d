"""Bias and coverage of each wrapper and each pair, under the adaptive driver, on one level and on four.

The second problem is a call on an Ornstein-Uhlenbeck process. Its Euler paths are normal, so E[P_3] has a closed form.
Bias is the mean error over its own standard error.
Usage: python benchmarks/reduction_coverage.py [runs]
"""

import itertools
import math
import sys
from collections.abc import Callable

import numpy as np
from scipy.stats import norm

import mlmc
from mlmc.reduction.wrappers import Antithetic, Importance, InnerControl, OuterControl, Stratified

FINEST, KAPPA, STRIKE = 3, 0.5, 0.8


def outer(sampler: mlmc.Sampler) -> mlmc.Sampler:
    if sampler.last_level == 0:
        return OuterControl(sampler)  # the geometric call
    return OuterControl(
        sampler, control=lambda z: np.exp(z.sum(axis=1) / (2 * z.shape[1] ** 0.5)), mean=math.exp(1 / 8)
    )


WRAPPERS: dict[str, Callable[[mlmc.Sampler], mlmc.Sampler]] = {
    "antithetic": Antithetic,
    "inner": InnerControl,
    "outer": outer,
    "importance": Importance,
    "strata": lambda sampler: Stratified(sampler, edges=[0, 0.7, 1], shares=[0.5, 0.5]),
}


def reverting_call() -> tuple[mlmc.Sampler, float]:
    model = mlmc.Vasicek(r0=1.0, kappa=KAPPA, mean=0.0, sigma=1.0)
    steps = 2**FINEST
    decay = 1 - KAPPA / steps
    gap, deviation = decay**steps - STRIKE, math.sqrt(sum(decay ** (2 * k) for k in range(steps)) / steps)
    exact = gap * norm.cdf(gap / deviation) + deviation * norm.pdf(gap / deviation)
    return mlmc.PathSampler(model, mlmc.Terminal(lambda x: max(x - STRIKE, 0.0))), exact


def cells(sampler: mlmc.Sampler, exact: float, finest: int, runs: int, first_seed: int) -> str:
    """Each stack is asked for the error that it reaches at a cost of 100,000, so none stops at its first samples."""
    rmse = mlmc.estimate(sampler, budget=1e5, finest_level=finest, seed=0).std_error
    seeds = range(first_seed, first_seed + runs)
    results = [mlmc.estimate(sampler, rmse=rmse, finest_level=finest, seed=seed, workers=1) for seed in seeds]
    errors = np.array([result.value - exact for result in results])
    covered = np.mean([low <= exact <= high for low, high in (result.interval(0.95) for result in results)])
    return f"{covered:.1%} | {errors.mean() / errors.std() * math.sqrt(runs):+.1f}"


if __name__ == "__main__":
    runs = int(sys.argv[1]) if sys.argv[1:] else 1000
    asian = mlmc.problems.get("discrete-asian")
    problems = [(asian, asian.exact, 0), (*reverting_call(), FINEST)]
    print("| Stack | One level: covered | Bias | Four levels: covered | Bias |\n" + "| --- " * 5 + "|")
    stacks = (names for size in (1, 2, len(WRAPPERS)) for names in itertools.combinations(WRAPPERS, size))
    for index, names in enumerate(stacks):
        row = []
        for sampler, exact, finest in problems:
            for name in names:
                sampler = WRAPPERS[name](sampler)
            row.append(cells(sampler, exact, finest, runs, 1 + index * runs))
        print(f"| {','.join(names)} | {' | '.join(row)} |", flush=True)
