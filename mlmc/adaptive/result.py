"""The result of a run."""

import dataclasses
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.base.results import Result
from mlmc.base.tables import table, with_error
from mlmc.estimators.methods import METHODS, MLMC, label

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Level:
    """One level's term, fine − θ coarse. Statistics that do not exist, as where n = 0, are given as 0."""

    level: int
    n: int  #: samples of the term
    theta: float
    weight: float  #: Θ: the product of θ over the finer levels, or ML2R's W. The estimate is Σ weight · mean
    mean: float
    variance: float  #: of one sample, with its floor. The squared standard error is Σ weight² · variance / n
    rho: float  #: the correlation of fine and coarse
    kurtosis: float
    cost: float  #: of one sample, on average


@dataclass(frozen=True)
class Estimate(Result):
    """A value with its errors. Check `converged` before you quote it."""

    value: float
    std_error: float
    bias: float  #: the estimated size of the bias; 0 when the finest level was fixed, infinite if it is unknown
    cost: float  #: in the sampler's unit, pilots included
    seconds: float = dataclasses.field(compare=False)
    converged: bool
    message: str
    seed: int
    method: str
    lam: float | str | None
    penalty: str | None
    levels: tuple[Level, ...] = dataclasses.field(repr=False)
    safeguards: bool = dataclasses.field(default=True, kw_only=True)

    @property
    def rmse(self) -> float:
        """The estimated root-mean-square error: √(std_error² + bias²)."""
        return math.hypot(self.std_error, self.bias)

    @property
    def finest_level(self) -> int:
        return len(self.levels) - 1

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """value ± (t · std_error + bias), with Student's t at Welch and Satterthwaite's degrees of freedom."""
        from scipy.special import stdtrit  # slow to import

        if not 0 < checks.real("confidence", confidence) < 1:
            raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")
        copies, rows = METHODS.get(self.method, MLMC).copies, [row for row in self.levels if row.n]
        parts = [(row.weight**2 * row.variance / row.n, (row.n if copies == 1 else copies) - 1) for row in rows]
        total = sum(part for part, _ in parts)
        degrees = 1 / sum((part / total) ** 2 / n for part, n in parts) if total else math.inf
        half = float(stdtrit(min(degrees, 1e9), (1 + confidence) / 2)) * self.std_error + self.bias
        return self.value - half, self.value + half

    def to_dict(self) -> dict[str, Any]:
        """Plain data, under the same names."""
        data = dataclasses.asdict(self)
        levels = list(data.pop("levels"))
        return data | {"rmse": self.rmse, "finest_level": self.finest_level, "levels": levels}

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the variance, the number of samples and the weight θ of each level.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Three axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from mlmc.plots.levels import levels_figure

        return levels_figure(self.to_dict()["levels"], ax)

    def __rich__(self) -> Group:
        errors = f" (standard error {self.std_error:.2g}, bias {self.bias:.2g})"
        headline = Text.assemble((with_error(self.value, self.rmse), "bold"), errors)
        return Group(headline, describe_run(self), outcome(self.converged, self.message), "", level_table(self))


def describe_run(result: Estimate) -> Text:
    method = label(result.method, result.lam, result.penalty)
    return Text(f"{method}, cost {result.cost:.3g}, {result.seconds:.2f} s, seed {result.seed}")


def outcome(converged: bool, message: str) -> Text:
    return Text(message) if converged else Text.assemble(("NOT CONVERGED. ", "bold red"), message)


def level_table(result: Estimate) -> Table:
    def cells(row: Level) -> list[str]:
        return [
            str(row.level),
            f"{row.n:,}",
            f"{row.theta:.3f}",
            f"{row.weight:.3f}",
            f"{row.mean:.4g}",
            f"{row.variance:.3g}",
            f"{row.rho:.4f}" if row.rho else "-",
            f"{row.kurtosis:.1f}" if row.kurtosis else "-",
            f"{row.cost:,.0f}" if row.cost >= 1000 else f"{row.cost:.3g}",
        ]

    return table([field.name for field in dataclasses.fields(Level)], [cells(row) for row in result.levels if row.n])
