"""Fine paths beside the coarse paths that share their noise."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlmc.base.checks import Floats
from mlmc.plots.style import BASELINE, SERIES, legend, panels

_MAX_PANELS = 6
_MAX_MARKED = 65  # times, beyond which markers would hide the line


def plot_paths(times: Floats, fine: Floats, coarse_times: Floats | None, coarse: Floats | None, ax: Any) -> Figure:
    """The paths have the shape (n, times), or (n, times, components). Each colour is one sample."""
    components = min(np.atleast_3d(fine).shape[2], _MAX_PANELS)
    titles = [f"Component {k}" for k in range(components)] if fine.ndim == 3 else ["Paths"]
    figure, axes = panels(ax, titles, columns=min(components, 2), size=(5.5, 3.6))
    kinds: list[tuple[str, Floats, Floats, dict[str, Any]]] = [("fine", times, fine, {"linewidth": 1.2})]
    if coarse_times is not None and coarse is not None:
        marks = {"marker": "o", "markersize": 4, "markerfacecolor": "none"} if len(coarse_times) <= _MAX_MARKED else {}
        kinds.append(("coarse", coarse_times, coarse, {"linewidth": 0.9, "linestyle": "--"} | marks))
    for k, panel in enumerate(axes):
        for name, grid, paths, style in kinds:
            for (colour, _), path in zip(SERIES, np.atleast_3d(paths), strict=False):
                panel.plot(grid, path[:, k], color=colour, **style)
            panel.plot([], [], color=BASELINE, label=f"{name}, {len(grid) - 1:,} step{'s' * (len(grid) > 2)}", **style)
        panel.set(xlabel="time", ylabel="state")
    legend(axes[0])
    return figure
