"""A run as it stands: its terms, and each output's value, error and bias. It draws nothing."""

import functools
import math
from dataclasses import dataclass

from mlmc.adaptive.quantity import Output, Quantity, weighted_sums
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Window
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.bias import Bias
from mlmc.estimators.statistics import Statistics, planned_variances
from mlmc.estimators.tails import TailIndex
from mlmc.estimators.terms import Terms


@dataclass(frozen=True)
class OutputState:
    """One output. `levels`, `allocation` and `level_bias` are in the units of its column."""

    quantity: Output
    levels: list[Statistics]
    allocation: Allocation
    level_bias: Bias
    tail: TailIndex | None = None  #: if the variance was in doubt

    @property
    def std_error(self) -> float:
        return self.quantity.scale * math.sqrt(self.allocation.variance())

    @property
    def bias(self) -> float:
        size = self.level_bias.size
        return math.hypot(self.quantity.scale * size, self.quantity.slack) if size < math.inf else size

    @property
    def rmse(self) -> float:
        return math.hypot(self.std_error, self.bias)

    @property
    def corrections_vanish(self) -> bool:
        vanish = len(self.levels) > 1 and all(s.n and s.mean_d == s.var_d == 0 for s in self.levels[1:])
        return vanish and not self._groups_vary

    @property
    def is_constant(self) -> bool:
        """Whether every sample on every level has been the same."""
        varies = any(s.kurtosis or s.var_c or (level and s.mean_d) for level, s in enumerate(self.levels))
        return not (varies or self._groups_vary)

    @property
    def _groups_vary(self) -> bool:
        return any(self.allocation.variances[len(self.levels) :])


@dataclass(frozen=True)
class RunState:
    terms: Terms
    outputs: list[OutputState]
    first_level: int  #: the sampler's number for level 0 of the terms
    leader: int = 0  #: the output that is most expensive to estimate, for which the weights are chosen

    @property
    def leading(self) -> OutputState:
        return self.outputs[self.leader]


def assess(window: Window, quantity: Quantity, settings: Settings, before: RunState | None) -> RunState:
    """From moments to statistics, from those to the method's terms, and from those to each output's errors."""
    sampler, size, method, planned = window.sampler, window.size, settings.method, settings.planned

    @functools.cache
    def statistics(column: int) -> list[Statistics]:
        return method.statistics(window, column, guarded=settings.safeguards)

    def allocation(column: int, terms: Terms) -> Allocation:
        variances = planned_variances(window, terms.theta, planned.variances) if planned else ()
        return method.allocation(statistics(column), terms, variances)

    def outputs(terms: Terms) -> list[Output]:
        sums = weighted_sums(window, terms).reshape(method.copies, -1).mean(axis=0)
        unit = window.run.unit(len(sums)).tolist()
        found = quantity(sums, lambda column: unit[column] * math.sqrt(allocation(column, terms).variance()))
        return [output._replace(scale=output.scale * unit[output.column]) for output in found]

    def difficulty(output: Output) -> float:
        effort = allocation(output.column, first_guess).effort()
        return output.scale * math.sqrt(effort) / (settings.tolerance(output.value) or 1.0)

    def bias(levels: list[Statistics]) -> Bias:
        if settings.finest_level is not None:
            return Bias(planned.bias, planned.bias) if planned else Bias(0.0, 0.0)
        return method.bias(levels, sampler, window.survey.regular if settings.safeguards else None)

    before = before if before and before.first_level == window.first else None
    terms = first_guess = planned.terms if planned else method.fixed_terms(size, sampler.decay)
    is_fitted = method.is_fitted and not planned
    if is_fitted and before:
        terms = before.terms.extended(size)
    found = outputs(terms)
    leader = found.index(max(found, key=difficulty)) if len(found) > 1 and found[0].may_lead else 0
    if is_fitted:
        leading = statistics(found[leader].column)
        earlier, terms = terms, method.refitted(leading, before.terms if before else None)
        is_on_pairs = before and len(before.terms) == len(earlier) == len(terms) == size
        if settings.safeguards and is_on_pairs and terms.first_level != earlier.first_level:
            terms = cheaper_to_finish(leading, earlier, terms)
        found = outputs(terms)
    levels = [statistics(output.column) for output in found]
    states = [OutputState(o, s, allocation(o.column, terms), bias(s)) for o, s in zip(found, levels, strict=True)]
    return RunState(terms, states, window.first, leader)


def cheaper_to_finish(levels: list[Statistics], old: Terms, new: Terms) -> Terms:
    """A change of the first level wastes samples. So it is made only if it halves the present variance for less."""
    allocations = Allocation(levels, old), Allocation(levels, new)
    goal = allocations[0].variance() / 2
    old_cost, new_cost = (allocation.further_cost(allocation.for_variance(goal)) for allocation in allocations)
    return old if old_cost < new_cost else new
