"""The adaptive driver: draw, look, decide, and again."""

import copy
import dataclasses
import math
from collections.abc import Sequence

from mlmc.adaptive.decision import Obstacle, decide
from mlmc.adaptive.quantity import Quantity
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.state import RunState, look
from mlmc.base.errors import InputError
from mlmc.execution.run import Run, SampleRequest

MIN_SAMPLES = 2  # samples that give a variance
_UNFINISHED = "Unfinished: the run was interrupted, before its error bar had been checked."


def drive(run: Run, quantity: Quantity, settings: Settings) -> tuple[RunState, Obstacle | None]:
    """Sample until the target is met, or an obstacle stops the run. The ledger may hold an earlier run's samples."""
    refinement, held = run.sampler.refinement, len(run.moments) - 1
    if held > settings.deepest:
        raise InputError(
            f"the checkpoint has samples up to level {held}, but this run would end at level {settings.deepest}. "
            "Allow that level, or give another path"
        )
    if settings.samples is not None:
        complete = _open(run, settings, dict(enumerate(settings.samples)), share=1.0)
        return look(run, quantity, settings, None), None if complete else Obstacle.COST

    finest = min(settings.min_level, settings.max_level) if settings.finest_level is None else settings.finest_level
    finest = max(finest, held)
    first = finest if _is_single_level(settings) else 0
    _open(run, settings, {level: settings.pilot_on(level, refinement) for level in range(first, finest + 1)})
    view = None
    while True:
        view, finest = look(run, quantity, settings, view), len(run.moments) - 1
        pilot = settings.pilot_on(finest + 1, refinement)
        next_level_cost = pilot * _next_cost(run) + run.opening_cost([finest + 1])
        decision = decide(view, settings, left=max(settings.cap - run.spent, 0.0), next_level_cost=next_level_cost)
        description = f"{run.sampler.name}: {finest + 1} levels"
        run.bar.expect(description, done=run.spent, total=run.spent + (decision.further_cost or math.inf))
        if decision.add_level:
            _open(run, settings, {finest + 1: pilot}, share=0.5)
        elif decision.orders:
            run.draw(decision.orders)
        else:
            return view, decision.obstacle


def unfinished(run: Run, quantity: Quantity, settings: Settings, seconds: float) -> tuple[list[Estimate], int]:
    """The results of a run that was interrupted, and their leader; none, if a level that they need has no variance."""
    run, is_single = copy.copy(run), _is_single_level(settings)
    ready = [tally.count(not is_single) >= MIN_SAMPLES for tally in run.moments]
    if settings.finest_level is None and len(ready) > 3 and not ready[-1]:  # it was only being opened
        run.moments, ready = run.moments[:-1], ready[:-1]
    if settings.planned:
        ready = [not n or run.count(level, False) >= MIN_SAMPLES for level, n in enumerate(settings.samples or ())]
    if not run.moments or not all(ready[-1:] if is_single else ready):
        return [], 0
    view = look(run, quantity, settings, None)
    results = estimates(run, view, None, settings, seconds)
    return [dataclasses.replace(result, converged=False, message=_UNFINISHED) for result in results], view.leader


def _is_single_level(settings: Settings) -> bool:
    return settings.method.name == "mc" and settings.finest_level is not None


def _open(run: Run, settings: Settings, counts: dict[int, int], share: float = 0.25) -> bool:
    """Bring levels up to their first counts. If that needs over `share` of what is left, draw fewer and say False."""
    left = settings.cap - run.spent
    theta = settings.planned.weighting.theta if settings.planned else None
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
