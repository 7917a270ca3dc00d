"""What a level's moments can be trusted to say.

A level where a rare event has not yet been seen has a small variance only on paper. So a variance is believed as it
stands only if it is *resolved*: measured on many times more samples than its kurtosis. Any other leans on what the
levels below predict. That holds for a high one too: if seeing an event bought a level more samples, they would dilute
it, and the estimate would be biased against rare events on every fine level at once.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from mlmc.estimators.rates import fitted_rate
from mlmc.estimators.weights import Pair
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler
from mlmc.samplers.levels import LevelMoments

EVENTS = 10  # samples per unit of kurtosis. For a rare event, this is how often it has been seen
_LUCK = 4.0  # standard errors, or events, that chance may add to a variance
_BEYOND_DOUBT = 7.0  # standard errors
_MIN_COUNT = 100  # samples that can resolve the variance of a correction


class Samples(Protocol):
    """What a run has drawn."""

    sampler: Sampler

    @property
    def moments(self) -> list[LevelMoments]: ...

    def cost(self, level: int, coupled: bool = True) -> float | None: ...


class _Seen(NamedTuple):
    n: int
    mean: float
    variance: float
    kurtosis: float


class _Expected(NamedTuple):
    variance: float
    kurtosis: float = 0.0  #: 0 where the variance is resolved, and needs no prediction

    def believed(self, seen: _Seen) -> float:
        """The prediction counts as EVENTS events. What chance cannot explain is taken as it was seen."""
        if not (self.kurtosis and seen.n):
            return max(seen.variance, self.variance / 2)
        rarity = self.kurtosis / seen.n  # one event adds this part of the predicted variance
        blend = (seen.variance + EVENTS * rarity * self.variance) / (1 + EVENTS * rarity)
        return max(blend, seen.variance - _LUCK * (math.sqrt(rarity) + rarity) * self.variance, self.variance / 2)


@dataclass(frozen=True)
class Statistics:
    """One output on one level, with d = fine − coarse and c = coarse."""

    n: int  #: coupled samples
    n_fine: int  #: fine values, coupled or not
    mean_fine: float  #: of all fine values
    mean_d: float
    mean_c: float
    var_d: float  #: as far as it is believed
    seen_var_d: float
    expected_var_d: float  #: free of this level's luck: measured if resolved, and otherwise extrapolated
    kurtosis_d: float  #: as it was seen; 0 if d did not vary
    cov_dc: float
    seen_cov_dc: float
    var_c: float
    var_fine: float  #: of all fine values, with its floor
    seen_var_fine: float
    kurtosis: float  #: of all fine values; 0 if they do not vary
    cost: float
    cost_fine: float
    unresolved_kurtosis: float = 0.0  #: of d, as the levels below predict it; 0 if its variance is resolved

    @property
    def believed_kurtosis_d(self) -> float:
        """A level that has seen no event shows a low kurtosis, so the predicted one counts too."""
        return max(self.kurtosis_d, self.unresolved_kurtosis)

    def variance(self, theta: float) -> float:
        """Δ²(θ) = Var(fine − θ coarse)."""
        return self._coupled_variance(theta) if theta else self.var_fine

    def count(self, theta: float) -> int:
        return self.n if theta else self.n_fine

    def unit_cost(self, theta: float) -> float:
        return self.cost if theta else self.cost_fine

    def pair(self) -> Pair:
        """From the coupled samples alone, so that the noise in σf, σc and ρ cancels."""
        sigma_f, sigma_c = math.sqrt(self._coupled_variance(0.0)), math.sqrt(self.var_c)
        if sigma_f == 0 or sigma_c == 0:
            return Pair(math.sqrt(self.var_fine), sigma_c, 0.0, self.cost, self.cost_fine)
        rho = (self.cov_dc + self.var_c) / (sigma_f * sigma_c)
        return Pair(sigma_f, sigma_c, min(max(rho, -1.0), 1.0), self.cost, self.cost_fine)

    def unguarded(self) -> "Statistics":
        """With the moments just as they were seen."""
        seen = dataclasses.replace(self, var_d=self.seen_var_d, cov_dc=self.seen_cov_dc)
        var_fine = seen._coupled_variance(0.0) if self.n == self.n_fine else self.seen_var_fine
        return dataclasses.replace(seen, var_fine=var_fine)

    def _coupled_variance(self, theta: float) -> float:
        return max(self.var_d + (1 - theta) * (2 * self.cov_dc + (1 - theta) * self.var_c), 0.0)


def level_statistics(
    samples: Samples, output: int = 0, *, moments: Sequence[LevelMoments] = (), guarded: bool = True
) -> list[Statistics]:
    moments, nothing = moments or samples.moments, _Seen(0, 0.0, 0.0, 0.0)
    corrections = [_Seen(t.coupled.n, *t.coupled.describe(1.0, output)) if t.coupled.n else nothing for t in moments]
    fines = [_Seen(t.usable(0).n, *t.usable(0).describe(0.0, output)) if t.chunks else nothing for t in moments]
    if abilities.sums_only(samples.sampler):  # they hold no fourth moment of the fine value, but on level 0
        fines[1:] = [fine._replace(kurtosis=max(fines[0].kurtosis, 3.0) * bool(fine.variance)) for fine in fines[1:]]
    expected = _extrapolated_variances(corrections, samples.sampler.refinement, samples.sampler.beta)
    event = max(fine.kurtosis * fine.variance for fine in fines)  # the square of a typical large deviation
    statistics = []
    for level, (drawn, d, fine) in enumerate(zip(moments, corrections, fines, strict=True)):
        _, cov_dc, var_c = drawn.coupled.covariance(output) if d.n else (0.0, 0.0, 0.0)
        # Fine values that are not resolved are allowed one more event than they have seen.
        resolved = fine.n == 0 or 0 < EVENTS * fine.kurtosis <= fine.n
        var_fine = fine.variance if resolved else max(fine.variance, event / fine.n)
        var_d = expected[level].believed(d) if level else var_fine
        statistics.append(
            Statistics(
                n=d.n,
                n_fine=fine.n,
                mean_fine=fine.mean,
                mean_d=d.mean,
                mean_c=drawn.coupled.state.item(output, 0, 1) if d.n else 0.0,
                var_d=var_d,
                seen_var_d=d.variance,
                expected_var_d=expected[level].variance,
                kurtosis_d=d.kurtosis,
                cov_dc=cov_dc * var_d / d.variance if var_d < d.variance else cov_dc,
                seen_cov_dc=cov_dc,
                var_c=var_c,
                var_fine=var_fine,
                seen_var_fine=fine.variance,
                kurtosis=fine.kurtosis,
                cost=samples.cost(level) or math.inf,
                cost_fine=samples.cost(level, coupled=False) or math.inf,
                unresolved_kurtosis=expected[level].kurtosis,
            )
        )
    return statistics if guarded else [level.unguarded() for level in statistics]


def varying(levels: Sequence[Statistics]) -> dict[int, float]:
    """The variances of the corrections, by level, without those that are mere rounding."""
    return {k: level.var_d for k, level in enumerate(levels) if k and level.var_d > 1e-20 * level.var_fine}


def planned_variances(samples: Samples, theta: Sequence[float], predicted: Sequence[float]) -> list[float]:
    """A plan may give a level only a handful of samples. Its variance then leans on the plan's prediction."""
    variances, kurtosis = list(predicted), 3.0
    for level, (drawn, t, variance) in enumerate(zip(samples.moments, theta, predicted, strict=False)):
        if (moments := drawn.usable(t)).n:
            seen = _Seen(moments.n, *moments.describe(t))
            kurtosis = max(kurtosis, seen.kurtosis) if t else max(seen.kurtosis, 3.0)
            variances[level] = believed_variance(seen.n, seen.variance, variance, kurtosis)
    return variances


def believed_variance(n: int, seen: float, predicted: float, kurtosis: float) -> float:
    """The variance that n samples showed, if they resolve it, and otherwise one that leans on the prediction."""
    is_resolved = seen and _resolves(n, kurtosis)
    return seen if is_resolved else _Expected(predicted, kurtosis).believed(_Seen(n, 0.0, seen, kurtosis))


def broken_coupling(levels: Sequence[Statistics], limit: float = _BEYOND_DOUBT) -> int | None:
    """The first level whose coarse mean is, beyond doubt, not the fine mean one level down."""
    for level, (below, here) in enumerate(itertools.pairwise(levels), start=1):
        is_resolved = _resolves(min(below.n_fine, here.n), max(below.kurtosis, here.kurtosis))
        if is_resolved and abs(mismatch(below, here)) > limit:
            return level
    return None


def mismatch(below: Statistics, here: Statistics) -> float:
    """The coarse mean less the fine mean one level down, in standard errors, with room for single precision."""
    variance = max(below.var_fine, here.var_c)
    rounding = 1e-6 * max(abs(below.mean_fine), abs(here.mean_fine)) / _BEYOND_DOUBT
    noise = math.sqrt(variance / below.n_fine + variance / here.n) + rounding
    return (here.mean_c - below.mean_fine) / (noise or abs(here.mean_c) * 1e-6 or 1.0)


def _resolves(n: int, kurtosis: float) -> bool:
    return n >= max(EVENTS * kurtosis, _MIN_COUNT)


def _extrapolated_variances(corrections: Sequence[_Seen], refinement: int, beta: float | None) -> list[_Expected]:
    """Each correction's variance if it is resolved, and otherwise what the nearest trusted level below implies."""
    anchor = next((level for level, seen in enumerate(corrections) if level and seen.n), 1)
    expected = [_Expected(seen.variance) for seen in corrections[:anchor]]
    resolved: dict[int, float] = {}
    for level, seen in enumerate(corrections[anchor:], start=anchor):
        if level == anchor:  # nothing lies below, and variances fall with the level
            guess, kurtosis = max((other.variance, other.kurtosis) for other in corrections[1:])
        else:
            rate, gap = beta or fitted_rate(resolved, refinement), level - anchor
            guess = expected[anchor].variance * refinement ** (-rate * gap)
            # As a correction's events get rarer, its kurtosis grows. A level that missed them all cannot know that.
            kurtosis = corrections[anchor].kurtosis * refinement ** (min(rate, 1.0) * gap)
        is_resolved = seen.variance and _resolves(seen.n, max(seen.kurtosis, kurtosis))
        expected.append(_Expected(seen.variance) if is_resolved else _Expected(guess, kurtosis))
        if is_resolved:
            resolved[level], anchor = seen.variance, level
    return _raised_together(expected, corrections, anchor)


def _raised_together(expected: list[_Expected], corrections: Sequence[_Seen], anchor: int) -> list[_Expected]:
    """Levels that each see too few events may together see enough to show that their predictions are all too low."""
    pairs = zip(expected[anchor + 1 :], corrections[anchor + 1 :], strict=True)
    beyond = [(e, seen) for e, seen in pairs if e.kurtosis and e.variance]
    predicted = sum(seen.n / e.kurtosis for e, seen in beyond)
    found = sum(seen.n / e.kurtosis * seen.variance / e.variance for e, seen in beyond)
    factor = max((found + EVENTS) / (predicted + EVENTS), 1.0)
    return expected[: anchor + 1] + [e._replace(variance=factor * e.variance) for e in expected[anchor + 1 :]]
