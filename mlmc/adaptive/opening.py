"""The first samples of a level: its pilot, or the count that the user gave, as far as the cap on cost allows."""

import math

from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Window
from mlmc.base.errors import InputError
from mlmc.execution.run import SampleRequest

MIN_SAMPLES = 2  # that give a variance


def open_levels(window: Window, settings: Settings) -> bool:
    """Open the levels of the window that are new. Say whether their counts were affordable."""
    if settings.planned:
        groups = zip(settings.planned.terms.groups, settings.planned.group_samples, strict=True)
        window.draw(SampleRequest.of_group(term.group, n - window.held(term.group)) for term, n in groups)
    if settings.samples is not None:
        return _draw_up_to(window, settings, dict(enumerate(settings.samples)), share=1.0)
    levels = range(window.size - 1 if is_single_level(settings) else 0, window.size)
    new = (level for level in levels if window.first + level not in window.opened or not window.run.moments)
    counts = {level: settings.pilot_on(level, window.sampler.refinement) for level in new}
    is_affordable = not counts or _draw_up_to(window, settings, counts, share=0.25 if 0 in counts else 0.5)
    window.opened.update(window.first + level for level in counts)
    return is_affordable


def is_single_level(settings: Settings) -> bool:
    """Whether the run needs no coupled samples at all."""
    return settings.method.is_single_level and settings.finest_level is not None


def next_level_cost(window: Window, settings: Settings) -> float:
    """The price of the next level's pilot, if the cost grows as it last did, and at least by the refinement."""
    costs = [window.cost(level) or math.inf for level in range(window.size)[-2:]]
    cost, refinement = costs[-1] * max(costs[-1] / costs[0], window.sampler.refinement), window.sampler.refinement
    return settings.pilot_on(window.size, refinement) * cost + window.opening_cost([window.size])


def _draw_up_to(window: Window, settings: Settings, counts: dict[int, int], share: float) -> bool:
    """If the counts need over `share` of what is left, draw fewer and return False."""
    left = settings.cap - window.run.spent
    theta = settings.planned.terms.theta if settings.planned else None
    coupled = {level: bool(theta[level]) if theta else not is_single_level(settings) for level in counts}
    counts = {level: n for level, n in counts.items() if n > window.count(level, coupled[level])}
    opening, is_first = window.opening_cost(counts), not window.run.moments
    held = {level: window.count(level, coupled[level]) for level in counts}
    fewest = {level: max(MIN_SAMPLES - n, 0) for level, n in held.items()}
    counts = {level: n - held[level] for level, n in counts.items()}
    # A sampler that declares no cost shows it on a few samples, which then sets the size of its chunks too.
    drawn = {level: fewest[level] if window.cost(level, coupled[level]) is None else 0 for level in counts}
    window.draw(SampleRequest(level, n, coupled[level]) for level, n in drawn.items())
    costs = {level: window.cost(level, coupled[level]) or 0.0 for level in counts}
    if is_first and (least := opening + _total(fewest, costs)) > left:
        name = "max_cost" if settings.cap == settings.max_cost else "budget"
        what = "two samples a level" + (f" and the sampler's own pilots ({opening:g})" if opening else "")
        raise InputError(f"{name} = {settings.cap:g} cannot pay for {what}, which cost {least:g}; raise it")
    scale, left = 1.0, left - opening
    if counts and _total(counts, costs) > share * left:
        spare = share * left - _total(fewest, costs)
        scale = max(spare, 0.0) / max(_total(counts, costs) - _total(fewest, costs), 1e-300)
    wanted = {level: fewest[level] + int(scale * (n - fewest[level])) for level, n in counts.items()}
    window.run.bar.expect(window.sampler.name, done=0.0, total=_total(wanted, costs))
    window.draw(SampleRequest(level, n - drawn[level], coupled[level]) for level, n in wanted.items())
    return scale == 1


def _total(counts: dict[int, int], costs: dict[int, float]) -> float:
    return sum(n * costs[level] for level, n in counts.items())
