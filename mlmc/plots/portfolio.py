"""A portfolio's risk: its losses, the methods, the curve's principal components and the largest shares of ES."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from mlmc.base.checks import Floats
from mlmc.plots.style import BASELINE, SERIES, legend, line_style, panels

_MEASURES: tuple[tuple[str, str, Any], ...] = (("var", "VaR", line_style(1)), ("es", "ES", line_style(2)))


class Portfolio(NamedTuple):
    """What the figure shows."""

    report: Mapping[str, Any]  #: `PortfolioRisk.to_dict`
    past: Floats  #: the loss under each past move of the curve
    simulated: Floats  #: losses under normal moves
    tenors: Sequence[str]
    components: Floats  #: one standard deviation of each principal component, in a column, as a change in the rates
    shares: Sequence[tuple[int, str, float]]  #: the row, label and share of ES of the largest holdings


def portfolio_figure(portfolio: Portfolio, ax: Any = None) -> Figure:
    report = portfolio.report
    synthetic = ", synthetic curves" if any("curves are synthetic" in note for note in report["notes"]) else ""
    titles = [f"Losses as of {report['as_of']}{synthetic}", "Methods", "Principal components", "Largest shares of ES"]
    figure, axes = panels(ax, titles, columns=2, size=(5.0, 3.5))
    for panel, draw in zip(axes, (_losses, _methods, _components, _shares), strict=True):
        draw(panel, portfolio)
    days, currency = round(report["horizon_days"], 2), report["currency"]
    loss = f"loss over {days:g} trading day{'s' * (days != 1)}"
    for panel in axes[:2]:
        panel.set_xlabel(f"{loss}, in {currency}" if currency and _can_draw(currency) else loss, parse_math=False)
        panel.xaxis.set_major_locator(MaxNLocator(6))
        if abs(report["es"]) >= 1e4:
            panel.xaxis.set_major_formatter(EngFormatter(sep=""))
    return figure


def _can_draw(text: str) -> bool:
    """A character that none of the chosen fonts has would show as a box."""
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in FontProperties().get_family()]
    return all(any(font.get_char_index(ord(character)) for font in fonts) for character in text)


def _losses(ax: Axes, portfolio: Portfolio) -> None:
    report, past, simulated = portfolio.report, portfolio.past, portfolio.simulated
    shown = np.concatenate([np.quantile(simulated, [1e-4, 1 - 1e-4]), past, [report["var"], report["es"]]])
    edges = np.histogram_bin_edges(shown, 120).tolist()
    ax.hist(past, edges[::3], density=True, color="#C8C8C8", label=f"{report['observations']:,} past moves")
    ax.hist(simulated, edges, density=True, histtype="step", color=SERIES[0][0], linewidth=1.4, label="normal moves")
    for field, name, style in _MEASURES:
        label = f"{100 * report['confidence']:g}% {name}, {report['method']}"
        ax.axvline(report[field], 0, 0.72, **style | {"marker": ""}, label=label)
    ax.set(ylabel="probability density", yticks=[], ylim=(0, 1.3 * ax.get_ylim()[1]))
    legend(ax, loc="upper left", ncols=2, columnspacing=1)


def _methods(ax: Axes, portfolio: Portfolio) -> None:
    methods = portfolio.report["methods"]
    for field, name, style in _MEASURES:
        values = [figures[field] for figures in methods.values()]
        errors = np.nan_to_num([2 * (figures[f"{field}_std_error"] or 0) for figures in methods.values()], posinf=0.0)
        label = f"{name} ± 2 standard errors, where known"
        ax.errorbar(values, range(len(methods)), xerr=errors, fmt="none", color=style["color"])
        ax.plot(values, range(len(methods)), **style | {"linestyle": "none"}, label=label)
    ax.set_yticks(range(len(methods)), list(methods), parse_math=False)
    ax.set_ylim(len(methods) - 0.5, -0.7 - 0.15 * len(methods))
    legend(ax, loc="upper left")


def _components(ax: Axes, portfolio: Portfolio) -> None:
    explained = portfolio.report["factors"]["explained"]
    for k, move in enumerate(portfolio.components.T[:3]):
        ax.plot(1e4 * move, **line_style(k), label=f"{('first', 'second', 'third')[k]}: {explained[k]:.1%}")
    ax.axhline(0, color=BASELINE, linewidth=0.6)
    every = len(portfolio.tenors) // 15 + 1
    ax.set_xticks(range(0, len(portfolio.tenors), every), portfolio.tenors[::every], fontsize="small")
    low, high = ax.get_ylim()
    ax.set(xlabel="tenor", ylabel="one standard deviation, basis points", ylim=(low, high + 0.3 * (high - low)))
    legend(ax, loc="upper center", ncols=3, columnspacing=0.8, title="share of the variance", title_fontsize="small")


def _shares(ax: Axes, portfolio: Portfolio) -> None:
    rows = range(len(portfolio.shares))
    ax.barh(rows, [share for _, _, share in portfolio.shares], height=0.6, color=SERIES[0][0])
    ax.set_yticks(
        rows, [name if _can_draw(name) else f"row {row}" for row, name, _ in portfolio.shares], parse_math=False
    )
    ax.axvline(0, color=BASELINE, linewidth=0.6)
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    ax.set(xlabel="share of the expected shortfall (ES)", ylim=(max(len(rows), 4) - 0.4, -0.6))
    ax.grid(visible=False, axis="y")
