"""`compare`: the cost of several methods, across the strength λ of regularisation and the size of the pilot."""

import functools
import itertools
import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from mlmc.adaptive.estimate import estimate_in
from mlmc.adaptive.outputs import single
from mlmc.adaptive.result import Estimate
from mlmc.adaptive.settings import require_sampler
from mlmc.base import checks
from mlmc.base.errors import ConvergenceWarning, InputError
from mlmc.checkpoint.session import Session, running
from mlmc.estimators.methods import BLUE, MC, MLMC, RWMLMC, WMLMC, Method, checked_method, stored_options
from mlmc.problems.problem import LossProblem, Problem
from mlmc.quantiles.var import checked_confidence, value_at_risk_in
from mlmc.samplers.contract import Sampler
from mlmc.studies.comparison import Comparison, PilotRow, RunRow
from mlmc.studies.pilots import pilot_study
from mlmc.studies.repeats import deepest_asked, ratio_and_error, seeds

LAMS: dict[str, tuple[float | str, ...]] = {
    "weight": (0.03, 0.1, 0.3, 1.0, "auto"),
    "variance": (0.03, 0.1, 0.3, 1.0),
    "printed": (1.0, 10.0, 100.0, 1e3, 1e4),  # this λ has the units of cost
}
_Runs = dict[Method, list[tuple[Estimate, ...]]]


def compare(
    sampler: Sampler,
    *,
    methods: Sequence[str | Method] | None = None,
    lams: Sequence[float | str] | Mapping[str, Sequence[float | str]] | None = None,
    penalty: str = "weight",
    confidence: float | None = None,
    rmse: float | None = None,
    rel_rmse: float | None = None,
    budget: float | None = None,
    max_level: int | None = None,
    max_cost: float | None = None,
    repeats: int = 5,
    pilots: Sequence[int] | None = None,
    pilot_repeats: int = 200,
    finest_level: int | None = None,
    unguarded: bool = False,
    safeguards: bool = True,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = False,
) -> Comparison:
    """Compare the cost of several methods on one sampler. All of them use the same seeds.

    There are two studies. In the first, each method is run several times to the same error. In the second, the finest
    level is fixed, weights are fitted to many small pilots, and their cost at equal variance is set against that of
    weighted MLMC with exact weights. "ml2r", "mlqmc" and "auto" take part only in the first.

    Parameters
    ----------
    sampler : Sampler
        The problem, with one output.
    methods : sequence of str or Weighted, optional
        By default "mc", "mlmc", "wmlmc", "rwmlmc" and "blue". "mlmc" is always run, since costs are relative to it.
    lams : sequence or mapping, optional
        The values of λ at which to run "rwmlmc". For several penalties at once, map each penalty to its values.
    penalty : str
        The form of the regularisation, as for `optimal_weights`.
    confidence : float, optional
        Compare on VaR at this confidence, and not on the mean. A catalogue portfolio has its own by default.
    rmse, rel_rmse : float, optional
        The error of the whole runs. By default it is a catalogue problem's customary one, or else 1%.
    budget : float, optional
        Also run each method at this cost.
    max_level, max_cost, safeguards : optional
        For the whole runs, as for `estimate`.
    repeats : int
        The number of whole runs of each method.
    pilots : sequence of int, optional
        The sizes of the pilots. By default they are 30, 100 and 1,000, or for VaR enough for 10, 30 and 100 losses in
        the tail.
    pilot_repeats : int
        The number of pilots of each size.
    finest_level : int, optional
        The finest level of the pilots. By default it is that of the first MLMC run, up to 7, or up to 5 for VaR.
    unguarded : bool
        Also fit weights to the pilots' variances just as they were seen, with no safeguard.
    seed, workers, executor, checkpoint, progress : optional
        As for `estimate`. A checkpoint also serves a later call with more repeats or methods.

    Returns
    -------
    Comparison
        It prints as two tables, and `plot` draws them.

    Examples
    --------
    >>> import mlmc
    >>> mine = mlmc.Weighted(lambda s: s.rho, name="rho")
    >>> call = mlmc.problems.get("european")
    >>> found = mlmc.compare(call, methods=["wmlmc", mine], rmse=0.1, repeats=2, pilot_repeats=5, seed=1)
    >>> [row.method for row in found.runs]
    ['mlmc', 'wmlmc', 'rho']
    """
    compared = _methods(methods, lams, penalty)
    for method in (WMLMC, *compared):
        method.require_support(method.prepared(require_sampler(sampler)))
    if confidence is not None:
        confidence = checked_confidence(confidence)
    elif isinstance(sampler, LossProblem):
        confidence = sampler.confidence
    if pilots is None:
        pilots = (30, 100, 1000) if confidence is None else [round(k / (1 - confidence)) for k in (10, 30, 100)]
    sizes = sorted({checks.whole("pilots", size, least=2) for size in _several("pilots", pilots)})
    repeats = checks.whole("repeats", repeats, least=2)
    pilot_repeats = checks.whole("pilot_repeats", pilot_repeats, least=2)
    if finest_level is not None:
        finest_level = sampler.checked_level("finest_level", finest_level)
    if rmse is None and rel_rmse is None:
        rel_rmse = sampler.rel_rmse if isinstance(sampler, Problem) else 0.01
    options: dict[str, Any] = {"max_level": max_level, "max_cost": max_cost}
    options |= {} if checks.flag("safeguards", safeguards) else {"safeguards": False}
    targets = [{"rmse": rmse, "rel_rmse": rel_rmse}]
    if budget is not None:
        targets.append({"budget": checks.positive("budget", budget)})
    machine: dict[str, Any] = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}

    studies: list[_Runs] = [{method: [] for method in compared} for _ in targets]
    with running("compare", sampler, finest_level=deepest_asked(sampler, options), seed=seed, **machine) as session:
        steps = len(targets) * repeats * len(compared) + len(sizes)
        work = itertools.product(zip(targets, studies, strict=True), seeds(session.seed, repeats), compared)
        for done, ((target, runs), run_seed, method) in enumerate(work):
            session.bar.expect(f"{sampler.name}: {method}", done=done, total=steps)
            asked = target | options | {"method": method, "lam": method.lam, "penalty": method.penalty}
            asked["seed"] = run_seed
            run = functools.partial(_run, confidence, asked)
            runs[method].append(session.part([confidence, stored_options(asked)], tuple[Estimate, ...], run))
        first, studied = studies[0][MLMC][0][0], session.sampler
        if confidence is not None:
            studied = tail_indicator(studied, first.value)
        if finest_level is None:
            finest_level = min(first.finest_level, 7 if confidence is None else 5)
        session.bar.expect(f"{sampler.name}: pilots", done=steps - len(sizes), total=steps)
        design: dict[str, Any] = {"sizes": sizes, "repeats": pilot_repeats, "finest_level": finest_level}
        design["unguarded"] = bool(unguarded)
        piloted = [method for method in compared if method.is_on_plain_pilots]
        pilot_rows = session.part(
            [confidence and first.value, [method.stored() for method in piloted], design],
            tuple[PilotRow, ...],
            lambda part: pilot_study(part, studied, piloted, **design),
        )

    exact = _exact(sampler, confidence)
    rows, *budget_rows = (tuple(_summary(m, some, runs[MLMC], exact) for m, some in runs.items()) for runs in studies)
    results = (result for runs in studies for some in runs.values() for run in some for result in run)
    missed = [result.message for result in results if not result.converged]
    message = missed[0] if missed else "Every run met its target."
    if missed:
        warnings.warn(f"Some runs missed their target. {message}", ConvergenceWarning, stacklevel=2)
    return Comparison(sampler.name, confidence, exact, session.seed, rows, pilot_rows, message, *budget_rows)


def _methods(methods: Any, lams: Any, penalty: str) -> list[Method]:
    """With "rwmlmc" at each λ, and with the baseline first if it was not named."""
    named = (
        [MC, MLMC, WMLMC, RWMLMC, BLUE]
        if methods is None
        else [checked_method(m) for m in _several("methods", methods)]
    )
    named = [MLMC] * (MLMC not in named) + named + [RWMLMC] * (lams is not None)
    regularised = _regularised(lams, penalty)
    found = list(dict.fromkeys(each for method in named for each in (regularised if method == RWMLMC else [method])))
    if len({str(method) for method in found}) < len(found):
        raise InputError("two of the methods have the same name; give each mlmc.Weighted a name= of its own")
    return found


def _regularised(lams: Any, penalty: str) -> list[Method]:
    checks.choice("penalty", penalty, LAMS)
    if not isinstance(lams, Mapping):
        lams = {penalty: LAMS[penalty] if lams is None else lams}
    elif not lams or penalty != "weight":
        raise InputError("as a mapping, lams must name one or more penalties; leave penalty out")
    asked = (checked_method(RWMLMC, lam, name) for name, values in lams.items() for lam in _several("lams", values))
    return list(dict.fromkeys(asked))


def _several(name: str, values: Any) -> list[Any]:
    if not isinstance(values, list | tuple | np.ndarray) or len(values) == 0:
        raise InputError(f"{name} must be a list of one or more values; got {values!r}")
    return list(values)


def _run(confidence: float | None, options: dict[str, Any], part: Session) -> tuple[Estimate, ...]:
    if confidence is None:
        return (single(estimate_in(part, **options), "compare"),)
    risk = value_at_risk_in(part, confidence=confidence, **options)
    return risk.var, risk.es


def tail_indicator(losses: Sampler, threshold: float) -> Sampler:
    """What sets the weights of a VaR."""
    return losses.map(functools.partial(_exceeds, threshold), zero_below=threshold)


def _exceeds(threshold: float, losses: checks.Floats) -> checks.Floats:
    return (losses > threshold).astype(float)


def _exact(sampler: Sampler, confidence: float | None) -> float | None:
    if confidence is None:
        return sampler.exact if isinstance(sampler, Problem) else None
    risk = sampler.exact_risk(confidence) if isinstance(sampler, LossProblem) else None
    return risk[0] if risk else None


def _summary(
    method: Method, runs: list[tuple[Estimate, ...]], baseline: list[tuple[Estimate, ...]], exact: float | None
) -> RunRow:
    costs, baseline_costs = ([run[0].cost for run in group] for group in (runs, baseline))
    ratio, error = ratio_and_error(costs, baseline_costs)
    mse_ratio, mse_error = ratio_and_error(*([run[0].rmse ** 2 for run in group] for group in (runs, baseline)))
    first, *es = runs[0]
    return RunRow(
        method=method.name,
        lam=method.lam,
        penalty=method.penalty,
        repeats=len(runs),
        finest_level=first.finest_level,
        relative_cost=ratio,
        relative_cost_error=error,
        cost=float(np.mean(costs)),
        seconds=float(np.median([run[0].seconds for run in runs])),
        value=first.value,
        rmse=first.rmse,
        es=es[0].value if es else None,
        es_rmse=es[0].rmse if es else None,
        true_rmse=None if exact is None else float(np.sqrt(np.mean([(run[0].value - exact) ** 2 for run in runs]))),
        converged=all(result.converged for run in runs for result in run),
        relative_mse=mse_ratio,
        relative_mse_error=mse_error,
    )
