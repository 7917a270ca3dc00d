"""The cost of each method: a column for each problem and penalty, and a row for each study.

Methods without a λ stand side by side on the left of a panel. Those with one follow as a curve, and then "auto".
"""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mlmc.plots.style import BASELINE, legend, line_style, panels, plain_log_ticks

Row = Mapping[str, Any]
_STUDIES = {
    "runs": ("adaptive runs", "relative_cost", "cost, relative to {}"),
    "budget_runs": ("fixed budget", "relative_mse", "squared error, relative to {}"),
    "pilots": ("weights from a pilot", "relative_cost", "cost, relative to exact WMLMC"),
}
_IN_PRINT = {"mc": "plain MC"} | {name: name.upper() for name in ("mlmc", "wmlmc", "ml2r", "mlqmc", "blue")}
_UNFITTED = "any pilot"
_OFF_THE_SCALE = 1.5  # times the highest point that depends on a pilot


def comparison_figure(comparisons: Mapping[str, Mapping[str, Any]], ax: Any = None) -> Figure:
    """`comparisons` maps a title to a `Comparison.to_dict`. Bars are one standard error."""
    columns = [
        (title, data, penalty)
        for title, data in comparisons.items()
        for penalty in dict.fromkeys(row["penalty"] for row in data["runs"] if row["penalty"]) or [None]
    ]
    studies = [study for study in _STUDIES if any(data[study] for data in comparisons.values())]
    cells = [
        (study, title, penalty, [row for row in data[study] if row["penalty"] in (None, penalty)])
        for study in studies
        for title, data, penalty in columns
    ]
    titles = [f"{title}: {_STUDIES[study][0]}{_missed(rows)}" for study, title, _, rows in cells]
    figure, axes = panels(ax, titles, columns=len(columns), size=(4.9, 3.9))
    for panel, (study, _, penalty, rows) in zip(axes, cells, strict=True):
        _, field, label = _STUDIES[study]
        _panel(panel, rows, field)
        baseline = next((_name(row) for row in rows if row[field] == 1 and not row[f"{field}_error"]), "MLMC")
        panel.set_ylabel(label.format(baseline), parse_math=False)
        panel.set_xlabel("method" + (f", or strength λ of the penalty “{penalty}”" if penalty else ""))
    return figure


def _missed(rows: Sequence[Row]) -> str:
    return "" if all(row.get("converged", True) for row in rows) else "\n(some missed their target)"


def _name(row: Row) -> str:
    if row["penalty"]:
        return "automatic λ" if isinstance(row["lam"], str) else f"λ = {row['lam']:g}"
    method, comma, rest = row["method"].partition(",")
    return f"{_IN_PRINT.get(method, method)}{comma}{rest}" + (f", λ = {row['lam']:g}" if _has_number(row) else "")


def _has_number(row: Row) -> bool:
    return isinstance(row["lam"], int | float)


def _panel(ax: Axes, rows: Sequence[Row], field: str) -> None:
    named = [row for row in rows if not row["penalty"]]
    curve = sorted((row for row in rows if row["penalty"] and _has_number(row)), key=lambda row: row["lam"])
    names = list(dict.fromkeys(map(_name, [*named, *curve, *rows])))
    series = _by_pilot(rows, field)
    unfitted = series.pop(_UNFITTED, [])

    def points(some: Sequence[Row], shift: Any = 0.0, **style: Any) -> None:
        if some:
            places = [names.index(_name(row)) + shift for row in some]
            ax.errorbar(places, [row[field] for row in some], [row[f"{field}_error"] for row in some], **style)

    for index, (label, own) in enumerate(series.items()):
        # The series stand a little apart, so that equal values do not hide each other.
        style = line_style(index) | {"shift": (index - (len(series) - 1) / 2) * 0.5 / len(series), "capsize": 2}
        joined = [row for row in curve if row in own]
        points(joined, **style, label=label)
        points(
            [row for row in own if row not in joined], **dict(style, linestyle="none"), label="" if joined else label
        )
    limit = _OFF_THE_SCALE * max((row[field] for own in series.values() for row in own), default=float("inf"))
    points([row for row in unfitted if row[field] <= limit], fmt="x", color=BASELINE, label=_UNFITTED)
    for row in (row for row in unfitted if row[field] > limit):  # on the scale, it would flatten all the rest
        where: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top"}
        ax.text(names.index(_name(row)), 1, f"↑\n{row[field]:.3g}", color=BASELINE, fontsize="small", **where)

    ax.axhline(1, color=BASELINE, linewidth=0.7, zorder=1)
    if 0 < (count := len(set(map(_name, named)))) < len(names):
        ax.axvspan(count - 0.5, len(names), color="#F5F5F5", zorder=0)
    ax.set_xticks(range(len(names)), names, rotation=40, ha="right", rotation_mode="anchor", parse_math=False)
    ax.set(xlim=(-0.6, len(names) - 0.4), yscale="log")
    if ax.get_legend_handles_labels()[0]:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high * (high / low) ** (0.14 * (len(series) // 2 + 1) + 0.2 * bool(ax.texts)))
        legend(ax, loc="upper right", ncols=2, columnspacing=1, borderaxespad=3 * bool(ax.texts))
    plain_log_ticks(ax)


def _by_pilot(rows: Sequence[Row], field: str) -> dict[str, list[Row]]:
    """The rows by their label in the legend. A method whose figure is the same for every pilot is kept once."""
    series: dict[str, list[Row]] = {}
    for row in rows:
        same = [other for other in rows if _name(other) == _name(row)]
        if len(same) > 1 and len({round(other[field], 9) for other in same}) == 1 and row["lam"] is None:
            series.setdefault(_UNFITTED, []).extend([row] if row is same[0] else [])
        else:
            label = f"pilot of {row['pilot']:,}" + ("" if row["guarded"] else ", unguarded") if "pilot" in row else ""
            series.setdefault(label, []).append(row)
    return series
