"""`portfolio_risk`: VaR and ES of bond holdings by every method, side by side."""

import warnings
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.estimators.methods import MC, MLMC, RWMLMC, WMLMC, Method
from mlmc.quantiles.reduction import checked_reduce
from mlmc.quantiles.var import checked_confidence
from mlmc.risk.curves import Curves
from mlmc.risk.figures import delta_gamma, delta_normal, historical
from mlmc.risk.holdings import Holdings
from mlmc.risk.model import Model
from mlmc.risk.shares import observed_shares, simulated_shares
from mlmc.risk.simulations import MACHINE, simulate
from mlmc.risk.summary import PortfolioRisk, summarise

_DIRECT = ("historical", "mirrored", "delta-normal", "delta-gamma")
_SIMULATED = (MC, MLMC, WMLMC, RWMLMC)
_TARGETS = ("rmse", "rel_rmse", "budget", "samples")
_RUN = (*_TARGETS, "lam", "penalty", "max_cost", "pilot", "safeguards", *MACHINE)
_DEFAULT_ERROR = 0.01


class DataWarning(UserWarning):
    """A holding was left out, or the curves look wrong."""


def portfolio_risk(
    holdings: Holdings,
    curves: Curves,
    *,
    as_of: Any = None,
    window: int = 250,
    horizon: str | int | None = None,
    confidence: float = 0.99,
    decay: float | None = None,
    factors: int | None = None,
    currency: str | None = None,
    method: str | Method | None = None,
    reduce: str = "auto",
    seed: int | None = None,
    **run: Any,
) -> PortfolioRisk:
    """VaR and ES of holdings, when their zero curve moves as it did in the history.

    as_of: the date to value on; by default the last of the curves.
    window: the most changes to use.
    horizon: such as "10d", "2w" or "1m"; by default the span of one change.
    decay: weigh the covariance exponentially, as with 0.94.
    factors: simulate only the first so many principal components.
    currency: that of the curves; by default that of most holdings. Holdings in another are left out.
    method: the one to quote, and the only simulation to run. By default all run, and "mlmc" is quoted.
    reduce: the simulations' variance reduction, as for `reduced`. By default each takes the one that suits it.
    run: for `value_at_risk`: a target (by default an error of 1%), lam, penalty, max_cost, pilot, workers, executor,
        checkpoint, progress.

    >>> from mlmc.risk import example
    >>> risk = portfolio_risk(*example(), horizon="10d", method="mlmc", seed=1)
    >>> abs(risk.var / risk.methods["delta-gamma"].var - 1) < 0.04
    True
    """
    for name, given, kind in (("holdings", holdings, Holdings), ("curves", curves, Curves)):
        if not isinstance(given, kind):
            raise InputError(
                f"{name} must come from mlmc.risk.{kind.__name__} or read_{name}; got a {type(given).__name__}"
            )
    run = {checks.choice("option for a portfolio", name, _RUN): x for name, x in run.items() if x is not None}
    offered = {m.name: m for m in ((method,) if isinstance(method, Method) else _SIMULATED)}
    quoted = (
        method.name
        if isinstance(method, Method)
        else checks.choice("method", method or MLMC.name, [*_DIRECT, *offered])
    )
    confidence, reduce = checked_confidence(confidence), checked_reduce(reduce)
    model = Model(
        holdings, curves, as_of=as_of, window=window, horizon=horizon, decay=decay, factors=factors, currency=currency
    )
    for message in (*model.flows.warnings, *model.past.warnings):
        warnings.warn(message, DataWarning, stacklevel=2)

    sampler, both_ways = model.sampler, np.concatenate([model.moves, -model.moves])
    observed = model.book.losses(both_ways).reshape(2, -1).T + 0.0
    methods = {
        "historical": historical(observed[:, 0], confidence=confidence),
        "mirrored": historical(observed, confidence=confidence),
        "delta-normal": delta_normal(sampler.delta, confidence),
        "delta-gamma": delta_gamma(sampler.delta, sampler.gamma, confidence),
    }
    if not run.keys() & _TARGETS:  # a VaR near zero cannot be had to 1% of itself
        guide = methods["delta-gamma"]
        run |= {"rel_rmse": _DEFAULT_ERROR} if 4 * abs(guide.var) > abs(guide.es) else {"rmse": abs(guide.es) / 100}
    chosen = [m for name, m in offered.items() if method is None or name == quoted]
    simulated, seed = simulate(model, chosen, seed, run | {"confidence": confidence, "reduce": reduce})
    methods |= simulated
    if quoted in ("historical", "mirrored"):
        shares = observed_shares(
            model.values, model.book, both_ways if quoted == "mirrored" else model.moves, confidence
        )
    else:
        shares = simulated_shares(model.values, sampler, confidence, seed)
    return summarise(model, methods, quoted, shares, observed[:, 0], confidence, seed)
