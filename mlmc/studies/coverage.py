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
    """Many independent results, held against the truth. Each `_error` is the standard error of the figure before it."""

    runs: int
    exact: float
    confidence: float
    coverage: float  #: the share of the intervals that hold `exact`
    coverage_error: float
    true_rmse: float
    true_rmse_error: float
    reported_rmse: float  #: the root mean square of what the runs said
    true_bias: float  #: the mean of value − exact
    true_bias_error: float
    cost: float  #: the mean
    missed: int  #: runs that did not converge. They count in every figure
    seed: int | None = None

    @classmethod
    def of(cls, results: Sequence[Estimate], *, exact: float, confidence: float = 0.95) -> "Coverage":
        """From results made in any way, such as planned runs, or the `var` of each of many `Risk`."""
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
    """Repeat `estimate(sampler, **options)` with independent seeds, and count how often its interval holds `exact`.

    With `finest_level` or `samples`, the runs aim at E[P_L], so that is the `exact` to give; "ml2r" aims at
    its blend of the levels' means.
    A `checkpoint` keeps the finished runs and the one under way, and also serves a later call with more `runs`.

    >>> import mlmc
    >>> call = mlmc.problems.get("european")
    >>> mlmc.coverage(call, exact=call.exact, runs=50, rmse=0.1, seed=1).coverage > 0.85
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
