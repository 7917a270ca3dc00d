"""Giles's rules for what to draw next, as a pure function of a `View`."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mlmc.estimators.settings import Settings
from mlmc.estimators.statistics import EVENTS
from mlmc.estimators.view import Reading, View
from mlmc.runtime.ledger import Order

MOST_SAMPLES = 1e13  # hours of the fastest kernels. Only an explicit max_cost lets a run go beyond it
_GROWTH = 10  # the most that a count grows in a round, so that a wild early variance does not spend the budget
_MARGIN = 0.99  # aim a little under the variance allowed, or noise would ask for round after tiny round
# The noise in the bias that levels L, L − 1 and L − 2 each imply, relative to the limit on the bias. It is brought
# down to _MOST_NOISE at any price, and on toward _LEAST_NOISE while a level takes under _PROBE_SHARE of the run's cost.
_MOST_NOISE, _LEAST_NOISE, _PROBE_SHARE = (3.0, 2.0, 1.0), 0.3, 0.04
_TO_BELIEVE_EXACT = 1000  # samples on a level before corrections that are all zero are believed
_TO_BELIEVE_CONSTANT = 100_000  # and before an output that never varies is; also the most spent to resolve a variance


class Obstacle(enum.Enum):
    MAX_LEVEL = enum.auto()
    COST = enum.auto()
    TOO_MANY_SAMPLES = enum.auto()


@dataclass(frozen=True)
class Decision:
    """With no orders and no new level, the run is over."""

    orders: list[Order] = field(default_factory=list)
    add_level: bool = False
    obstacle: Obstacle | None = None  #: what keeps the run from its target
    further_cost: float = 0.0  #: the best guess at what is left to do


def decide(view: View, settings: Settings, *, left: float, next_level_cost: float) -> Decision:
    """`left` is what may still be spent, and `next_level_cost` the price of the next level's pilot."""
    finest = len(view.theta) - 1
    if orders := _affordable(view, _to_resolve(view, settings), left / 2):
        return Decision(orders)

    share = 0.0 if settings.finest_level is not None else settings.bias_share
    readings = view.readings[:1] if settings.budget else [r for r in view.readings if r.output.scale]
    errors = [_error_to_aim_at(reading, settings, share, left) for reading in readings]
    limits = [math.sqrt(share) * error for error in errors]
    too_biased = [r for r, limit in zip(readings, limits, strict=True) if r.level_bias.size > limit]
    obstacle = None
    if too_biased and finest >= settings.max_level:
        obstacle = Obstacle.MAX_LEVEL
    elif too_biased and next_level_cost > left / 2:
        obstacle = Obstacle.COST

    counts = [0.0] * (finest + 1)
    for reading, error in zip(readings, errors, strict=True):
        bias = reading.level_bias.size
        # What the bias leaves unused goes to the variance, but only half of its share: its estimate may be low.
        allowed = share * error * error
        variance = error * error - min(max(bias * bias, allowed / 2), allowed)
        if obstacle and not settings.budget:  # a sampling error far below the bias would buy nothing
            variance = max(variance, bias * bias / 100)
        if reading.allocation.variance() > variance:
            counts = list(map(max, counts, reading.allocation.for_variance(_MARGIN * variance)))
    if sum(counts) > MOST_SAMPLES and left == math.inf:
        return Decision(obstacle=Obstacle.TOO_MANY_SAMPLES)
    leading = view.readings[0].allocation
    if leading.further_cost([n + 1 for n in counts]) > left or settings.budget:
        spendable = left if left > settings.cap / 1000 else 0.0
        counts, obstacle = [n // 1 for n in leading.for_budget(spendable)], obstacle or Obstacle.COST
    further_cost = leading.further_cost(counts)

    if share and all(_value_is_settled(reading, settings) for reading in readings):
        may_add = bool(too_biased) and finest < settings.max_level and next_level_cost <= left / 2
        is_certain = any(r.level_bias.at_least > limit for r, limit in zip(readings, limits, strict=True))
        run_cost = further_cost + sum(term.n * term.eta**2 for term in leading.terms if term.s)
        probes = [] if is_certain else _affordable(view, _to_test_bias(readings, limits, run_cost), left / 4)
        if probes or may_add:
            return Decision(probes, add_level=not probes, further_cost=further_cost)

    have = [int(term.n) for term in leading.terms]
    orders = [Order(level, _more(have[level], n), view.theta[level] != 0) for level, n in enumerate(counts)]
    return Decision([order for order in orders if order.n], obstacle=obstacle, further_cost=further_cost)


def _error_to_aim_at(reading: Reading, settings: Settings, share: float, left: float) -> float:
    """In the units of the output's column: the error asked for, or the least that the cap on cost allows."""
    output, allocation = reading.output, reading.allocation
    asked = settings.tolerance(max(abs(output.value), reading.std_error))
    error = asked and asked * math.sqrt(max(1 - (output.slack / asked) ** 2, 0.25)) / output.scale
    if left < math.inf:
        error = max(error, math.sqrt(allocation.variance(allocation.for_budget(left)) / (1 - share)))
    return error


def _value_is_settled(reading: Reading, settings: Settings) -> bool:
    """A relative target means little, and should add no levels, while the value is mostly noise."""
    return not settings.rel_rmse or reading.std_error <= max(0.1, settings.rel_rmse) * abs(reading.output.value)


def _to_resolve(view: View, settings: Settings) -> list[float]:
    """The coupled samples that each level needs before its statistics are worth acting on."""
    reading = next((r for r in view.readings if not r.is_constant), None)
    if reading is None:
        return [_TO_BELIEVE_CONSTANT if level.n_fine else 0 for level in view.readings[0].levels]
    fewest = _TO_BELIEVE_EXACT if reading.corrections_vanish else 0
    typical = max(level.kurtosis for level in reading.levels)  # stands in on a level that has seen nothing
    needs = (max(min(EVENTS * (s.kurtosis or typical), _TO_BELIEVE_CONSTANT), fewest) for s in reading.levels)
    return [need if level.n_fine else 0 for level, need in zip(reading.levels, needs, strict=True)]


def _to_test_bias(readings: Sequence[Reading], limits: Sequence[float], run_cost: float) -> list[float]:
    """The coupled samples that the last three levels need before their corrections can be held against the limits."""
    needs = [0.0] * len(readings[0].levels)
    for reading, limit in zip(readings, limits, strict=True):
        for back, (spread, most_noise) in enumerate(
            zip(reading.level_bias.spreads, _MOST_NOISE, strict=False), start=1
        ):
            ratio = min(spread / limit, 1e100) if limit else 0.0
            cheap = min(_PROBE_SHARE * run_cost / reading.levels[-back].cost, (ratio / _LEAST_NOISE) ** 2)
            needs[-back] = max(needs[-back], (ratio / most_noise) ** 2, cheap)
    return needs


def _affordable(view: View, needs: Sequence[float], allowance: float) -> list[Order]:
    """Orders for the levels that are short of `needs`, with room to spare; none if they cost over `allowance`."""
    orders, cost = [], 0.0
    for index, (level, need) in enumerate(zip(view.readings[0].levels, needs, strict=True)):
        coupled = level.n > 0  # plain Monte Carlo on a fixed level has no coupled samples, and needs none
        if level.count(coupled) < need:
            orders.append(Order(index, _more(level.count(coupled), 1.25 * need), coupled))
            cost += orders[-1].n * level.unit_cost(coupled)
    return orders if cost <= allowance else []


def _more(have: int, wanted: float) -> int:
    return max(math.ceil(min(wanted, _GROWTH * have)) - have, 0)
