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


def groups_figure(groups: Sequence[Mapping[str, Any]], ax: Any = None) -> Figure:
    """A row for each term of an estimator on groups of levels. `groups` are as those of `Estimate.to_dict`."""
    size = (3.2, max(2.8, 1.2 + 0.17 * len(groups)))
    figure, axes = panels(ax, ["Coefficients", "Samples", "Cost"], columns=3, size=size)
    members, counts, costs = axes
    rows, spent = range(len(groups)), [group["n"] * group["cost"] for group in groups]
    points = [
        (k, row, c) for row in rows for k, c in zip(groups[row]["levels"], groups[row]["coefficients"], strict=True)
    ]
    largest = max(abs(c) for _, _, c in points)
    members.hlines(rows, *zip(*((g["levels"][0], g["levels"][-1]) for g in groups), strict=True), color="0.7", lw=0.8)
    for index, (sign, name, marker) in enumerate([(1, "positive", "o"), (-1, "negative", "s")]):
        some = [(k, row, 3 + 70 * abs(c) / largest) for k, row, c in points if sign * c > 0]
        if some:
            members.scatter(
                *zip(*some, strict=True), color=line_style(index)["color"], marker=marker, label=name, zorder=3
            )
    level_axis(members)
    members.set(xlabel=f"level (areas show coefficients, up to {largest:.2g})", ylabel="group of levels")
    members.legend(loc="upper right", frameon=False, fontsize="small", handletextpad=0.2)
    counts.barh(rows, [group["n"] for group in groups], color=line_style(0)["color"], log=True)
    counts.set(xlabel="number of samples")
    costs.barh(rows, [100 * part / sum(spent) for part in spent], color=line_style(0)["color"])
    costs.set(xlabel="share of the cost (%)")
    for panel in axes:
        names = [" ".join(map(str, group["levels"])) if panel is members else "" for group in groups]
        panel.set_yticks(rows, names)
        panel.set_ylim(len(groups) - 0.3, -0.7)
    return figure
