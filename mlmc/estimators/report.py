"""From the last view of a run to its results, with the plain truth about each."""

import math

from mlmc.estimators.decision import MOST_SAMPLES, Obstacle
from mlmc.estimators.methods import products
from mlmc.estimators.result import Estimate, Level
from mlmc.estimators.settings import Settings
from mlmc.estimators.statistics import EVENTS
from mlmc.estimators.view import Reading, View
from mlmc.runtime.ledger import Ledger


def estimates(
    ledger: Ledger, view: View, obstacle: Obstacle | None, settings: Settings, seconds: float
) -> list[Estimate]:
    results = []
    for reading in view.readings:
        rows = _rows(ledger, view, reading)
        problem = _problem(reading, rows, obstacle, settings, ledger.spent)
        results.append(
            Estimate(
                value=reading.output.value,
                std_error=reading.std_error,
                bias=reading.bias,
                cost=ledger.spent,
                seconds=seconds,
                converged=problem is None,
                message=" ".join([problem or _success(settings), *_notes(reading, rows, settings)]),
                seed=settings.seed,
                method=settings.method.name,
                lam=settings.method.lam,
                penalty=settings.method.penalty,
                levels=rows,
            )
        )
    return results


def _rows(ledger: Ledger, view: View, reading: Reading) -> tuple[Level, ...]:
    rows = []
    for level, (tally, theta, weight) in enumerate(zip(ledger.tallies, view.theta, products(view.theta), strict=True)):
        statistics, moments = reading.levels[level], tally.usable(theta)
        mean, _, kurtosis = moments.describe(theta, reading.output.column) if moments.n else (0.0, 0.0, 0.0)
        cost = (tally.coupled_spent if theta else tally.spent) / max(moments.n, 1)
        variance, rho = statistics.variance(theta), statistics.pair().rho
        rows.append(Level(level, moments.n, theta, weight, mean, variance, rho, kurtosis, cost))
    return tuple(rows)


def _problem(
    reading: Reading, rows: tuple[Level, ...], obstacle: Obstacle | None, settings: Settings, spent: float
) -> str | None:
    """Why the result must not be taken as meeting its target, if it must not."""
    tolerance = settings.tolerance(reading.output.value)
    if reading.is_constant and reading.output.value == 0 and reading.output.scale == 1:
        return (
            f"No sample was non-zero in {sum(row.n for row in rows):,}, so the error bar of 0 means nothing. "
            "If the event is only rare, raise pilot until it is seen."
        )
    if settings.finest_level is None and len(rows) < 3:
        return f"The bias cannot be tested on fewer than three levels; raise max_level from {settings.max_level}."
    if settings.samples is not None:
        return obstacle and f"max_cost = {settings.max_cost:g} pays for only a part of the samples; raise it."
    missed = f"The error is {reading.rmse:.3g}" + (f", above the {tolerance:.3g} asked for" if tolerance else "")
    if obstacle is Obstacle.MAX_LEVEL and (reading.rmse > tolerance or settings.budget):
        return f"{missed}: a bias of {reading.bias:.3g} remains at max_level = {settings.max_level}. Raise max_level."
    if settings.budget is not None:
        if settings.max_cost < settings.budget:
            return f"max_cost = {settings.max_cost:g} stopped the run short of its budget of {settings.budget:g}."
    elif obstacle is Obstacle.TOO_MANY_SAMPLES:
        advice = "Near zero, give rmse in place of rel_rmse" if settings.rel_rmse else "Loosen the target"
        return f"{missed}, which needs over {MOST_SAMPLES:.0e} samples. {advice}, or set max_cost to go that far."
    elif reading.rmse > tolerance * (1 + 1e-9):
        if obstacle is Obstacle.COST:
            return f"{missed}: the run stopped at a cost of {spent:.3g}, by max_cost = {settings.max_cost:g}. Raise it."
        return f"{missed}."
    if thin := _thin_levels(reading, rows):
        return f"The error bar is unreliable: {thin} Allow more samples, or check that the variance is finite."
    return None


def _thin_levels(reading: Reading, rows: tuple[Level, ...]) -> str | None:
    """Half the samples that the driver asks for are enough here, since the kurtosis is itself noisy."""
    for row, level in zip(rows, reading.levels, strict=True):
        if row.weight and reading.output.scale and level.n_fine < EVENTS / 2 * level.kurtosis:
            return f"level {row.level} has only {level.n_fine:,} samples for a kurtosis of {level.kurtosis:.3g}."
    return None


def _success(settings: Settings) -> str:
    if settings.samples is not None:
        return "Drew the samples asked for."
    return "Spent the budget." if settings.budget else "Met the target."


def _notes(reading: Reading, rows: tuple[Level, ...], settings: Settings) -> list[str]:
    notes = []
    if reading.is_constant and reading.output.value != 0:
        notes.append("Every sample was the same.")
    elif reading.corrections_vanish and not reading.is_constant:
        notes.append("Every correction was exactly zero, so the levels are taken as exact.")
    if settings.finest_level is not None and math.isfinite(reading.bias):
        notes.append(f"The finest level was fixed at {settings.finest_level}; the error leaves out that level's bias.")
    if settings.samples is not None:
        if first := next(row.level for row in rows if row.weight):
            notes.append(f"The levels below {first} carry no weight.")
        if thin := _thin_levels(reading, rows):
            notes.append(f"The error bar is rough: {thin}")
    return notes
