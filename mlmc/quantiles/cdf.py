"""`distribution`: the distribution function of a sampler's value, at every point."""

import dataclasses
import math
import os
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc.adaptive.driver import drive, unfinished
from mlmc.adaptive.quantity import Output, Quantity
from mlmc.adaptive.report import estimates
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import Settings, checked_settings
from mlmc.adaptive.state import assess
from mlmc.adaptive.window import Window
from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import ConvergenceWarning, InputError
from mlmc.checkpoint.session import Session, running
from mlmc.estimators.methods import Method
from mlmc.quantiles.attempt import Attempt, OffGrid
from mlmc.quantiles.grid import SLACK, Grid, interpolation_errors, open_masses
from mlmc.quantiles.law import Distribution
from mlmc.quantiles.locate import locate_law, require_law
from mlmc.samplers.contract import Sampler

_MIN_ERROR, _MAX_ERROR = 1e-5, 0.25
_WATCHED = (0.5, 0.3, 0.7, 0.1, 0.9)  # The driver starts with targets on the nodes nearest to these probabilities.
_ADDED = 3  # nodes that it takes on at a time, of those that then miss the target
_MAX_GRIDS = 4
_DOUBT = 3.0  # standard errors of F, by which the mass of a cell may be off
_EVENTS = 100  # large values that show a moment's variance to be finite, whatever the pilot's tail index says
_ROUGH = (
    "Near {x:.6g}, the CDF changes too sharply for the grid, and may be off by {error:.2g}. The law may gather at a "
    "point as the levels get finer; give finest_level to take one level's law."
)


def distribution(
    sampler: Sampler,
    *,
    rmse: float | None = None,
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
) -> Distribution:
    """Estimate the distribution function of a sampler's value, and with it the quantiles, the density and the variance.

    Give exactly one of the three targets. Ctrl-C raises `Interrupted`, which holds the result so far.

    Parameters
    ----------
    sampler : Sampler
        It has one output, and keeps its law: its values are not averages over part of the noise, as a bridge's are.
    rmse : float, optional
        A target for the root-mean-square error of P(value ≤ x), at every x. It is a probability, from 0.00001 to 0.25.
    budget, samples : optional
        The other targets, as for `estimate`.
    method, lam, penalty : optional
        The method, as for `estimate`. "mlqmc" is not offered.
    finest_level, max_level, max_cost, pilot, bias_share, safeguards : optional
        As for `estimate`.
    seed, workers, executor, checkpoint, progress : optional
        As for `estimate`.

    Returns
    -------
    Distribution
        It gives `cdf`, `quantile`, `pdf`, `mean` and `variance`, each with its error.

    References
    ----------
    M. B. Giles, T. Nagapetyan and K. Ritter, "Multilevel Monte Carlo approximation of distribution functions and
    densities", SIAM/ASA Journal on Uncertainty Quantification 3 (2015). Unlike them, we do not smooth the indicators.

    Examples
    --------
    A stock that starts from 1 ends below it with a probability of 0.440.

    >>> import mlmc
    >>> stock = mlmc.PathSampler(mlmc.GBM(s0=1, rate=0.05, sigma=0.2), mlmc.Terminal(lambda s: s))
    >>> law = mlmc.distribution(stock, rmse=0.005, seed=1)
    >>> law.converged, abs(law.cdf(1.0) - 0.440) < 0.02
    (True, True)
    """
    if [rmse is None, budget is None, samples is None].count(False) != 1:
        raise InputError("give exactly one target of rmse, budget and samples, as in rmse=0.005")
    if rmse is not None and not _MIN_ERROR <= checks.real("rmse", rmse) <= _MAX_ERROR:
        raise InputError(f"rmse is the error of a probability, such as 0.005, from 0.00001 to 0.25; got {rmse!r}")
    settings = checked_settings(
        sampler,
        method=method,
        lam=lam,
        penalty=penalty,
        rmse=rmse,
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
    require_law(sampler)
    machine: dict[str, Any] = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}
    call = f"distribution with {settings.method.name}"
    with running(call, sampler, finest_level=settings.deepest, seed=seed, **machine) as session:
        law = _run(session, dataclasses.replace(settings, seed=session.seed))
    if not law.converged:
        warnings.warn(law.message, ConvergenceWarning, stacklevel=2)
    return law


@dataclass(frozen=True)
class _Attempt(Attempt):
    grid: Grid


def _run(session: Session, settings: Settings) -> Distribution:
    """Drive on one grid, and start again on a finer one if that proves too rough."""
    session.ask(settings.stored())
    attempt = _Attempt.first(session, settings, locate_law)
    for _ in range(_MAX_GRIDS - 1):
        window = attempt.window(session)
        try:
            return _on_grid(session, window, attempt.grid, attempt.settings(settings), may_leave=True)
        except OffGrid as left:
            attempt = attempt.moved(session, left.args[0], window.run.spent)
    return _on_grid(session, attempt.window(session), attempt.grid, attempt.settings(settings), may_leave=False)


def _on_grid(session: Session, window: Window, grid: Grid, settings: Settings, *, may_leave: bool) -> Distribution:
    """Each target slows the driver's rounds. So it is given a few nodes, and then any others that miss the target."""
    varying = np.flatnonzero((grid.guess > 0) & (grid.guess < 1))
    varying = varying if varying.size else np.array([np.argmax(grid.guess)])
    slack = grid.slack(settings)
    # Each node with a target, and what the interpolation beside it takes of that target.
    watched = {int(varying[np.argmin(np.abs(grid.guess[varying] - p))]): slack for p in _WATCHED}

    def outputs(sums: Floats, std_error: Callable[[int], float]) -> list[Output]:
        if may_leave and settings.rmse and window.run.spent < settings.cap / 2:
            probabilities, doubt = grid.probabilities(sums), _DOUBT * max(map(std_error, watched))
            errors = interpolation_errors(grid.nodes, probabilities, doubt)
            errors[[0, -1]] -= _DOUBT * np.array([std_error(0), std_error(len(grid.nodes) - 1)])
            if (rough := errors > 2 * slack).any():
                raise OffGrid(grid.refined(probabilities, rough))
        return [Output(float(sums[node]), node, slack=taken, may_lead=True) for node, taken in watched.items()]

    def so_far() -> Distribution | None:
        results, _ = unfinished(window, _columns(next(iter(watched))), settings, session.seconds)
        return _law(grid, results, results[:1], settings) if results else None

    session.so_far = so_far
    while True:
        state, obstacle = drive(window, outputs, settings)
        whole = assess(window, _columns(state.leading.quantity.column), settings, state)
        results = estimates(window, whole, obstacle, settings, session.seconds)
        law = _law(grid, results, estimates(window, state, obstacle, settings, session.seconds), settings)
        cells = np.maximum(law.interpolation_errors[1:], law.interpolation_errors[:-1])
        errors = np.hypot(np.hypot(law.std_errors, law.biases), cells)
        needs = {
            int(node): slack if cells[node] <= slack else 2 * slack
            for node in np.argsort(-errors)
            if errors[node] > (settings.rmse or math.inf)
        }
        missed = [(node, need) for node, need in needs.items() if watched.get(node, -1.0) < need]
        if obstacle or not missed:
            return law
        watched.update(missed[:_ADDED])
        settings = dataclasses.replace(settings, min_level=window.finest)


def _columns(leader: int) -> Quantity:
    """The node that sets the weights, and then every column."""
    return lambda sums, std_error: [Output(float(sums[column]), column) for column in (leader, *range(len(sums)))]


def _law(grid: Grid, results: list[Estimate], judged: list[Estimate], settings: Settings) -> Distribution:
    """`results` are those of `_columns`, and `judged` those of the nodes that the driver held to the target."""
    hardest, *nodes, first, second = results
    sums, std_errors, biases = np.array([(node.value, node.std_error, node.bias) for node in nodes]).T
    probabilities = grid.probabilities(sums)
    # A node whose indicator hardly varied has a small error only on paper, so each level is allowed one more event.
    rows = [row for row in hardest.levels if row.n and row.weight]
    unseen = math.hypot(*(row.weight * min(math.sqrt(row.variance / row.n), 1 / row.n) for row in rows))
    std_errors = np.maximum(std_errors, max(unseen, 1 / sum(row.n for row in rows)))
    cells = interpolation_errors(grid.nodes, probabilities, _DOUBT * std_errors.max())
    cells[1:-1] = np.maximum(cells[1:-1], np.minimum(SLACK * grid.error, open_masses(grid.nodes, probabilities)))

    first_error, second_error = (_moment_error(moment, order, grid) for order, moment in enumerate((first, second), 1))
    errors = first_error, second_error + (2 * abs(first.value) + first_error) * first_error
    law = Distribution(
        nodes=grid.nodes,
        probabilities=probabilities,
        std_errors=std_errors,
        biases=biases,
        interpolation_errors=cells,
        mean=grid.centre + grid.spread * first.value,
        variance=grid.spread * (grid.spread * max(second.value - first.value**2, 0.0)),
        mean_error=grid.spread * errors[0],
        variance_error=grid.spread * (grid.spread * errors[1]) if first_error < math.inf else math.inf,
        converged=True,
        message="",
        hardest=hardest,
    )
    verdict = next((result for result in judged if not result.converged), judged[0])
    converged, message = verdict.converged, verdict.message
    if converged and law.rmse > (settings.rmse or math.inf) * (1 + 1e-9):
        converged, message = False, _miss(law, settings)
    if math.isinf(law.variance_error) and math.isfinite(law.rmse):
        which = "mean and the variance, which have" if math.isinf(law.mean_error) else "variance, which has"
        message += f" The tails are too heavy to measure the {which} no error bar and may not exist."
    return dataclasses.replace(law, converged=converged, message=message)


def _miss(law: Distribution, settings: Settings) -> str:
    cell = int(law.interpolation_errors.argmax())
    if (error := law.interpolation_errors[cell]) > law.rmse / 2:
        return _ROUGH.format(x=law.nodes[max(cell - 1, 0)], error=error)
    return f"The error is {law.rmse:.3g}, above the {settings.rmse:.3g} asked for. Raise max_cost or max_level."


def _moment_error(moment: Estimate, order: int, grid: Grid) -> float:
    """The mean of a power has a standard error only if the moment of twice that order exists."""
    rows = [row for row in moment.levels if row.n and row.weight**2 * row.variance / row.n > moment.std_error**2 / 10]
    is_thin = any(row.n < _EVENTS * row.kurtosis for row in rows) or not rows
    return math.inf if grid.tail_index < 2 * order and is_thin else moment.rmse
