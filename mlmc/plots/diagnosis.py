"""The six panels that readers of MLMC papers expect (Giles, Acta Numerica 24, 2015)."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from mlmc.plots.style import BASELINE, SERIES, legend, level_axis, line_style, panels, plain_log_ticks

_PANELS = {
    "Variances": "variance",
    "Means": "absolute mean",
    "Check of the coupling": "mismatch, in standard errors",
    "Kurtosis": "kurtosis of the correction",
    "Samples of adaptive runs": "number of samples",
    "Cost of adaptive runs": "ε² × cost",
}


def diagnosis_figure(report: Mapping[str, Any], max_check: float, ax: Any = None) -> Figure:
    """`report` is `Diagnosis.to_dict`. A check of the coupling fails beyond ± `max_check`."""
    every, corrections, runs = report["levels"], report["levels"][1:], report["runs"]
    figure, axes = panels(ax, list(_PANELS)[: 6 if runs else 4], columns=2, size=(4.3, 2.9))
    variance, mean, check, kurtosis, *across = axes

    _line(variance, 0, "fine value", [(row["level"], row["variance_fine"]) for row in every])
    _line(variance, 1, _with_rate("β", report["beta"]), [(row["level"], row["variance"]) for row in corrections])
    _line(mean, 0, "fine value", [(row["level"], abs(row["mean_fine"])) for row in every])
    _line(mean, 1, _with_rate("α", report["alpha"]), [(row["level"], abs(row["mean"])) for row in corrections])
    if bars := [(row["level"], abs(row["mean"]), row["mean_error"]) for row in corrections if row["mean"]]:
        levels, means, errors = zip(*bars, strict=True)
        mean.errorbar(levels, means, errors, fmt="none", color=SERIES[1][0])
    _line(kurtosis, 1, None, [(row["level"], row["kurtosis"]) for row in corrections])
    _line(check, 0, None, [(row["level"], row["check"] or 0.0) for row in corrections], log=False)
    for limit in (-max_check, max_check):
        check.axhline(limit, color=BASELINE, linestyle="--", linewidth=1)
    for panel in axes[:5]:
        level_axis(panel)

    if across:
        samples, cost = across
        for index, run in enumerate(runs):
            _line(samples, index, f"ε = {run['rmse']:g}", list(enumerate(run["samples"])))
        for index, (field, label) in enumerate((("plain_cost", "plain Monte Carlo (predicted)"), ("cost", "MLMC"))):
            _line(cost, index, label, [(run["rmse"], run["rmse"] ** 2 * run[field]) for run in runs])
        cost.set(xlabel="target root-mean-square error ε", xscale="log")
        cost.set_xticks([run["rmse"] for run in runs], [f"{run['rmse']:g}" for run in runs])
        cost.xaxis.set_minor_locator(NullLocator())
    for panel, label in zip(axes, _PANELS.values(), strict=False):
        panel.set_ylabel(label)
        plain_log_ticks(panel)
        legend(panel)
    return figure


def _with_rate(symbol: str, rate: float | None) -> str:
    return "correction" if rate is None else f"correction, rate {symbol} = {rate:.2f}"


def _line(ax: Axes, index: int, label: str | None, points: Sequence[tuple[float, float]], *, log: bool = True) -> None:
    """A logarithmic axis has no place for zeros, so they are left out."""
    if shown := [(x, y) for x, y in points if y > 0 or not log]:
        ax.plot(*zip(*shown, strict=True), **line_style(index), label=label)
        ax.set_yscale("log" if log else "linear")
