"""A distribution function and its density, with their bands."""

from typing import Any

from matplotlib.figure import Figure

from mlmc.base.checks import Floats
from mlmc.plots.style import SERIES, legend, panels

Band = tuple[Floats, Floats, Floats, Floats]  #: The points, the estimate, and the lower and the upper ends.


def distribution_figure(cdf: Band, pdf: Band | None, bandwidth: float | None, atoms: float, ax: Any = None) -> Figure:
    """`atoms` is the probability that single values hold, which the density leaves out."""
    smoothed = f"Density, smoothed with bandwidth {bandwidth:.2g}" if pdf else "Density"
    figure, axes = panels(ax, ["Distribution function", smoothed], columns=2)
    without = f"density (single values hold another {atoms:.0%})" if atoms and pdf else "density"
    colour = SERIES[0][0]
    for panel, band, label in zip(axes, (cdf, pdf), ("P(value ≤ x)", without), strict=True):
        panel.set(xlabel="x", ylabel=label, xlim=(cdf[0][0], cdf[0][-1]))
        if band:
            panel.plot(*band[:2], color=colour, linewidth=1.2, label="estimate")
            panel.fill_between(band[0], *band[2:], color=colour, alpha=0.25, linewidth=0, label="95% band")
        else:
            panel.text(0.5, 0.5, "Single values hold all the probability.", ha="center", transform=panel.transAxes)
            panel.set_yticks([])
    axes[1].set_ylim(bottom=0)
    legend(axes[0], loc="lower right")
    return figure
