"""A portfolio's simulations, one for each method. They share a seed, and any checkpoint."""

import functools
from typing import Any

from mlmc.base import checks
from mlmc.checkpoint.session import Session, running
from mlmc.quantiles.reduction import reduced_risk
from mlmc.risk.figures import Figures
from mlmc.risk.model import Model
from mlmc.samplers.contract import Sampler

MACHINE = ("workers", "executor", "checkpoint", "progress")


def simulate(
    model: Model, methods: list[str], seed: int | None, options: dict[str, Any]
) -> tuple[dict[str, Figures], int]:
    """The figures, and the seed: with none given, a checkpoint's own. `options` are those of `reduced_risk`."""
    if not (methods and model.has_risk):
        return dict.fromkeys(methods, Figures(0.0, 0.0, 0.0, 0.0, "none: nothing is at risk")), checks.seed(seed)
    sampler = model.sampler
    requests: dict[str, dict[str, Any]] = {}
    machine: dict[str, Any] = {"workers": None, "executor": None} | {k: x for k, x in options.items() if k in MACHINE}
    for name in methods:
        unused = (*MACHINE, "lam", "penalty") if len(methods) > 1 and name != "rwmlmc" else MACHINE
        requests[name] = {key: value for key, value in options.items() if key not in unused} | {"method": name}
    if "checkpoint" not in machine:
        seed = checks.seed(seed)
        return {name: _figures(sampler, seed=seed, **request, **machine) for name, request in requests.items()}, seed
    figures: dict[str, Figures] = {}
    with running("portfolio_risk", sampler, finest_level=len(sampler.books) - 1, seed=seed, **machine) as session:
        for name, request in requests.items():
            session.bar.expect(f"{sampler.name}: {name}", done=len(figures), total=len(requests))
            figures[name] = session.part(request, Figures, functools.partial(_part, request))
    return figures, session.seed


def _part(request: dict[str, Any], session: Session) -> Figures:
    return _figures(session.sampler, seed=session.seed, executor=session, **request)


def _figures(sampler: Sampler, **options: Any) -> Figures:
    run, reduce = reduced_risk(sampler, **options)
    return Figures(run.var.value, run.es.value, run.var.rmse, run.es.rmse, "sampling", run, reduce)
