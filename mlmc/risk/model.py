"""Holdings and curves, put together: today's values, the law of the curve's move, and the sampler of losses."""

import math
from typing import Any

import numpy as np

from mlmc.base.checks import Floats
from mlmc.risk.bootstrap import interpolation
from mlmc.risk.cashflows import cash_flows
from mlmc.risk.crosschecks import date_warnings, value_warnings
from mlmc.risk.curves import Curves
from mlmc.risk.history import history
from mlmc.risk.holdings import Holdings
from mlmc.risk.horizon import horizon_days
from mlmc.risk.revaluation import PortfolioLoss, book
from mlmc.risk.wording import counted, tenor_label
from mlmc.rng.factors import covariance, decay_weights, factorise

_BASIS_POINT = 1e-4
_HOW_OFTEN = {
    None: "continuous",
    1: "annual",
    2: "half-yearly",
    3: "4-monthly",
    4: "quarterly",
    6: "2-monthly",
    12: "monthly",
}


class Model:
    def __init__(
        self,
        holdings: Holdings,
        curves: Curves,
        *,
        as_of: Any,
        window: int,
        horizon: Any,
        decay: float | None,
        factors: int | None,
        currency: str | None,
    ) -> None:
        self.holdings, self.curves, self.decay = holdings, curves, decay
        self.past = past = history(curves, as_of, window)
        self.horizon = max(past.period, 1) if horizon is None else horizon_days(horizon)
        self.moves: Floats = past.changes * math.sqrt(self.horizon / past.period)
        self.flows = cash_flows(holdings, past.as_of, currency)
        times = self.flows.times
        discounts = np.exp(-times * (interpolation(times, past.tenors) @ past.zeros))
        self.values = self.flows.amounts.multiply(discounts).tocsr()  #: today, by holding and date
        totals = np.asarray(self.values.sum(axis=0)).ravel()
        gross = np.asarray(abs(self.values).sum(axis=0)).ravel()
        totals[np.abs(totals) <= 1e-13 * gross] = 0.0  # These flows offset each other, but for rounding.
        self.book = book(times, totals, past.tenors, np.eye(len(past.tenors)))  #: for moves of the zero rates
        self.covariance = covariance(self.moves, decay=decay)
        self.factors = factorise(self.covariance, factors=factors)
        self.sampler = PortfolioLoss(times, totals, past.tenors, self.factors.loadings)
        self.dv01_by_tenor: Floats = _BASIS_POINT * (self.book.exposures @ totals) + 0.0
        self.holding_dv01: Floats = _BASIS_POINT * (self.values @ times)
        self.holding_values: Floats = np.asarray(self.values.sum(axis=1)).ravel()
        kept = self.holding_values.copy()
        kept[list(self.flows.left_out)] = np.nan
        other_date = date_warnings(holdings, past.as_of)
        self._date_notes = [] if as_of is None else other_date  # The user chose the date, so this is no surprise.
        self.warnings = (
            *holdings.warnings,
            *curves.warnings,
            *self.flows.warnings,
            *past.warnings,
            *(other_date if as_of is None else []),
            *value_warnings(holdings, kept, self.flows.accrued, self.holding_dv01),
        )

    @property
    def has_risk(self) -> bool:
        return bool(self.sampler.delta.any() or self.sampler.gamma.any())

    def variance_left_out(self) -> float:
        """The share of the variance of the book's first-order loss that the dropped components hold."""
        along = (self.book.exposures @ self.book.values) @ self.factors.components
        parts = along**2 * np.maximum(self.factors.eigenvalues, 0.0)
        kept = self.factors.loadings.shape[1]
        return float(parts[kept:].sum() / (parts.sum() or 1.0)) if kept < self.factors.rank else 0.0

    def history_error(self) -> float:
        """The relative standard error of the book's volatility, from its kurtosis and the changes that count."""
        weights = decay_weights(len(self.moves), self.decay)
        losses = self.moves @ (self.book.exposures @ self.book.values)
        if not (spread := losses.std()):
            return 0.0
        kurtosis = max(float(np.mean(((losses - losses.mean()) / spread) ** 4)), 3.0)  # A short history understates it.
        return math.sqrt((kurtosis - 1) * float(weights @ weights)) / 2

    def notes(self) -> list[str]:
        """What was assumed."""
        past, factors, size = self.past, self.factors, len(self.past.tenors)
        scaling = f", scaled by the square root of {self.horizon / past.period:.4g}" * (self.horizon != past.period)
        weighting = "sample covariance" if self.decay is None else f"covariance, with a decay of {self.decay:g},"
        often = _HOW_OFTEN[self.curves.frequency]
        kind = {"par": f"par yields with {often} coupons", "zero": f"zero rates with {often} compounding"}
        notes = [
            f"The history has {counted(len(past.changes), 'change')} from {past.first} to {past.as_of}, each over "
            f"{counted(round(past.period, 2), 'trading day')}{scaling}.",
            f"The curves are {kind[self.curves.kind]}"
            + (f", taken to be in {self.flows.currency}" if self.flows.currency else "")
            + ". They move at once, with no carry, ageing or credit spread.",
            f"The {weighting} of {counted(size, 'zero rate')} has rank {factors.rank}, smallest eigenvalue "
            f"{factors.smallest_eigenvalue:.2g} and condition number {factors.condition:.2g}. Its first principal "
            f"components explain {', '.join(f'{share:.1%}' for share in factors.explained[:3])} of the variance.",
        ]
        if past.period >= 5:
            notes.append("Each row is taken as one day's yields. If rows are averages, risk is about 18% too low.")
        if (kept := factors.loadings.shape[1]) < factors.rank:
            lost = self.variance_left_out()
            notes.append(
                f"Keeping {counted(kept, 'factor')} leaves out {factors.explained[kept:].sum():.2%} of the curve's "
                f"variance and {lost:.2%} of this book's, and so lowers delta-normal VaR by "
                f"{1 - math.sqrt(1 - lost):.2%}. The historical methods keep every factor."
            )
        is_beyond = self.flows.times > past.tenors[-1] + 0.02
        if beyond := np.abs(self.book.values[is_beyond]).sum():
            notes.append(
                f"{beyond / np.abs(self.book.values).sum():.1%} of the value is paid after the last tenor, "
                f"{tenor_label(past.tenors[-1])}, where the zero curve is taken as flat."
            )
        return [*notes, *self._date_notes, *past.notes, *self.curves.notes, *self.holdings.notes]
