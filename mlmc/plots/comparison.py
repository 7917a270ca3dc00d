"""Cost against λ: a column for each problem, with whole runs above and pilot-fitted weights below."""

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullLocator

from mlmc.plots.style import BASELINE, SERIES, new_figure

if TYPE_CHECKING:
    from mlmc.studies.comparison import Comparison, Row

_BASELINES = {"mc": ("plain MC", ":"), "mlmc": ("MLMC", "--")}
_OTHER_BASELINE = ("MLMC, best first level", (0, (6, 6)))


def comparison_figure(comparisons: Sequence["Comparison"]) -> Figure:
    figure, axes = new_figure(2, len(comparisons), width=5.8 * len(comparisons), height=8.6)
    for (top, bottom), comparison in zip(axes.T, comparisons, strict=True):
        runs, pilots = comparison.runs, comparison.pilots
        _panel(top, {"weighted": runs}, "cost / MLMC's cost")
        missed = "" if comparison.converged else " (some missed their target)"
        top.set_title(f"{comparison.title}\n{runs[0].repeats} whole runs{missed}", parse_math=False)
        sizes = {f"pilot of {row.pilot:,}": [r for r in pilots if r.pilot == row.pilot] for row in pilots}
        _panel(bottom, sizes, "cost / least possible")
        fixed = f"L = {pilots[0].finest_level}, equal variance, weights from {pilots[0].repeats} pilots"
        bottom.set_title(f"\n{comparison.title}\n{fixed}", parse_math=False)
    figure.supxlabel("Bars and bands are one standard error. Lower is better.", fontsize=9)
    return figure


def _panel(ax: Any, series: Mapping[str, Sequence["Row"]], label: str) -> None:
    for (name, rows), (colour, marker) in zip(series.items(), itertools.cycle(SERIES)):
        fixed = [row for row in rows if row.method == "wmlmc" or isinstance(row.lam, float)]
        fixed.sort(key=lambda row: row.lam or 0.0)
        automatic = [row for row in rows if row.lam == "auto"]
        for start, group, legend in ((0, fixed, name), (len(fixed), automatic, None)):
            costs, errors = [row.relative_cost for row in group], [row.relative_cost_error for row in group]
            ax.errorbar(
                range(start, start + len(group)), costs, errors, color=colour, marker=marker, capsize=2, label=legend
            )
    highest = max(row.relative_cost for row in fixed)
    for row in rows:
        if row.lam is None and row.method != "wmlmc":
            _baseline(ax, row, off_scale=row.relative_cost > 1.5 * highest)
    ticks = [f"{row.lam:g}" if row.lam is not None else "0\nWMLMC" for row in fixed] + ["auto"] * len(automatic)
    ax.set_xticks(range(len(ticks)), ticks)
    ax.set(xlabel=f"λ (penalty: {rows[-1].penalty})", ylabel=label, yscale="log")
    low, high = ax.get_ylim()
    multiples = (1, 1.5, 2, 3, 5, 7) if high < 30 * low else (1, 3)
    ax.yaxis.set_major_locator(MaxNLocator(6) if high < 3 * low else LogLocator(subs=multiples))
    ax.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2, frameon=False, fontsize=9)


def _baseline(ax: Any, row: "Row", *, off_scale: bool) -> None:
    """One that is far above the curves would flatten them, so it stands only in the legend."""
    name, dashes = _BASELINES.get(row.method, _OTHER_BASELINE)
    cost, error = row.relative_cost, row.relative_cost_error
    if off_scale:
        ax.plot([], [], linestyle="none", label=f"{name}: {cost:.2f}, off the scale")
    else:
        ax.axhline(cost, color=BASELINE, linestyle=dashes, linewidth=1.1, label=f"{name}: {cost:.2f}")
        ax.axhspan(max(cost - error, cost / 2), cost + error, color=BASELINE, alpha=0.08, linewidth=0)
