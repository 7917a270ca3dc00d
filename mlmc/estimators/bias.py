"""The bias that remains beyond the finest level.

If corrections fall as M^(−α l), the rest of them add up to |Y_L| / (M^α − 1). One small correction proves nothing: it
may be noise, or a change of sign. So the largest of the last three is used, each scaled to level L, and each first
weighed against what the coarser levels predict for it.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from mlmc.estimators.rates import MIN_RATE, fit, fitted_rate
from mlmc.estimators.richardson import richardson_weights
from mlmc.estimators.statistics import Statistics

# How far a correction may stray from the power law, relative to the size expected of it: by all of that size at first,
# and less as the next term of the expansion, which falls as M^(−α l) too, dies away.
# It is min(least + next_term · M^(−α l), 1). A fitted rate may be off on every level, and a declared one hardly at all.
_FITTED_DRIFT, _DECLARED_DRIFT = (0.3, 8.0), (0.05, 4.0)
_EARLY = 0.0875  # M^(−α l) above which the corrections may still be rising
_EARLY_MARGIN = 2.0  # on the bias until then
# A slow bias is judged on noisy levels. A run stops soonest when they came out low, which lowers its estimate too.
_SLOW, _SLOW_MARGIN = 0.6, 1.25  # of M^−α; and on the bias. A fitted rate has margin enough in its drift
_TERM_RATIO = 2.0  # the least assumed of each coefficient in the expansion of the bias, over the one before
_CLEAR = 2.5  # standard errors
_SURPRISE = 3.0  # standard errors beyond which a measurement overrules the prediction


@dataclass(frozen=True)
class Bias:
    size: float  #: root mean square, so that it includes its own noise
    at_least: float  #: less one standard error
    spreads: tuple[float, ...] = ()  #: the deviation of the bias that one sample implies, on levels L, L − 1, L − 2
    is_early: bool = False  #: whether the levels are too coarse for the power law to predict anything
    is_fitted: bool = False  #: whether α was
    is_assumed: bool = False  #: whether that fit fell back on the slowest rate
    is_lazy: bool = False  #: whether its noise falls with the run's, so that it is best judged at the end


def remaining_bias(levels: Sequence[Statistics], refinement: int, alpha: float | None, margin: float = 1.0) -> Bias:
    if len(levels) < 2:
        return Bias(math.inf, math.inf)
    decay = refinement ** -(alpha or fitted_alpha(levels, refinement))
    is_early = decay ** (len(levels) - 1) > _EARLY
    margin = max(margin, _EARLY_MARGIN * is_early, _SLOW_MARGIN if alpha and decay > _SLOW else 1.0)
    rest = decay / (1 - decay) * margin  # the bias for a last correction of 1
    last = list(
        zip(_filtered(levels[1:], decay, _DECLARED_DRIFT if alpha else _FITTED_DRIFT), levels[1:], strict=True)
    )[:-4:-1]
    scaled = [
        [x * decay**back * rest for x in (abs(mean), math.sqrt(noise), math.sqrt(level.expected_var_d))]
        for back, ((mean, noise), level) in enumerate(last)
    ]
    return Bias(
        size=max(math.hypot(size, error) for size, error, _ in scaled),
        at_least=max(size - error for size, error, _ in scaled),
        spreads=tuple(spread for _, _, spread in scaled),
        is_early=is_early,
        is_fitted=alpha is None,
        is_assumed=alpha is None and decay == refinement**-MIN_RATE,
    )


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


def extrapolated_bias(levels: Sequence[Statistics], decay: float) -> Bias:
    """For "ml2r". The change that the finest level made to the estimate is the bias there was without that level.

    Level l shrinks the bias by c · decay^l, where c is measured. The change before the last is heard too, in case
    the last is small by chance.
    """
    if len(levels) < 2:
        return Bias(math.inf, math.inf)
    shrink, ratio, found = 1.0, max(term_ratio(levels, decay), _TERM_RATIO), []
    for size in range(len(levels), max(len(levels) - 2, 1), -1):
        shrink *= min(ratio * decay ** (size - 1), 1 / (1 - decay) - 0.5)
        new, old = richardson_weights(size, decay), (*richardson_weights(size - 1, decay), 0.0)
        terms = [(shrink * (a - b), level) for a, b, level in zip(new[1:], old[1:], levels[1:size], strict=True)]
        change = abs(sum(weight * level.mean_d for weight, level in terms))
        found.append((change, math.sqrt(sum(weight**2 * level.var_d / level.n for weight, level in terms))))
    return Bias(
        max(math.hypot(*pair) for pair in found), max(change - 2 * noise for change, noise in found), is_lazy=True
    )


def term_ratio(levels: Sequence[Statistics], decay: float) -> float:
    """Twice c₂h₀^α/c₁, since later coefficients grow faster. c₂ is the largest that any level shows beyond its noise.

    The first term cancels in Y_l − decay · Y_{l−1} = (1 − 1/decay)(1 − 1/decay²) c₂h_l^(2α).
    """
    first = second = 0.0
    for level, (below, here) in enumerate(itertools.pairwise(levels[1:]), start=2):
        noise = math.sqrt(here.var_d / here.n + decay**2 * below.var_d / below.n)
        first = max(first, (abs(here.mean_d) - _CLEAR * noise) / decay**level, abs(below.mean_d) * (level == 2) / decay)
        shown = abs(here.mean_d - decay * below.mean_d) - _CLEAR * noise
        second = max(second, shown / ((1 / decay**2 - 1) * decay ** (2 * level)))
    return 2 * second / first if first else 0.0


def fitted_alpha(levels: Sequence[Statistics], refinement: int) -> float:
    """From the corrections that stand clear of their noise. Under three of them, or a change of sign, fix no rate."""
    errors = {index: math.sqrt(level.var_d / level.n) for index, level in enumerate(levels) if index}
    clear = [index for index, error in errors.items() if abs(levels[index].mean_d) > 2 * error][-4:]
    if len(clear) < 3 or len({levels[index].mean_d > 0 for index in clear}) > 1:
        return MIN_RATE
    return fitted_rate({index: abs(levels[index].mean_d) for index in clear}, refinement, errors)


def _filtered(levels: Sequence[Statistics], decay: float, drift: tuple[float, float]) -> list[tuple[float, float]]:
    """Each correction and its variance, by a Kalman filter for Y_l = decay · Y_{l−1} + drift."""
    estimates: list[tuple[float, float]] = []
    size = 0.0  # the largest that any coarser level predicts, so that it does not vanish at a change of sign
    for index, level in enumerate(levels, start=1):
        mean, noise = level.mean_d, level.expected_var_d / level.n
        if estimates:
            predicted = decay * estimates[-1][0]
            size = max(decay * size, abs(predicted))
            doubt = decay**2 * estimates[-1][1] + (size * min(drift[0] + drift[1] * decay**index, 1.0)) ** 2
            if noise and (mean - predicted) ** 2 <= _SURPRISE**2 * (doubt + max(noise, level.seen_var_d / level.n)):
                gain = doubt / (doubt + noise)
                mean, noise = predicted + gain * (mean - predicted), gain * noise
        estimates.append((mean, noise))
    return estimates
