"""The six panels that readers of MLMC papers expect."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from mlmc.plots.style import BASELINE, SERIES, level_axis, new_figure, plain_log_ticks
from mlmc.studies.findings import MAX_CHECK

if TYPE_CHECKING:
    from mlmc.studies.diagnosis import Diagnosis


def diagnosis_figure(report: "Diagnosis") -> Figure:
    figure, axes = new_figure(3 if report.runs else 2, 2, width=9, height=9.6 if report.runs else 6.4)
    variance, mean, check, kurtosis, *across = axes.flat
    every, above = report.levels, report.levels[1:]
    figure.suptitle(f"{report.problem}, {every[0].n:,} samples a level", parse_math=False)

    _line(variance, 0, "fine value", [(row.level, row.variance_fine) for row in every])
    _line(variance, 1, _titled("β", report.beta), [(row.level, row.variance) for row in above])
    _line(mean, 0, "fine value", [(row.level, abs(row.mean_fine)) for row in every])
    _line(mean, 1, _titled("α", report.alpha), [(row.level, abs(row.mean)) for row in above])
    seen = [row for row in above if row.mean]
    errors = [row.mean_error for row in seen]
    mean.errorbar([r.level for r in seen], [abs(r.mean) for r in seen], errors, fmt="none", color=SERIES[1][0])
    _line(kurtosis, 1, None, [(row.level, row.kurtosis) for row in above])
    _line(check, 0, None, [(row.level, row.check or 0.0) for row in above], log=False)
    for limit in (-MAX_CHECK, MAX_CHECK):
        check.axhline(limit, color=BASELINE, linestyle="--", linewidth=1)
    labels = ("variance", "|mean|", "coupling check (standard errors)", "kurtosis of the correction", "samples")
    for ax, label in zip(axes.flat, labels, strict=False):
        ax.set_ylabel(label)
        level_axis(ax)

    if across:
        samples, cost = across
        for index, run in enumerate(report.runs):
            _line(samples, index, f"ε = {run.rmse:g}", list(enumerate(run.samples)))
        _line(cost, 0, "plain Monte Carlo (predicted)", [(r.rmse, r.rmse**2 * r.plain_cost) for r in report.runs])
        _line(cost, 1, "MLMC", [(r.rmse, r.rmse**2 * r.cost) for r in report.runs])
        cost.set(xlabel="ε", ylabel="ε² × cost", xscale="log")
        cost.set_xticks([run.rmse for run in report.runs], [f"{run.rmse:g}" for run in report.runs])
        cost.xaxis.set_minor_formatter(NullFormatter())
    for ax in axes.flat:
        plain_log_ticks(ax)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(frameon=False, fontsize=9)
    return figure


def _titled(symbol: str, rate: float | None) -> str:
    return "correction" if rate is None else f"correction, {symbol} = {rate:.2f}"


def _line(ax: Any, index: int, label: str | None, points: Sequence[tuple[float, float]], *, log: bool = True) -> None:
    """A logarithmic axis has no place for zeros, so they are left out."""
    if shown := [(x, y) for x, y in points if y > 0 or not log]:
        colour, marker = SERIES[index % len(SERIES)]
        ax.plot(*zip(*shown, strict=True), color=colour, marker=marker, markersize=4, label=label)
        ax.set_yscale("log" if log else "linear")
