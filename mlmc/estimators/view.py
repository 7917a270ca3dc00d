"""A run as it stands: its weights, and each output's value, error and bias. It draws nothing."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from mlmc.estimators.allocation import Allocation
from mlmc.estimators.bias import Bias, remaining_bias
from mlmc.estimators.quantity import Output, Quantity, weighted_sums
from mlmc.estimators.settings import Settings
from mlmc.estimators.statistics import Statistics, level_statistics
from mlmc.runtime.ledger import Ledger


@dataclass(frozen=True)
class Reading:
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
class View:
    theta: list[float]
    readings: list[Reading]


def look(ledger: Ledger, quantity: Quantity, settings: Settings, before: View | None) -> View:
    statistics = functools.cache(functools.partial(level_statistics, ledger))
    sampler, size = ledger.sampler, len(ledger.tallies)

    def outputs(theta: Sequence[float]) -> list[Output]:
        return quantity(weighted_sums(ledger, theta), lambda k: math.sqrt(Allocation(statistics(k), theta).variance()))

    def reading(output: Output, theta: Sequence[float]) -> Reading:
        levels = statistics(output.column)
        is_fixed = settings.finest_level is not None
        bias = Bias(0.0, 0.0) if is_fixed else remaining_bias(levels, sampler.refinement, sampler.alpha)
        return Reading(output, levels, Allocation(levels, theta), bias)

    earlier = before.theta if before else []
    guess = earlier + settings.method.fixed_theta(size)[len(earlier) :]
    leading = statistics(outputs(guess)[0].column)
    theta = settings.method.theta(leading)
    if len(earlier) == size and _first_level(theta) != _first_level(earlier):
        theta = _cheaper_to_finish(leading, earlier, theta)
    return View(theta, [reading(output, theta) for output in outputs(theta)])


def _first_level(theta: Sequence[float]) -> int:
    return max(level for level, t in enumerate(theta) if t == 0)


def _cheaper_to_finish(levels: list[Statistics], old: list[float], new: list[float]) -> list[float]:
    """A change of first level strands samples. Near a tie it is not worth that, to reach half today's variance."""
    allocations = Allocation(levels, old), Allocation(levels, new)
    goal = allocations[0].variance() / 2
    old_cost, new_cost = (allocation.further_cost(allocation.for_variance(goal)) for allocation in allocations)
    return old if old_cost < new_cost else new
