"""A portfolio's simulations, one for each method. They share a seed, and any checkpoint."""

import functools
import warnings
from typing import Any

from mlmc.base import checks
from mlmc.base.errors import ConvergenceWarning
from mlmc.checkpoint.session import Session, running
from mlmc.estimators.methods import Method, stored_options
from mlmc.quantiles.reduction import reduced_risk
from mlmc.risk.figures import Figures
from mlmc.risk.model import Model
from mlmc.samplers.contract import Sampler

MACHINE = ("workers", "executor", "checkpoint", "progress")


def simulate(
    model: Model, methods: list[Method], seed: int | None, options: dict[str, Any]
) -> tuple[dict[str, Figures], int]:
    """The figures, and the seed: with none given, a checkpoint's own. `options` are those of `reduced_risk`."""
    if not (methods and model.has_risk):
        return dict.fromkeys(
            (method.name for method in methods), Figures(0.0, 0.0, 0.0, 0.0, "none: nothing is at risk")
        ), checks.seed(seed)
    sampler = model.sampler
    requests: dict[str, dict[str, Any]] = {}
    machine: dict[str, Any] = {"workers": None, "executor": None} | {k: x for k, x in options.items() if k in MACHINE}
    for method in methods:
        unused = (*MACHINE, "lam", "penalty") if len(methods) > 1 and method.lam is None else MACHINE
        requests[method.name] = {key: x for key, x in options.items() if key not in unused} | {"method": method}
    if "checkpoint" not in machine:
        seed = checks.seed(seed)
        return {name: _figures(sampler, seed=seed, **request, **machine) for name, request in requests.items()}, seed
    figures: dict[str, Figures] = {}
    with running("portfolio_risk", sampler, finest_level=len(sampler.books) - 1, seed=seed, **machine) as session:
        for name, request in requests.items():
            session.bar.expect(f"{sampler.name}: {name}", done=len(figures), total=len(requests))
            figures[name] = session.part(stored_options(request), Figures, functools.partial(_part, request))
    for simulated in figures.values():
        if simulated.run and not simulated.run.converged:
            warnings.warn(simulated.run.message, ConvergenceWarning, stacklevel=3)
    return figures, session.seed


def _part(request: dict[str, Any], session: Session) -> Figures:
    return _figures(session.sampler, seed=session.seed, study=session, **request)


def _figures(sampler: Sampler, **options: Any) -> Figures:
    run, reduce = reduced_risk(sampler, **options)
    return Figures(run.var.value, run.es.value, run.var.rmse, run.es.rmse, "sampling", run, reduce)
