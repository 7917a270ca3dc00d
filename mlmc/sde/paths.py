"""Whole paths, to look at."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mlmc.base.checks import Floats

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class Paths:
    """Fine paths, and the coarse paths that share their noise, as `PathSampler.paths` returns them.

    Attributes
    ----------
    times : ndarray
        The fine grid, from 0 to the maturity.
    fine : ndarray
        The states at those times, of shape (n, len(times)), or (n, len(times), d) for a model of d components.
    coarse_times, coarse : ndarray or None
        The same for the coarse paths. Level 0 has none.

    Examples
    --------
    >>> import mlmc
    >>> paths = mlmc.problems.get("european").paths(3, 5, seed=1)
    >>> paths.fine.shape, paths.coarse_times.tolist()
    ((5, 9), [0.0, 0.25, 0.5, 0.75, 1.0])
    """

    times: Floats
    fine: Floats
    coarse_times: Floats | None
    coarse: Floats | None

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the first five fine paths, each beside its coarse one, in a panel for each of the first six components.

        Parameters
        ----------
        ax : matplotlib.axes.Axes or sequence of them, optional
            One for each panel. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from mlmc.plots.paths import plot_paths  # matplotlib is slow to import

        return plot_paths(self.times, self.fine, self.coarse_times, self.coarse, ax)
