"""The result of `compare`."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from mlmc.core.files import csv_bytes
from mlmc.core.tables import rounded, table, with_error
from mlmc.estimators.methods import Method
from mlmc.estimators.result import outcome
from mlmc.runtime.saving import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CSV_VERSION = 1
_CSV_COLUMNS = (
    *("format_version", "problem", "seed", "study", "method", "lam", "penalty", "pilot", "finest_level", "repeats"),
    *("relative_cost", "relative_cost_error", "cost", "value", "rmse", "es", "es_rmse", "true_rmse", "converged"),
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
        return str(Method(self.method, self.lam, self.penalty))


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


@dataclass(frozen=True)
class PilotRow(Row):
    """Weights fitted to pilots of one size. `relative_cost` is their mean cost at equal variance over the least."""

    pilot: int


@dataclass(frozen=True)
class Comparison(Result):
    problem: str
    confidence: float | None  #: None unless the values are VaR
    exact: float | None
    seed: int
    runs: tuple[RunRow, ...]
    pilots: tuple[PilotRow, ...]
    message: str  #: why a run did not converge, if one did not

    @property
    def converged(self) -> bool:
        return all(row.converged for row in self.runs)

    @property
    def title(self) -> str:
        return self.problem if self.confidence is None else f"{self.problem}, {100 * self.confidence:g}% VaR"

    def to_dict(self) -> dict[str, Any]:
        data = dataclasses.asdict(self)
        return data | {"runs": list(data["runs"]), "pilots": list(data["pilots"]), "converged": self.converged}

    def plot(self) -> "Figure":
        from mlmc.plots.comparison import comparison_figure

        return comparison_figure([self])

    def __rich__(self) -> Group:
        exact = "" if self.exact is None else f", exact {self.exact:.6g}"
        pilots = self.pilots[0]
        return Group(
            Text.assemble((self.title, "bold"), f"{exact}, seed {self.seed}"),
            Text(f"\nWhole runs, each choosing its L: the first result, and the mean cost of {self.runs[0].repeats}"),
            self._run_table(),
            *([] if self.converged else [outcome(False, self.message)]),
            Text(f"\nL fixed at {pilots.finest_level}: cost at equal variance over the least, {pilots.repeats} pilots"),
            self._pilot_table(),
        )

    def _run_table(self) -> Table:
        def cells(row: RunRow) -> dict[str, str | None]:
            return {
                "method": row.label + ("" if row.converged else " (missed)"),
                "value" if row.es is None else "VaR": with_error(row.value, row.rmse),
                "ES": None if row.es is None else with_error(row.es, row.es_rmse or 0.0),
                "L": str(row.finest_level),
                "cost / mlmc": f"{row.relative_cost:.2f} +/- {row.relative_cost_error:.2f}",
                "seconds": rounded(row.seconds, max(row.seconds, 0.1)),
            }

        rows = [{name: cell for name, cell in cells(row).items() if cell} for row in self.runs]
        return table(list(rows[0]), [list(row.values()) for row in rows], left=1)

    def _pilot_table(self) -> Table:
        rows: dict[str, list[str]] = {}
        for row in self.pilots:
            error = f" +/- {row.relative_cost_error:.3f}" if row.relative_cost_error else " " * 10
            rows.setdefault(row.label, [row.label]).append(f"{row.relative_cost:.3f}{error}")
        sizes = dict.fromkeys(f"pilot of {row.pilot:,}" for row in self.pilots)
        return table(["method", *sizes], rows.values(), left=1)


def as_csv(comparisons: Sequence[Comparison]) -> bytes:
    """Every row of every table, less the timings, so that one seed gives one file."""
    rows = (
        {"format_version": CSV_VERSION, "problem": c.problem, "seed": c.seed, "study": study} | dataclasses.asdict(row)
        for c in comparisons
        for study, group in (("runs", c.runs), ("pilots", c.pilots))
        for row in group
    )
    return csv_bytes(_CSV_COLUMNS, rows)
