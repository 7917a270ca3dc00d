"""Groups of levels that are drawn on the same random numbers, and their moments.

A group needs no accumulator of its own. Its `Moments` are those of every pair of its levels, side by side as if they
were outputs. The variances of the pairs' differences give the whole covariance, with nothing lost to cancellation.
"""

import functools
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

    def shifted(self, by: int) -> "Group":
        return Group(tuple(level + by for level in self.levels), self.is_pilot)


def group_moments(values: Floats | Sequence[Floats]) -> Moments:
    """From an array of shape (n,) or (n, k) for each level. The pairs come in the order of `numpy.triu_indices`."""
    pairs = itertools.combinations(values, 2)
    return Moments(np.concatenate([Moments.of(finer, coarser).state for coarser, finer in pairs]))


def combined_means(group: Group, moments: Moments, coefficients: Sequence[float]) -> Floats:
    """The mean of Σ coefficient · value, for every output. The coefficients are in the order of the group's levels."""
    state, size = moments.state.reshape(group.pairs, -1, 5, 5), len(group.levels)
    if size == 1:
        return coefficients[0] * state[0, :, 1, 0]
    gaps = (c * gap for c, gap in zip(coefficients[1:], state[: size - 1, :, 1, 0], strict=True))
    return sum(gaps, sum(coefficients) * state[0, :, 0, 1])


class SeenGroup:
    """What the samples of a group show of one output."""

    def __init__(self, group: Group, moments: Moments, output: int) -> None:
        self.group, self.n = group, moments.n
        self._pairs = Moments(moments.state.reshape(group.pairs, -1, 5, 5)[:, output])
        size = len(group.levels)
        self._neighbours = [k * size - k * (k + 1) // 2 for k in range(size - 1)]  # their places among the pairs

    @functools.cached_property
    def _of_gaps(self) -> Floats:
        """The covariance of the first value, and of each other value less the first."""
        size, sums = len(self.group.levels), self._pairs.state / max(self.n - 1, 1)
        if size == 1:
            return sums[:, 2, :1]
        apart = np.zeros((size, size))
        apart[np.triu_indices(size, 1)] = sums[:, 2, 0]
        covariance: Floats = (apart[0] + apart[0, :, None] - apart - apart.T) / 2
        covariance[0] = covariance[:, 0] = [sums[0, 0, 2], *sums[: size - 1, 1, 1]]
        return covariance

    @property
    def covariance(self) -> Floats:
        to_values = np.eye(len(self.group.levels))
        to_values[:, 0] = 1.0
        return to_values @ self._of_gaps @ to_values.T

    def variance(self, coefficients: Floats) -> float:
        """Of Σ coefficient · value. It is 0 if nothing but rounding is left."""
        on_gaps = np.array([coefficients.sum(), *coefficients[1:]])
        variance = float(on_gaps @ self._of_gaps @ on_gaps)
        return variance if variance > 1e-13 * (on_gaps**2 @ self._of_gaps.diagonal()) else 0.0

    @functools.cached_property
    def steps(self) -> Floats:
        """The variance and the kurtosis, in two rows, of the first value and of each value less the one before."""
        state = self._pairs.state
        first = state[0, 0] if self._neighbours else state[0, :, 0]
        second, fourth = (np.array([first[k], *state[self._neighbours, k, 0]]) for k in (2, 4))
        divisor = np.where(second > 0, second, np.inf)
        return np.array([second / self.n, self.n * (fourth / divisor) / divisor])

    def kurtosis(self, slopes: Sequence[float]) -> list[float]:
        """Of the first value, and of each value less its slope times the one before."""
        others = (self._pairs.describe(slope, place)[2] for slope, place in zip(slopes, self._neighbours, strict=False))
        return [self.steps[1, 0], *others]
