"""The result of `portfolio_risk`."""

import dataclasses
import datetime
import math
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
from mlmc.risk.revaluation import PortfolioLoss
from mlmc.risk.shares import Shares
from mlmc.risk.wording import tenor_label
from mlmc.rng.factors import Factors

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Position:
    """One holding's part in the result. Its figures are None where it was left out, or where they do not exist."""

    row: int  #: in its file, or else its place in the arrays, from 1
    name: str
    face: float
    value: float | None  #: with accrued interest
    accrued: float | None
    es: float | None  #: its part of the quoted ES; negative for a hedge
    es_share: float | None
    es_share_std_error: float | None
    left_out: str | None  #: why, if it was


@dataclass(frozen=True, eq=False)
class PortfolioRisk(Printable):
    """VaR and ES of holdings by several methods, with what was assumed. Losses are positive."""

    value: float  #: today, with accrued interest
    accrued: float
    currency: str | None
    as_of: datetime.date
    observations: int  #: the changes used
    horizon_days: float  #: trading days
    confidence: float
    method: str  #: the one that `var` and `es` quote
    seed: int
    history_error: float  #: the relative standard error that a short history leaves in every figure of the normal model
    variance_left_out: float  #: the share of this book's variance that `factors` dropped
    methods: dict[str, Figures] = field(repr=False)
    holdings: tuple[Position, ...] = field(repr=False)
    notes: tuple[str, ...] = field(repr=False)
    warnings: tuple[str, ...] = field(repr=False)
    tenors: Floats = field(repr=False)
    factors: Factors = field(repr=False)  #: of the zero rates' move over the horizon
    losses: Floats = field(repr=False)  #: under each change of the history
    sampler: PortfolioLoss = field(repr=False)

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
        """The holdings whose part of ES is largest in size."""
        return sorted((p for p in self.holdings if not p.left_out), key=lambda p: -abs(p.es or 0.0))[:count]

    def to_dict(self) -> dict[str, Any]:
        """Plain data, under the same names. The quoted method's figures are at the top too."""
        data = {f.name: getattr(self, f.name) for f in dataclasses.fields(self) if f.repr}
        methods = {name: _plain(figures) for name, figures in self.methods.items()}
        factors = {name: getattr(self.factors, name) for name in ("rank", "method", "smallest_eigenvalue", "condition")}
        factors |= {"used": self.factors.loadings.shape[1], "explained": self.factors.explained.tolist()}
        data |= methods[self.method] | {"as_of": str(self.as_of), "converged": self.converged, "message": self.message}
        data |= {"methods": methods, "tenors": self.tenors.tolist(), "factors": factors}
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
        return portfolio_tables(self)


def _plain(figures: Figures) -> dict[str, Any]:
    data, run = {name: value for name, value in vars(figures).items() if name != "run"}, figures.run
    return data | {"cost": run and run.var.cost, "converged": run.converged if run else True}


def summarise(
    model: Model, methods: dict[str, Figures], method: str, shares: Shares, losses: Floats, confidence: float, seed: int
) -> PortfolioRisk:
    holdings, flows, notes = model.holdings, model.flows, model.notes()
    values = np.asarray(model.values.sum(axis=1)).ravel()
    table = np.column_stack([values, flows.accrued, shares.share * methods[method].es, *shares]) + 0.0
    table[list(flows.left_out)] = np.nan
    positions = []
    for index, (face, row) in enumerate(zip(holdings.face.tolist(), table.tolist(), strict=True)):
        value, accrued, es, share, error = (None if math.isnan(x) else x for x in row)
        name, reason = holdings.name[index], flows.left_out.get(index)
        positions.append(Position(holdings.rows[index], name, face, value, accrued, es, share, error, reason))
    if len(model.sampler.books) == 1 and any(
        figures.run and not METHODS.get(name, MLMC).is_single_level for name, figures in methods.items()
    ):
        notes.append("Flows fall on too few dates for a coarser grid to pay, so multilevel runs have one level.")
    if reductions := {name: figures.reduce for name, figures in methods.items() if figures.reduce}:
        users = {reduce: [name for name in reductions if reductions[name] == reduce] for reduce in reductions.values()}
        notes.append(" ".join(described(reduce, names) for reduce, names in users.items()))
    return PortfolioRisk(
        value=float(values.sum()),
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
        holdings=tuple(positions),
        notes=tuple(notes),
        warnings=(*flows.warnings, *model.past.warnings),
        tenors=model.past.tenors,
        factors=model.factors,
        losses=losses,
        sampler=model.sampler,
    )
