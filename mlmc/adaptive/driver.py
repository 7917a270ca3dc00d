"""Giles's adaptive algorithm ("Multilevel Monte Carlo methods", 2015, algorithm 1)."""

import copy
import dataclasses
import functools
import math

from mlmc.adaptive import safeguards
from mlmc.adaptive.goals import Goal, Obstacle, goal_of
from mlmc.adaptive.lookahead import CHECK, LookAhead
from mlmc.adaptive.opening import MIN_SAMPLES, is_single_level, next_level_cost, open_levels
from mlmc.adaptive.quantity import Quantity
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.state import RunState, assess
from mlmc.adaptive.window import Survey, Window
from mlmc.checkpoint.session import Session
from mlmc.estimators.methods import MLMC
from mlmc.execution.run import Run, SampleRequest
from mlmc.samplers import abilities
from mlmc.samplers.contract import NotFinite

_SURVEY_STREAM = 2**27
_UNFINISHED = "Unfinished: the run was interrupted, before its error bar had been checked."
_SLOW_BIAS = (
    "The bias falls only as the square root of the step. If a barrier or an extreme is watched on the grid, a Brownian "
    "bridge is far faster: in the catalogue, set monitoring=bridge."
)


def drive(window: Window, quantity: Quantity, settings: Settings) -> tuple[RunState, Obstacle | None]:
    """Sample until the target is met, or an obstacle stops the run. It may hold the samples of an earlier one."""
    look = _start(window, settings)
    while True:
        try:
            return _giles(window, quantity, settings, look)
        except NotFinite as fault:
            look = _recover(window, settings, look, fault)


def _giles(
    window: Window, quantity: Quantity, settings: Settings, look: LookAhead | None
) -> tuple[RunState, Obstacle | None]:
    state = None
    while True:
        is_affordable = open_levels(window, settings)
        if window.run.rescale_if_tiny(settings.method.copies):
            continue
        state = assess(window, quantity, settings, state)
        if settings.samples is not None:
            return state, None if is_affordable else Obstacle.COST
        goal = _goal(window, state, settings)
        if look and look.step(window.run.spent + goal.further_cost):
            continue
        verdict = safeguards.review(goal) if settings.safeguards else None
        missing = _missing_samples(goal)
        if isinstance(verdict, Obstacle):
            return state, verdict
        if verdict:
            window.draw(_group_pilot(window, goal) or verdict)
        elif goal.needs_level and (safeguards.is_settled(goal) if settings.safeguards else not missing):
            window.finest += 1
        elif missing:
            window.draw(_group_pilot(window, goal) or missing)
        else:
            values = functools.partial(safeguards.fresh_values, window, goal)
            return safeguards.with_tails_checked(state, settings, values), goal.obstacle


def survey(session: Session, settings: Settings, run: Run | None = None) -> tuple[Survey, Run]:
    """Only look ahead, for a caller that then samples in its own way. `run` is that of an earlier survey.

    It looks at single draws, since variance reduction can leave a stable level with less variance than its correction.
    """
    run = run or session.run(abilities.unblended(session.sampler), stream=_SURVEY_STREAM)
    window, settings = Window(run), dataclasses.replace(settings, method=MLMC, pilot=settings.pilot or 2 * CHECK)
    look = _start(window, settings)
    while look:
        try:
            open_levels(window, settings)
            if not (run.rescale_if_tiny(1) or look.step(_plain_cost(window, settings))):
                break
        except NotFinite as fault:
            look = _recover(window, settings, look, fault)
    return window.survey, run


def _plain_cost(window: Window, settings: Settings) -> float:
    """What the first level alone would cost, which is less than the run."""
    mean, variance, _ = window.moments[0].usable(0).describe(0.0)
    unit = float(window.run.unit(1)[0])
    error = settings.tolerance(unit * max(abs(mean), math.sqrt(variance))) / unit
    return settings.budget or (window.cost(0) or 0.0) * variance / max(error * error, 1e-300)


def _start(window: Window, settings: Settings) -> LookAhead | None:
    if settings.finest_level is not None:
        window.finest = settings.finest_level
        return None
    used = (level for level, drawn in enumerate(window.run.moments) if drawn.count(False) > CHECK)  # by a checkpoint
    window.finest = min(max(window.survey.least_finest, settings.min_level, *used), settings.max_level)
    return LookAhead(window, settings) if settings.safeguards and settings.looks_ahead else None


def _recover(window: Window, settings: Settings, look: LookAhead | None, fault: NotFinite) -> LookAhead | None:
    """From a level that gave NaN or overflowed: leave it out, or else rescale values that are merely large."""
    try:
        if not look:
            raise fault
        look.after(fault)
    except NotFinite as first_fault:
        if first_fault.magnitude is None or (first_fault.level > window.first and not is_single_level(settings)):
            raise
        window.run.rescale(first_fault.magnitude, settings.method.copies)
        return look and LookAhead(window, settings)
    return look


def _goal(window: Window, state: RunState, settings: Settings) -> Goal:
    spent = window.run.spent
    goal = goal_of(state, settings, left=max(settings.cap - spent, 0.0), level_cost=next_level_cost(window, settings))
    window.run.bar.expect(
        f"{window.sampler.name}: levels {window.first} to {window.finest}",
        done=spent,
        total=spent + (goal.further_cost or math.inf),
        advice=_SLOW_BIAS if (state.leading.level_bias.alpha or 1) < 0.6 else "",
    )
    return goal


def _missing_samples(goal: Goal) -> list[SampleRequest]:
    requests = []
    for term, part, count in zip(goal.state.terms, goal.state.leading.allocation.parts, goal.counts, strict=True):
        if goal.settings.safeguards:
            count = safeguards.within_growth(goal.state.leading.levels[term.level], term.theta != 0, count, int(part.n))
        n = math.ceil(min(count, 1e300)) - int(part.n)
        requests += [SampleRequest.of_term(term, n)] * (n > 0)
    return requests


def _group_pilot(window: Window, goal: Goal) -> list[SampleRequest]:
    """Before the bulk of the cost is spent, a method may want to see several levels together."""
    pilot = goal.settings.method.group_pilot(goal.state.leading.levels, window.sampler, goal.further_cost)
    return [SampleRequest.of_group(*pilot)] if pilot else []


def unfinished(window: Window, quantity: Quantity, settings: Settings, seconds: float) -> tuple[list[Estimate], int]:
    """The results of a run that was interrupted, and their leader; none, if a level that they need has no variance."""
    window, is_single = copy.copy(window), is_single_level(settings)
    ready = [window.count(level, not is_single) >= MIN_SAMPLES for level in range(window.size)]
    if settings.finest_level is None and len(ready) > 3 and not ready[-1]:  # it was only being opened
        window.finest, ready = window.finest - 1, ready[:-1]
    if settings.planned:
        ready = [not n or window.count(level, False) >= MIN_SAMPLES for level, n in enumerate(settings.samples or ())]
        ready += [window.held(term.group) >= MIN_SAMPLES for term in settings.planned.terms.groups]
    if not all(ready[-1:] if is_single else ready):
        return [], 0
    state = assess(window, quantity, settings, None)
    results = estimates(window, state, None, settings, seconds)
    return [dataclasses.replace(result, converged=False, message=_UNFINISHED) for result in results], state.leader
