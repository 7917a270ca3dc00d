"""The result of `portfolio_risk`."""

import dataclasses
import datetime
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Group

from mlmc.base.checks import Floats
from mlmc.base.tables import Printable
from mlmc.estimators.methods import METHODS, MLMC
from mlmc.quantiles.reduction import described
from mlmc.risk.display import SHOWN, label, portfolio_tables
from mlmc.risk.figures import Figures
from mlmc.risk.model import Model
from mlmc.risk.positions import Position, positions
from mlmc.risk.revaluation import PortfolioLoss
from mlmc.risk.shares import Shares
from mlmc.risk.wording import tenor_label
from mlmc.rng.factors import Factors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class PortfolioRisk(Printable):
    """The value at risk (VaR) and expected shortfall (ES) of holdings by several methods. Losses are positive.

    Printing it shows the figures, the warnings and everything that was assumed.

    Attributes
    ----------
    var, es : float
        The figures of the quoted method.
    method : str
        The name of the quoted method.
    methods : dict of str to Figures
        The figures of every method that was run.
    converged, message : bool, str
        Whether every simulation met its target, and if not, why.
    warnings, notes : tuple of str
        What may make the figures wrong, and what was assumed.
    value, accrued : float
        The value on the valuation date, and the accrued interest that it includes.
    dv01 : float
        The loss, to first order, if every continuously compounded zero rate rises by one basis point.
    tenors, dv01_by_tenor : ndarray
        The tenors in years, and the loss if the zero rate at just that tenor rises. The losses add up to `dv01`.
    holdings : tuple of Position
        Each holding's value, DV01 and share of the ES.
    currency : str or None
        The currency of the holdings that were valued, if they name one.
    as_of : datetime.date
        The valuation date.
    horizon_days, confidence : float
        The horizon in trading days, and the confidence level as a fraction.
    observations, losses : int, ndarray
        The number of past changes of the curve that were used, and the loss under each.
    history_error : float
        The relative standard error that the limited history leaves in every figure that takes moves as normal.
    factors : Factors
        The factorised covariance of the zero rates' move over the horizon.
    variance_left_out : float
        The share of the variance of the loss that was dropped by keeping only some factors.
    sampler : Sampler
        The loss as a function of standard normals z, with ``dimension(level)`` and ``evaluate(level, z)``. To second
        order it is ``delta @ z + z @ gamma @ z / 2``, and the sampler has `delta` and `gamma` as attributes.
    seed : int
        The seed that repeats the simulations.

    Examples
    --------
    >>> from mlmc.risk import example, portfolio_risk
    >>> risk = portfolio_risk(*example(), method="historical")
    >>> str(risk.as_of), risk.observations, risk.es > risk.var > risk.dv01 > 0
    ('2024-12-31', 250, True)
    """

    value: float
    accrued: float
    currency: str | None
    as_of: datetime.date
    observations: int
    horizon_days: float
    confidence: float
    method: str
    seed: int
    history_error: float
    variance_left_out: float
    methods: dict[str, Figures] = field(repr=False)
    holdings: tuple[Position, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    tenors: Floats = field(repr=False)
    factors: Factors = field(repr=False)
    losses: Floats = field(repr=False)
    sampler: PortfolioLoss = field(repr=False)
    dv01_by_tenor: Floats = field(repr=False)

    @property
    def dv01(self) -> float:
        return float(self.dv01_by_tenor.sum())

    @property
    def var(self) -> float:
        return self.methods[self.method].var

    @property
    def es(self) -> float:
        return self.methods[self.method].es

    @property
    def converged(self) -> bool:
        return all(figures.run.converged for figures in self.methods.values() if figures.run)

    @property
    def message(self) -> str:
        """Which simulations missed their target, and why; empty if none did."""
        runs = {name: figures.run for name, figures in self.methods.items() if figures.run}
        return " ".join(f"{name}: {run.message}" for name, run in runs.items() if not run.converged)

    def largest(self, count: int) -> list[Position]:
        """The holdings whose part of the ES is largest in size.

        Parameters
        ----------
        count : int
            The number of holdings to return.

        Returns
        -------
        list of Position
            The holdings, with the largest part first.
        """
        return sorted((p for p in self.holdings if not p.left_out), key=lambda p: -abs(p.es or 0.0))[:count]

    def to_dict(self) -> dict[str, Any]:
        """The result as plain data, ready for JSON.

        Returns
        -------
        dict
            The attributes under their own names, with the quoted method's figures at the top too.
        """
        data = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.repr}
        methods = {name: _plain(figures) for name, figures in self.methods.items()}
        factors = {name: getattr(self.factors, name) for name in ("rank", "method", "smallest_eigenvalue", "condition")}
        factors |= {"used": self.factors.loadings.shape[1], "explained": self.factors.explained.tolist()}
        data |= methods[self.method] | {"as_of": str(self.as_of), "converged": self.converged, "message": self.message}
        data |= {"methods": methods, "tenors": self.tenors.tolist(), "factors": factors}
        data |= {"dv01": self.dv01, "dv01_by_tenor": self.dv01_by_tenor.tolist()}
        data |= {"holdings": [dict(vars(position)) for position in self.holdings]}
        return data | {"notes": list(self.notes), "warnings": list(self.warnings)}

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the distribution of losses, the methods, the principal components and the largest shares of ES.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Four axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from mlmc.plots.portfolio import Portfolio, portfolio_figure

        # The coarsest grid keeps every delta, which is as close as a histogram can show.
        simulated = self.sampler.sample(0, 100_000, seed=self.seed).fine
        rank, tenors = self.factors.rank, [tenor_label(tenor) for tenor in self.tenors]
        components = self.factors.components[:, :rank] * np.sqrt(self.factors.eigenvalues[:rank])
        shares = [(position.row, label(position), position.es_share or 0.0) for position in self.largest(SHOWN)]
        return portfolio_figure(Portfolio(self.to_dict(), self.losses, simulated, tenors, components, shares), ax)

    def __rich__(self) -> Group:
        return portfolio_tables(self.to_dict(), self.largest(SHOWN))


def _plain(figures: Figures) -> dict[str, Any]:
    data, run = {name: value for name, value in vars(figures).items() if name != "run"}, figures.run
    return data | {"cost": run and run.var.cost, "converged": run.converged if run else True}


def summarise(
    model: Model, methods: dict[str, Figures], method: str, shares: Shares, losses: Floats, confidence: float, seed: int
) -> PortfolioRisk:
    flows, notes = model.flows, model.notes()
    if len(model.sampler.books) == 1 and any(
        figures.run and not METHODS.get(name, MLMC).is_single_level for name, figures in methods.items()
    ):
        notes.append("The cash flows fall on too few dates for a coarser grid to save time, so there is one level.")
    if reductions := {name: figures.reduce for name, figures in methods.items() if figures.reduce}:
        users = {reduce: [name for name in reductions if reductions[name] == reduce] for reduce in reductions.values()}
        notes.append(" ".join(described(reduce, names) for reduce, names in users.items()))
    return PortfolioRisk(
        value=float(model.holding_values.sum()),
        accrued=float(flows.accrued.sum()),
        currency=flows.currency,
        as_of=datetime.date.fromisoformat(str(model.past.as_of)),
        observations=len(model.moves),
        horizon_days=float(model.horizon),
        confidence=confidence,
        method=method,
        seed=seed,
        history_error=model.history_error(),
        variance_left_out=model.variance_left_out(),
        methods=methods,
        holdings=positions(model, shares, methods[method].es),
        notes=tuple(notes),
        warnings=model.warnings,
        tenors=model.past.tenors,
        factors=model.factors,
        losses=losses,
        sampler=model.sampler,
        dv01_by_tenor=model.dv01_by_tenor,
    )
