"""What we add to Giles's algorithm. Each safeguard sees the run's goal, and may ask for samples or stop the run."""

import math
from collections.abc import Callable, Sequence

from mlmc.adaptive.goals import Goal, Obstacle
from mlmc.adaptive.state import OutputState, RunState
from mlmc.estimators.statistics import EVENTS, broken_coupling
from mlmc.execution.run import SampleRequest

Verdict = Obstacle | list[SampleRequest] | None

MAX_SAMPLES = 1e13  # hours of the fastest kernels. Only an explicit max_cost lets a run go beyond it
_GROWTH = 16  # the most that a count grows in a round, so that a wild early variance does not spend the budget
# The noise in the bias that levels L, L − 1 and L − 2 each imply, relative to the limit on the bias. It is brought
# down to _MAX_NOISE at any price, and on toward _MIN_NOISE while a level takes under _PROBE_SHARE of the run's cost.
_MAX_NOISE, _MIN_NOISE, _PROBE_SHARE = (3.0, 2.0, 1.0), 0.3, 0.04
_EARLY_NOISE = 0.5  # in place of _MAX_NOISE, while the coarser levels predict nothing
_TO_BELIEVE_EXACT = 1000  # samples on a level before corrections that are all zero are believed
TO_BELIEVE_CONSTANT = 100_000  # and before an output that never varies is; also the most spent to resolve a variance


def check_coupling(goal: Goal) -> Verdict:
    """Stop if a coarse mean is not the fine mean one level down, since the sum would then have the wrong mean."""
    return Obstacle.COUPLING if any(broken_coupling(output.levels) for output in goal.state.outputs) else None


def resolve_variances(goal: Goal) -> Verdict:
    """Draw until rare events have been seen often enough for the variances to be worth acting on."""
    return _affordable(goal.state, _to_resolve(goal.state), goal.left / 2)


def refuse_hopeless(goal: Goal) -> Verdict:
    """Stop a run with no cap on its cost, if it would never end."""
    if goal.left < math.inf:
        return None
    if goal.settings.rel_rmse and any(_is_near_zero(output) for output, _ in goal.limits):
        return Obstacle.NEAR_ZERO
    return Obstacle.TOO_MANY_SAMPLES if sum(goal.counts) > MAX_SAMPLES else None


def sharpen_bias(goal: Goal) -> Verdict:
    """Draw until the corrections are clear enough of their noise to be held against the limit on the bias."""
    if goal.settings.finest_level is not None or not is_settled(goal):
        return None
    run_cost = goal.further_cost + sum(p.n * p.eta**2 for p in goal.state.leading.allocation.parts if p.s)
    outputs, limits = [output for output, _ in goal.limits], [limit for _, limit in goal.limits]
    return _affordable(goal.state, _to_test_bias(outputs, limits, run_cost), goal.left / 4) if outputs else None


SAFEGUARDS: Sequence[Callable[[Goal], Verdict]] = (check_coupling, resolve_variances, refuse_hopeless, sharpen_bias)


def review(goal: Goal) -> Verdict:
    """The verdict of the first safeguard that has one."""
    return next(filter(None, (safeguard(goal) for safeguard in SAFEGUARDS)), None)


def is_settled(goal: Goal) -> bool:
    """A relative target means little, and should add no levels, while the value is mostly noise."""
    relative = goal.settings.rel_rmse
    return not relative or all(o.std_error <= max(0.1, relative) * abs(o.quantity.value) for o, _ in goal.limits)


def limit_growth(have: int, wanted: float) -> int:
    """The samples to draw now, of those that are missing."""
    return max(math.ceil(min(wanted, _GROWTH * have)) - have, 0)


def _is_near_zero(output: OutputState) -> bool:
    """Whether the value cannot be told from zero, after the equal of 10⁸ plain samples."""
    is_sharp = output.allocation.variance() < 1e-8 * output.levels[-1].var_fine
    return is_sharp and abs(output.quantity.value) < 3 * output.std_error


def _to_resolve(state: RunState) -> list[float]:
    """The coupled samples that each level needs before its statistics are worth acting on."""
    varying, levels = [r for r in state.outputs if not r.is_constant], state.outputs[0].levels
    needs = [0.0 if varying else float(TO_BELIEVE_CONSTANT)] * len(levels)
    for output in varying:
        fewest = _TO_BELIEVE_EXACT if output.corrections_vanish else 0
        typical = max(level.kurtosis for level in output.levels)  # stands in on a level that has seen nothing
        for index, level in enumerate(output.levels):
            needs[index] = max(needs[index], fewest, min(EVENTS * (level.kurtosis or typical), TO_BELIEVE_CONSTANT))
    if any(r.is_constant and r.quantity.may_lead for r in state.outputs):  # one of several means, which may be rare
        needs[:3] = [float(TO_BELIEVE_CONSTANT)] * len(needs[:3])
    return [need if level.n_fine else 0.0 for level, need in zip(levels, needs, strict=True)]


def _to_test_bias(outputs: Sequence[OutputState], limits: Sequence[float], run_cost: float) -> list[float]:
    """The coupled samples that each level needs before the corrections can be held against the limits."""
    needs = [0.0] * len(outputs[0].levels)
    is_certain = any(r.level_bias.at_least > limit for r, limit in zip(outputs, limits, strict=True))
    for output, limit in zip(outputs, limits, strict=True):
        bias, cheap = output.level_bias, [_PROBE_SHARE * run_cost / level.cost for level in output.levels]
        for back, spread in enumerate(() if is_certain or not limit else bias.spreads, start=1):
            ratio, most_noise = min(spread / limit, 1e100), _EARLY_NOISE if bias.is_early else _MAX_NOISE[back - 1]
            needs[-back] = max(needs[-back], (ratio / most_noise) ** 2, min(cheap[-back], (ratio / _MIN_NOISE) ** 2))
        if output.corrections_vanish and limit:  # n zeros still allow a jump with a chance of about 3/n
            jump = max(math.sqrt(level.kurtosis * level.var_fine) for level in output.levels)
            needs[1:] = [max(n, min(most, 3 * jump / limit)) for n, most in zip(needs[1:], cheap[1:], strict=True)]
        if bias.is_fitted and bias.size > limit:  # a rate that is lost in noise is taken as ½, which costs levels
            for index, level in enumerate(output.levels[1:], start=1):
                to_be_clear = 100 * level.var_d / max(level.mean_d**2, 1e-300)
                needs[index] = max(needs[index], min(cheap[index], to_be_clear))
    return needs


def _affordable(state: RunState, needs: Sequence[float], allowance: float) -> list[SampleRequest]:
    """Orders for the levels that are short of `needs`, with room to spare; none if they cost over `allowance`."""
    orders, cost = [], 0.0
    for index, (level, need) in enumerate(zip(state.outputs[0].levels, needs, strict=True)):
        coupled = level.n > 0  # plain Monte Carlo on a fixed level has no coupled samples, and needs none
        if level.count(coupled) < need:
            wanted = state.leading.allocation.rounded(level.count(coupled), 1.4 * need)
            orders.append(SampleRequest(index, limit_growth(level.count(coupled), wanted), coupled))
            cost += orders[-1].n * level.unit_cost(coupled)
    return orders if cost <= allowance else []
