"""`estimate`: the mean of a sampler's output."""

import time
import warnings
from collections.abc import Sequence

from mlmc.core.errors import ConvergenceWarning
from mlmc.core.sampler import Sampler
from mlmc.estimators.driver import drive
from mlmc.estimators.methods import Method
from mlmc.estimators.outputs import joined
from mlmc.estimators.quantity import mean
from mlmc.estimators.report import estimates
from mlmc.estimators.result import Estimate
from mlmc.estimators.settings import Settings, checked_settings
from mlmc.runtime.ledger import Ledger
from mlmc.runtime.progress import Bar
from mlmc.runtime.workers import Workers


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
    progress: bool = False,
) -> Estimate:
    """Estimate the limit of a sampler's level means, with Giles's adaptive driver.

    Give one target: a root-mean-square error `rmse`, the same relative to the value (`rel_rmse`), a total cost
    (`budget`), or the `samples` on each level. With several outputs, each meets it, and the result is `Estimates`.

    method: "mc", "mlmc", "wmlmc", "rwmlmc" or "ml2r".
    lam, penalty: for "rwmlmc". `lam` is "auto" (the default) or a number; for `penalty` see `optimal_weights`.
    finest_level: fixes L, as `samples` does. The target is then E[P_L], and the whole error is sampling error.
    max_level, max_cost: caps. A run that they stop returns what it has, with `converged=False` and a warning.
    pilot: the first samples on a level; by default 1,000, falling to 32 on fine levels.
    bias_share: the most of rmse² that the squared bias may take; by default a quarter, or half for "mc".
    seed: a whole number, or None for a fresh one, which the result records.
    workers: threads; by default the usable cores. The result does not depend on it.
    progress: show a bar on standard error.

    >>> import mlmc
    >>> result = mlmc.estimate(mlmc.problems.get("european"), rmse=0.02, seed=1)
    >>> result.converged, abs(result.value - 10.4506) < 3 * result.rmse
    (True, True)
    """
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
    return run(sampler, settings, workers=workers, progress=progress)


def run(sampler: Sampler, settings: Settings, *, workers: int | None, progress: bool) -> Estimate:
    begin = time.perf_counter()
    with Workers(workers) as pool, Bar(progress) as bar:
        ledger = Ledger(sampler, pool, bar, seed=settings.seed)
        view, obstacle = drive(ledger, mean, settings)
    result = joined(estimates(ledger, view, obstacle, settings, time.perf_counter() - begin), view.leader)
    if not result.converged:
        warnings.warn(result.message, ConvergenceWarning, stacklevel=3)
    return result
