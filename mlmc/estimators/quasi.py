"""Multilevel quasi-Monte Carlo (Giles and Waterhouse, 2009).

A run's sample is one Sobol point, with a column for each independent scramble. The points of one scramble are not
independent, so a level's error comes from the spread of the scrambles' means. It falls fastest if counts double.
"""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from mlmc.estimators.allocation import Allocation
from mlmc.estimators.statistics import EVENTS, Samples, Statistics, level_statistics
from mlmc.samplers.levels import LevelMoments

SCRAMBLES = 32  # independent copies of the Sobol points, whose spread gives the error
# Scrambles can all agree and yet all be off, as when each has counted the same hits, or none has met a long tail. So
# the error allows for this many more samples of a typical large deviation, whose square is kurtosis · variance.
_UNSEEN_JUMPS = 2.0
_GAIN = 4.0  # what a doubling is hoped to divide a variance by. Where it does less, the next round doubles again


def pooled(drawn: LevelMoments, output: int) -> LevelMoments:
    """One output's values from every scramble, as if they were plain samples."""
    columns = slice(output, None, max(drawn.coupled.outputs // SCRAMBLES, 1))
    return dataclasses.replace(drawn, coupled=drawn.coupled.pooled(columns))


def scrambled_statistics(samples: Samples, output: int, *, guarded: bool) -> list[Statistics]:
    """For a point: each variance, over the count of points, is that of the level's mean."""
    moments = [pooled(drawn, output) for drawn in samples.moments]
    found = []
    for level, (drawn, plain) in enumerate(
        zip(samples.moments, level_statistics(samples, moments=moments, guarded=guarded), strict=True)
    ):
        points, means = drawn.coupled.n, drawn.coupled.means(1.0).reshape(SCRAMBLES, -1)[:, output]
        _, spread, kurtosis = moments[level].coupled.describe(1.0)
        unseen = _UNSEEN_JUMPS**2 * kurtosis * spread / plain.n**2 if guarded else 0.0
        variance = expected = (float(np.var(means, ddof=1)) / SCRAMBLES + unseen) * points
        if guarded and (not 0 < EVENTS * kurtosis <= plain.n or plain.var_d > plain.seen_var_d):
            # Scrambles that have all missed a rare event agree only by chance, so no gain is believed yet.
            variance, expected = plain.var_d / SCRAMBLES, plain.expected_var_d / SCRAMBLES
        found.append(
            dataclasses.replace(
                plain,
                n=points,
                n_fine=points,
                var_d=variance,
                seen_var_d=plain.seen_var_d / SCRAMBLES,
                expected_var_d=expected,
                var_c=plain.var_c / SCRAMBLES,
                var_fine=plain.var_fine / SCRAMBLES if level else variance,
                cov_dc=(plain.var_fine - plain.var_c - SCRAMBLES * variance) / (2 * SCRAMBLES),
                kurtosis=plain.kurtosis / SCRAMBLES,
            )
        )
    return found


class Doubling(Allocation):
    """Counts double, each time on the level where that removes the most variance for its cost."""

    def for_variance(self, variance: float) -> list[float]:
        return self._doubled(lambda left, further_cost: left > variance)

    optimal_counts = for_variance

    def for_budget(self, further_cost: float) -> list[float]:
        return self._doubled(lambda left, cost: cost <= further_cost)

    def variance(self, counts: Sequence[float] | None = None) -> float:
        return sum(self._variances([part.n for part in self.parts] if counts is None else counts))

    def rounded(self, have: int, wanted: float) -> float:
        return float(have * 2 ** math.ceil(math.log2(min(wanted, 1e15) / have)))

    def _variances(self, counts: Sequence[float]) -> list[float]:
        power = math.log2(_GAIN)
        return [t.s**2 / t.n * (t.n / n) ** power if t.s else 0.0 for t, n in zip(self.parts, counts, strict=True)]

    def _doubled(self, is_wanted: Callable[[float, float], bool]) -> list[float]:
        """`is_wanted` sees the variance before a doubling, and the further cost after it."""
        counts, cost = [float(part.n) for part in self.parts], 0.0
        while max(counts) < 1e15:
            variances = self._variances(counts)
            prices = [n * part.eta**2 for n, part in zip(counts, self.parts, strict=True)]
            wanted = [k for k, v in enumerate(variances) if v and is_wanted(sum(variances), cost + prices[k])]
            if not wanted:
                break
            best = max(wanted, key=lambda k: variances[k] / prices[k])
            counts[best], cost = 2 * counts[best], cost + prices[best]
        return counts
