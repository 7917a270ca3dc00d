"""`value_at_risk`: a quantile of a sampler's output, and the mean beyond it."""

import dataclasses
import math
import time
import warnings
from collections.abc import Sequence

import numpy as np

from mlmc.core import checks
from mlmc.core.checks import Floats
from mlmc.core.errors import ConvergenceWarning, InputError, SamplerError
from mlmc.core.sampler import Chunk, Sampler, split
from mlmc.estimators.driver import drive
from mlmc.estimators.methods import Method
from mlmc.estimators.quantity import weighted_sums
from mlmc.estimators.report import estimates
from mlmc.estimators.result import Estimate
from mlmc.estimators.settings import Settings, checked_settings
from mlmc.risk.result import Risk
from mlmc.risk.tail import OffGrid, Tail
from mlmc.runtime.ledger import Ledger
from mlmc.runtime.progress import Bar
from mlmc.runtime.workers import Workers

_TAIL_SAMPLES = 100  # of the pilot that places the grid
_SMALLEST_TAIL = 1e-5
_MOST_GRIDS = 20


def value_at_risk(
    sampler: Sampler,
    *,
    confidence: float = 0.99,
    rmse: float | None = None,
    rel_rmse: float | None = None,
    budget: float | None = None,
    samples: Sequence[int] | int | None = None,
    method: str = "mlmc",
    lam: float | str | None = None,
    penalty: str | None = None,
    finest_level: int | None = None,
    max_level: int | None = None,
    max_cost: float | None = None,
    pilot: int | None = None,
    bias_share: float = 0.25,
    seed: int | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Risk:
    """VaR and expected shortfall of a sampler of losses.

    VaR is the smallest x with P(loss ≤ x) ≥ `confidence`, and ES = VaR + E[(loss − VaR)⁺] / (1 − confidence).
    The other arguments are those of `estimate`. An error target holds for both figures; a budget is spent for VaR.

    >>> import mlmc
    >>> risk = mlmc.value_at_risk(mlmc.problems.get("bond-var"), confidence=0.99, rmse=0.1, seed=1)
    >>> abs(risk.var.value - 4.2058) < 0.3, abs(risk.es.value - 6.7414) < 0.3
    (True, True)
    """
    begin = time.perf_counter()
    settings = checked_settings(
        sampler,
        Method.checked(method, lam, penalty),
        rmse=rmse,
        rel_rmse=rel_rmse,
        budget=budget,
        samples=samples,
        finest_level=finest_level,
        max_level=max_level,
        max_cost=max_cost,
        pilot=pilot,
        bias_share=bias_share,
        seed=seed,
    )
    confidence = checked_confidence(confidence)
    if not sampler.same_law:
        raise InputError(
            "this sampler averages over part of the noise (a bridge, a smoothed step or antithetic paths), so its "
            "values have the right mean but not the right quantiles. Use a sampler of the loss itself"
        )
    with Workers(workers) as pool, Bar(progress) as bar:
        var, es = _run(sampler, 1 - confidence, settings, pool, bar, begin)
    risk = Risk(var, es, confidence)
    if not risk.converged:
        warnings.warn(risk.message, ConvergenceWarning, stacklevel=2)
    return risk


def checked_confidence(confidence: float) -> float:
    if not _SMALLEST_TAIL <= checks.real("confidence", confidence) <= 1 - _SMALLEST_TAIL:
        raise InputError(f"confidence is a fraction, such as 0.99, from 0.00001 to 0.99999; got {confidence!r}")
    return float(confidence)


def _run(sampler: Sampler, q: float, settings: Settings, pool: Workers, bar: Bar, begin: float) -> list[Estimate]:
    losses, spent = _pilot(sampler, q, settings, pool)
    grid = Tail.around(losses, q, settings.tolerance)
    for stream in range(2, 2 + _MOST_GRIDS):
        on_grid = sampler.map(grid.columns, zero_below=grid.nodes[0])
        ledger = Ledger(on_grid, pool, bar, seed=settings.seed, stream=stream, spent=spent)
        try:
            view, obstacle = drive(ledger, grid.outputs, settings)
            tail = grid.probabilities(weighted_sums(ledger, view.theta))
            if obstacle is None:
                grid.require_inside(tail)
        except OffGrid as moved:
            grid, spent = moved.grid, ledger.spent
            continue
        var, es = estimates(ledger, view, obstacle, settings, time.perf_counter() - begin)
        return _cross_checked(var, es, grid, tail, math.sqrt(view.readings[0].allocation.variance()))
    raise SamplerError(f"the quantile left {_MOST_GRIDS} ever wider grids; check that the sampler's levels converge")


def _pilot(sampler: Sampler, q: float, settings: Settings, pool: Workers) -> tuple[Floats, float]:
    """Losses on a coarse level, to show where the quantile lies, and their cost. They take a tenth of a cap at most."""
    level = min(2, settings.max_level if settings.finest_level is None else settings.finest_level)
    first = sampler.draw(Chunk(settings.seed, level, 0, 2, coupled=False, stream=1))
    if first.fine.shape not in ((2,), (2, 1)):
        raise InputError(f"value_at_risk needs one loss a sample, but the sampler returns {first.fine.shape[1]}")
    n = int(min(_TAIL_SAMPLES / min(q, 1 - q), settings.cap / 10 / first.cost))
    pieces = split(n, sampler.chunk_size(level, first.cost))
    chunks = (Chunk(settings.seed, level, index + 1, count, coupled=False, stream=1) for index, _, count in pieces)
    batches = [first, *(batch for _, batch in pool.map(sampler.draw, chunks))]
    return np.concatenate([b.fine.ravel() for b in batches]), sum(b.cost * len(b.fine) for b in batches)


def _cross_checked(var: Estimate, es: Estimate, grid: Tail, tail: Floats, tail_error: float) -> list[Estimate]:
    """The error of VaR assumes a density at the quantile. Check it by moving the tail probability through its noise."""
    if not tail[0] > grid.q >= tail[-1]:
        message = "The run stopped before it had located the quantile, so these figures are only a guess. "
        return [dataclasses.replace(r, bias=math.inf, converged=False, message=message + r.message) for r in (var, es)]
    moved = max(abs(grid.quantile(tail, grid.q + z * tail_error) - var.value) for z in (-3, 3))
    if moved <= 3 * 3 * var.rmse:
        return [var, es]
    message = (
        f"The quantile lies at a gap in the losses: within the noise, VaR could be {moved:.3g} away. "
        "ES is not affected. Move the confidence a little to either side."
    )
    return [dataclasses.replace(var, std_error=moved / 2, converged=False, message=message), es]
