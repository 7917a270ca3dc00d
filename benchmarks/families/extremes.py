"""Outputs of extreme size, and with heavy tails."""

import math
from types import SimpleNamespace

import numpy as np

import mlmc

from . import exact
from .case import Case, paths
from .models import RATE


def scaled_call(scale: float) -> Case:
    """An undiscounted call at the money, times `scale`."""
    payoff = mlmc.Terminal(lambda s, scale: scale * max(s - 100, 0.0), parameters={"scale": scale})
    build = paths(mlmc.GBM(s0=100, rate=RATE, sigma=0.2), payoff)
    value = exact.lognormal_call(math.log(100) + RATE - 0.2**2 / 2, 0.2, 100)
    return Case("scale", SimpleNamespace(scale=scale), build, lambda: scale * value, 0.05 * scale, 1)


def pareto(index: float) -> Case:
    """One exact level of Pareto values with minimum 1. The variance is infinite for an `index` up to 2."""

    def level(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, None, int]:
        return 1 + rng.pareto(index, n), None, 1

    def build(*, steps: int, alpha: float | None) -> mlmc.Sampler:
        return mlmc.from_function(level, last_level=0, last_is_exact=True)

    return Case("pareto", SimpleNamespace(index=index), build, lambda: _pareto_mean(index), 0.05, 1)


def pareto_levels(index: float) -> Case:
    """Those values times 1 + h U, for a step h and a uniform U, so that every correction has the same tail."""

    def build(*, steps: int, alpha: float | None) -> mlmc.Sampler:
        def levels(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, int]:
            values, error = 1 + rng.pareto(index, n), rng.random(n) / (steps * 2**level)
            return values * (1 + error), values * (1 + 2 * error), steps * 2**level

        return mlmc.from_function(levels, alpha=alpha)

    return Case("pareto-levels", SimpleNamespace(index=index), build, lambda: _pareto_mean(index), 0.05, 1)


def _pareto_mean(index: float) -> float:
    return index / (index - 1) if index > 1 else math.inf
