"""From the last state of a run to its results, with the plain truth about each."""

import math
from collections.abc import Sequence

from mlmc.adaptive.goals import Obstacle
from mlmc.adaptive.quantity import term_means
from mlmc.adaptive.result import Estimate, Level, LevelGroup
from mlmc.adaptive.safeguards import MAX_SAMPLES, TO_BELIEVE_CONSTANT
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.state import OutputState, RunState
from mlmc.adaptive.window import Window
from mlmc.estimators.quasi import pooled
from mlmc.estimators.statistics import EVENTS, Statistics, broken_coupling
from mlmc.samplers import abilities

NOTHING_SEEN = (
    "No sample was non-zero in {n:,}, so the error bar of 0 means nothing. "
    "If the event is only rare, raise pilot until it is seen."
)
NEVER_STABLE = (
    "On the levels within reach, the corrections vary more than the value itself, so the bias cannot be judged. If "
    "the scheme is unstable, raise steps or any cap. Otherwise check that fine and coarse use the same random numbers, "
    "or give finest_level."
)
_MEND_SAMPLER = "Make the sampler's coarse value follow the recipe of the fine value one level down."
_MEND_ARRAYS = "Is a level missing or out of order, or are fine and coarse swapped?"
_ONE_LOOK = 4.5  # standard errors that show a broken coupling, where it is tested only once
_CLEARLY_DEARER = 1.05
PLAN_SLACK = 1.15  # a plan's counts are fixed beforehand, so its error may come out this much above the target


def estimates(
    window: Window, state: RunState, obstacle: Obstacle | None, settings: Settings, seconds: float
) -> list[Estimate]:
    results = []
    caveats = ["The function takes no seed, so the seed may not repeat this run."] * abilities.sums_only(window.sampler)
    caveats += [settings.reason] * bool(settings.reason) + settings.method.notes(window.sampler, state.terms)
    faults = (_broken(output.levels, window.first, settings) for output in state.outputs if settings.safeguards)
    fault = next(filter(None, faults), None)
    for output in state.outputs:
        rows = _rows(window, state, output, settings.method.copies)
        problem = " ".join(
            filter(None, (fault or _distrust(window, output, settings), _miss(output, obstacle, settings)))
        )
        notes = window.survey.notes() + _notes(output, state.terms.first_level, settings)
        notes += _beside_plain(output, window.run.spent, settings)
        results.append(
            Estimate(
                value=output.quantity.value,
                std_error=output.std_error,
                bias=output.bias,
                cost=window.run.spent,
                seconds=seconds,
                converged=not problem,
                message=" ".join([problem or _success(settings), *notes, *caveats]),
                seed=settings.seed,
                method=settings.method.name,
                lam=settings.method.lam,
                penalty=settings.method.penalty,
                levels=rows,
                safeguards=settings.safeguards,
                looked_ahead=window.survey.depth,
                groups=_groups(window, state, output),
            )
        )
    return results


def _rows(window: Window, state: RunState, output: OutputState, copies: int) -> tuple[Level, ...]:
    """Rows count samples, of which a Sobol point is `copies`."""
    rows, in_use = [Level(level, 0, *[0.0] * 7) for level in range(window.first)], window.moments
    unit = float(window.run.unit(output.quantity.column + 1)[-1])
    for term in state.terms.pairs:
        level, theta, weight = term.level, term.theta, term.weight
        drawn = in_use[level]
        drawn, column = (pooled(drawn, output.quantity.column), 0) if copies > 1 else (drawn, output.quantity.column)
        statistics, moments = output.levels[level], drawn.usable(theta)
        mean, _, kurtosis = moments.describe(theta, column) if moments.n else (0.0, 0.0, 0.0)
        cost = (drawn.coupled_spent if theta else drawn.spent - drawn.groups_spent) / max(moments.n, 1)
        variance, rho = copies * output.allocation.variances[level], statistics.pair().rho if copies == 1 else 0.0
        if abilities.sums_only(window.sampler) and level:
            rho, kurtosis = 0.0, kurtosis * bool(theta)
        rows.append(
            Level(
                window.first + level, moments.n, theta, weight, unit * mean, variance * unit * unit, rho, kurtosis, cost
            )
        )
    return tuple(rows)


def _groups(window: Window, state: RunState, output: OutputState) -> tuple[LevelGroup, ...]:
    column, in_use, allocation = output.quantity.column, window.moments, output.allocation
    unit = float(window.run.unit(column + 1)[-1])
    rows = (
        LevelGroup(
            levels=term.group.shifted(window.first).levels,
            coefficients=term.coefficients[::-1],
            n=int(part.n),
            mean=unit * float(term_means(in_use[term.level], term)[column]),
            variance=unit * unit * variance,
            cost=part.eta**2,
        )
        for term, part, variance in zip(state.terms, allocation.parts, allocation.variances, strict=True)
        if term.is_group and term.weight
    )
    return tuple(sorted(rows, key=lambda row: row.levels[::-1]))


def coupling_fault(
    levels: Sequence[Statistics], level: int | None = None, *, first: int = 0, advice: str = _MEND_SAMPLER
) -> str | None:
    """What is wrong with the coupling on `level`; by default on the first level where it is broken, if any."""
    if not (level := level or broken_coupling(levels)):
        return None
    return (
        f"The levels do not telescope: the coarse mean on level {first + level} is {levels[level].mean_c:.5g}, "
        f"but the fine mean on level {first + level - 1} is {levels[level - 1].mean_fine:.5g}. {advice}"
    )


def _broken(levels: Sequence[Statistics], first: int, settings: Settings) -> str | None:
    if settings.is_given:
        return coupling_fault(levels, broken_coupling(levels, _ONE_LOOK), first=first, advice=_MEND_ARRAYS)
    return coupling_fault(levels, first=first)


def _distrust(window: Window, output: OutputState, settings: Settings) -> str | None:
    """Why the error bar should not be believed, if it should not."""
    if not settings.safeguards:
        return None
    if window.survey.is_unstable:
        return NEVER_STABLE
    if output.tail and output.tail.is_too_heavy:
        return (
            f"The variance seems infinite: the tail index is {output.tail.value:.2f} +/- {output.tail.error:.2f},"
            " and a standard error needs one above 2. Cap or transform the output, or use importance sampling."
        )
    n = settings.method.copies * sum(part.n for part in output.allocation.parts)
    if output.is_constant and output.quantity.value == 0:
        return NOTHING_SEEN.format(n=n)
    if settings.finest_level is None and window.size < 3:
        return f"The bias cannot be tested on fewer than three levels. {_go_deeper(settings)}"
    if math.isinf(output.level_bias.size) and (settings.is_given or settings.budget):
        return "The levels end too soon after the corrections last grew, so the bias cannot be judged. Go deeper."
    if settings.samples is not None:  # the user chose them, and gets a note
        return None
    if output.is_constant and n < TO_BELIEVE_CONSTANT / 100:
        return f"All {n:,} samples were the same, which is too few to rule out a rare event. Allow more cost."
    has_room = 10 * output.rmse < settings.tolerance(output.quantity.value)
    if not has_room and (thin := _thin_level(output, window.first)):
        return f"The error bar is unreliable: {thin} Draw more samples, or check that the variance is finite."
    return None


def _thin_level(output: OutputState, first: int = 0) -> str | None:
    """A level that holds a good part of the variance, and has not resolved the variance of its fine value."""
    total = output.allocation.variance() if output.quantity.scale else math.inf
    for index, (term, level) in enumerate(zip(output.allocation.parts, output.levels, strict=False), start=first):
        if level.n_fine < EVENTS * level.kurtosis and term.s**2 > 0.2 * total * term.n:
            return f"level {index} has only {level.n_fine:,} samples for a kurtosis of {level.kurtosis:.3g}."
    return None


def _miss(output: OutputState, obstacle: Obstacle | None, settings: Settings) -> str | None:
    """How the target was missed, if it was."""
    if obstacle is Obstacle.COUPLING:
        return None
    if settings.planned:
        return _off_plan(output, settings) if output.rmse > PLAN_SLACK * settings.tolerance(0.0) else None
    if settings.samples is not None:
        return obstacle and f"max_cost = {settings.max_cost:g} pays for only a part of the samples; raise it."
    tolerance = settings.tolerance(output.quantity.value)
    if settings.budget is None and output.rmse <= tolerance * (1 + 1e-9):
        return None
    missed = f"The error is {output.rmse:.3g}" + (f", above the {tolerance:.3g} asked for" if tolerance else "")
    if obstacle is Obstacle.MAX_LEVEL:
        cap = f"max_level = {settings.max_level}" if settings.has_more_levels else f"level {settings.max_level}"
        return f"{missed}: a bias of {output.bias:.3g} remains at {cap}. {_go_deeper(settings)}"
    if settings.budget is not None and settings.budget <= settings.max_cost:
        return None
    if obstacle is Obstacle.NEAR_ZERO or (obstacle is Obstacle.TOO_MANY_SAMPLES and _straddles_zero(output, settings)):
        return f"{missed}, and the value cannot be told from zero; give rmse in place of rel_rmse."
    if obstacle is Obstacle.TOO_MANY_SAMPLES:
        return (
            f"{missed}, which needs over {MAX_SAMPLES:.0e} samples. Loosen the target, or set max_cost to go that far."
        )
    if obstacle is Obstacle.COST:
        return f"{missed}: the run was stopped by max_cost = {settings.max_cost:g}. Raise it."
    return f"{missed}."


def _off_plan(output: OutputState, settings: Settings) -> str:
    return (
        f"The error is {output.rmse:.3g}, above the {settings.rmse:.3g} planned for, "
        "since the levels vary more than the plan expected."
    )


def _go_deeper(settings: Settings) -> str:
    if settings.has_more_levels:
        return "Raise max_level."
    return f"The sampler has no finer level; give finest_level={settings.max_level} to take that one as the target."


def _straddles_zero(output: OutputState, settings: Settings) -> bool:
    return settings.rel_rmse is not None and abs(output.quantity.value) < 3 * output.std_error


def _success(settings: Settings) -> str:
    if settings.planned:
        return "Carried out the plan."
    if settings.is_given:
        return "Used the samples given."
    if settings.samples is not None:
        return "Drew the samples asked for."
    return "Spent the budget." if settings.budget else "Met the target."


def _beside_plain(output: OutputState, spent: float, settings: Settings) -> list[str]:
    """Where the finest level is exact, plain Monte Carlo on it is a rival whose cost is known."""
    finest, variance = output.levels[-1], output.allocation.variance()
    if not (settings.is_exact and settings.finest_level and variance and finest.var_fine):
        return []
    ratio = spent * variance / (finest.var_fine * finest.cost_fine)
    is_dearer = ratio > _CLEARLY_DEARER and not settings.method.is_single_level
    return [f"This cost {ratio:,.1f} times as much as plain Monte Carlo would, for the same error."] * is_dearer


def _notes(output: OutputState, first: int, settings: Settings) -> list[str]:
    notes = ["The safeguards were off, so the error bar was not checked."] * (not settings.safeguards)
    if output.is_constant and output.quantity.value != 0:
        notes.append("Every sample was the same.")
    elif output.corrections_vanish and not output.is_constant:
        notes.append("Every correction was exactly zero, so the levels are taken as exact.")
    if settings.planned and 1 < output.rmse / settings.tolerance(0.0) <= PLAN_SLACK:
        notes.append(_off_plan(output, settings))
    if settings.is_exact:
        notes.append("The finest level is exact, so there is no bias." if settings.finest_level else "")
    elif settings.planned and settings.planned.chose_level:
        notes.append("The bias is the plan's prediction.")
    elif settings.finest_level is not None and math.isfinite(output.bias):
        notes.append(f"The finest level was fixed at {settings.finest_level}; the error leaves out the bias there.")
    is_wild = any(level.var_fine > 100 * output.levels[-1].var_fine > 0 for level in output.levels[first:])
    if is_wild and settings.finest_level and not settings.is_exact:
        notes.append("The coarsest grids look unstable. With finest_level, raise steps or use 'wmlmc' to avoid them.")
    if settings.samples is not None:
        if first:
            notes.append(f"The levels below {first} carry no weight.")
        if thin := _thin_level(output):
            notes.append(f"The error bar is rough: {thin}")
    return [note for note in notes if note]
