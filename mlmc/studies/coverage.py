"""`coverage`: do the error bars hold?"""

import dataclasses
import functools
import math
import os
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rich.console import Group
from rich.text import Text

from mlmc.adaptive.estimate import estimate_in
from mlmc.adaptive.outputs import single
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import require_sampler
from mlmc.base import checks
from mlmc.base.results import Result
from mlmc.base.tables import table, with_error
from mlmc.checkpoint.session import Session, running
from mlmc.estimators.methods import stored_options
from mlmc.samplers.contract import Sampler
from mlmc.studies.repeats import deepest_asked, seeds


@dataclass(frozen=True)
class Coverage(Result):
    """The result of `coverage`: many independent estimates, compared with the exact value.

    Attributes
    ----------
    runs : int
        The number of results.
    exact : float
        The value that they are compared with.
    confidence : float
        The nominal confidence of their intervals.
    coverage, coverage_error : float
        The fraction of the intervals that contain `exact`, and its standard error.
    true_rmse, true_rmse_error : float
        The root mean square of value − exact, and its standard error.
    reported_rmse : float
        The root mean square of the errors that the runs reported.
    true_bias, true_bias_error : float
        The mean of value − exact, and its standard error.
    cost : float
        The mean cost of a run.
    missed : int
        The runs that did not converge. They count in every figure.
    seed : int or None
        The seed from which the runs' seeds were made.

    Examples
    --------
    >>> import mlmc
    >>> call = mlmc.problems.get("european")
    >>> results = [mlmc.estimate(call, rmse=0.2, seed=seed) for seed in range(10)]
    >>> mlmc.Coverage.of(results, exact=call.exact).true_rmse < 0.4
    True
    """

    runs: int
    exact: float
    confidence: float
    coverage: float
    coverage_error: float
    true_rmse: float
    true_rmse_error: float
    reported_rmse: float
    true_bias: float
    true_bias_error: float
    cost: float
    missed: int
    seed: int | None = None

    @classmethod
    def of(cls, results: Sequence[Estimate], *, exact: float, confidence: float = 0.95) -> "Coverage":
        """Summarise results that were made in any way, such as planned runs, or the `var` of each of many `Risk`.

        Parameters
        ----------
        results : sequence of Estimate
            Two or more independent results.
        exact : float
            The true value.
        confidence : float
            The confidence of the intervals that are checked.

        Returns
        -------
        Coverage
            The coverage, and the true error and bias.
        """
        exact, n = checks.real("exact", exact), checks.whole("the number of results", len(results), least=2)
        errors = [single(result, "coverage").value - exact for result in results]
        share = statistics.fmean(low <= exact <= high for low, high in (r.interval(confidence) for r in results))
        rmse = math.sqrt(statistics.fmean(error**2 for error in errors))
        return cls(
            runs=n,
            exact=exact,
            confidence=confidence,
            coverage=share,
            coverage_error=math.sqrt(max(share * (1 - share), 1 / n) / n),
            true_rmse=rmse,
            true_rmse_error=rmse and statistics.stdev(error**2 for error in errors) / math.sqrt(n) / (2 * rmse),
            reported_rmse=math.sqrt(statistics.fmean(result.rmse**2 for result in results)),
            true_bias=statistics.fmean(errors),
            true_bias_error=statistics.stdev(errors) / math.sqrt(n),
            cost=statistics.fmean(result.cost for result in results),
            missed=sum(not result.converged for result in results),
        )

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns
        -------
        dict
            The attributes, under the same names.
        """
        return dataclasses.asdict(self)

    def __rich__(self) -> Group:
        held = f"{self.coverage:.1%} +/- {self.coverage_error:.1%}"
        rows = [
            ["true rmse", with_error(self.true_rmse, self.true_rmse_error)],
            ["reported rmse", f"{self.reported_rmse:.3g}"],
            ["true bias", with_error(self.true_bias, self.true_bias_error)],
            ["mean cost", f"{self.cost:.3g}"],
            ["not converged", f"{self.missed:,}"],
        ]
        return Group(
            Text.assemble((held, "bold"), f" of the {100 * self.confidence:g}% intervals hold {self.exact:.8g}"),
            table([f"{self.runs:,} runs", "" if self.seed is None else f"seed {self.seed}"], rows, left=1),
        )


def coverage(
    sampler: Sampler,
    *,
    exact: float,
    runs: int = 1000,
    confidence: float = 0.95,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
    **options: Any,
) -> Coverage:
    """Check the error bars: repeat `estimate` with independent seeds, and count the intervals that contain the truth.

    Parameters
    ----------
    sampler : Sampler
        A problem whose answer is known.
    exact : float
        That answer. With `finest_level` or `samples` the runs estimate the mean of their finest level, so give that
        mean. The method "ml2r" then estimates its own combination of the levels' means.
    runs : int
        The number of runs.
    confidence : float
        The confidence of the intervals.
    seed : int, optional
        By default a fresh seed is drawn, which the result records.
    workers, executor, checkpoint, progress
        As for `estimate`. A checkpoint also serves a later call with more `runs`.
    **options
        The target and any other arguments of `estimate`.

    Returns
    -------
    Coverage
        The coverage, and the true error and bias.

    Examples
    --------
    >>> import mlmc
    >>> call = mlmc.problems.get("european")
    >>> mlmc.coverage(call, exact=call.exact, runs=50, rmse=0.1, seed=1).coverage > 0.8
    True
    """
    exact, runs = checks.real("exact", exact), checks.whole("runs", runs, least=2)
    results: list[Estimate] = []
    stored = options if checkpoint is None else stored_options(options)

    def one(run_seed: int, part: Session) -> Estimate:
        return single(estimate_in(part, seed=run_seed, **options), "coverage")

    def summary() -> Coverage:
        return dataclasses.replace(Coverage.of(results, exact=exact, confidence=confidence), seed=session.seed)

    machine: dict[str, Any] = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}
    finest_level = deepest_asked(require_sampler(sampler), options)
    with running("coverage", sampler, finest_level=finest_level, seed=seed, **machine) as session:
        session.so_far = lambda: summary() if len(results) > 1 else None
        for done, run_seed in enumerate(seeds(session.seed, runs)):
            results.append(session.part([run_seed, stored], Estimate, functools.partial(one, run_seed)))
            results[0].interval(confidence)  # a bad confidence fails now, not after every run
            session.bar.expect(f"{sampler.name}: runs", done=done + 1, total=runs)
    return summary()
