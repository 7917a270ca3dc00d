"""From the target of a run to what it still needs: a limit on the bias, and a count of samples for each term.

The squared error ε² is split into a share for the squared bias and the rest for the variance.
"""

import enum
import math
from dataclasses import dataclass

from mlmc.adaptive.settings import Settings
from mlmc.adaptive.state import OutputState, RunState

_MARGIN = 0.99  # aim a little under the variance allowed, or noise would ask for round after tiny round


class Obstacle(enum.Enum):
    """What keeps a run from its target."""

    MAX_LEVEL = enum.auto()
    COST = enum.auto()
    TOO_MANY_SAMPLES = enum.auto()
    NEAR_ZERO = enum.auto()
    COUPLING = enum.auto()


@dataclass(frozen=True)
class Goal:
    state: RunState
    settings: Settings
    left: float  #: the cost that may still be spent
    limits: list[tuple[OutputState, float]]  #: on the bias of each output that has a target, in its column's units
    counts: list[float]  #: that each term should reach
    needs_level: bool  #: whether the bias is over its limit, and another level can be had
    obstacle: Obstacle | None

    @property
    def further_cost(self) -> float:
        return self.state.leading.allocation.further_cost(self.counts)


def goal_of(state: RunState, settings: Settings, *, left: float, level_cost: float) -> Goal:
    """`level_cost` is the price of the next level's pilot."""
    share = 0.0 if settings.finest_level is not None else settings.bias_share
    outputs = [state.leading] if settings.budget else [output for output in state.outputs if output.quantity.scale]
    errors = [_error_asked(output, settings) for output in outputs]
    limits = [_bias_limit(output, error, share, left) for output, error in zip(outputs, errors, strict=True)]
    too_biased = any(output.level_bias.size > limit for output, limit in zip(outputs, limits, strict=True))
    obstacle = None
    if too_biased and state.first_level + len(state.leading.levels) > settings.max_level:
        obstacle = Obstacle.MAX_LEVEL
    elif too_biased and level_cost > left / 2:
        obstacle = Obstacle.COST
    needs_level = too_biased and obstacle is None

    counts = [0.0] * len(state.terms)
    for output, error, limit in zip(outputs, errors, limits, strict=True):
        bias = output.level_bias.size
        # What the bias leaves unused goes to the variance, but only half of its share, since its estimate may be low.
        allowed = min(bias, limit) if settings.safeguards else limit
        variance = error * error - max(allowed * allowed, share * error * error / 2)
        if obstacle:  # a sampling error far below the bias would buy nothing
            variance = max(variance, bias * bias / 100)
        if not settings.safeguards:
            counts = list(map(max, counts, output.allocation.optimal_counts(variance)))
        elif output.allocation.variance() > max(variance, 0.0):
            counts = list(map(max, counts, output.allocation.for_variance(_MARGIN * variance)))
    leading = state.leading.allocation
    if settings.budget or (left < math.inf and leading.further_cost([math.ceil(min(n, 1e300)) for n in counts]) > left):
        spendable = left if left > settings.cap / 1000 else 0.0
        counts, obstacle = [n // 1 for n in leading.for_budget(spendable)], obstacle or Obstacle.COST
    return Goal(state, settings, left, list(zip(outputs, limits, strict=True)), counts, needs_level, obstacle)


def _error_asked(state: OutputState, settings: Settings) -> float:
    """In the units of the output's column, less the output's slack. It is 0 under a budget."""
    output = state.quantity
    asked = settings.tolerance(max(abs(output.value), state.std_error))
    return asked and asked * math.sqrt(1 - min(output.slack / asked, 0.9) ** 2) / output.scale


def _bias_limit(output: OutputState, error: float, share: float, left: float) -> float:
    """The bias's share of the error asked for, or of the least error that the cap on cost allows."""
    if left < math.inf:
        error = max(error, math.sqrt(output.allocation.variance(output.allocation.for_budget(left)) / (1 - share)))
    return math.sqrt(share) * error
