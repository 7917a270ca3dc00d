"""What noise in a pilot costs: weights are fitted to many pilots, and priced with the moments of all of them together.

Every method sees the same pilots. With exact moments WMLMC is the best use of pairs, so a rule for their weights can
gain only from the noise. A method that uses other groups also sees a pilot of the same size on all levels together.
"""

import copy
import functools
import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.checkpoint.session import Session
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.grouped import GroupAllocation, GroupedLevels
from mlmc.estimators.methods import BLUE, WMLMC, Method
from mlmc.estimators.statistics import Statistics, level_statistics
from mlmc.estimators.terms import Terms
from mlmc.estimators.weighted import Weighted
from mlmc.execution.progress import Bar
from mlmc.execution.run import Run, SampleRequest
from mlmc.samplers.contract import Sampler
from mlmc.samplers.groups import Group
from mlmc.samplers.levels import LevelMoments
from mlmc.studies.comparison import PilotRow
from mlmc.studies.repeats import mean_and_error, ratio_and_error

BEST_START, EXACT_WEIGHTS = "mlmc, best first level", "exact weights"
_RUN = 100  # where a pilot also sets the counts, the cheapest possible run costs this many times the pilot
_GROUPS, _PRICED = 10, 20  # of the jackknife; and the most pilots that are priced again without each


class Outcome(NamedTuple):
    """Of one pilot's weights. The last three take the counts from the pilot too."""

    relative_cost: float  #: at equal variance, with the best counts, over the least possible
    planned_cost: float  #: of the run that the pilot plans for a variance, over the least
    planned_variance: float  #: that this run really has, over the one asked for
    budget_variance: float  #: of the run that it plans for a budget, over the least


class Price(NamedTuple):
    """A figure over many pilots. Its error has two parts: they differ, and the truth that prices them is noisy."""

    values: Floats
    shifts: Floats  #: of their mean, as each group of samples is left out of the truth

    def mean(self) -> tuple[float, float]:
        mean, error = mean_and_error(self.values)
        return mean, math.hypot(error, _jackknifed(self.shifts))

    def over(self, baseline: "Price") -> tuple[float, float]:
        ratio, error = ratio_and_error(self.values, baseline.values)
        return ratio, math.hypot(error, _jackknifed(self.shifts - ratio * baseline.shifts) / baseline.values.mean())


def _jackknifed(shifts: Floats) -> float:
    return math.sqrt((len(shifts) - 1) * shifts.var())


class Truth:
    """The moments of many pilots together, which stand in for the exact ones."""

    def __init__(self, pilots: Sequence[Run]) -> None:
        count = min(_GROUPS, len(pilots))
        self._groups = [pooled(pilots[k::count]) for k in range(count)]
        self.levels = BLUE.statistics(pooled(self._groups), 0, guarded=True)
        self.terms = WMLMC.terms(self.levels)
        self._least = Allocation(self.levels, self.terms).effort()
        if self._least == 0:
            raise InputError(
                "the sampler's output did not vary in the pilots, or only in a few, so there are no weights to "
                "compare. If it is a rare event, take larger pilots"
            )

    @functools.cached_property
    def _without_each(self) -> list["Truth"]:
        return [Truth(self._groups[:k] + self._groups[k + 1 :]) for k in range(len(self._groups))]

    def priced(self, price: Callable[..., Sequence[float] | float], *arguments: Sequence[Any]) -> list[Price]:
        """One for each number that `price(truth, ...)` gives. Each of the `arguments` has an entry for every pilot."""

        def prices(truth: Truth, pilots: slice) -> Floats:
            entries = zip(*(argument[pilots] for argument in arguments), strict=True)
            return np.array([np.atleast_1d(price(truth, *entry)) for entry in entries])

        values, shifts = prices(self, slice(None)), []
        for k, other in enumerate(self._without_each):
            some = slice(k % len(values), _GROUPS * _PRICED, _GROUPS)
            shifts.append((prices(other, some) - values[some]).mean(axis=0))
        return list(map(Price, values.T, np.transpose(shifts)))

    def relative_cost(self, terms: Terms) -> float:
        return Allocation(self.levels, terms).effort() / self._least

    def best_start(self) -> Terms:
        levels = range(len(self.levels))
        return min((Terms.telescoping([float(k > first) for k in levels]) for first in levels), key=self.relative_cost)

    def outcome(self, pilot: Sequence[Statistics], terms: Terms) -> Outcome:
        """The pilot's samples are kept, and paid for."""
        spent = sum(level.n * level.cost for level in pilot)
        budget, variance = _RUN * spent, self._least / (_RUN * spent)
        if isinstance(pilot, GroupedLevels) and pilot.pilot:
            spent += pilot.spent_on(pilot.pilot)
        seen, true = GroupAllocation(pilot, Terms(terms)), GroupAllocation(self.levels, Terms(terms))
        planned, affordable = seen.for_variance(variance), seen.for_budget(budget - spent)
        if terms.groups:  # Those that a pilot takes to be exact still need a sample.
            planned, affordable = ([max(n, 1.0) for n in counts] for counts in (planned, affordable))
        return Outcome(
            relative_cost=true.effort() / self._least,
            planned_cost=(spent + seen.further_cost(planned)) / budget,
            planned_variance=true.variance(planned) / variance,
            budget_variance=true.variance(affordable) / variance,
        )


def draw_pilots(session: Session, sampler: Sampler, streams: range, *, size: int, finest_level: int) -> list[Run]:
    """One on each stream. The session's bar advances by 1."""
    pilots = [session.run(sampler, stream=stream, bar=Bar(False)) for stream in streams]
    for pilot in pilots:
        pilot.draw(SampleRequest(level, size) for level in range(finest_level + 1))
        session.bar.advance(1 / len(pilots))
    return pilots


def pooled(pilots: Sequence[Run]) -> Run:
    whole = copy.copy(pilots[0])
    whole.moments = [sum(level, LevelMoments()) for level in zip(*(pilot.moments for pilot in pilots), strict=True)]
    return whole


def pilot_study(
    session: Session,
    sampler: Sampler,
    methods: Sequence[Method],
    *,
    sizes: Sequence[int],
    repeats: int,
    finest_level: int,
    unguarded: bool = False,
) -> tuple[PilotRow, ...]:
    """A row for each size and method, and for two sets of weights that know the truth."""
    drawn = {
        size: draw_pilots(session, sampler, range(k * repeats, (k + 1) * repeats), size=size, finest_level=finest_level)
        for k, size in enumerate(sizes)
    }
    grouped = [method for method in methods if method.draws_groups(sampler) and finest_level > 1]
    for size, pilots in drawn.items() if grouped else ():
        for pilot in pilots:
            pilot.draw([SampleRequest.of_group(Group(tuple(range(finest_level + 1)), is_pilot=True), size)])
    truth = Truth([pilot for pilots in drawn.values() for pilot in pilots])
    known = [Weighted(truth.best_start().theta, name=BEST_START), Weighted(truth.terms.theta, name=EXACT_WEIGHTS)]
    methods = [method for method in methods if method not in grouped]
    fixed, fitted = ([method for method in methods if method.is_fitted == kind] for kind in (False, True))
    rows: list[PilotRow] = []
    for size, pilots in drawn.items():
        guarded = [level_statistics(pilot) for pilot in pilots]
        rows += _rows(truth, guarded, [*fixed, *known, *fitted], pilot=size, guarded=True)
        if grouped:
            with_groups = [BLUE.statistics(pilot, 0, guarded=True) for pilot in pilots]
            rows += _rows(truth, with_groups, grouped, pilot=size, guarded=True)
        if unguarded:  # "auto" reads the moments as they were seen in any case
            bare = [[level.unguarded() for level in levels] for levels in guarded]
            rows += _rows(truth, bare, [method for method in fitted if method.lam != "auto"], pilot=size, guarded=False)
    return tuple(rows)


def _rows(
    truth: Truth,
    pilots: list[list[Statistics]],
    methods: Sequence[Method],
    **setting: Any,
) -> Iterable[PilotRow]:
    weights = {method: [method.terms(pilot) for pilot in pilots] for method in (WMLMC, *methods)}
    outcomes = {method: truth.priced(Truth.outcome, pilots, weights[method]) for method in weights}
    for method in methods:
        found = outcomes[method]
        figures = dict(zip(Outcome._fields, map(Price.mean, found), strict=True))
        figures["over_wmlmc"] = found[0].over(outcomes[WMLMC][0])
        low, median, high = np.quantile([w.theta for w in weights[method]], (0.1, 0.5, 0.9), axis=0).tolist()
        columns = setting.copy()
        columns.update(theta=tuple(median), theta_low=tuple(low), theta_high=tuple(high))
        for name, (value, error) in figures.items():
            columns |= {name: value, f"{name}_error": error}
        yield PilotRow(method.name, method.lam, method.penalty, len(pilots), len(truth.levels) - 1, **columns)
