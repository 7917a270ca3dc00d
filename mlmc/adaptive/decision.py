"""Giles's rules for what to draw next, as a pure function of a `RunState`."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from mlmc.adaptive.settings import Settings
from mlmc.adaptive.state import OutputState, RunState
from mlmc.estimators.statistics import EVENTS, broken_coupling
from mlmc.execution.run import SampleRequest

MAX_SAMPLES = 1e13  # hours of the fastest kernels. Only an explicit max_cost lets a run go beyond it
_GROWTH = 16  # the most that a count grows in a round, so that a wild early variance does not spend the budget
_MARGIN = 0.99  # aim a little under the variance allowed, or noise would ask for round after tiny round
# The noise in the bias that levels L, L − 1 and L − 2 each imply, relative to the limit on the bias. It is brought
# down to _MAX_NOISE at any price, and on toward _MIN_NOISE while a level takes under _PROBE_SHARE of the run's cost.
_MAX_NOISE, _MIN_NOISE, _PROBE_SHARE = (3.0, 2.0, 1.0), 0.3, 0.04
_EARLY_NOISE = 0.5  # in place of _MAX_NOISE, while the coarser levels predict nothing
_TO_BELIEVE_EXACT = 1000  # samples on a level before corrections that are all zero are believed
TO_BELIEVE_CONSTANT = 100_000  # and before an output that never varies is; also the most spent to resolve a variance


class Obstacle(enum.Enum):
    MAX_LEVEL = enum.auto()
    COST = enum.auto()
    TOO_MANY_SAMPLES = enum.auto()
    NEAR_ZERO = enum.auto()
    COUPLING = enum.auto()


@dataclass(frozen=True)
class Decision:
    """With no orders and no new level, the run is over."""

    orders: list[SampleRequest] = field(default_factory=list)
    add_level: bool = False
    obstacle: Obstacle | None = None  #: what keeps the run from its target
    further_cost: float = 0.0  #: the best guess at what is left to do


def decide(view: RunState, settings: Settings, *, left: float, next_level_cost: float) -> Decision:
    """`left` is what may still be spent, and `next_level_cost` the price of the next level's pilot."""
    if any(broken_coupling(reading.levels) for reading in view.readings):
        return Decision(obstacle=Obstacle.COUPLING)
    if orders := _affordable(view, _to_resolve(view), left / 2):
        return Decision(orders)

    share = 0.0 if settings.finest_level is not None else settings.bias_share
    readings = [view.leading] if settings.budget else [r for r in view.readings if r.output.scale]
    asked = [_error_asked(reading, settings) for reading in readings]
    limits = [_bias_limit(reading, error, share, left) for reading, error in zip(readings, asked, strict=True)]
    too_biased = any(_judged_bias(r, error) > limit for r, error, limit in zip(readings, asked, limits, strict=True))
    obstacle = None
    if too_biased and len(view.leading.levels) > settings.max_level:
        obstacle = Obstacle.MAX_LEVEL
    elif too_biased and next_level_cost > left / 2:
        obstacle = Obstacle.COST
    may_add = too_biased and obstacle is None

    counts = [0.0] * len(view.leading.levels)
    for reading, error, limit in zip(readings, asked, limits, strict=True):
        bias = reading.level_bias.size
        # What the bias leaves unused goes to the variance, but only half of its share: its estimate may be low.
        variance = error * error - max(min(bias, limit) * min(bias, limit), share * error * error / 2)
        if obstacle:  # a sampling error far below the bias would buy nothing
            variance = max(variance, bias * bias / 100)
        if reading.allocation.variance() > max(variance, 0.0):
            counts = list(map(max, counts, reading.allocation.for_variance(_MARGIN * variance)))
    if left == math.inf and settings.rel_rmse and any(_is_near_zero(reading) for reading in readings):
        return Decision(obstacle=Obstacle.NEAR_ZERO)
    if left == math.inf and sum(counts) > MAX_SAMPLES:
        return Decision(obstacle=Obstacle.TOO_MANY_SAMPLES)
    leading = view.leading.allocation
    if settings.budget or (left < math.inf and leading.further_cost([math.ceil(min(n, 1e300)) for n in counts]) > left):
        spendable = left if left > settings.cap / 1000 else 0.0
        counts, obstacle = [n // 1 for n in leading.for_budget(spendable)], obstacle or Obstacle.COST
    further_cost = leading.further_cost(counts)

    if share and all(_value_is_settled(reading, settings) for reading in readings):
        run_cost = further_cost + sum(term.n * term.eta**2 for term in leading.terms if term.s)
        probes = _affordable(view, _to_test_bias(readings, limits, run_cost), left / 4)
        if probes or may_add:
            return Decision(probes, add_level=not probes, further_cost=further_cost)

    have = [int(term.n) for term in leading.terms]
    orders = [
        SampleRequest(level, _more(have[level], n), view.weighting.theta[level] != 0) for level, n in enumerate(counts)
    ]
    return Decision([order for order in orders if order.n], obstacle=obstacle, further_cost=further_cost)


def _error_asked(reading: OutputState, settings: Settings) -> float:
    """In the units of the output's column, less the output's slack; 0 under a budget."""
    output = reading.output
    asked = settings.tolerance(max(abs(output.value), reading.std_error))
    return asked and asked * math.sqrt(1 - min(output.slack / asked, 0.9) ** 2) / output.scale


def _judged_bias(reading: OutputState, error: float) -> float:
    """Noise that the samples still to come will remove is no reason for another level."""
    bias = reading.level_bias
    return bias.at_least if bias.is_lazy and reading.allocation.variance() > error * error > 0 else bias.size


def _bias_limit(reading: OutputState, error: float, share: float, left: float) -> float:
    """The bias's share of the error asked for, or of the least error that the cap on cost allows."""
    if left < math.inf:
        error = max(error, math.sqrt(reading.allocation.variance(reading.allocation.for_budget(left)) / (1 - share)))
    return math.sqrt(share) * error


def _is_near_zero(reading: OutputState) -> bool:
    """Whether the value cannot be told from zero, after the equal of 10⁸ plain samples."""
    is_sharp = reading.allocation.variance() < 1e-8 * reading.levels[-1].var_fine
    return is_sharp and abs(reading.output.value) < 3 * reading.std_error


def _value_is_settled(reading: OutputState, settings: Settings) -> bool:
    """A relative target means little, and should add no levels, while the value is mostly noise."""
    return not settings.rel_rmse or reading.std_error <= max(0.1, settings.rel_rmse) * abs(reading.output.value)


def _to_resolve(view: RunState) -> list[float]:
    """The coupled samples that each level needs before its statistics are worth acting on."""
    varying, levels = [r for r in view.readings if not r.is_constant], view.readings[0].levels
    needs = [0.0 if varying else float(TO_BELIEVE_CONSTANT)] * len(levels)
    for reading in varying:
        fewest = _TO_BELIEVE_EXACT if reading.corrections_vanish else 0
        typical = max(level.kurtosis for level in reading.levels)  # stands in on a level that has seen nothing
        for index, level in enumerate(reading.levels):
            needs[index] = max(needs[index], fewest, min(EVENTS * (level.kurtosis or typical), TO_BELIEVE_CONSTANT))
    if any(r.is_constant and r.output.may_lead for r in view.readings):  # one of several means, which may be rare
        needs[:3] = [float(TO_BELIEVE_CONSTANT)] * len(needs[:3])
    return [need if level.n_fine else 0.0 for level, need in zip(levels, needs, strict=True)]


def _to_test_bias(readings: Sequence[OutputState], limits: Sequence[float], run_cost: float) -> list[float]:
    """The coupled samples that each level needs before the corrections can be held against the limits."""
    needs = [0.0] * len(readings[0].levels)
    is_certain = any(r.level_bias.at_least > limit for r, limit in zip(readings, limits, strict=True))
    for reading, limit in zip(readings, limits, strict=True):
        bias, cheap = reading.level_bias, [_PROBE_SHARE * run_cost / level.cost for level in reading.levels]
        for back, spread in enumerate(() if is_certain or not limit else bias.spreads, start=1):
            ratio, most_noise = min(spread / limit, 1e100), _EARLY_NOISE if bias.is_early else _MAX_NOISE[back - 1]
            needs[-back] = max(needs[-back], (ratio / most_noise) ** 2, min(cheap[-back], (ratio / _MIN_NOISE) ** 2))
        if reading.corrections_vanish and limit:  # n zeros still allow a jump with a chance of about 3/n
            jump = max(math.sqrt(level.kurtosis * level.var_fine) for level in reading.levels)
            needs[1:] = [max(n, min(most, 3 * jump / limit)) for n, most in zip(needs[1:], cheap[1:], strict=True)]
        if bias.is_fitted and bias.size > limit:  # a rate that is lost in noise is taken as ½, which costs levels
            for index, level in enumerate(reading.levels[1:], start=1):
                to_be_clear = 100 * level.var_d / max(level.mean_d**2, 1e-300)
                needs[index] = max(needs[index], min(cheap[index], to_be_clear))
    return needs


def _affordable(view: RunState, needs: Sequence[float], allowance: float) -> list[SampleRequest]:
    """Orders for the levels that are short of `needs`, with room to spare; none if they cost over `allowance`."""
    orders, cost = [], 0.0
    for index, (level, need) in enumerate(zip(view.readings[0].levels, needs, strict=True)):
        coupled = level.n > 0  # plain Monte Carlo on a fixed level has no coupled samples, and needs none
        if level.count(coupled) < need:
            wanted = view.leading.allocation.rounded(level.count(coupled), 1.4 * need)
            orders.append(SampleRequest(index, _more(level.count(coupled), wanted), coupled))
            cost += orders[-1].n * level.unit_cost(coupled)
    return orders if cost <= allowance else []


def _more(have: int, wanted: float) -> int:
    return max(math.ceil(min(wanted, _GROWTH * have)) - have, 0)
