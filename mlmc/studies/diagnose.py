"""`diagnose`: is the coupling right, how fast do the levels converge, and what does that cost?"""

import math
import os
from collections.abc import Iterator, Sequence
from typing import Any

from mlmc.adaptive.driver import drive, survey
from mlmc.adaptive.quantity import one_mean
from mlmc.adaptive.report import coupling_fault, estimates
from mlmc.adaptive.settings import checked_settings, require_sampler
from mlmc.adaptive.window import Window
from mlmc.base import checks
from mlmc.checkpoint.session import Session, running
from mlmc.estimators.statistics import Statistics, level_statistics, mismatch
from mlmc.execution.run import Run, SampleRequest
from mlmc.samplers import abilities
from mlmc.samplers.contract import MAX_LEVELS, Sampler
from mlmc.samplers.levels import LevelMoments
from mlmc.studies import findings
from mlmc.studies.diagnosis import MAX_CHECK, Diagnosis, ErrorCheck, LevelCheck

_DEPTH = 6  # by default the step shrinks by about 2^6
_SURVEY_ERROR = 0.002  # the look ahead is that of a run to this relative error
_MAX_RUNS, _MAX_TRIED = 5, 12
_RUN_CAP = 30  # on the cost of a run whose error we chose, in costs of the table


def diagnose(
    sampler: Sampler,
    *,
    finest_level: int | None = None,
    samples: int = 20_000,
    rmse: Sequence[float] | float | None = None,
    output: int = 0,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Diagnosis:
    """Check a sampler's coupling, and measure its rates of convergence and the growth of its cost.

    These are the convergence tests of Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

    Parameters
    ----------
    sampler : Sampler
        The sampler to check.
    finest_level : int, optional
        The last level that is measured. By default it is 6, for a refinement of 2.
    samples : int
        The samples on each level.
    rmse : float or sequence of float, optional
        The errors at which to run MLMC, to show how its cost grows. By default there are up to five, until a run
        costs more than the table of levels. An empty list gives no runs, and so does a broken coupling.
    output : int
        Which output to look at, if the sampler has several.
    seed : int, optional
        By default a fresh seed is drawn, which the result records.
    workers, executor, checkpoint, progress
        As for `estimate`.

    Returns
    -------
    Diagnosis
        A table of the levels, the rates, and any warnings.

    Examples
    --------
    >>> import mlmc
    >>> report = mlmc.diagnose(mlmc.problems.get("european", scheme="milstein"), seed=1)
    >>> round(report.alpha), round(report.beta), round(report.gamma), report.warnings
    (1, 2, 1, ())
    """
    require_sampler(sampler)
    is_given = finest_level is not None
    if finest_level is None:
        finest_level = max(round(_DEPTH / math.log2(sampler.refinement)), 3)
        finest_level = finest_level if sampler.last_level is None else min(finest_level, sampler.last_level)
    finest_level = sampler.checked_level("finest_level", finest_level)
    samples, output = checks.whole("samples", samples, least=2), checks.whole("output", output)
    errors = None if rmse is None else sorted(checks.positive("rmse", error) for error in _listed(rmse))[::-1]

    machine: dict[str, Any] = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}
    asked = finest_level, samples, errors, output
    with running("diagnose", sampler, finest_level=finest_level, seed=seed, **machine) as session:
        return session.part(asked, Diagnosis, lambda part: _diagnosis(part, asked[0], is_given, *asked[1:]))


def _diagnosis(
    session: Session, finest_level: int, is_given: bool, samples: int, errors: list[float] | None, output: int
) -> Diagnosis:
    sampler = session.sampler
    seen, ahead = survey(session, checked_settings(sampler, rel_rmse=_SURVEY_ERROR, seed=session.seed))
    if not is_given:
        last = MAX_LEVELS if sampler.last_level is None else sampler.last_level
        finest_level = min(max(finest_level + seen.first, (seen.rise or 0) + 2), last)
    window = Window(run := session.run(sampler), seen if seen.first + 2 <= finest_level else None)
    window.finest = finest_level
    window.draw(SampleRequest(level, 2) for level in range(window.size))  # shows the costs, and any fault, at once
    checks.whole("output", output, most=window.moments[0].coupled.outputs - 1)
    session.bar.expect(f"{sampler.name}: levels", done=0, total=run.spent * samples / 2)
    window.draw(SampleRequest(level, samples - 2) for level in range(window.size))
    statistics = level_statistics(window, output)
    levels = [_level(window, statistics, level, output) for level in range(window.size)]
    suspect = [index for index, row in enumerate(levels) if abs(row.check or 0) > MAX_CHECK]
    faults = [coupling_fault(statistics, index, first=window.first) for index in suspect]

    runs, cap = [], _RUN_CAP * run.spent if errors is None else None
    for stream, error in enumerate(() if faults else _errors(levels) if errors is None else errors, start=1):
        runs.append(_run(session.run(sampler, stream=stream), error, cap, output))
        if cap and (runs[-1][0].cost > run.spent or not runs[-1][0].converged):
            break
    runs = runs[-_MAX_RUNS:] if cap else runs

    found = findings.rates(levels, sampler.refinement)
    missed = [f"The run at rmse {row.rmse:g} missed it. {message}" for row, message in runs if not row.converged]
    rates: dict[str, Any] = {}
    for name, rate in found._asdict().items():
        rates[name], rates[f"{name}_error"] = rate or (None, None)
    return Diagnosis(
        problem=sampler.name + (f", output {output}" if window.moments[0].coupled.outputs > 1 else ""),
        refinement=sampler.refinement,
        seed=session.seed,
        levels=tuple(levels),
        complexity=findings.complexity(found, sampler),
        runs=tuple(row for row, _ in runs),
        warnings=(
            *filter(None, faults),
            *findings.about_survey(seen, sampler),
            *findings.warnings_about(levels, found, sampler),
            *missed[:1],
        ),
        sizes=tuple(_size(drawn, output) for drawn in ahead.moments[1 : (seen.depth or 0) + 1]),
        **rates,
    )


def _listed(values: Any) -> list[Any]:
    return list(values) if hasattr(values, "__len__") and not isinstance(values, str) else [values]


def _size(drawn: LevelMoments, output: int) -> float | None:
    mean, variance, _ = drawn.coupled.describe(1.0, output)
    return math.hypot(mean, math.sqrt(variance)) if drawn.coupled.n > 1 else None


def _level(window: Window, statistics: Sequence[Statistics], level: int, output: int) -> LevelCheck:
    moments, here = window.moments[level].coupled, statistics[level]
    (mean_fine, variance_fine, _), (mean, variance, kurtosis) = (moments.describe(theta, output) for theta in (0, 1))
    _, cov_dc, var_c = moments.covariance(output)
    has_rho = variance_fine and var_c and not abilities.sums_only(window.sampler)
    return LevelCheck(
        level=window.first + level,
        n=moments.n,
        mean_fine=mean_fine,
        variance_fine=variance_fine,
        mean=mean,
        mean_error=math.sqrt(variance / moments.n),
        variance=variance,
        kurtosis=kurtosis,
        rho=max(min((cov_dc + var_c) / math.sqrt(variance_fine * var_c), 1.0), -1.0) if has_rho else None,
        cost=here.cost,
        check=mismatch(statistics[level - 1], here) if level else None,
    )


def _errors(levels: Sequence[LevelCheck]) -> Iterator[float]:
    """1, 2 and 5 times the powers of ten, falling from about ten times the error that the table itself has."""
    start = 10 * math.hypot(*(row.mean_error for row in levels))
    if start:
        top = math.floor(3 * math.log10(start))
        yield from (float(f"{(1, 2, 5)[k % 3]}e{k // 3}") for k in range(top, top - _MAX_TRIED, -1))


def _run(run: Run, error: float, cap: float | None, output: int) -> tuple[ErrorCheck, str]:
    settings = checked_settings(run.sampler, rmse=error, max_cost=cap, seed=run.seed)
    state, obstacle = drive(window := Window(run), one_mean(output), settings)
    (result,) = estimates(window, state, obstacle, settings, 0.0)
    levels = state.leading.levels
    variance = sum(s.n_fine * s.var_fine for s in levels[-3:]) / sum(s.n_fine for s in levels[-3:])
    plain = levels[-1].cost_fine * max(variance / result.std_error**2 if result.std_error else 0.0, 1.0)
    counts = tuple(row.n for row in result.levels)
    return ErrorCheck(error, result.value, counts, result.cost, plain, result.converged), result.message
