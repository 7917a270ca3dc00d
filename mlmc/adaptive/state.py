"""A run as it stands: its weights, and each output's value, error and bias. It draws nothing."""

import functools
import math
from dataclasses import dataclass

from mlmc.adaptive.quantity import Output, Quantity, weighted_sums
from mlmc.adaptive.settings import Settings
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.bias import Bias, extrapolated_bias, remaining_bias
from mlmc.estimators.methods import WEIGHTED, Weighting
from mlmc.estimators.quasi import Doubling, scrambled_statistics
from mlmc.estimators.statistics import Statistics, level_statistics, planned_variances
from mlmc.execution.run import Run


@dataclass(frozen=True)
class OutputState:
    """One output. `levels`, `allocation` and `level_bias` are in the units of its column."""

    output: Output
    levels: list[Statistics]
    allocation: Allocation
    level_bias: Bias

    @property
    def std_error(self) -> float:
        return self.output.scale * math.sqrt(self.allocation.variance())

    @property
    def bias(self) -> float:
        size = self.level_bias.size
        return math.hypot(self.output.scale * size, self.output.slack) if size < math.inf else size

    @property
    def rmse(self) -> float:
        return math.hypot(self.std_error, self.bias)

    @property
    def corrections_vanish(self) -> bool:
        return len(self.levels) > 1 and all(s.n and s.mean_d == s.var_d == 0 for s in self.levels[1:])

    @property
    def is_constant(self) -> bool:
        """Whether every sample on every level has been the same."""
        return not any(s.kurtosis or s.var_c or (level and s.mean_d) for level, s in enumerate(self.levels))


@dataclass(frozen=True)
class RunState:
    weighting: Weighting
    readings: list[OutputState]
    leader: int = 0  #: the reading that sets the weights

    @property
    def leading(self) -> OutputState:
        return self.readings[self.leader]


def look(run: Run, quantity: Quantity, settings: Settings, before: RunState | None) -> RunState:
    sampler, size, method = run.sampler, len(run.moments), settings.method
    planned, is_quasi = settings.planned, method.copies > 1

    @functools.cache
    def statistics(column: int) -> list[Statistics]:
        return scrambled_statistics(run, column) if is_quasi else level_statistics(run, column)

    def allocation(column: int, weighting: Weighting) -> Allocation:
        variances = planned_variances(run, weighting.theta, planned.variances) if planned else ()
        return (Doubling if is_quasi else Allocation)(statistics(column), weighting, variances)

    def outputs(weighting: Weighting) -> list[Output]:
        sums = weighted_sums(run, weighting).reshape(method.copies, -1).mean(axis=0)
        return quantity(sums, lambda column: math.sqrt(allocation(column, weighting).variance()))

    def difficulty(output: Output) -> float:
        effort = allocation(output.column, first_guess).effort()
        return math.sqrt(effort) / (settings.tolerance(output.value) or 1.0)

    def bias(levels: list[Statistics]) -> Bias:
        if settings.finest_level is not None:
            return Bias(planned.bias, planned.bias) if planned else Bias(0.0, 0.0)
        if method.name == "ml2r" and sampler.decay:
            return extrapolated_bias(levels, sampler.decay)
        return remaining_bias(levels, sampler.refinement, sampler.alpha)

    weighting = first_guess = planned.weighting if planned else method.fixed_weighting(size, sampler.decay)
    is_fitted = method.name in WEIGHTED and not planned
    if is_fitted and before:
        weighting = Weighting.telescoping(before.weighting.theta + weighting.theta[len(before.weighting.theta) :])
    found = outputs(weighting)
    leader = found.index(max(found, key=difficulty)) if len(found) > 1 and found[0].may_lead else 0
    if is_fitted:
        leading = statistics(found[leader].column)
        earlier, weighting = weighting, method.weighting(leading)
        if before and len(before.weighting.theta) == size and weighting.first_level != earlier.first_level:
            weighting = _cheaper_to_finish(leading, earlier, weighting)
        found = outputs(weighting)
    levels = [statistics(output.column) for output in found]
    readings = [OutputState(o, s, allocation(o.column, weighting), bias(s)) for o, s in zip(found, levels, strict=True)]
    return RunState(weighting, readings, leader)


def _cheaper_to_finish(levels: list[Statistics], old: Weighting, new: Weighting) -> Weighting:
    """A change of first level strands samples. Near a tie it is not worth that, to reach half today's variance."""
    allocations = Allocation(levels, old), Allocation(levels, new)
    goal = allocations[0].variance() / 2
    old_cost, new_cost = (allocation.further_cost(allocation.for_variance(goal)) for allocation in allocations)
    return old if old_cost < new_cost else new
