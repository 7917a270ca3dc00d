"""Rates of decay, fitted across levels."""

import math
from collections.abc import Mapping

SLOWEST = 0.5  # no fitted rate is taken to be lower
_WINDOW = 4  # the finest levels are the nearest to the limit


def fitted_rate(sizes: Mapping[int, float], refinement: int, errors: Mapping[int, float] | None = None) -> float:
    """The r in size ∝ M^(−r level), by least squares on the last few levels.

    Given the sizes' standard errors, the result is lowered by its own, since a rate that is too high hides bias.
    """
    levels = sorted(sizes)[-_WINDOW:]
    if len(levels) < 2:
        return SLOWEST
    centre = sum(levels) / len(levels)
    spread = sum((level - centre) ** 2 for level in levels) * math.log(refinement)
    rate = sum((centre - level) * math.log(sizes[level]) for level in levels) / spread
    if errors is not None:
        rate -= math.hypot(*((centre - level) * errors[level] / sizes[level] for level in levels)) / spread
    return max(rate, SLOWEST)
