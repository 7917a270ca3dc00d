"""An estimate, level by level."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from mlmc.plots.style import level_axis, line_style, panels, plain_log_ticks

_PANELS = {
    "variance": ("Variances", "variance of fine − θ × coarse"),
    "n": ("Samples", "number of samples"),
    "theta": ("Weights", "weight θ of the coarse value"),
}


def levels_figure(levels: Sequence[Mapping[str, Any]], ax: Any = None) -> Figure:
    """`levels` are those of `Estimate.to_dict`."""
    figure, axes = panels(ax, [title for title, _ in _PANELS.values()], columns=3, size=(3.0, 2.8))
    rows = [row for row in levels if row["n"]]
    for panel, (field, (_, label)) in zip(axes, _PANELS.items(), strict=True):
        values = [row[field] for row in rows]
        panel.plot([row["level"] for row in rows], values, **line_style(0))
        panel.set(ylabel=label, yscale="log" if field != "theta" and min(values, default=0) > 0 else "linear")
        level_axis(panel)
        plain_log_ticks(panel)
    return figure
