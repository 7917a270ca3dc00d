"""The method "blue" in a run: when to draw a pilot, which groups to use, their counts, and their honest variances.

The coefficients are those of `blue.py` for the samples in hand. They come from the pairs and the pilot, so no group's
own samples choose their weight. The error bar comes from each group's own samples, with the care of `statistics.py`.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from mlmc.base.checks import Floats
from mlmc.estimators.allocation import Allocation, Part
from mlmc.estimators.blue import Design, Levels, chosen_groups, neighbours
from mlmc.estimators.covariance import regularised_covariance
from mlmc.estimators.statistics import EVENTS, Samples, Statistics, believed_variance
from mlmc.estimators.terms import Term, Terms
from mlmc.samplers.groups import Group, SeenGroup

CLEAR_GAIN = 0.9  # Groups are used only if they promise at most this part of the cost of weighted pairs.
_FURTHER_GAIN = 0.97  # The same for further groups, once some have been drawn.
_DOUBT = 1.25  # Nor are they used if they cost this much more than the pairs' own, less cautious, statistics promise.
_PILOT_SHARE, _MODELS_SHARE = 0.02, 0.15  # of what the run has still to spend. A set of models may need the second
_MIN_PILOT, _PILOT_EVENTS = 50, 100  # A pilot is of use from so many samples, and is complete with so many events.
_PILOT_GROWTH = 8  # A later pilot must cost this many times the last.
_MIN_IN_GROUP, _MIN_SHARE = 8, 1e-4  # A group is not begun for fewer samples, or for less of the largest one's cost.
_STEPS = 8  # of the iteration for the counts
# Counts and coefficients are planned together for _SHORT times the wanted variance, since a new group's variance
# is only predicted. Within _NEARLY times that variance, the coefficients are taken as settled.
_SHORT, _NEARLY = 1.25, 1.6


def seen_groups(samples: Samples, output: int) -> list[SeenGroup]:
    return [
        SeenGroup(group, drawn.of_group(group), output)
        for level, drawn in enumerate(samples.moments)
        for group in [*drawn.groups, *[Group((level,))] * (drawn.alone.n > 0)]
    ]


class GroupedLevels(list[Statistics]):
    """The statistics of one output's levels, with what its groups have shown."""

    def __init__(self, levels: Iterable[Statistics], seen: Iterable[SeenGroup] = (), *, guarded: bool = True) -> None:
        super().__init__(levels)
        seen, self._guarded = list(seen), guarded
        self.costs = np.array([level.cost_fine for level in self])
        self.drawn = {each.group.levels: each for each in seen if not each.group.is_pilot}
        pilots = (each for each in seen if each.group.is_pilot and each.n > 2 * len(each.group.levels))
        pilots = (each for each in pilots if each.group.levels[0] == 0)  # A continued run may start lower.
        self.pilot = max(pilots, key=self.spent_on, default=None)
        self.covariance = functools.cache(functools.partial(regularised_covariance, list(self), self.pilot))

    def spent_on(self, seen: SeenGroup) -> float:
        return seen.n * self.cost(seen.group.levels)

    def cost(self, levels: Levels) -> float:
        return float(self.costs[list(levels)].sum())

    def held(self, levels: Levels) -> int:
        return self.drawn[levels].n if levels in self.drawn else 0

    def variance(self, term: Term, planned: float | None = None) -> float:
        """Of one sample of a group's term: as it was seen if that is resolved, and otherwise nearer the prediction."""
        levels, coefficients = term.group.levels, np.array(term.coefficients[::-1])
        on_levels, seen = np.zeros(len(self)), self.drawn.get(levels)
        on_levels[list(levels)] = coefficients
        predicted = max(float(on_levels @ self.covariance(EVENTS) @ on_levels), 0.0) if planned is None else planned
        if not seen or seen.n < 2:
            return predicted
        if not self._guarded:
            return seen.variance(coefficients)
        kurtosis = max(_kurtosis(on_levels, *self._corrections), _kurtosis(coefficients, *seen.steps), 3.0)
        if planned is not None:  # then the pairs have too few samples to tell, and the coarser groups stand in
            kurtosis = max(kurtosis, *(g.steps[1, -1] for g in self.drawn.values() if g.group.levels[-1] <= term.level))
        return believed_variance(seen.n, seen.variance(coefficients), predicted, kurtosis)

    @functools.cached_property
    def _corrections(self) -> Floats:
        return np.array([(s.expected_var_d, s.believed_kurtosis_d) for s in self]).T

    def next_pilot(self, further_cost: float, *, of_models: bool) -> tuple[Group, int] | None:
        """The deepest pilot for which a small share of the cost buys enough events, and its further samples.

        The models of a set follow no pattern that would reach beyond a pilot, so theirs takes in all of them.
        """
        allowance, last = _PILOT_SHARE * further_cost, self.pilot
        if last and allowance < _PILOT_GROWTH * self.spent_on(last):
            return None
        for size in range(len(self), 2, -1):
            group, kurtosis = Group(tuple(range(size)), is_pilot=True), max(self._corrections[1, size - 1], 3.0)
            n, least = allowance / self.cost(group.levels), max(EVENTS * kurtosis, _MIN_PILOT)
            if of_models:
                n, least = max(n, min(least, n * _MODELS_SHARE / _PILOT_SHARE)), 2 * size + 1
            if n >= least:
                more = int(min(n, _PILOT_EVENTS * kurtosis)) - (last.n if last and last.group == group else 0)
                is_better = not last or size > len(last.group.levels) or more > last.n
                return (group, more) if is_better else None
            if of_models:
                break
        return None


def _kurtosis(coefficients: Floats, variances: Floats, kurtoses: Floats) -> float:
    """Of Σ coefficient · value, if the steps from value to value, which have these moments, were rare and apart."""
    parts = np.cumsum(coefficients[::-1])[::-1] ** 2 * variances
    return float((parts / parts.sum()) ** 2 @ kurtoses) if parts.any() else 0.0


class GroupTerms(Terms):
    """The best terms for these counts. They keep their design, so that they can be had again for other counts."""

    design: Design
    shares: Floats  #: of the cost, were there no samples in hand

    @classmethod
    def of(cls, design: Design, shares: Floats, counts: Floats) -> "GroupTerms":
        if not counts @ design.members[:, -1]:  # The finest level is needed, even if others seem to give it exactly.
            best = np.arange(len(shares)) == (shares * design.members[:, -1]).argmax()
            counts = counts + best * shares / design.costs * (counts @ design.costs)
        beta, size = design.coefficients(counts), design.members.shape[1]
        # The group with most weight on a level takes up the rounding, so that the sum has the finest level's mean.
        beta[np.abs(beta).argmax(axis=0), range(size)] += np.eye(size)[-1] - beta.sum(axis=0)
        rows = beta.tolist()
        pairs = [
            Term.of_pair(k, -row[k - 1] / row[k] if k and row[k] else 0.0, row[k]) for k, row in enumerate(rows[:size])
        ]
        groups = [
            Term(levels[::-1], tuple(row[k] for k in levels[::-1]), float(any(row)), is_group=True)
            for levels, row in zip(design.groups[size:], rows[size:], strict=True)
        ]
        terms = cls([*pairs, *groups])
        terms.design, terms.shares = design, shares
        return terms

    def at(self, counts: Floats | None = None) -> "GroupTerms":
        """For other counts; by default the best, without the groups that would have hardly any samples."""
        if counts is None:
            counts = self.shares * (self.shares > _MIN_SHARE * self.shares.max()) / self.design.costs
        return self.of(self.design, self.shares, counts)


def group_terms(levels: GroupedLevels, lam: float, pairs: Terms, earlier: Terms | None = None) -> GroupTerms | None:
    """The best for the samples in hand; or None, if groups would not clearly beat the `pairs`.

    Groups are sought anew only when there is a further level, since to change them would waste samples.
    """
    size, held = len(levels), sorted(levels.drawn)
    is_begun = any(len(group) > 1 for group in held)
    if size < 3 or not (levels.pilot or is_begun) or not _is_definite(covariance := levels.covariance(lam)):
        return None

    def designed(groups: Iterable[Levels]) -> tuple[Design, Floats, float]:
        design = Design(covariance, levels.costs, list(dict.fromkeys([*neighbours(size), *held, *groups])))
        return design, *design.best_shares()

    if isinstance(earlier, GroupTerms) and len(earlier.pairs) == size:
        design, shares, _ = designed(earlier.design.groups)
    else:
        design, shares, effort = designed((level,) for level in range(1, size))
        bar = (
            _FURTHER_GAIN * effort
            if is_begun
            else min(CLEAR_GAIN * effort, _DOUBT * Allocation(levels, pairs).effort())
        )
        if (wider := designed(chosen_groups(covariance, levels.costs, held)))[2] < bar:
            design, shares, _ = wider
        elif not is_begun:
            return None
    in_hand = [level.n for level in levels] + [levels.held(group) for group in design.groups[size:]]
    return GroupTerms.of(design, shares, np.array([n * (n > 1) for n in in_hand], float))


def _is_definite(covariance: Floats) -> bool:
    """It may not be, through rounding, if an unstable level dwarfs the others."""
    if not (np.isfinite(covariance).all() and (variances := np.diag(covariance)).min() > 0):
        return False
    return bool(np.linalg.eigvalsh(covariance / np.sqrt(variances) / np.sqrt(variances)[:, None])[0] > -1e-13)


class GroupAllocation(Allocation):
    """The best counts depend on the coefficients, and those on the counts, so the two are found in turn."""

    def __init__(self, levels: Sequence[Statistics], terms: Terms, variances: Sequence[float] = ()) -> None:
        super().__init__(levels, Terms(terms.pairs), variances[: len(levels)])
        self._levels, self._terms = levels, terms
        for term, planned in itertools.zip_longest(terms.groups, variances[len(levels) :]):
            assert isinstance(levels, GroupedLevels)
            variance, group = term.weight and levels.variance(term, planned), term.group.levels
            self.variances += (variance,)
            self.parts.append(Part(math.sqrt(variance), math.sqrt(levels.cost(group)), levels.held(group)))

    def variance(self, counts: Sequence[float] | None = None) -> float:
        is_free = counts is not None and isinstance(self._terms, GroupTerms)
        return Allocation.variance(self._at(np.array(counts)) if is_free else self, counts)

    def for_variance(self, variance: float) -> list[float]:
        if isinstance(self._terms, GroupTerms) and self.variance() > _NEARLY * variance > 0:
            counts = self._planned(lambda allocation: Allocation.for_variance(allocation, _SHORT * variance))
            if self.further_cost(counts):
                return counts
        return super().for_variance(variance)

    def optimal_counts(self, variance: float) -> list[float]:
        if not isinstance(self._terms, GroupTerms):
            return super().optimal_counts(variance)
        return self.for_variance(0.99 * variance) if self.variance() > variance else [0.0] * len(self.parts)

    def for_budget(self, further_cost: float) -> list[float]:
        if isinstance(self._terms, GroupTerms) and further_cost:
            return self._planned(lambda allocation: Allocation.for_budget(allocation, further_cost))
        return super().for_budget(further_cost)

    def _at(self, counts: Floats) -> "GroupAllocation":
        """With the coefficients for these counts."""
        assert isinstance(self._terms, GroupTerms)
        return GroupAllocation(self._levels, self._terms.at(counts))

    def _planned(self, best_counts: Callable[[Allocation], list[float]]) -> list[float]:
        """The covariance settles the coefficients. Given those, the counts follow each term's own variance."""
        assert isinstance(self._terms, GroupTerms)
        design, counts = self._terms.design, self._terms.shares / self._terms.design.costs
        in_hand = np.array([part.n for part in self.parts], float)
        scale = math.sqrt(self._at(counts).effort()) / (design.spreads(counts) @ np.sqrt(design.costs))
        for step in range(_STEPS if scale else 0):
            spreads = (scale * design.spreads(counts)).tolist()
            model = Allocation.of_parts(part._replace(s=s) for part, s in zip(self.parts, spreads, strict=True))
            counts = np.minimum(best_counts(model), 1e100)
            if step >= _STEPS // 2:
                counts[(counts < _MIN_IN_GROUP) & (in_hand < 2)] = 0.0
        return best_counts(self._at(counts))
