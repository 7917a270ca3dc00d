"""Groups of levels that are drawn on the same random numbers, and their moments.

A group needs no accumulator of its own. Its `Moments` are those of every pair of its levels, side by side as if they
were outputs. The variances of the pairs' differences give the whole covariance, with nothing lost to cancellation.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmc.base.checks import Floats
from mlmc.samplers.moments import Moments


@dataclass(frozen=True, order=True)
class Group:
    levels: tuple[int, ...]  #: ascending
    is_pilot: bool = False  #: if so, its samples choose the coefficients of other groups, and are given no weight

    def __post_init__(self) -> None:
        if not self.levels or self.levels[0] < 0 or list(self.levels) != sorted(set(self.levels)):
            raise ValueError(f"a group's levels must ascend from 0 or more; got {self.levels}")

    @property
    def pairs(self) -> int:
        """How many pairs its moments hold. A single level is paired with zero."""
        return max(len(self.levels) * (len(self.levels) - 1) // 2, 1)


def group_moments(values: Floats | Sequence[Floats]) -> Moments:
    """From an array of shape (n,) or (n, k) for each level. The pairs come in the order of `numpy.triu_indices`."""
    pairs = list(itertools.combinations(values, 2)) or [(np.zeros_like(values[0]), values[0])]
    return Moments(np.concatenate([Moments.of(finer, coarser).state for coarser, finer in pairs]))


def by_pair(group: Group, moments: Moments) -> Floats:
    """The state of the moments, with the shape (pairs, outputs, 5, 5)."""
    return moments.state.reshape(group.pairs, -1, 5, 5)


def combined_means(group: Group, moments: Moments, coefficients: Sequence[float]) -> Floats:
    """The mean of Σ coefficient · value, for every output. The coefficients are in the order of the group's levels."""
    state, size = by_pair(group, moments), len(group.levels)
    if size == 1:
        return coefficients[0] * state[0, :, 1, 0]
    gaps = (c * gap for c, gap in zip(coefficients[1:], state[: size - 1, :, 1, 0], strict=True))
    return sum(gaps, sum(coefficients) * state[0, :, 0, 1])
