"""What a table of levels says, in plain words."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from mlmc.adaptive.report import NEVER_STABLE
from mlmc.adaptive.window import Survey
from mlmc.estimators.rates import fit
from mlmc.estimators.statistics import EVENTS
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler
from mlmc.studies.diagnosis import LevelCheck

_CLEAR = 3.0  # standard errors from zero, for a mean to enter the fit
_HIGH_KURTOSIS = 100
_SAME_RATE = 0.15  # rates that are this close cannot be told apart on a handful of levels


class Rate(NamedTuple):
    value: float
    error: float

    def differs_from(self, other: float, margin: float) -> bool:
        return abs(self.value - other) > 2 * self.error + margin


class Rates(NamedTuple):
    alpha: Rate | None
    beta: Rate | None
    gamma: Rate | None


def rates(levels: Sequence[LevelCheck], refinement: int) -> Rates:
    """Each from the last four levels that can show it. α uses only the levels after any change of sign."""

    def rate(sizes: dict[int, float], errors: dict[int, float] | None = None) -> Rate | None:
        found = fit(sizes, refinement, errors)
        return found and Rate(found.rate, max(found.noise, found.scatter))

    clear = [row for row in _clear(levels) if row.level >= (_sign_change(levels) or 0)]
    varying = [row for row in levels[1:] if row.variance]
    return Rates(
        rate({row.level: abs(row.mean) for row in clear}, {row.level: row.mean_error for row in clear}),
        rate(
            {row.level: row.variance for row in varying},
            {row.level: row.variance * math.sqrt((row.kurtosis - 1) / row.n) for row in varying},
        ),
        rate({row.level: 1 / row.cost for row in levels[1:]}),
    )


def complexity(found: Rates, sampler: Sampler) -> str:
    """Giles's theorem. A declared α stands in for one that could not be fitted."""
    alpha = found.alpha.value if found.alpha else sampler.alpha
    if not (found.beta and found.gamma and alpha and alpha > 0):
        return "Without all three rates, and a positive alpha, the growth of the cost is unknown."
    beta, gamma = found.beta.value, found.gamma.value
    plain = f"against eps^-{2 + max(gamma, 0) / alpha:.1f} for plain Monte Carlo."
    if not Rate(beta, math.hypot(found.beta.error, found.gamma.error)).differs_from(gamma, _SAME_RATE):
        return f"beta is near gamma: the cost grows as eps^-2 (log eps)^2, {plain}"
    if beta > gamma:
        return f"beta is above gamma: the cost grows as eps^-2, {plain}"
    return f"beta is below gamma: the cost grows as eps^-{2 + (gamma - beta) / alpha:.1f}, {plain}"


def about_survey(survey: Survey, sampler: Sampler) -> Iterator[str]:
    if survey.is_unstable:
        yield NEVER_STABLE
    if survey.first:
        steps = (abilities.grid_steps(sampler) or 0) * sampler.refinement**survey.first
        advice = f"set steps={steps}" if steps else f"start from the grid of level {survey.first}"
        yield (
            f"The coarsest grids are unstable: their values explode, or are unrelated to those of the next. Runs that "
            f"choose their own levels start from level {survey.first}. For any other run, {advice}."
        )
    if survey.rise:
        yield (
            f"The corrections grow again on level {survey.rise}, so the coarser grids miss a feature of the problem, "
            "and their small corrections say nothing of the bias."
        )


def warnings_about(levels: Sequence[LevelCheck], found: Rates, sampler: Sampler) -> Iterator[str]:
    if not any(row.variance_fine or row.mean_fine for row in levels):
        yield "No sample was non-zero, so nothing was measured. If the event is only rare, raise samples."
        return
    if len(levels) == 1:
        return
    if not any(row.variance or row.mean for row in levels[1:]):
        yield "Every correction was exactly zero: either the levels are exact, or the level is being ignored."
        return
    yield from _about_rates(levels, found, sampler)
    worst = max(levels, key=lambda row: row.kurtosis)
    if worst.kurtosis > min(_HIGH_KURTOSIS, worst.n / EVENTS):
        yield (
            f"The kurtosis reaches {worst.kurtosis:.0f} on level {worst.level}: a few samples make most of the "
            f"variance, so it takes {EVENTS * worst.kurtosis:,.0f} samples there to know it even roughly."
        )
    efforts = [
        math.sqrt(first.variance_fine * first.cost) + sum(math.sqrt(r.variance * r.cost) for r in levels[k + 1 :])
        for k, first in enumerate(levels)
    ]
    if 0 < min(efforts) < efforts[0] / math.sqrt(1.5):
        yield (
            f"The levels below {levels[efforts.index(min(efforts))].level} cost more than they save. "
            "Start from a finer grid, or use the method 'wmlmc', which leaves them out."
        )


def _about_rates(levels: Sequence[LevelCheck], found: Rates, sampler: Sampler) -> Iterator[str]:
    if level := _sign_change(levels):
        yield (
            f"The corrections change sign at level {level}, so small ones near there say little of the bias. "
            "alpha is fitted from there on, and may need deeper levels to settle."
        )
    if found.alpha is None:
        yield "Under two corrections stand clear of their noise, so alpha cannot be fitted. Raise samples."
    elif len(_clear(levels)) == 2 < len(levels) - 1:
        yield "Only two corrections stand clear of their noise, so alpha is rough. Raise samples."
    if found.alpha and found.alpha.value <= 0:
        yield "The corrections do not shrink from level to level, so the bias cannot be judged. Raise finest_level."
    if found.beta is None:
        yield "Under two corrections vary, so beta cannot be fitted."
    elif found.beta.value < _SAME_RATE:
        yield (
            "The variance of the correction does not fall from level to level. "
            "Check that fine and coarse use the same random numbers."
        )
    if found.gamma and found.gamma.value < _SAME_RATE:
        yield "The cost does not grow from level to level. Check that it is the cost of one sample on that level."
    for name, declared, rate in (("alpha", sampler.alpha, found.alpha), ("beta", sampler.beta, found.beta)):
        if declared and rate and rate.value < declared and rate.differs_from(declared, 0.2 * declared):
            yield (
                f"The sampler declares {name} = {declared:g}, but these levels show {rate.value:.2f}. Runs trust the "
                "declared rate, so check it on deeper levels: one that is too high makes the error look too small."
            )


def _clear(levels: Sequence[LevelCheck]) -> list[LevelCheck]:
    return [row for row in levels[1:] if abs(row.mean) > _CLEAR * row.mean_error]


def _sign_change(levels: Sequence[LevelCheck]) -> int | None:
    """The first level of the last run of clear corrections with one sign, if any before it had the other."""
    clear = _clear(levels)
    return max((b.level for a, b in itertools.pairwise(clear) if a.mean * b.mean < 0), default=None)
