"""What studies of many runs share."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlmc.samplers.contract import MAX_LEVELS, Sampler


def seeds(seed: int, count: int) -> list[int]:
    """48 bits each, so that no two are alike and any JSON reader keeps them."""
    return [int(word) >> 16 for word in np.random.SeedSequence(seed).generate_state(count, np.uint64)]


def mean_and_error(values: ArrayLike) -> tuple[float, float]:
    """With its standard error, which is exactly 0 for values that are all the same."""
    values = np.asarray(values, dtype=float)
    return float(values.mean()), float(values.std(ddof=1)) / values.size**0.5 if np.ptp(values) else 0.0


def ratio_and_error(values: ArrayLike, baseline: ArrayLike) -> tuple[float, float]:
    """Of their means. They are paired by their random numbers, so the error comes from the paired residuals."""
    values, baseline = np.asarray(values, dtype=float), np.asarray(baseline, dtype=float)
    if not (scale := float(baseline.mean())):
        return (math.inf if values.any() else 1.0), 0.0
    ratio = float(values.mean()) / scale
    return ratio, mean_and_error(values - ratio * baseline)[1] / scale


def deepest_asked(sampler: Sampler, options: Mapping[str, Any]) -> int:
    """The finest level that runs with these options may reach. The runs themselves check them."""
    samples = options.get("samples")
    listed = len(samples) - 1 if isinstance(samples, list | tuple | np.ndarray) else None
    limits = (MAX_LEVELS, sampler.last_level, listed, options.get("finest_level"), options.get("max_level"))
    return min(int(limit) for limit in limits if isinstance(limit, int | np.integer) and limit >= 0)
