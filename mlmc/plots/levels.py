"""An estimate, level by level."""

from typing import TYPE_CHECKING

from matplotlib.figure import Figure

from mlmc.plots.style import SERIES, level_axis, new_figure, plain_log_ticks

if TYPE_CHECKING:
    from mlmc.adaptive.result import Estimate


def levels_figure(result: "Estimate") -> Figure:
    figure, axes = new_figure(1, 3, width=10, height=3)
    rows = [row for row in result.levels if row.n]
    panels = (("variance", "variance of fine − θ coarse"), ("n", "samples"), ("theta", "θ"))
    for ax, (field, label) in zip(axes.flat, panels, strict=True):
        values = [getattr(row, field) for row in rows]
        ax.plot([row.level for row in rows], values, color=SERIES[0][0], marker=SERIES[0][1], markersize=4)
        ax.set(ylabel=label, yscale="log" if field != "theta" and min(values) > 0 else "linear")
        level_axis(ax)
        plain_log_ticks(ax)
    return figure
