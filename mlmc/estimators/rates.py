"""Rates of decay, fitted across levels."""

import math
from collections.abc import Mapping
from typing import NamedTuple

MIN_RATE = 0.5  # the driver takes no fitted rate to be lower
_WINDOW = 4  # the finest levels are the nearest to the limit


class Fit(NamedTuple):
    rate: float
    noise: float  #: its standard error, from those of the sizes
    scatter: float  #: the same, from how far the sizes lie off the line


def fit(
    sizes: Mapping[int, float], refinement: int, errors: Mapping[int, float] | None = None, *, window: int = _WINDOW
) -> Fit | None:
    """The r in size ∝ M^(−r level), by least squares on the logarithms of the last few; None for fewer than two."""
    levels = sorted(sizes)[-window:]
    if len(levels) < 2:
        return None
    x = [(sum(levels) / len(levels) - level) * math.log(refinement) for level in levels]
    y, spread = [math.log(sizes[level]) for level in levels], sum(a * a for a in x)
    rate = sum(a * b for a, b in zip(x, y, strict=True)) / spread
    noise = math.hypot(*(a * errors[k] / sizes[k] for a, k in zip(x, levels, strict=True))) / spread if errors else 0.0
    misfit = math.hypot(*(b - sum(y) / len(y) - rate * a for a, b in zip(x, y, strict=True)))
    return Fit(rate, noise, misfit / math.sqrt(max(len(levels) - 2, 1) * spread))


def fitted_rate(sizes: Mapping[int, float], refinement: int, errors: Mapping[int, float] | None = None) -> float:
    """For the driver. It is lowered by its standard error, since a rate that is too high hides bias."""
    found = fit(sizes, refinement, errors)
    return max(found.rate - found.noise, MIN_RATE) if found else MIN_RATE
