"""Whether a variance is finite. If P(|X| > x) falls as x^−a, it is so only for a tail index a above 2."""

import math
from typing import NamedTuple

import numpy as np

from mlmc.base.checks import Floats

SAMPLES = 2**15  # enough for the largest 200 to lie in the tail
_LARGEST = 200


class TailIndex(NamedTuple):
    value: float
    error: float  #: its standard error

    @property
    def is_too_heavy(self) -> bool:
        return self.value + 1.5 * self.error < 2


def tail_index(values: Floats) -> TailIndex:
    """Hill's estimator (1975), on the largest distances from the median. It is infinite if they are too few to tell."""
    distances = np.sort(np.abs(values - np.median(values)))
    count = min(_LARGEST, int(np.count_nonzero(distances)) // 40)
    if count < 20 or not (slope := float(np.log(distances[-count:] / distances[-count - 1]).mean())):
        return TailIndex(math.inf, 0.0)
    return TailIndex(1 / slope, 1 / slope / math.sqrt(count))
