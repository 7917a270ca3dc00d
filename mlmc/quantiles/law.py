"""The result of `distribution`."""

import dataclasses
import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Group
from rich.table import Table
from rich.text import Text

from mlmc.adaptive.result import Estimate, describe_run, level_table, outcome
from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.base.results import Result
from mlmc.base.tables import rounded, table, with_error
from mlmc.quantiles.grid import open_masses
from mlmc.quantiles.tail import ends_atom

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SHOWN = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)  #: The probabilities whose quantiles a table gives.
_MEDIAN_DENSITY = 0.3178  # of a standard normal: half of its mass lies where the density is higher
_AT_ONCE = 1024  # points at which the density is found


@dataclass(frozen=True, eq=False)
class Distribution(Result):
    """The distribution of a sampler's value, with errors. Check `converged` before you quote it.

    The distribution function F(x) = P(value ≤ x) is estimated at the nodes of a grid, and is linear between them. The
    methods take a number or an array, and return the same shape.

    Attributes
    ----------
    nodes : ndarray
        The grid, ascending. A single value that has a probability of its own has two nodes: itself, and the float just
        below it.
    probabilities, std_errors, biases : ndarray
        F at each node, with its standard error and the estimated size of its bias.
    interpolation_errors : ndarray
        How far F may lie from the straight line in each cell. There is one more than there are nodes: the first and the
        last are the probabilities below and above the grid.
    mean, variance : float
        Those of the value. They come from the same samples, and have no target of their own.
    mean_error, variance_error : float
        Their root-mean-square errors. An error is infinite if the tails are too heavy for it to be measured.
    converged : bool
        Whether F met its target everywhere, with an error bar that passed its checks.
    message : str
        How the run ended, and which figures have no error.
    hardest : Estimate
        The whole result for F at the node that was most expensive to estimate. It holds the run's `levels`, `method`,
        `seconds` and so on.

    Examples
    --------
    >>> import mlmc
    >>> law = mlmc.distribution(mlmc.from_normals(lambda z: z[:, 0], dimension=1), rmse=0.002, seed=1)
    >>> abs(law.cdf(1.0) - 0.8413) < 4 * law.cdf_error(1.0)
    True
    >>> low, high = law.quantile_interval(0.975, confidence=0.9999)
    >>> low < 1.96 < high
    True
    """

    nodes: Floats = dataclasses.field(repr=False)
    probabilities: Floats = dataclasses.field(repr=False)
    std_errors: Floats = dataclasses.field(repr=False)
    biases: Floats = dataclasses.field(repr=False)
    interpolation_errors: Floats = dataclasses.field(repr=False)
    mean: float
    variance: float
    mean_error: float
    variance_error: float
    converged: bool
    message: str
    hardest: Estimate = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        errors = (self.std_errors, self.biases, self.interpolation_errors[1:])
        if len(self.nodes) < 2 or any(len(values) != len(self.nodes) for values in (self.probabilities, *errors)):
            raise ValueError("there must be two nodes or more, each with a probability and its errors")
        steps = np.diff(np.concatenate([[0.0], self.probabilities, [1.0]]))
        if not (np.isfinite(self.nodes).all() and (np.diff(self.nodes) > 0).all() and (steps >= 0).all()):
            raise ValueError("the nodes must ascend, and their probabilities must rise from 0 to 1")
        for values in (self.nodes, self.probabilities, self.std_errors, self.biases, self.interpolation_errors):
            values.flags.writeable = False

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and all(map(np.array_equal, vars(self).values(), vars(other).values()))

    def __hash__(self) -> int:
        return hash(self.hardest)

    @property
    def rmse(self) -> float:
        """The largest root-mean-square error of F at any point."""
        return float(self._at_nodes(np.hypot, 1.0).max())

    @property
    def cost(self) -> float:
        """The cost of the run in the sampler's unit, pilots included."""
        return self.hardest.cost

    @property
    def seed(self) -> int:
        """The seed that repeats the run."""
        return self.hardest.seed

    @property
    def atoms(self) -> dict[float, float]:
        """The single values that have a probability of their own, with those probabilities."""
        found = np.flatnonzero(ends_atom(self.nodes))
        masses = self.probabilities[found] - self.probabilities[found - 1]
        return {x: mass for x, mass in zip(self.nodes[found].tolist(), masses.tolist(), strict=True) if mass}

    @property
    def bandwidth(self) -> float | None:
        """The standard deviation of the normal kernel that smooths `pdf`, or None if there is no density.

        It is s · rmse^(1/3), where s is the deviation of a normal law with the same median density. The noise of the
        density goes as rmse / bandwidth, and the bias of smoothing as bandwidth².
        """
        masses, widths = open_masses(self.nodes, self.probabilities), np.diff(self.nodes)
        if masses.sum() <= (error := min(self.rmse, 0.1)):
            return None
        lengths = widths[masses > 0] / masses[masses > 0] * masses.sum()
        order = np.argsort(lengths)
        median = lengths[order][np.searchsorted(np.cumsum(masses[masses > 0][order]), masses.sum() / 2)]
        return float(_MEDIAN_DENSITY * median * (error / masses.sum()) ** (1 / 3))

    def cdf(self, x: Any) -> Any:
        """Evaluate the distribution function.

        Parameters
        ----------
        x : float or array_like
            Any values, also beyond the grid.

        Returns
        -------
        float or ndarray
            P(value ≤ x).
        """
        return _shaped(self._between(_numbers("x", x), self.probabilities, 0.0, 1.0))

    def cdf_error(self, x: Any) -> Any:
        """Give the error of `cdf`.

        Parameters
        ----------
        x : float or array_like
            Any values, also beyond the grid.

        Returns
        -------
        float or ndarray
            The root-mean-square error, which counts the sampling error, the bias and the interpolation.
        """
        return _shaped(self._error(_numbers("x", x), np.hypot, 1.0))

    def cdf_interval(self, x: Any, confidence: float = 0.95) -> tuple[Any, Any]:
        """Give a band around `cdf`: z standard errors, plus the bias and the error of interpolation.

        Parameters
        ----------
        x : float or array_like
            Any values, also beyond the grid.
        confidence : float
            It holds at each point on its own, and not at all points at once.

        Returns
        -------
        low, high : float or ndarray
            The ends of the interval at each x.
        """
        middle, half = self.cdf(x), self._error(_numbers("x", x), np.add, _z(confidence))
        return _shaped(np.maximum(middle - half, 0.0)), _shaped(np.minimum(middle + half, 1.0))

    def quantile(self, p: Any) -> Any:
        """Invert the distribution function. Its error grows in the tails; see `quantile_interval`.

        Parameters
        ----------
        p : float or array_like
            Probabilities, above 0 and below 1.

        Returns
        -------
        float or ndarray
            The smallest x with P(value ≤ x) ≥ p, or the end of the grid if that lies beyond it.
        """
        return _shaped(np.clip(self._inverse(self.probabilities, p), self.nodes[0], self.nodes[-1]))

    def quantile_interval(self, p: Any, confidence: float = 0.95) -> tuple[Any, Any]:
        """Give an interval for `quantile`: the values x at which the band of `cdf_interval` holds p.

        Parameters
        ----------
        p : float or array_like
            Probabilities, above 0 and below 1.
        confidence : float
            It holds for each probability on its own.

        Returns
        -------
        low, high : float or ndarray
            An end is infinite where p is too near 0 or 1 for this run to bound the quantile. `value_at_risk` serves
            such tails.
        """
        half = np.minimum(self._at_nodes(np.add, _z(confidence)), 1.0)
        upper = np.maximum.accumulate(self.probabilities + half)
        lower = np.minimum.accumulate((self.probabilities - half)[::-1])[::-1]
        return _shaped(self._inverse(upper, p)), _shaped(self._inverse(lower, p))

    def pdf(self, x: Any, bandwidth: float | None = None) -> Any:
        """Evaluate the density, smoothed by a normal kernel. It leaves out the `atoms`.

        Parameters
        ----------
        x : float or array_like
            Any values.
        bandwidth : float, optional
            The kernel's standard deviation, in place of the attribute `bandwidth`.

        Returns
        -------
        float or ndarray
            The smoothed density. A jump of the true density is spread over about two bandwidths on each side.
        """
        masses = open_masses(self.nodes, self.probabilities)
        return self._smoothed(x, bandwidth, lambda kernel: kernel @ masses)

    def pdf_error(self, x: Any, bandwidth: float | None = None) -> Any:
        """Bound the error of `pdf`, however the errors of F at different nodes are correlated.

        Parameters
        ----------
        x : float or array_like
            Any values.
        bandwidth : float, optional
            As for `pdf`.

        Returns
        -------
        float or ndarray
            A bound on the root-mean-square distance from the true density, smoothed by the same kernel. It leaves out
            what smoothing itself changes, which is about bandwidth² · f″(x) / 2 for a density f.
        """
        errors = np.minimum(self._at_nodes(np.hypot, 1.0), 1.0)
        return self._smoothed(x, bandwidth, lambda kernel: np.abs(np.diff(kernel, prepend=0, append=0)) @ errors)

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain data.

        Returns
        -------
        dict
            The attributes under the same names, with `rmse`, `bandwidth` and `atoms`, and the facts of the run.
        """
        own = {name: item.tolist() if isinstance(item, np.ndarray) else item for name, item in vars(self).items()}
        run = own.pop("hardest").to_dict()
        atoms = [{"value": x, "probability": mass} for x, mass in self.atoms.items()]
        shared = {name: item for name, item in run.items() if name not in ("value", "std_error", "bias")}
        return shared | own | {"rmse": self.rmse, "bandwidth": self.bandwidth, "atoms": atoms}

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the distribution function and the density, each with its 95% band.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Two axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the axes.
        """
        from mlmc.plots.distribution import distribution_figure  # slow to import

        low, high = self.quantile([0.002, 0.998])
        margin = 0.08 * (high - low) or 0.1 * abs(low) or 1.0
        x = np.linspace(low - margin, high + margin, 400)
        steps = np.union1d(x, self.nodes[(self.nodes > x[0]) & (self.nodes < x[-1])])
        density = None
        if self.bandwidth:
            pdf, half = self.pdf(x), _z(0.95) * self.pdf_error(x)
            density = (x, pdf, np.maximum(pdf - half, 0.0), pdf + half)
        cdf = (steps, self.cdf(steps), *self.cdf_interval(steps))
        return distribution_figure(cdf, density, self.bandwidth, sum(self.atoms.values()), ax)

    def quantile_table(self, probabilities: Any = SHOWN) -> Table:
        """:meta private:"""
        rows = []
        for p in probabilities:
            x, (low, high) = self.quantile(p), self.quantile_interval(p)
            error = min(filter(None, (x - low, high - x, math.inf))) / 2
            error = error if error < math.inf or low == high else abs(x) / 10
            rows.append([f"{p:g}", *(rounded(y, error) if math.isfinite(y) else "unbounded" for y in (x, low, high))])
        return table(["probability", "quantile", "95% interval: from", "to"], rows)

    def summary(self, *tables: Table) -> Group:
        """:meta private:"""
        moments = (("Mean", self.mean, self.mean_error), ("variance", self.variance, self.variance_error))
        figures = ", ".join(
            f"{name} {with_error(x, error) if error < math.inf else f'{x:.3g} (no error bar)'}"
            for name, x, error in moments
        )
        atoms = sorted(self.atoms.items(), key=lambda atom: -atom[1])
        listed = [
            f"{with_error(mass, self.cdf_error([x, np.nextafter(x, -np.inf)]).sum())} at {x:.10g}"
            for x, mass in atoms[:3]
        ]
        listed += [f"and {len(atoms) - 3:,} more"] * (len(atoms) > 3)
        smoothing = f"The density is smoothed with a bandwidth of {self.bandwidth or 0:.3g}."
        return Group(
            *(part for one in tables for part in (one, "")),
            Text(f"{figures}."),
            *[Text(f"Single values have a probability of their own: {', '.join(listed)}.")] * bool(atoms),
            Text(f"The root-mean-square error of the CDF is {self.rmse:.2g} or less at every point."),
            Text(smoothing if self.bandwidth else "There is no density."),
            describe_run(self.hardest),
            outcome(self.converged, self.message),
            Text(f"\nLevels, for the CDF where it is {self.hardest.value:.2f}:"),
            level_table(self.hardest),
        )

    def __rich__(self) -> Group:
        return self.summary(self.quantile_table())

    def _between(self, x: Floats, values: Floats, below: float, above: float) -> Floats:
        """Linear between the nodes. Unlike `numpy.interp` it forms no slope, which overflows across an atom at 0."""
        cell = np.clip(np.searchsorted(self.nodes, x), 1, len(self.nodes) - 1)
        left, right = self.nodes[cell - 1], self.nodes[cell]
        part = (np.clip(x, left, right) - left) / (right - left)
        inside = np.where(part == 1, values[cell], values[cell - 1] + part * (values[cell] - values[cell - 1]))
        return np.where(x < self.nodes[0], below, np.where(x > self.nodes[-1], above, inside))

    def _error(self, x: Floats, add: np.ufunc, z: float) -> Floats:
        """`add` combines z standard errors, the bias and the error of interpolation. No probability errs by over 1."""
        errors = np.minimum(add(z * self.std_errors, self.biases), 1.0)
        cells = self.interpolation_errors[np.searchsorted(self.nodes, x)]
        total: Floats = add(self._between(x, errors, errors[0], errors[-1]), cells)
        return total

    def _at_nodes(self, add: np.ufunc, z: float) -> Floats:
        """The same at each node, with the worse of the cells beside it."""
        cells = np.maximum(self.interpolation_errors[1:], self.interpolation_errors[:-1])
        total: Floats = add(add(z * self.std_errors, self.biases), cells)
        return total

    def _inverse(self, rising: Floats, probabilities: Any) -> Floats:
        """The first x at which the line through `rising` reaches each probability. It is infinite beyond the grid."""
        p = checked_probabilities("p", probabilities)
        cell = np.clip(np.searchsorted(rising, p), 1, len(rising) - 1)
        left, right, rise = self.nodes[cell - 1], self.nodes[cell], rising[cell] - rising[cell - 1]
        x = left + (right - left) * np.clip((p - rising[cell - 1]) / np.where(rise > 0, rise, 1.0), 0.0, 1.0)
        x = np.where(ends_atom(self.nodes)[cell], right, x)
        return np.where(p <= rising[0], -np.inf, np.where(p > rising[-1], np.inf, x))

    def _smoothed(self, x: Any, bandwidth: float | None, combine: Callable[[Floats], Floats]) -> Any:
        """`combine` gets the mean of the kernel over each cell, with a row for each point."""
        from scipy.special import ndtr  # slow to import

        points, width = _numbers("x", x), self.bandwidth
        if width is None:
            raise InputError("this law has no density: single values hold its probability. See its atoms and its cdf")
        width = width if bandwidth is None else checks.positive("bandwidth", bandwidth)
        cells, is_open, found = np.diff(self.nodes) / width, ~ends_atom(self.nodes)[1:], []
        for part in np.array_split(points.ravel(), points.size // _AT_ONCE + 1):
            u = np.clip(self.nodes - part[:, None], -40 * width, 40 * width) / width
            narrow = np.exp(-(u[:, 1:] ** 2) / 2) / math.sqrt(2 * math.pi)  # where a difference would be lost
            kernel = np.where(cells < 1e-6, narrow, np.diff(ndtr(u)) / np.maximum(cells, 1e-6))
            found.append(combine(kernel * is_open) / width)
        return _shaped(np.concatenate(found).reshape(points.shape))


def checked_probabilities(name: str, value: Any) -> Floats:
    p = _numbers(name, value)
    if (outside := p[(p <= 0) | (p >= 1)]).size:
        raise InputError(f"{name} takes probabilities, above 0 and below 1, such as 0.95; got {outside[0]:g}")
    return p


def _numbers(name: str, value: Any) -> Floats:
    try:
        values = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        values = np.asarray(math.nan)
    if np.isnan(values).any():
        raise InputError(f"{name} must be a number or an array of numbers, with no NaN; got {value!r:.60}")
    return values


def _shaped(values: Floats) -> Any:
    return values if np.ndim(values) else float(values)


def _z(confidence: float) -> float:
    if not 0 < checks.real("confidence", confidence) < 1:
        raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")
    return -NormalDist().inv_cdf((1 - confidence) / 2)
