"""The result of `diagnose`."""

import dataclasses
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.console import Group, RenderableType
from rich.text import Text

from mlmc.base.results import Result
from mlmc.base.tables import table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class LevelCheck:
    """One level, as it was measured. P is the fine value, and Y = fine − coarse the correction."""

    level: int
    n: int
    mean_fine: float
    variance_fine: float
    mean: float  #: of Y, as are the next three
    mean_error: float
    variance: float
    kurtosis: float  #: 0 if Y does not vary
    rho: float | None  #: of fine and coarse; None where it does not exist or is not known
    cost: float
    check: float | None  #: the coarse mean less the fine mean one level down, in standard errors


@dataclass(frozen=True)
class ErrorCheck:
    """One adaptive MLMC run."""

    rmse: float  #: asked for
    value: float
    samples: tuple[int, ...]
    cost: float
    plain_cost: float  #: what plain Monte Carlo would pay for the same finest level and standard error
    converged: bool


@dataclass(frozen=True)
class Diagnosis(Result):
    """The rates are in powers of the refinement M: mean ∝ M^(−α l), variance ∝ M^(−β l) and cost ∝ M^(γ l).

    One that the samples cannot fix is None, and a warning says why.
    """

    problem: str
    refinement: int
    seed: int
    levels: tuple[LevelCheck, ...] = dataclasses.field(repr=False)
    alpha: float | None
    alpha_error: float | None
    beta: float | None
    beta_error: float | None
    gamma: float | None
    gamma_error: float | None
    complexity: str  #: how the cost grows as the error falls, in words
    runs: tuple[ErrorCheck, ...] = dataclasses.field(repr=False)
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the variance, mean, coupling check and kurtosis by level, and the samples and cost of the runs.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Six axes to draw on, or four if there are no adaptive runs. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from mlmc.plots.diagnosis import diagnosis_figure
        from mlmc.studies.findings import MAX_CHECK

        return diagnosis_figure(self.to_dict(), MAX_CHECK, ax)

    def __rich__(self) -> Group:
        def shown(value: float | None, form: str) -> str:
            return "-" if value is None else format(value, form)

        def rate(name: str) -> str:
            value, error = getattr(self, name), getattr(self, f"{name}_error")
            return f"{name} unknown" if value is None else f"{name} {value:.2f} +/- {error:.2f}"

        rows = [
            [
                *(str(row.level), f"{row.mean_fine:.5g}", f"{row.variance_fine:.3g}"),
                *(f"{row.mean:.3g}", f"{row.variance:.3g}", shown(row.rho, ".4f")),
                *(shown(row.kurtosis or None, ".0f"), f"{row.cost:.4g}", shown(row.check, ".1f")),
            ]
            for row in self.levels
        ]
        parts: list[RenderableType] = [
            Text.assemble((self.problem, "bold"), f", {self.levels[0].n:,} samples a level, seed {self.seed}"),
            Text("P is the fine value, and Y = fine - coarse. check should stay within +/- 4.\n"),
            table(["level", "mean P", "var P", "mean Y", "var Y", "rho", "kurtosis", "cost", "check"], rows),
            Text("\n" + ", ".join(map(rate, ("alpha", "beta", "gamma"))), style="bold"),
            Text(self.complexity),
        ]
        if self.runs:
            headers = ["eps", "value", "L", "first n", "last n", "eps^2 cost", "plain MC", "saving"]
            parts += ["", table(headers, map(_run_cells, self.runs))]
        notes = [Text.assemble(("Warning: ", "bold red"), warning) for warning in self.warnings]
        return Group(*parts, "", *(notes or [Text("No warnings.")]))


def _run_cells(run: ErrorCheck) -> list[str]:
    counts = (str(len(run.samples) - 1), f"{run.samples[0]:,}", f"{run.samples[-1]:,}")
    costs = (f"{run.rmse**2 * cost:.3g}" for cost in (run.cost, run.plain_cost))
    return [f"{run.rmse:g}", f"{run.value:.6g}", *counts, *costs, f"{run.plain_cost / run.cost:.2f}"]
