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

MAX_CHECK = 4.0  # standard errors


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
    """The result of `diagnose`.

    Attributes
    ----------
    problem : str
        The name of the sampler.
    refinement : int
        The factor M by which the step shrinks from one level to the next.
    seed : int
        The seed that repeats the result.
    levels : tuple
        A row for each `level`, with its `n` samples. It has the `mean_fine` and `variance_fine` of the fine value; the
        `mean`, `mean_error`, `variance` and `kurtosis` of the correction, fine − coarse; the correlation `rho` of fine
        and coarse; and the `cost` of a sample. Its `check` is the coarse mean less the fine mean of the level below,
        in standard errors.
    alpha, beta, gamma : float or None
        On level l, the correction's mean is proportional to M^(−alpha l), its variance to M^(−beta l) and its cost to
        M^(gamma l). A rate that the samples cannot determine is None, and a warning says why.
    alpha_error, beta_error, gamma_error : float or None
        Their standard errors.
    complexity : str
        How the cost grows as the error falls, in words.
    runs : tuple
        A row for each adaptive run, with its target `rmse`, `value`, `samples` by level, `cost` and `converged`. Its
        `plain_cost` is what plain Monte Carlo would cost, for the same finest level and standard error.
    warnings : tuple of str
        What may be wrong with the sampler.
    sizes : tuple of float
        The root mean square of the correction on each level from 1 on, from the few samples with which a run looks
        ahead. It is None where the values were not finite.

    Examples
    --------
    >>> import mlmc
    >>> report = mlmc.diagnose(mlmc.problems.get("european"), finest_level=3, rmse=[], seed=1)
    >>> [row.level for row in report.levels]
    [0, 1, 2, 3]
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
    complexity: str
    runs: tuple[ErrorCheck, ...] = dataclasses.field(repr=False)
    warnings: tuple[str, ...]
    sizes: tuple[float | None, ...] = dataclasses.field(default=(), repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns
        -------
        dict
            The attributes, under the same names.
        """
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
        if self.sizes:
            sizes = ", ".join("not finite" if size is None else f"{size:.2g}" for size in self.sizes)
            parts += [Text(f"\nRoot mean square of Y on levels 1 to {len(self.sizes)}, from a few samples: {sizes}")]
        if self.runs:
            headers = ["eps", "value", "L", "first n", "last n", "eps^2 cost", "plain MC", "saving"]
            parts += ["", table(headers, map(_run_cells, self.runs))]
        notes = [Text.assemble(("Warning: ", "bold red"), warning) for warning in self.warnings]
        return Group(*parts, "", *(notes or [Text("No warnings.")]))


def _run_cells(run: ErrorCheck) -> list[str]:
    counts = (str(len(run.samples) - 1), f"{run.samples[0]:,}", f"{run.samples[-1]:,}")
    costs = (f"{run.rmse**2 * cost:.3g}" for cost in (run.cost, run.plain_cost))
    return [f"{run.rmse:g}", f"{run.value:.6g}", *counts, *costs, f"{run.plain_cost / run.cost:.2f}"]
