"""The bias that remains beyond the finest level.

The bias of a grid with step h has an expansion b₁x + b₂x² + ..., with x = h^α (Talay and Tubaro, 1990). The mean of a
correction is the difference of two such biases, measured with noise. So the coefficients are fitted to all the
corrections together, by Bayesian linear regression. The bias of a run is the posterior mean, with a margin for the
posterior deviation. That figure is large where the corrections are few, noisy, rising or erratic.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.estimators.rates import MIN_RATE, fit
from mlmc.estimators.statistics import Statistics

_Table = tuple[tuple[float, ...], ...]

_POWERS = np.arange(1, 7)
_MARGIN = 2.5  # posterior deviations. A run stops when its estimate is first low enough, which favours lucky noise
# The prior. An α that is not declared is one of these, with these chances. A faster rate is the case b₁ = 0.
_RATES = ((1.0, 0.8), (0.5, 0.2), (0.25, 1e-4))
_RATES_WITH_JUMPS = ((1.0, 0.1), (0.5, 0.9), (0.25, 1e-4))  # as at a barrier, unless the corrections show otherwise
_JUMP = 0.1  # An output jumps if its large corrections have this part of the variance of the output itself.
# Coefficient j has the deviation τ · growth^(j − 1), and each correction strays from the expansion by a part,
# `scatter`, of its first term. The rows are (growth, scatter, chance). For the scale τ, see `_scales`.
_SMOOTH = ((0.25, 0.03, 0.3), (1.0, 0.03, 0.4), (2.5, 0.03, 0.25))
_EXACT = tuple((growth, 3e-4, 20 * chance) for growth, _, chance in _SMOOTH)  # as extrapolation presumes
_ERRATIC = ((0.25, 1.0, 0.05),)
_SLOW_SPREAD = 0.2  # Where α ≤ ½, b₁ has the mean τ, and this part of τ as its deviation.


class Bias(NamedTuple):
    size: float  #: with its margin
    mean: float = 0.0
    #: By level, how far a change of 1 in the mean correction moves `mean`. It tells where more samples would help.
    sensitivity: Sequence[float] = ()
    alpha: float | None = None  #: as declared, or as the corrections show it
    uncertainty: float = 0.0  #: the deviation about `mean`


class Regular(NamedTuple):
    """Where the rates of convergence hold."""

    level: int = 0  #: the corrections after this level follow the expansion
    is_erratic: bool = False  #: whether they may do so only in size, as when a coefficient jumps between grid points
    is_smooth: bool = False  #: whether they are taken to follow it closely otherwise, as extrapolation presumes


class Expansion:
    """The posterior of the coefficients. Steps are in units of level 0's, and there must be a correction to fit."""

    def __init__(self, levels: Sequence[Statistics], refinement: int, alpha: float | None, regular: Regular) -> None:
        self._origin, self._first_step = regular.level, float(refinement) ** -regular.level
        means, noises, typical = _corrections(levels)[:, regular.level :]
        has_jumps = levels[-1].expected_var_d * _kurtosis(levels[-1]) > _JUMP * levels[-1].var_fine
        rates = ((alpha, 1.0),) if alpha else _RATES_WITH_JUMPS if has_jumps else _RATES
        shapes = _ERRATIC if regular.is_erratic else _SMOOTH + (_EXACT if regular.is_smooth else _ERRATIC)
        prior = _prior(refinement, rates, shapes, len(means))
        self._rates = prior.rates
        scales = _scales(np.abs(means) - 2 * noises, noises, typical, prior, has_jumps=has_jumps)

        # The axes are the hypothesis, the scale, and then levels or coefficients. z is b in standard form.
        design, data = prior.design[:, None], means / scales[..., None] + (prior.centres[:, None] * prior.gaps)[:, None]
        precision = 1 / ((prior.scatter[:, None] * prior.gaps)[:, None] ** 2 + (noises / scales[..., None]) ** 2)
        weighed = (design * precision[..., None]).swapaxes(-1, -2)
        information = weighed @ design + np.eye(len(_POWERS))
        covariance = np.linalg.inv(information)
        gain = covariance @ weighed
        z = gain @ data[..., None]
        misfit = (precision * (data - (design @ z)[..., 0]) ** 2).sum(-1) + (z**2).sum((-1, -2))
        volume = np.linalg.slogdet(information)[1] - np.log(precision).sum(-1) + len(means) * np.log(scales**2)
        evidence = np.log(prior.chances)[:, None] - (misfit + volume) / 2
        chances = np.exp(evidence - evidence.max())
        chances /= chances.sum()

        unit = prior.deviations[..., None]
        z[..., 0, 0] += (prior.centres / prior.deviations[:, 0])[:, None]
        self._mean = prior.deviations * np.einsum("ht,htj->hj", chances * scales, z[..., 0])
        second = np.einsum("ht,htij->hij", chances * scales**2, covariance + z * z.swapaxes(-1, -2))
        self._gain = unit * np.einsum("ht,htjl->hjl", chances, gain)
        self._second = second * unit * unit.swapaxes(-1, -2)
        self._scatter = (chances * scales**2).sum(1) * prior.scatter**2 / 3  # the sum of a geometric tail of strays
        self.alpha = alpha or float(chances.sum(1) @ prior.rates)

    def bias(self, steps: Sequence[float], weights: Sequence[float] = (1.0,)) -> Bias:
        """Of a blend of the means on grids with these steps."""
        x = (np.array(steps) / self._first_step) ** self._rates[:, None]
        blend = np.array(weights) @ x[..., None] ** _POWERS
        square = np.einsum("hi,hij,hj", blend, self._second, blend) + self._scatter @ ((x * weights) ** 2).sum(1)
        sensitivity = np.einsum("hj,hjl->l", blend, self._gain)
        by_level = [0.0] * (self._origin + 1) + sensitivity.tolist()
        mean = float((blend * self._mean).sum())
        deviation = math.sqrt(max(square - mean * mean, 0.0))
        return Bias(math.hypot(mean, _MARGIN * deviation), mean, by_level, self.alpha, deviation)


def remaining_bias(
    levels: Sequence[Statistics], refinement: int, alpha: float | None, regular: Regular, weights: Sequence[float]
) -> Bias:
    """Of a blend of the last levels' means, with these `weights`."""
    if len(levels) < regular.level + 2 + regular.is_erratic:
        return Bias(math.inf, math.inf)
    if not _corrections(levels).any():
        return Bias(0.0)
    steps = [float(refinement) ** -level for level in range(len(levels) - len(weights), len(levels))]
    return Expansion(levels, refinement, alpha, regular).bias(steps, weights)


def published_bias(levels: Sequence[Statistics], refinement: int, alpha: float | None) -> Bias:
    """Giles's test (2015, section 3.1): the largest of the last three corrections, scaled to level L, over M^α − 1.

    An α that is not declared is fitted to the corrections by least squares, and is at least ½.
    """
    means = {index: abs(level.mean_d) for index, level in enumerate(levels) if index}
    if not means:
        return Bias(math.inf, math.inf)
    found = fit({index: mean for index, mean in means.items() if mean}, refinement, window=len(means))
    growth = refinement ** (alpha or max(found.rate if found else 0.0, MIN_RATE))
    size = max(mean / growth ** (len(means) - index) for index, mean in list(means.items())[-3:]) / (growth - 1)
    return Bias(size, size)


def _corrections(levels: Sequence[Statistics]) -> Floats:
    """Their means, their standard errors, and deviation / √kurtosis, which is a lower bound on their mean size.

    If none has varied, n samples may yet have missed a jump of chance 1/n.
    """
    if any(level.seen_var_d for level in levels[1:]):
        # A level's own luck should not set its weight, but one rare event must not count as many standard errors.
        noises = [math.sqrt(max(level.expected_var_d, level.seen_var_d / 4) / level.n) for level in levels[1:]]
    else:
        jump = max(math.sqrt(level.kurtosis * level.var_fine) for level in levels)
        noises = [jump / level.n for level in levels[1:]]
    typical = [math.sqrt(level.expected_var_d / _kurtosis(level)) for level in levels[1:]]
    return np.array([[level.mean_d for level in levels[1:]], noises, typical])


def _kurtosis(level: Statistics) -> float:
    return max(level.believed_kurtosis_d, 1.0)


class _Prior(NamedTuple):
    """Each array has a row for every hypothesis."""

    rates: Floats
    chances: Floats
    scatter: Floats
    centres: Floats  #: the mean of b₁, over τ
    deviations: Floats  #: of the coefficients, over τ
    gaps: Floats  #: how far x falls on each level
    design: Floats  #: what one deviation of each coefficient adds to each correction


@functools.lru_cache(maxsize=256)
def _prior(refinement: int, orders: _Table, shapes: _Table, corrections: int) -> _Prior:
    rows = [(*order, *shape) for order in orders for shape in shapes]
    rates, rate_chances, growth, scatter, shape_chances = np.array(rows).T
    x = float(refinement) ** -np.outer(rates, np.arange(corrections + 1))
    deviations, is_slow = growth[:, None] ** (_POWERS - 1), rates <= MIN_RATE
    deviations[is_slow, 0] = _SLOW_SPREAD
    design = np.diff(x[..., None] ** _POWERS, axis=1) * deviations[:, None]
    return _Prior(rates, rate_chances * shape_chances, scatter, 1.0 * is_slow, deviations, -np.diff(x), design)


def _scales(clear: Floats, noises: Floats, typical: Floats, prior: _Prior, *, has_jumps: bool) -> Floats:
    """The equally likely values of τ, with a row for each hypothesis. `clear` is how far each mean stands from zero.

    Where α ≤ ½, the mean of a correction is of the order of its size, which few samples measure well. So τ starts from
    that size, with either sign. This is what carries a run past first corrections that cancel, as a barrier's often do.
    Otherwise τ doubles from a few times the noise, so that corrections that are small by luck cannot make it small.
    """
    hidden = 4 * float((noises / prior.gaps).min())
    largest = max(float((clear / prior.gaps).max(axis=1).min()), hidden, 1e-100)
    lowest = max(hidden, largest / 512)
    steps = np.arange(2 * math.ceil(math.log2(8 * largest / lowest) / 2))
    natural = np.maximum(typical, clear) / prior.gaps
    slow = np.outer(
        np.maximum(2 * np.sort(natural)[:, len(noises) // 2], lowest), (-1) ** steps * 2 ** (steps // 2 / 2)
    )
    fast = np.outer(np.maximum(has_jumps * natural.min(axis=1), lowest), 2.0**steps)
    return np.where(prior.centres[:, None], slow, fast)
