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
    """The holdings or the curves may make a result wrong. The same text is in the result's `warnings`.

    Examples
    --------
    To stop at such a warning, turn it into an error.

    >>> from mlmc.risk import example
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", DataWarning)
    ...     portfolio_risk(Holdings([1, 1], 4, [5, "2020-01-01"]), example()[1])
    Traceback (most recent call last):
    mlmc.risk.portfolio.DataWarning: Left out 1 holding matured by 2024-12-31: holding 2.
    """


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
    """The value at risk (VaR) and expected shortfall (ES) of bonds, if their curve moves as it did in the history.

    Parameters
    ----------
    holdings : Holdings
        The bonds and cash, as from `read_holdings`.
    curves : Curves
        The history of yields, as from `read_curves`.
    as_of : date or str, optional
        The date to value on. By default it is the last date of the curves.
    window : int, default 250
        The largest number of past changes of the curve to use.
    horizon : str or int, optional
        A span such as "10d", "2w" or "1m", or a number of trading days. By default it is the span of one change.
    confidence : float, default 0.99
        The probability that the loss is no larger than the VaR.
    decay : float, optional
        In the covariance, give each change this weight relative to the next one, such as 0.94.
    factors : int, optional
        Keep only this many principal components of the covariance.
    currency : str, optional
        The currency of the curves; by default that of most bonds. Holdings in another are left out, with a warning.
    method : str or Method, optional
        The method to quote: "historical", "mirrored", "delta-normal", "delta-gamma", or one of the simulations "mc",
        "mlmc", "wmlmc" and "rwmlmc". No other simulation is then run. By default all are run, and "mlmc" is quoted.
    reduce : str, default "auto"
        The simulations' variance reduction, as for `reduced`. By default each takes the one that suits it.
    seed : int, optional
        The seed of the simulations. By default a fresh one is drawn, and kept in the result.
    **run
        Passed to `value_at_risk`: a target (by default a relative error of 1%), `lam`, `penalty`, `max_cost`,
        `pilot`, `workers`, `executor`, `checkpoint` and `progress`.

    Returns
    -------
    PortfolioRisk
        The figures of each method, the DV01, and each holding's share of the ES.

    Warns
    -----
    DataWarning
        If a holding is left out or is no plain bond, if our values disagree with stated ones, or if the curves look
        wrong.

    Examples
    --------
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
    for message in model.warnings:
        warnings.warn(message, DataWarning, stacklevel=2)

    sampler, both_ways = model.sampler, np.concatenate([model.moves, -model.moves])
    observed = model.book.losses(both_ways).reshape(2, -1).T + 0.0
    methods = {
        "historical": historical(observed[:, 0], confidence=confidence),
        "mirrored": historical(observed, confidence=confidence),
        "delta-normal": delta_normal(sampler.delta, confidence),
        "delta-gamma": delta_gamma(sampler.delta, sampler.gamma, confidence),
    }
    if not run.keys() & _TARGETS:  # A VaR near zero cannot be estimated to 1% of itself.
        approximate = methods["delta-gamma"]
        run |= (
            {"rel_rmse": _DEFAULT_ERROR}
            if 4 * abs(approximate.var) > abs(approximate.es)
            else {"rmse": abs(approximate.es) / 100}
        )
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
