"""`estimate`: the mean of a sampler's output."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from typing import Any

from mlmc.adaptive.driver import drive, unfinished
from mlmc.adaptive.outputs import joined
from mlmc.adaptive.quantity import mean
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import Settings, checked_settings, require_sampler
from mlmc.base.errors import ConvergenceWarning
from mlmc.checkpoint.session import running
from mlmc.estimators.methods import Method
from mlmc.samplers.contract import Sampler


def estimate(
    sampler: Sampler,
    *,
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
    bias_share: float | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Estimate:
    """Estimate the limit of a sampler's level means, with Giles's adaptive driver.

    Give one target: a root-mean-square error `rmse`, the same relative to the value (`rel_rmse`), a total cost
    (`budget`), or the `samples` on each level. With several outputs, each meets it, and the result is `Estimates`.

    method: "mc", "mlmc", "wmlmc", "rwmlmc", "ml2r" or "mlqmc".
    lam, penalty: for "rwmlmc". `lam` is "auto" (the default) or a number; for `penalty` see `optimal_weights`.
    finest_level: fixes L, as `samples` does. The target is then E[P_L], and the whole error is sampling error.
    max_level, max_cost: caps. A run that they stop returns what it has, with `converged=False` and a warning.
    pilot: the first samples on a level; by default 1,000, falling to 32 on fine levels.
    bias_share: the most of rmse² that the squared bias may take; by default a quarter, or half for "mc".
    seed: a whole number, or None for a fresh one, which the result records.
    workers: threads; by default the usable cores. The result does not depend on it.
    executor: a `concurrent.futures` executor or a Dask client, to draw on in place of threads.
    checkpoint: a file that keeps the run as it goes. If it exists the run continues, also to another target.
    progress: show a bar on standard error.

    Ctrl-C raises `Interrupted`, which holds the estimate so far.

    >>> import mlmc
    >>> result = mlmc.estimate(mlmc.problems.get("european"), rmse=0.02, seed=1)
    >>> result.converged, abs(result.value - 10.4506) < 3 * result.rmse
    (True, True)
    """
    chosen = Method.checked(method, lam, penalty)
    sampler = chosen.prepared(require_sampler(sampler))
    settings = checked_settings(
        sampler,
        chosen,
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
    return run_with(
        sampler, settings, seed=seed, workers=workers, executor=executor, checkpoint=checkpoint, progress=progress
    )


def run_with(sampler: Sampler, settings: Settings, **machine: Any) -> Estimate:
    """`machine` is for `running`. Its seed is the user's, since None takes a checkpoint's."""
    with running(f"estimate with {settings.method.name}", sampler, finest_level=settings.deepest, **machine) as session:
        settings = dataclasses.replace(settings, seed=session.seed)
        session.ask(settings)
        run = session.run(session.sampler)

        def so_far() -> Estimate | None:
            results, leader = unfinished(run, mean, settings, session.seconds)
            return joined(results, leader) if results else None

        session.so_far = so_far
        view, obstacle = drive(run, mean, settings)
    result = joined(estimates(run, view, obstacle, settings, session.seconds), view.leader)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result
