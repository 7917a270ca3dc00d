"""Giles's adaptive algorithm ("Multilevel Monte Carlo methods", 2015, algorithm 1)."""

import copy
import dataclasses
import math
from collections.abc import Sequence

from mlmc.adaptive import safeguards
from mlmc.adaptive.goals import Goal, Obstacle, goal_of
from mlmc.adaptive.quantity import Quantity
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.state import RunState, assess
from mlmc.base.errors import InputError
from mlmc.execution.run import Run, SampleRequest

MIN_SAMPLES = 2  # samples that give a variance
_UNFINISHED = "Unfinished: the run was interrupted, before its error bar had been checked."


def drive(run: Run, quantity: Quantity, settings: Settings) -> tuple[RunState, Obstacle | None]:
    """Sample until the target is met, or an obstacle stops the run. It may hold the samples of an earlier one."""
    is_complete = _start(run, settings)
    state = assess(run, quantity, settings, None)
    if settings.samples is not None:
        return state, None if is_complete else Obstacle.COST
    while True:
        goal = _goal(run, state, settings)
        missing = _missing_samples(goal)
        verdict = safeguards.review(goal) if settings.safeguards else None
        if isinstance(verdict, Obstacle):
            return state, verdict
        if verdict:
            run.draw(verdict)
        elif goal.needs_level and (safeguards.is_settled(goal) if settings.safeguards else not missing):
            _add_level(run, settings)
        elif missing:
            run.draw(missing)
        else:
            return state, goal.obstacle
        state = assess(run, quantity, settings, state)


def _start(run: Run, settings: Settings) -> bool:
    """Draw the samples that were asked for, or else a pilot on the first levels. Say whether all were affordable."""
    if (held := len(run.moments) - 1) > settings.deepest:
        raise InputError(
            f"the checkpoint has samples up to level {held}, but this run would end at level {settings.deepest}. "
            "Allow that level, or give another path"
        )
    if settings.samples is not None:
        return _open(run, settings, dict(enumerate(settings.samples)), share=1.0)
    finest = min(settings.min_level, settings.max_level) if settings.finest_level is None else settings.finest_level
    finest = max(finest, held)
    levels = range(finest if _is_single_level(settings) else 0, finest + 1)
    return _open(run, settings, {level: settings.pilot_on(level, run.sampler.refinement) for level in levels})


def _goal(run: Run, state: RunState, settings: Settings) -> Goal:
    size = len(run.moments)
    next_level_cost = settings.pilot_on(size, run.sampler.refinement) * _next_cost(run) + run.opening_cost([size])
    goal = goal_of(state, settings, left=max(settings.cap - run.spent, 0.0), next_level_cost=next_level_cost)
    total = run.spent + (goal.further_cost or math.inf)
    run.bar.expect(f"{run.sampler.name}: {size} levels", done=run.spent, total=total)
    return goal


def _missing_samples(goal: Goal) -> list[SampleRequest]:
    requests = []
    for term, part, count in zip(goal.state.terms, goal.state.leading.allocation.parts, goal.counts, strict=True):
        have = int(part.n)
        n = safeguards.limit_growth(have, count) if goal.settings.safeguards else math.ceil(count) - have
        requests += [SampleRequest(term.level, n, term.theta != 0)] * (n > 0)
    return requests


def _add_level(run: Run, settings: Settings) -> None:
    level = len(run.moments)
    _open(run, settings, {level: settings.pilot_on(level, run.sampler.refinement)}, share=0.5)


def unfinished(run: Run, quantity: Quantity, settings: Settings, seconds: float) -> tuple[list[Estimate], int]:
    """The results of a run that was interrupted, and their leader; none, if a level that they need has no variance."""
    run, is_single = copy.copy(run), _is_single_level(settings)
    ready = [drawn.count(not is_single) >= MIN_SAMPLES for drawn in run.moments]
    if settings.finest_level is None and len(ready) > 3 and not ready[-1]:  # it was only being opened
        run.moments, ready = run.moments[:-1], ready[:-1]
    if settings.planned:
        ready = [not n or run.count(level, False) >= MIN_SAMPLES for level, n in enumerate(settings.samples or ())]
    if not run.moments or not all(ready[-1:] if is_single else ready):
        return [], 0
    state = assess(run, quantity, settings, None)
    results = estimates(run, state, None, settings, seconds)
    return [dataclasses.replace(result, converged=False, message=_UNFINISHED) for result in results], state.leader


def _is_single_level(settings: Settings) -> bool:
    return settings.method.is_single_level and settings.finest_level is not None


def _open(run: Run, settings: Settings, counts: dict[int, int], share: float = 0.25) -> bool:
    """Bring levels up to their first counts. If that needs over `share` of what is left, draw fewer and say False."""
    left = settings.cap - run.spent
    theta = settings.planned.terms.theta if settings.planned else None
    coupled = {level: bool(theta[level]) if theta else not _is_single_level(settings) for level in counts}
    counts = {level: n for level, n in counts.items() if n > run.count(level, coupled[level])}
    opening, is_first = run.opening_cost(counts), not run.moments
    held = {level: run.count(level, coupled[level]) for level in counts}
    fewest = {level: max(MIN_SAMPLES - n, 0) for level, n in held.items()}
    counts = {level: n - held[level] for level, n in counts.items()}
    # A sampler that declares no cost shows it on a few samples, which then sets the size of its chunks too.
    drawn = {level: fewest[level] if run.cost(level, coupled[level]) is None else 0 for level in counts}
    run.draw(SampleRequest(level, n, coupled[level]) for level, n in drawn.items())
    costs = {level: run.cost(level, coupled[level]) or 0.0 for level in counts}
    if is_first and (least := opening + _total(fewest, costs)) > left:
        name = "max_cost" if settings.cap == settings.max_cost else "budget"
        what = "two samples a level" + (f" and the sampler's own pilots ({opening:g})" if opening else "")
        raise InputError(f"{name} = {settings.cap:g} cannot pay for {what}, which cost {least:g}; raise it")
    scale, left = 1.0, left - opening
    if counts and _total(counts, costs) > share * left:
        spare = share * left - _total(fewest, costs)
        scale = max(spare, 0.0) / max(_total(counts, costs) - _total(fewest, costs), 1e-300)
    wanted = {level: fewest[level] + int(scale * (n - fewest[level])) for level, n in counts.items()}
    run.bar.expect(run.sampler.name, done=0.0, total=_total(wanted, costs))
    run.draw(SampleRequest(level, n - drawn[level], coupled[level]) for level, n in wanted.items())
    return scale == 1


def _total(counts: dict[int, int], costs: dict[int, float]) -> float:
    return sum(n * costs[level] for level, n in counts.items())


def _next_cost(run: Run) -> float:
    """The cost of a sample on the next level, if it grows as it did last, and at least by the refinement."""
    costs: Sequence[float] = [run.cost(level) or math.inf for level in range(len(run.moments))[-2:]]
    return costs[-1] * max(costs[-1] / costs[0], run.sampler.refinement)
