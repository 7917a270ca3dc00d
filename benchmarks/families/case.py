"""A problem of the stress suite, and the rule that gives its hints."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

import mlmc

Rng = np.random.Generator | None


@dataclass(frozen=True)
class Case:
    """Nothing is compiled or solved until it is asked for."""

    family: str
    parameters: SimpleNamespace
    build: Callable[..., mlmc.Sampler]  #: takes `steps` and `alpha`
    solve: Callable[[], float]  #: gives the exact value, never by sampling
    rmse: float
    good_steps: int
    alpha: float = 1.0  #: the true weak order
    own_steps: int = 1  #: the first grid of a user who gives no hints

    @cached_property
    def exact(self) -> float:
        return float(self.solve())

    @cached_property
    def sampler(self) -> mlmc.Sampler:
        return self.build(steps=self.own_steps, alpha=None)

    @cached_property
    def hinted(self) -> mlmc.Sampler:
        return self.build(steps=self.good_steps, alpha=self.alpha)


def good_steps(maturity: float, time_scale: float) -> int:
    """The first power of two whose step is at most two thirds of the model's shortest time scale.

    This is what a user who knows the model would pick. Euler's scheme is then stable, with a margin of three.
    """
    return 2 ** max(math.ceil(math.log2(1.5 * maturity / time_scale)), 0)


def drawn(rng: Rng, **ranges: tuple[float, float, float]) -> SimpleNamespace:
    """Each parameter is given as (reference, low, high). It is uniform, on a log scale if `low` is positive."""

    def one(reference: float, low: float, high: float) -> float:
        if rng is None:
            return float(reference)
        return float(f"{low * (high / low) ** rng.random() if low > 0 else rng.uniform(low, high):.3g}")

    return SimpleNamespace(**{name: one(*limits) for name, limits in ranges.items()})


def paths(model: mlmc.SDE, payoff: mlmc.Terminal | mlmc.PathPayoff, **options: Any) -> Callable[..., mlmc.Sampler]:
    return partial(mlmc.PathSampler, model, payoff, **options)
