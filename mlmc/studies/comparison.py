"""The result of `compare`."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from mlmc.adaptive.result import outcome
from mlmc.base.files import csv_bytes
from mlmc.base.results import Result
from mlmc.base.tables import rounded, table, with_error
from mlmc.estimators.methods import label

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CSV_VERSION = 1
_STUDIES = ("runs", "pilots", "budget_runs")
CSV_COLUMNS = (
    *("format_version", "problem", "seed", "study", "method", "lam", "penalty", "pilot", "finest_level", "repeats"),
    *("relative_cost", "relative_cost_error", "cost", "value", "rmse", "es", "es_rmse", "true_rmse", "converged"),
    *("relative_mse", "relative_mse_error", "guarded", "over_wmlmc", "over_wmlmc_error", "planned_cost"),
    *("planned_cost_error", "planned_variance", "planned_variance_error", "budget_variance", "budget_variance_error"),
)


@dataclass(frozen=True)
class Row:
    method: str
    lam: float | str | None
    penalty: str | None
    repeats: int
    finest_level: int
    relative_cost: float
    relative_cost_error: float  #: its standard error

    @property
    def label(self) -> str:
        return label(self.method, self.lam, self.penalty)

    def figure(self, name: str) -> tuple[float, float]:
        """The field of this name, and its standard error."""
        return getattr(self, name), getattr(self, f"{name}_error")


@dataclass(frozen=True)
class RunRow(Row):
    """Whole adaptive runs of one method. `relative_cost` is their mean cost over MLMC's."""

    cost: float  #: the mean
    seconds: float = dataclasses.field(compare=False)  #: the median
    value: float  #: of the first run, as are `finest_level` and the next three
    rmse: float
    es: float | None
    es_rmse: float | None
    true_rmse: float | None  #: over the runs, where the exact value is known
    converged: bool  #: whether every run did
    relative_mse: float | None = None  #: the mean of the squared error that they report, over MLMC's
    relative_mse_error: float | None = None


@dataclass(frozen=True)
class PilotRow(Row):
    """Weights fitted to pilots of one size. `relative_cost` is their mean cost at equal variance over exact WMLMC's.

    That cost takes the counts from the exact moments. The planned and budget figures take them from the pilot too.
    """

    pilot: int
    guarded: bool = True  #: whether the pilot's variances had the driver's guards
    over_wmlmc: float | None = None  #: `relative_cost` over that of "wmlmc", guarded alike
    over_wmlmc_error: float | None = None
    planned_cost: float | None = None  #: of the run that a pilot plans for a variance, over the least
    planned_cost_error: float | None = None
    planned_variance: float | None = None  #: that this run really has, over the one asked for
    planned_variance_error: float | None = None
    budget_variance: float | None = None  #: of the run that a pilot plans for a budget, over the least
    budget_variance_error: float | None = None
    theta: tuple[float, ...] = ()  #: by level, the median over the pilots
    theta_low: tuple[float, ...] = ()  #: their 10% point
    theta_high: tuple[float, ...] = ()  #: and their 90% point

    @property
    def label(self) -> str:
        return super().label + ("" if self.guarded else ", unguarded")


@dataclass(frozen=True)
class Comparison(Result):
    """The result of `compare`. The fields of its rows are the columns of compare.csv, which the manual describes.

    Attributes
    ----------
    problem : str
        The name of the sampler.
    confidence : float or None
        The confidence of the value at risk, or None if the methods estimated a mean.
    title : str
        The two together, as a heading.
    exact : float or None
        The true value, if it is known.
    seed : int
        The seed that repeats the comparison.
    runs : tuple
        A row for each method's adaptive runs. Its `relative_cost` is their mean cost over that of MLMC.
    budget_runs : tuple
        The same at a fixed budget, if one was given.
    pilots : tuple
        A row for each method and size of pilot run. Its `relative_cost` is the cost at equal variance over that with
        exact weights. Its `theta` is the median weight of each level, and `theta_low` and `theta_high` are the 10% and
        90% points.
    converged : bool
        Whether every run met its target.
    message : str
        Why a run did not, if one did not.

    Examples
    --------
    >>> import mlmc
    >>> call = mlmc.problems.get("european")
    >>> found = mlmc.compare(call, methods=["mlmc", "wmlmc"], rmse=0.2, pilots=[30], pilot_repeats=5, seed=1)
    >>> [row.method for row in found.runs]
    ['mlmc', 'wmlmc']
    """

    problem: str
    confidence: float | None
    exact: float | None
    seed: int
    runs: tuple[RunRow, ...]
    pilots: tuple[PilotRow, ...]
    message: str
    budget_runs: tuple[RunRow, ...] = ()

    @property
    def converged(self) -> bool:
        return all(row.converged for row in self.runs + self.budget_runs)

    @property
    def title(self) -> str:
        return self.problem if self.confidence is None else f"{self.problem}, {100 * self.confidence:g}% VaR"

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns
        -------
        dict
            The attributes, under the same names.
        """
        data = dataclasses.asdict(self)
        lists = {study: list(data[study]) for study in _STUDIES}
        for row in lists["pilots"]:
            row.update({name: list(cell) for name, cell in row.items() if isinstance(cell, tuple)})
        return data | lists | {"converged": self.converged}

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the relative cost of each method, with bars of one standard error.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            The axes to draw on, row by row. There is a row for the adaptive runs, one for the runs at a fixed budget
            if there are any, and one for the pilots; and a column for each penalty. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from mlmc.plots.comparison import comparison_figure

        return comparison_figure({self.title: self.to_dict()}, ax)

    def __rich__(self) -> Group:
        exact = "" if self.exact is None else f", exact {self.exact:.6g}"
        pilots = self.pilots[0]
        return Group(
            Text.assemble((self.title, "bold"), f"{exact}, seed {self.seed}"),
            Text(f"\nAdaptive runs: the first result, its finest level L, and the mean cost of {self.runs[0].repeats}"),
            _run_table(self.runs, "cost", "relative_cost"),
            *([Text("\nThe same at a fixed budget: the mean of the squared error reported")] * bool(self.budget_runs)),
            *([_run_table(self.budget_runs, "MSE", "relative_mse")] if self.budget_runs else []),
            *([] if self.converged else [outcome(False, self.message)]),
            Text(f"\n{pilots.repeats} pilots with L fixed at {pilots.finest_level}: cost over that of exact weights"),
            pilot_table(self.pilots, "relative_cost"),
        )


def _run_table(runs: Sequence[RunRow], heading: str, figure: str) -> Table:
    def cells(row: RunRow) -> dict[str, str | None]:
        return {
            "method": row.label + ("" if row.converged else " (missed)"),
            "value" if row.es is None else "VaR": with_error(row.value, row.rmse),
            "ES": None if row.es is None else with_error(row.es, row.es_rmse or 0.0),
            "L": str(row.finest_level),
            f"{heading} / mlmc": "{:.2f} +/- {:.2f}".format(*row.figure(figure)),
            "seconds": rounded(row.seconds, max(row.seconds, 0.1)),
        }

    rows = [{name: cell for name, cell in cells(row).items() if cell} for row in runs]
    return table(list(rows[0]), [list(row.values()) for row in rows], left=1)


def pilot_table(pilots: Sequence[PilotRow], figure: str) -> Table:
    rows: dict[str, list[str]] = {}
    for row in pilots:
        value, error = row.figure(figure)
        places = 3 if value < 10 else 1
        cell = f"{value:.{places}f}" + (f" +/- {error:.{places}f}" if error else " " * 10)
        rows.setdefault(row.label, [row.label]).append(cell)
    sizes = dict.fromkeys(f"pilot of {row.pilot:,}" for row in pilots)
    return table(["method", *sizes], rows.values(), left=1)


def csv_rows(comparison: Comparison) -> Iterator[dict[str, Any]]:
    """Every row of every table. `CSV_COLUMNS` leaves out the timings, so that one seed gives one file."""
    for study in _STUDIES:
        first = {"format_version": CSV_VERSION, "problem": comparison.problem, "seed": comparison.seed, "study": study}
        yield from (first | dataclasses.asdict(row) for row in getattr(comparison, study))


def as_csv(comparisons: Sequence[Comparison]) -> bytes:
    return csv_bytes(CSV_COLUMNS, (row for comparison in comparisons for row in csv_rows(comparison)))


def overview(comparisons: Sequence[Comparison]) -> Group:
    """One short table of the adaptive runs on several problems."""
    words = {"mc": "plain Monte Carlo", "mlmc": "standard MLMC", "wmlmc": "weighted MLMC", "blue": "groups of levels"}
    rows = [
        [
            same[0].label,
            "regularised weights" if same[0].penalty else words.get(same[0].method, ""),
            *(
                "{:.2f} +/- {:.2f}".format(*row.figure("relative_cost")) + " (missed)" * (not row.converged)
                for row in same
            ),
        ]
        for same in zip(*(comparison.runs for comparison in comparisons), strict=True)
    ]
    found = [(each, next(row for row in each.runs if row.method == "mlmc")) for each in comparisons]
    return Group(
        *(
            Text(
                f"{each.title}: {with_error(row.value, row.rmse)}"
                + (f" (exact {each.exact:.4g})" if each.exact else "")
            )
            for each, row in found
        ),
        Text("\nThe time steps needed for that error, relative to standard MLMC. Lower is better.\n"),
        table(["method", "", *(comparison.title for comparison in comparisons)], rows, left=2),
        Text(
            f"\nEach figure is the mean of {found[0][1].repeats} runs, with its standard error.\n"
            f"lam is the strength of a penalty that makes the weights less noisy. The seed is {comparisons[0].seed}."
        ),
        *(outcome(False, each.message) for each in comparisons if not each.converged),
    )
