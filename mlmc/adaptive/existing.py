"""`estimate_from`: an estimate from samples that already exist."""

import dataclasses
import math
import time
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mlmc.adaptive import safeguards
from mlmc.adaptive.outputs import joined
from mlmc.adaptive.quantity import mean
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import checked_settings
from mlmc.adaptive.state import assess
from mlmc.adaptive.window import Survey, Window
from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import ConvergenceWarning, InputError
from mlmc.estimators.methods import Method
from mlmc.estimators.regularity import Sizes
from mlmc.execution.draws import DrawLog
from mlmc.execution.progress import Bar
from mlmc.execution.ranges import unit_for
from mlmc.execution.run import Run
from mlmc.execution.workers import Workers
from mlmc.samplers.contract import MAX_LEVELS, Batch, Chunk, Sampler
from mlmc.samplers.levels import LevelMoments
from mlmc.samplers.moments import Moments

_RUN = 32  # values in a row that show a job to be repeated


def estimate_from(
    fine: Sequence[ArrayLike],
    coarse: Sequence[ArrayLike | None],
    cost: ArrayLike,
    *,
    method: str | Method = "mlmc",
    lam: float | str | None = None,
    penalty: str | None = None,
    refinement: int = 2,
    alpha: float | None = None,
    finest_level: int | None = None,
) -> Estimate:
    """Estimate a mean from samples that already exist, such as those of a cluster job.

    The result's `samples_needed` says how many more samples to run on each level.

    Parameters
    ----------
    fine : sequence of array_like
        The fine values of each level, from level 0. An array has the shape (n,), or (n, k) for k outputs.
    coarse : sequence of array_like
        The coarse values of the same samples, in the same order. The entry for level 0 is ignored, and may be None.
    cost : array_like
        The cost of one sample on each level, fine and coarse together, in any unit.
    method, lam, penalty : optional
        As for `estimate`. "mlqmc" is not offered.
    refinement : int
        The factor by which the step shrinks from one level to the next.
    alpha : float, optional
        The rate of the bias, if you know it. Otherwise it is inferred from the corrections.
    finest_level : int, optional
        Give the number of the last level to take its mean as the target. The error then leaves out the bias, which
        otherwise needs at least three levels to be estimated.

    Returns
    -------
    Estimate
        The value and its errors. It is `converged` if its error bar passed the checks that these samples allow.

    Examples
    --------
    >>> import mlmc
    >>> call = mlmc.problems.get("european")
    >>> jobs = [call.sample(level, 20_000 >> level, seed=level) for level in range(5)]
    >>> result = mlmc.estimate_from([j.fine for j in jobs], [j.coarse for j in jobs], [j.cost for j in jobs])
    >>> abs(result.value - call.exact) < 4 * result.rmse, len(result.samples_needed(0.01))
    (True, 5)
    """
    begin, batches = time.perf_counter(), _checked(fine, coarse, cost)
    sampler = _Stored(batches, refinement, alpha)
    if finest_level not in (None, sampler.last_level):
        raise InputError(f"finest_level must be the last level given, {sampler.last_level}; got {finest_level!r}")
    settings = checked_settings(sampler, method=method, lam=lam, penalty=penalty, samples=[2] * len(batches), seed=0)
    settings = dataclasses.replace(settings, finest_level=finest_level, is_given=True)

    unit = unit_for(np.abs(batches[-1].fine).max(axis=0), 1)
    moments = [LevelMoments(Moments.of(b.fine / unit, b.coarse / unit), chunks=1) for b in batches]
    for level, drawn in enumerate(moments):
        if not np.isfinite(drawn.coupled.state).all():
            raise InputError(f"the values on level {level} are too large beside those of the last level")
        moments[level] = dataclasses.replace(drawn, coupled_spent=drawn.coupled.n * batches[level].cost)
    found = Survey() if finest_level is not None else _surveyed([level.coupled for level in moments], refinement)
    with Workers(1) as workers:
        window = Window(Run(sampler, workers, Bar(False), seed=0, log=DrawLog(moments), unit=unit), found)
        window.finest = len(batches) - 1
        state = assess(window, mean, settings, None)
    state = safeguards.with_tails_checked(state, settings, lambda level: batches[found.first + level].fine)
    result = joined(estimates(window, state, None, settings, time.perf_counter() - begin), state.leader)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def _surveyed(moments: Sequence[Moments], refinement: int) -> Survey:
    """What looking ahead would find on these levels."""
    sizes = Sizes(moments, 0, first_is_coupled=False)
    first = 0 if (unstable := sizes.last_unstable(sizes.rounding)) is None else unstable + 1
    if first and first + 3 > len(moments):
        return Survey(depth=len(moments) - 1, is_unstable=True)
    sizes = Sizes(moments[first:], first, first_is_coupled=False)
    return Survey(first, sizes.last_rise(refinement, sizes.rounding))


class _Stored(Sampler):
    """It tells the method what it needs to know of the levels, and draws nothing."""

    name = "samples"

    def __init__(self, batches: Sequence[Batch], refinement: int, alpha: float | None) -> None:
        self._costs = [batch.cost for batch in batches]
        self.declare(refinement=refinement, alpha=alpha, last_level=len(batches) - 1)

    def cost(self, level: int, *, coupled: bool = True) -> float:
        return self._costs[level]

    def chunk_size(self, level: int, cost: float | None) -> int:
        return 1

    def draw(self, chunk: Chunk) -> Batch:
        raise NotImplementedError("there is nothing to draw")


def _checked(fine: Any, coarse: Any, cost: Any) -> list[Batch]:
    for name, levels in (("fine", fine), ("coarse", coarse)):
        if not isinstance(levels, list | tuple) and np.ndim(levels) < 2:
            raise InputError(f"{name} must be a list with an array for each level, from level 0; got {levels!r:.60}")
    if not 0 < len(fine) <= MAX_LEVELS + 1:
        raise InputError(f"fine must hold 1 to {MAX_LEVELS + 1} arrays, one for each level; it holds {len(fine)}")
    if len(coarse) != len(fine):
        raise InputError(
            f"fine has {len(fine)} levels, but coarse has {len(coarse)}. Give coarse an entry for every level, with "
            "None for level 0"
        )
    if len(costs := checks.array("cost", cost)) != len(fine):
        raise InputError(f"cost must hold a number for each of the {len(fine)} levels; it holds {len(costs)}")
    batches: list[Batch] = []
    for level, price in enumerate(costs.tolist()):
        values = _values(f"fine[{level}]", fine[level])
        others = _values(f"coarse[{level}]", coarse[level]) if level else np.zeros_like(values)
        if others.shape != values.shape:
            raise InputError(
                f"fine[{level}] has shape {np.shape(fine[level])}, but coarse[{level}] has {np.shape(coarse[level])}. "
                "Each fine value needs the coarse value of the same sample"
            )
        if level and np.count_nonzero(values) > _RUN and not others.any():
            raise InputError(f"coarse[{level}] is all zero. Give the fine and coarse values, not their differences")
        if batches and values.shape[1] != (outputs := batches[0].fine.shape[1]):
            raise InputError(f"fine[0] has {outputs} outputs, but fine[{level}] has {values.shape[1]}")
        batches.append(Batch(values, others, checks.positive(f"cost[{level}]", price)))
    return batches


def _values(name: str, given: Any) -> Floats:
    """With a column for each output."""
    try:
        values = np.asarray([] if given is None else given)
    except ValueError:  # The rows have unequal lengths.
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or values.ndim not in (1, 2) or np.ma.is_masked(given):
        raise InputError(f"{name} must be an array of real numbers, of shape (n,) or (n, k); got {given!r:.60}")
    if len(values) < 2 or not values.size:
        raise InputError(f"{name} has {len(values)} samples. No level can be missing, and each needs at least two")
    values = values.reshape(len(values), -1).astype(float)
    if (faulty := np.flatnonzero(~np.isfinite(values).all(axis=1))).size:
        what = "NaN" if math.isnan(values[faulty[0]].sum()) else "an infinite value"
        raise InputError(
            f"{name} has {what} in {faulty.size:,} of its {len(values):,} samples, first at index {faulty[0]}. Run "
            "them again: to drop failed samples would bias the estimate"
        )
    if repeat := _repeat(values[:, 0]):
        raise InputError(f"{name} starts again at index {repeat}, so its jobs shared a seed. Give each job its own")
    return values


def _repeat(values: Floats) -> int | None:
    """Where the first values come again, if they are too varied to do so by chance."""
    if len(np.unique(values[:_RUN])) < _RUN // 4:
        return None
    starts = np.arange(1, len(values) - _RUN + 1)
    for offset, value in enumerate(values[:_RUN]):
        starts = starts[values[starts + offset] == value]
    return int(starts[0]) if starts.size else None
