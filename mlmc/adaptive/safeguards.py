"""What we add to Giles's algorithm. Each safeguard sees the run's goal, and may ask for samples or stop the run."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from mlmc.adaptive.goals import Goal, Obstacle
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.state import OutputState, RunState
from mlmc.adaptive.window import Window
from mlmc.base.checks import Floats
from mlmc.estimators.statistics import EVENTS, Statistics, broken_coupling
from mlmc.estimators.tails import SAMPLES, tail_index
from mlmc.execution.run import SampleRequest
from mlmc.samplers import abilities

Verdict = Obstacle | list[SampleRequest] | None

MAX_SAMPLES = 1e13  # hours of the fastest kernels. Only an explicit max_cost lets a run go beyond it
_GROWTH = 16  # a count may grow so many times in a round; a wild early variance must not spend the budget
_BIAS_SHARE = 0.12  # the most of the run's cost that is spent only to tell whether another level is needed
_DOUBTFUL_KURTOSIS = 30  # above it, a variance that rests on under ten times EVENTS events may be infinite
TO_BELIEVE_CONSTANT = 100_000  # samples before an output that never varies is believed; also the most that resolve one


def check_coupling(goal: Goal) -> Verdict:
    """Stop if a coarse mean is not the fine mean one level down, since the sum would then have the wrong mean."""
    return Obstacle.COUPLING if any(broken_coupling(output.levels) for output in goal.state.outputs) else None


def resolve_variances(goal: Goal) -> Verdict:
    """Draw until rare events have been seen often enough for the variances to be worth acting on."""
    return _affordable(goal.state, [1.4 * need for need in _to_resolve(goal.state)], goal.left / 2)


def refuse_hopeless(goal: Goal) -> Verdict:
    """Stop a run with no cap on its cost, if it would never end."""
    if goal.left < math.inf:
        return None
    if goal.settings.rel_rmse and any(_is_near_zero(output) for output, _ in goal.limits):
        return Obstacle.NEAR_ZERO
    return Obstacle.TOO_MANY_SAMPLES if sum(goal.counts) > MAX_SAMPLES else None


def sharpen_bias(goal: Goal) -> Verdict:
    """If a bias may be over its limit only through noise, first draw where that noise is cheapest to remove."""
    doubtful = [
        output
        for output, limit in goal.limits
        if output.level_bias.size > limit > abs(output.level_bias.mean) - 2 * output.level_bias.uncertainty
    ]
    if not doubtful or goal.settings.finest_level is not None or not is_settled(goal):
        return None
    state, levels = goal.state, goal.state.leading.levels
    needs = [0.0] * len(levels)
    for term, count in zip(state.terms.pairs, goal.counts, strict=False):  # the run would draw these in any case
        needs[term.level] = count if term.theta else 0.0
    run_cost = goal.further_cost + sum(part.n * part.eta**2 for part in state.leading.allocation.parts if part.s)
    for output in doubtful:
        gains = [
            abs(sensitivity) * math.sqrt((level.expected_var_d or output.corrections_vanish) / level.cost)
            for sensitivity, level in zip(output.level_bias.sensitivity, output.levels, strict=False)
        ]
        if effort := sum(gain * level.cost for gain, level in zip(gains, levels, strict=True)):
            needs = [max(n, _BIAS_SHARE * run_cost * gain / effort) for n, gain in zip(needs, gains, strict=True)]
    return _affordable(state, needs, goal.left / 4)


SAFEGUARDS: Sequence[Callable[[Goal], Verdict]] = (check_coupling, resolve_variances, refuse_hopeless, sharpen_bias)


def review(goal: Goal) -> Verdict:
    """The verdict of the first safeguard that has one."""
    return next(filter(None, (safeguard(goal) for safeguard in SAFEGUARDS)), None)


def with_tails_checked(state: RunState, settings: Settings, values: Callable[[int], Floats]) -> RunState:
    """Measure the tail of each output whose variance rests on a few large values, since it may be infinite.

    `values` gives the fine values of a level, with a column for each output.
    """
    outputs, values = list(state.outputs), functools.cache(values)
    for index, output in enumerate(outputs):
        shares = [part.s and part.s**2 / part.n for part in output.allocation.parts]
        number = state.terms[shares.index(max(shares))].level
        level = output.levels[number]
        is_rare = level.kurtosis * settings.method.copies > _DOUBTFUL_KURTOSIS
        if is_rare and level.n_fine < 10 * EVENTS * level.kurtosis and len(drawn := values(number)):
            outputs[index] = dataclasses.replace(output, tail=tail_index(drawn[:, output.quantity.column]))
    return dataclasses.replace(state, outputs=outputs)


def fresh_values(window: Window, goal: Goal, level: int) -> Floats:
    """For `with_tails_checked`. They cost no more than the run itself has."""
    copies, allowance = goal.settings.method.copies, min(max(window.run.spent, window.sampler.quick_cost), goal.left)
    n = int(min(SAMPLES / copies, allowance / goal.state.leading.levels[level].cost_fine))
    if not (n and goal.settings.safeguards) or abilities.sums_only(window.sampler):
        return np.empty(0)
    return window.run.values(window.first + level, n).reshape(n * copies, -1)


def is_settled(goal: Goal) -> bool:
    """A relative target means little, and should add no levels, while the value is mostly noise."""
    relative = goal.settings.rel_rmse
    return not relative or all(o.std_error <= max(0.1, relative) * abs(o.quantity.value) for o, _ in goal.limits)


def within_growth(level: Statistics, coupled: bool, wanted: float, have: int = 0) -> int:
    """The count to reach now, on the way to `wanted`. A variance that rests on many events is trusted further.

    A group of levels that ends on this level may `have` more samples than the level itself.
    """
    known, kurtosis = max(level.count(coupled), have), level.kurtosis_d if coupled else level.kurtosis
    growth = max(_GROWTH, known / kurtosis if kurtosis else 0.0)
    return math.ceil(min(wanted, 2 ** int(math.log2(growth)) * known))


def _is_near_zero(output: OutputState) -> bool:
    """Whether the value cannot be told from zero, after the equal of 10⁸ plain samples."""
    is_sharp = output.allocation.variance() < 1e-8 * output.levels[-1].var_fine
    return is_sharp and abs(output.quantity.value) < 3 * output.std_error


def _to_resolve(state: RunState) -> list[float]:
    """The coupled samples that each level needs before its statistics are worth acting on."""
    varying, levels = [r for r in state.outputs if not r.is_constant], state.outputs[0].levels
    needs = [0.0 if varying else float(TO_BELIEVE_CONSTANT)] * len(levels)
    for output in varying:
        typical = max(level.kurtosis for level in output.levels)  # stands in on a level that has seen nothing
        for index, level in enumerate(output.levels):
            needs[index] = max(needs[index], min(EVENTS * (level.kurtosis or typical), TO_BELIEVE_CONSTANT))
    if any(r.is_constant and r.quantity.may_lead for r in state.outputs):  # one of several means, which may be rare
        needs[:3] = [float(TO_BELIEVE_CONSTANT)] * len(needs[:3])
    return [need if level.n_fine else 0.0 for level, need in zip(levels, needs, strict=True)]


def _affordable(state: RunState, needs: Sequence[float], allowance: float) -> list[SampleRequest]:
    """Requests for the levels that are well short of `needs`, or none if they cost over `allowance`."""
    requests, cost = [], 0.0
    for index, (level, need) in enumerate(zip(state.outputs[0].levels, needs, strict=True)):
        coupled = level.n > 0  # plain Monte Carlo on a fixed level has no coupled samples, and needs none
        if 1.4 * level.count(coupled) < need:
            wanted = state.leading.allocation.rounded(level.count(coupled), need)
            more = within_growth(level, coupled, wanted) - level.count(coupled)
            requests.append(SampleRequest(index, max(more, 0), coupled))
            cost += requests[-1].n * level.unit_cost(coupled)
    return requests if cost <= allowance else []
