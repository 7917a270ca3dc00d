"""A portfolio's risk: its losses, the methods, the curve's principal components and the largest shares of ES."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from mlmc.plots.style import BASELINE, SERIES, new_figure
from mlmc.risk.display import SHOWN, headline, label
from mlmc.risk.wording import tenor_label

if TYPE_CHECKING:
    from mlmc.risk.summary import PortfolioRisk

_SCENARIOS = 100_000
_VAR, _ES = SERIES[1], SERIES[2]


def portfolio_figure(risk: "PortfolioRisk") -> Figure:
    figure, axes = new_figure(2, 2, width=11, height=7.5)
    is_synthetic = any("curves are synthetic" in note for note in risk.notes)
    figure.suptitle(f"{'Synthetic example: ' * is_synthetic}VaR and ES at {headline(risk)}")
    for ax, draw in zip(axes.flat, (_losses, _methods, _components, _shares), strict=True):
        draw(ax, risk)
    for ax in axes[0]:
        ax.set_xlabel(
            "loss" + (f", {risk.currency}" if risk.currency and _can_draw(risk.currency) else ""), parse_math=False
        )
        ax.xaxis.set_major_locator(MaxNLocator(6))
        if abs(risk.es) >= 1e4:
            ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    for ax in axes[:, 1]:
        ax.invert_yaxis()
    return figure


def _can_draw(text: str) -> bool:
    """A character that none of the chosen fonts has would show as a box."""
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in FontProperties().get_family()]
    return all(any(font.get_char_index(ord(character)) for font in fonts) for character in text)


def _losses(ax: Axes, risk: "PortfolioRisk") -> None:
    """The coarsest grid keeps every delta, which is as close as a histogram can show."""
    simulated = risk.sampler.sample(0, _SCENARIOS, seed=risk.seed).fine
    shown = np.concatenate([np.quantile(simulated, [1e-4, 1 - 1e-4]), risk.losses, [risk.var, risk.es]])
    edges = np.histogram_bin_edges(shown, 120).tolist()
    ax.hist(risk.losses, edges[::3], density=True, color="#C8C8C8", label=f"{risk.observations:,} past moves")
    ax.hist(simulated, edges, density=True, histtype="step", color=SERIES[0][0], linewidth=1.4, label="normal moves")
    ax.axvline(risk.var, color=_VAR[0], linestyle="--", label=f"VaR, {risk.method}")
    ax.axvline(risk.es, color=_ES[0], linestyle=":", linewidth=2, label=f"ES, {risk.method}")
    ax.set(title="Distribution of losses", ylabel="density", yticks=[])
    ax.legend(frameon=False, loc="upper left", fontsize="small")


def _methods(ax: Axes, risk: "PortfolioRisk") -> None:
    rows = np.arange(len(risk.methods))
    for field, name, (colour, marker) in (("var", "VaR", _VAR), ("es", "ES", _ES)):
        values = [getattr(figures, field) for figures in risk.methods.values()]
        errors = [2 * (getattr(figures, f"{field}_std_error") or np.nan) for figures in risk.methods.values()]
        ax.errorbar(values, rows, xerr=np.nan_to_num(errors, posinf=0.0), fmt=marker, color=colour, label=name)
    ax.set_yticks(rows, list(risk.methods))
    ax.set(title="Methods, with two standard errors where known", ylim=(-0.5, len(rows) + 0.3))
    ax.legend(frameon=False, loc="lower center", ncols=2, fontsize="small")


def _components(ax: Axes, risk: "PortfolioRisk") -> None:
    factors, places = risk.factors, np.arange(len(risk.tenors))
    for k, (colour, marker) in enumerate(SERIES[: min(factors.rank, 3)]):
        move = 1e4 * np.sqrt(max(factors.eigenvalues[k], 0.0)) * factors.components[:, k]
        ax.plot(places, move, color=colour, marker=marker, markersize=4, label=f"{k + 1}: {factors.explained[k]:.1%}")
    ax.axhline(0, color=BASELINE, linewidth=0.6)
    every = len(places) // 16 + 1
    ax.set_xticks(places[::every], [tenor_label(tenor) for tenor in risk.tenors[::every]])
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + 0.2 * (high - low))  # room for the legend
    ax.set(
        title="Principal components, and the variance they explain", xlabel="tenor", ylabel="one standard deviation, bp"
    )
    if factors.rank:
        ax.legend(frameon=False, loc="upper center", ncols=3, fontsize="small")


def _shares(ax: Axes, risk: "PortfolioRisk") -> None:
    largest = risk.largest(SHOWN)
    rows = np.arange(len(largest))
    ax.barh(rows, [position.es_share or 0.0 for position in largest], height=0.6, color=SERIES[0][0])
    names = [name if _can_draw(name := label(position)) else f"row {position.row}" for position in largest]
    ax.set_yticks(rows, names, parse_math=False)
    ax.axvline(0, color=BASELINE, linewidth=0.6)
    ax.xaxis.set_major_formatter(PercentFormatter(1.0))
    ax.set(title="Largest shares of ES", xlabel="share of ES", ylim=(-0.6, max(len(rows), 4) - 0.4))
    ax.grid(visible=False, axis="y")
