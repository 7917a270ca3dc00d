"""`estimate`: the mean of a sampler's output."""

import dataclasses
import os
import warnings
from collections.abc import Sequence
from typing import Any

from mlmc.adaptive.choice import chosen
from mlmc.adaptive.driver import drive, survey, unfinished
from mlmc.adaptive.outputs import joined
from mlmc.adaptive.quantity import mean
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import Settings, checked_settings, require_sampler
from mlmc.adaptive.window import Window
from mlmc.base.errors import ConvergenceWarning
from mlmc.checkpoint.session import Session, running
from mlmc.estimators.methods import Method, checked_method
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler


def estimate(
    sampler: Sampler,
    *,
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
) -> Estimate:
    """Estimate the mean of a sampler's output, in the limit of fine levels, with Giles's adaptive algorithm.

    Give exactly one of the four targets. Ctrl-C raises `Interrupted`, which holds the estimate so far.

    Parameters
    ----------
    sampler : Sampler
        The problem. If it has several outputs, each of them meets the target.
    rmse : float, optional
        A target for the root-mean-square error, which counts both the sampling error and the bias.
    rel_rmse : float, optional
        The same target, as a fraction of the value.
    budget : float, optional
        A target for the total cost, in the sampler's unit.
    samples : sequence of int, or int, optional
        The number of samples on each level. One number serves every level up to `finest_level`.
    method : str or Weighted
        "mc", "mlmc", "wmlmc", "rwmlmc", "blue", "ml2r" or "mlqmc", or a weight rule of your own. "auto" chooses the
        one that a short pilot run predicts to be quickest.
    lam : float or "auto", optional
        The strength λ of the regularisation, for "rwmlmc" and "blue". The default is "auto".
    penalty : str, optional
        The form of that regularisation, as for `optimal_weights`.
    finest_level : int, optional
        Fixes the finest level L, as `samples` does. The run then aims at the mean of that level, and its error leaves
        out the bias there.
    max_level : int, optional
        The deepest level that may be used. A run that a cap stops returns what it has, with ``converged=False`` and
        a warning.
    max_cost : float, optional
        A cap on the cost.
    pilot : int, optional
        The number of samples that a level starts with. By default it is 1,000, falling to 32 on fine levels.
    bias_share : float, optional
        The largest part of rmse² that the squared bias may take. By default it is a quarter, or half for "mc".
    safeguards : bool
        If false, run the published algorithm and nothing more, to reproduce a paper's baseline. Its error bar is then
        not checked.
    seed : int, optional
        By default a fresh one, which the result records.
    workers : int, optional
        The number of threads, by default one for each usable core. The result does not depend on it.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Draws the samples in place of the threads.
    checkpoint : path, optional
        A file that keeps the run as it goes. If it exists the run continues from it, even to another target.
    progress : bool
        Whether to show a progress bar on standard error.

    Returns
    -------
    Estimate
        The value and its errors. For several outputs it is an `Estimates`.

    References
    ----------
    M. B. Giles, "Multilevel Monte Carlo methods", Acta Numerica 24 (2015).

    Examples
    --------
    >>> import mlmc
    >>> result = mlmc.estimate(mlmc.problems.get("european"), rmse=0.02, seed=1)
    >>> result.converged, abs(result.value - 10.4506) < 4 * result.rmse
    (True, True)
    """
    method = checked_method(method, lam, penalty)
    sampler = method.prepared(require_sampler(sampler))
    settings = checked_settings(
        sampler,
        method=method,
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
    return carry_out(
        sampler, settings, seed=seed, workers=workers, executor=executor, checkpoint=checkpoint, progress=progress
    )


def carry_out(sampler: Sampler, settings: Settings, **machine: Any) -> Estimate:
    """`machine` is for `running`. Its seed is the user's, since None takes a checkpoint's."""
    with running(f"estimate with {settings.method.name}", sampler, finest_level=settings.deepest, **machine) as session:
        result = _estimate(session, dataclasses.replace(settings, seed=session.seed))
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result


def estimate_in(study: Session, *, seed: int, **options: Any) -> Estimate:
    """One run of a study, with the options of `estimate`. It does not warn, since the study reports its misses once."""
    method = checked_method(options.get("method", "mlmc"), options.get("lam"), options.get("penalty"))
    sampler = method.prepared(study.sampler)
    return _estimate(study.inner(sampler, seed), checked_settings(sampler, seed=seed, **options))


def _estimate(session: Session, settings: Settings) -> Estimate:
    session.ask(settings.stored())
    found, spent, is_wrapped = None, 0.0, isinstance(session.sampler, abilities.Wrapper)
    has_choice = bool(settings.rivals and (settings.rmse or settings.rel_rmse))
    if is_wrapped or has_choice:
        found, ahead = survey(session, settings)
        settings, spent = dataclasses.replace(settings, looks_ahead=not is_wrapped), ahead.spent
    window = Window(session.run(session.sampler, spent=spent), found)
    if has_choice:
        window, settings = chosen(session, window, settings)

    def so_far() -> Estimate | None:
        results, leader = unfinished(window, mean, settings, session.seconds)
        return joined(results, leader) if results else None

    session.so_far = so_far
    state, obstacle = drive(window, mean, settings)
    return joined(estimates(window, state, obstacle, settings, session.seconds), state.leader)
