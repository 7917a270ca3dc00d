"""The adaptive driver: draw, look, decide, and again."""

import math
from collections.abc import Sequence

from mlmc.core.errors import InputError
from mlmc.estimators.decision import Obstacle, decide
from mlmc.estimators.quantity import Quantity
from mlmc.estimators.settings import Settings
from mlmc.estimators.view import View, look
from mlmc.runtime.ledger import Ledger, Order

_FEWEST = 2  # samples that give a variance


def drive(ledger: Ledger, quantity: Quantity, settings: Settings) -> tuple[View, Obstacle | None]:
    """Sample until the target is met, or an obstacle stops the run."""
    refinement = ledger.sampler.refinement
    if settings.samples is not None:
        complete = _open(ledger, settings, dict(enumerate(settings.samples)), share=1.0)
        return look(ledger, quantity, settings, None), None if complete else Obstacle.COST

    finest = min(settings.min_level, settings.max_level) if settings.finest_level is None else settings.finest_level
    first = finest if _is_single_level(settings) else 0
    _open(ledger, settings, {level: settings.pilot_on(level, refinement) for level in range(first, finest + 1)})
    view = None
    while True:
        view = look(ledger, quantity, settings, view)
        pilot = settings.pilot_on(finest + 1, refinement)
        next_level_cost = pilot * _next_cost(ledger) + ledger.opening_cost([finest + 1])
        decision = decide(view, settings, left=max(settings.cap - ledger.spent, 0.0), next_level_cost=next_level_cost)
        description = f"{ledger.sampler.name}: {finest + 1} levels"
        ledger.bar.expect(description, done=ledger.spent, total=ledger.spent + (decision.further_cost or math.inf))
        if decision.add_level:
            finest += 1
            _open(ledger, settings, {finest: pilot}, share=0.5)
        elif decision.orders:
            ledger.draw(decision.orders)
        else:
            return view, decision.obstacle


def _is_single_level(settings: Settings) -> bool:
    return settings.method.name == "mc" and settings.finest_level is not None


def _open(ledger: Ledger, settings: Settings, counts: dict[int, int], share: float = 0.25) -> bool:
    """Draw the first samples of some levels. If that needs over `share` of what is left, draw fewer and say False."""
    left = settings.cap - ledger.spent
    theta = settings.planned.weighting.theta if settings.planned else None
    coupled = {level: bool(theta[level]) if theta else not _is_single_level(settings) for level in counts}
    counts, is_first = {level: n for level, n in counts.items() if n}, not ledger.tallies
    opening = ledger.opening_cost(counts)
    # A sampler that declares no cost shows it on a few samples, which then sets the size of its chunks too.
    drawn = {level: _FEWEST if ledger.cost(level, coupled[level]) is None else 0 for level in counts}
    ledger.draw(Order(level, n, coupled[level]) for level, n in drawn.items())
    costs = {level: ledger.cost(level, coupled[level]) or 0.0 for level in counts}
    if is_first and (least := opening + _FEWEST * sum(costs.values())) > left:
        name = "max_cost" if settings.cap == settings.max_cost else "budget"
        raise InputError(
            f"{name} = {settings.cap:g} cannot pay for two samples a level, which cost {least:g}; raise it"
        )
    scale, left = 1.0, left - opening
    if _total(counts, costs) > share * left:
        spare = share * left - _FEWEST * sum(costs.values())
        scale = max(spare, 0.0) / max(_total(counts, costs) - _FEWEST * sum(costs.values()), 1e-300)
    wanted = {level: _FEWEST + int(scale * (n - _FEWEST)) for level, n in counts.items()}
    ledger.bar.expect(ledger.sampler.name, done=0.0, total=_total(wanted, costs))
    ledger.draw(Order(level, n - drawn[level], coupled[level]) for level, n in wanted.items())
    return scale == 1


def _total(counts: dict[int, int], costs: dict[int, float]) -> float:
    return sum(n * costs[level] for level, n in counts.items())


def _next_cost(ledger: Ledger) -> float:
    """The cost of a sample on the next level, if it grows as it did last, and at least by the refinement."""
    costs: Sequence[float] = [ledger.cost(level) or math.inf for level in range(len(ledger.tallies))[-2:]]
    return costs[-1] * max(costs[-1] / costs[0], ledger.sampler.refinement)
