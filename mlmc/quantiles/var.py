"""`value_at_risk`: a quantile of a sampler's output, and the mean beyond it."""

import dataclasses
import functools
import math
import os
import warnings
from collections.abc import Callable, Sequence
from typing import Any

from mlmc.adaptive.driver import drive, unfinished
from mlmc.adaptive.quantity import Output, weighted_sums
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import Settings, checked_settings
from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import ConvergenceWarning, InputError, SamplerError
from mlmc.checkpoint.session import Session, running
from mlmc.estimators.methods import Method
from mlmc.quantiles.attempt import Attempt, OffGrid
from mlmc.quantiles.locate import MIN_IN_TAIL, locate, require_law
from mlmc.quantiles.result import Risk
from mlmc.quantiles.tail import Tail
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler

_SMALLEST_TAIL = 1e-5
_MAX_GRIDS = 20
_GAP = "The quantile lies at a gap in the losses, and its lower end is given; move the confidence to either side."
_STUCK = "The quantile still moves from level to level; raise max_level or max_cost."


def value_at_risk(
    sampler: Sampler,
    *,
    confidence: float = 0.99,
    rmse: float | None = None,
    rel_rmse: float | None = None,
    budget: float | None = None,
    samples: Sequence[int] | int | None = None,
    method: str | Method = "mlmc",
    lam: float | str | None = None,
    penalty: str | None = None,
    finest_level: int | None = None,
    max_level: int | None = None,
    max_cost: float | None = None,
    pilot: int | None = None,
    bias_share: float | None = None,
    safeguards: bool = True,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Risk:
    """Estimate the value at risk (VaR) and the expected shortfall (ES) of a sampler of losses.

    VaR is the smallest x with P(loss ≤ x) ≥ p, and ES = VaR + E[(loss − VaR)⁺] / (1 − p).

    Parameters
    ----------
    sampler : Sampler
        Its values are the losses, with gains negative.
    confidence : float
        The probability p, from 0.00001 to 0.99999.
    rmse, rel_rmse, budget, samples : optional
        The target, as for `estimate`. An error target holds for both figures, and a budget is spent for VaR.
    method, lam, penalty : optional
        The method, as for `estimate`. "mlqmc" is not offered.
    finest_level, max_level, max_cost, pilot, bias_share, safeguards : optional
        As for `estimate`.
    seed, workers, executor, checkpoint, progress : optional
        As for `estimate`.

    Returns
    -------
    Risk
        VaR and ES, each with its errors.

    Examples
    --------
    >>> import mlmc
    >>> risk = mlmc.value_at_risk(mlmc.problems.get("bond-var"), confidence=0.99, rmse=0.1, seed=1)
    >>> abs(risk.var.value - 4.2058) < 0.4, abs(risk.es.value - 6.7414) < 0.4
    (True, True)
    """
    settings = checked_settings(
        sampler,
        method=method,
        lam=lam,
        penalty=penalty,
        rmse=rmse,
        rel_rmse=rel_rmse,
        budget=budget,
        samples=samples,
        finest_level=finest_level,
        max_level=max_level,
        max_cost=max_cost,
        pilot=pilot,
        bias_share=bias_share,
        safeguards=safeguards,
        seed=seed,
    )
    confidence = checked_confidence(confidence)
    require_law(sampler)
    machine: dict[str, Any] = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}
    call = f"value_at_risk at {confidence} with {settings.method.name}"
    with running(call, sampler, finest_level=settings.deepest, seed=seed, **machine) as session:
        var, es = _run(session, confidence, dataclasses.replace(settings, seed=session.seed))
    risk = Risk(var, es, confidence)
    if not risk.converged:
        warnings.warn(risk.message, ConvergenceWarning, stacklevel=2)
    return risk


def value_at_risk_in(study: Session, *, confidence: float, seed: int, **options: Any) -> Risk:
    """One run of a study, with the options of `value_at_risk`. It does not warn."""
    require_law(study.sampler)
    settings = checked_settings(study.sampler, seed=seed, **options)
    var, es = _run(study.inner(study.sampler, seed), confidence, settings)
    return Risk(var, es, confidence)


def checked_confidence(confidence: float) -> float:
    if not _SMALLEST_TAIL <= checks.real("confidence", confidence) <= 1 - _SMALLEST_TAIL:
        raise InputError(f"confidence is a fraction, such as 0.99, from 0.00001 to 0.99999; got {confidence!r}")
    return float(confidence)


@dataclasses.dataclass(frozen=True)
class _Attempt(Attempt):
    grid: Tail


def _run(session: Session, confidence: float, settings: Settings) -> list[Estimate]:
    """Drive on one grid, and start again on a wider one if the quantile leaves it."""
    session.ask(settings.stored())
    q = 1 - confidence
    attempt = _Attempt.first(session, settings, functools.partial(locate, q))
    onward = attempt.settings(settings)

    def so_far() -> Risk | None:
        results, _ = unfinished(window, grid.outputs, onward, session.seconds)
        if results and not grid.nodes[0] < results[0].value < grid.nodes[-1]:
            results = [dataclasses.replace(result, bias=math.inf) for result in results]
        return Risk(results[0], results[1], confidence) if results else None

    def outputs(sums: Floats, std_error: Callable[[int], float]) -> list[Output]:
        if window.run.spent < settings.cap / 2 and (direction := grid.escape(sums, std_error)):
            raise OffGrid(grid.widened(direction))
        return grid.outputs(sums, std_error)

    for _ in range(_MAX_GRIDS):
        grid, window, session.so_far = attempt.grid, attempt.window(session), so_far
        try:
            state, obstacle = drive(window, outputs, onward)
            sums = weighted_sums(window, state.terms)
            if obstacle is None:
                outputs(sums, lambda column: 0.0)  # at the end, the quantile must be inside whatever the noise
        except OffGrid as left:
            attempt = attempt.moved(session, left.args[0], window.run.spent)
            continue
        var, es = estimates(window, state, obstacle, settings, session.seconds)
        in_tail = sum(row.n for row in var.levels if row.weight) * abilities.in_tail(session.sampler, q)
        if in_tail < MIN_IN_TAIL or grid.escape(sums, lambda column: 0.0):
            advice = "Too few samples reached the tail to locate the quantile, so this is only a guess. Allow more."
            return [_failed(result, advice, bias=math.inf) for result in (var, es)]
        if (
            obstacle is None
            and not var.converged
            and state.outputs[0].quantity.slack > settings.tolerance(var.value) > 0
        ):
            var = _failed(var, _STUCK if grid.bias else _GAP)
        return [var, es]
    raise SamplerError(f"the quantile left {_MAX_GRIDS} ever wider grids; check that the sampler's levels converge")


def _failed(result: Estimate, message: str, **changes: Any) -> Estimate:
    reasons = [] if result.converged else [result.message]
    return dataclasses.replace(result, converged=False, message=" ".join([*reasons, message]), **changes)
