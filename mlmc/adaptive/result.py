"""The result of a run."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rich.console import Group
from rich.table import Table
from rich.text import Text

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.base.results import Result
from mlmc.base.tables import table, with_error
from mlmc.estimators.allocation import Allocation, Part
from mlmc.estimators.methods import METHODS, MLMC, label
from mlmc.estimators.terms import Term

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Level:
    """One row of `Estimate.levels`: the term fine − θ coarse of one level.

    The estimate is Σ weight · mean, and its squared standard error is Σ weight² · variance / n. A statistic that does
    not exist, as where n = 0, is given as 0.

    Attributes
    ----------
    level : int
        The level, from 0.
    n : int
        The number of samples of the term.
    theta : float
        The multiple θ of the coarse value that is subtracted. Standard MLMC has θ = 1 above level 0.
    weight : float
        The factor of the term in the estimate: the product of θ over the finer levels, or the weight of "ml2r".
    mean, variance, kurtosis : float
        Those of one sample of the term. The variance includes any floor that the safeguards set.
    rho : float
        The correlation of the fine and coarse values.
    cost : float
        The mean cost of one sample.

    Examples
    --------
    >>> import mlmc
    >>> result = mlmc.estimate(mlmc.problems.get("european"), samples=[4000, 1000, 500], seed=1)
    >>> [row.n for row in result.levels]
    [4000, 1000, 500]
    """

    level: int
    n: int
    theta: float
    weight: float
    mean: float
    variance: float
    rho: float
    kurtosis: float
    cost: float


@dataclass(frozen=True)
class LevelGroup:
    """A term of the method "blue": Σ coefficient · value, over levels that are drawn on the same random numbers.

    The estimate is the sum of the groups' means, and of weight · mean over the rows in `Estimate.levels`.

    Attributes
    ----------
    levels : tuple of int
        The levels, in ascending order.
    coefficients : tuple of float
        One for each of those levels.
    n : int
        The number of samples.
    mean, variance : float
        The mean of the term, and the variance of one sample. It adds variance / n to the squared standard error.
    cost : float
        The cost of one sample.

    Examples
    --------
    >>> import mlmc
    >>> bond = mlmc.problems.get("barrier-bond")
    >>> result = mlmc.estimate(bond, rmse=0.1, finest_level=6, method="blue", seed=1)
    >>> result.groups[-1].levels[-1], len(result.groups[-1].levels) > 1
    (6, True)
    """

    levels: tuple[int, ...]
    coefficients: tuple[float, ...]
    n: int
    mean: float
    variance: float
    cost: float

    def __post_init__(self) -> None:
        if self.n < 2 or not 0 < len(self.levels) == len(self.coefficients):
            raise InputError("a group needs two samples or more, and a coefficient for each of its levels")

    @classmethod
    def _of_pair(cls, row: Level) -> "LevelGroup":
        levels, coefficients = zip(*Term.of_pair(row.level, row.theta, row.weight).on_levels, strict=True)
        return cls(levels, coefficients, row.n, row.weight * row.mean, row.weight**2 * row.variance, row.cost)


@dataclass(frozen=True)
class Estimate(Result):
    """A value with its errors, as `estimate` returns it. Check `converged` before you quote it.

    Like every result, it is immutable and prints as a table.

    Attributes
    ----------
    value : float
        The estimate.
    std_error : float
        Its standard error, from sampling.
    bias : float
        The estimated size of the bias. It is 0 if the finest level was fixed, and infinite if it is unknown.
    rmse : float
        The estimated root-mean-square error, √(std_error² + bias²).
    cost : float
        The total cost in the sampler's unit, with all pilot runs. For paths it counts fine and coarse time steps.
    seconds : float
        The time that the run took.
    converged : bool
        Whether the run met its target, with an error bar that can be trusted.
    message : str
        Why the run stopped, and what to do if it did not converge.
    seed : int
        The seed that repeats the run.
    method, lam, penalty, safeguards
        The options of `estimate` that the run used.
    finest_level : int
        The last of the `levels`.
    looked_ahead : int or None
        The finest level that the safeguards sampled to check the coarser ones, or None if they did not look ahead.
    levels : tuple of Level
        The samples, weights and statistics of each level.
    groups : tuple of LevelGroup
        The further terms of the method "blue".

    Examples
    --------
    >>> import mlmc
    >>> call = mlmc.problems.get("european")
    >>> result = mlmc.estimate(call, rmse=0.05, seed=1)
    >>> result.converged, abs(result.value - call.exact) < 4 * result.rmse
    (True, True)
    """

    value: float
    std_error: float
    bias: float
    cost: float
    seconds: float = dataclasses.field(compare=False)
    converged: bool
    message: str
    seed: int
    method: str
    lam: float | str | None
    penalty: str | None
    levels: tuple[Level, ...] = dataclasses.field(repr=False)
    safeguards: bool = dataclasses.field(default=True, kw_only=True)
    looked_ahead: int | None = dataclasses.field(default=None, kw_only=True)
    groups: tuple[LevelGroup, ...] = dataclasses.field(default=(), kw_only=True, repr=False)

    @property
    def rmse(self) -> float:
        """The estimated root-mean-square error: √(std_error² + bias²)."""
        return math.hypot(self.std_error, self.bias)

    @property
    def finest_level(self) -> int:
        return len(self.levels) - 1

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Give the confidence interval value ± (t · std_error + bias).

        Here t is the quantile of Student's distribution, with the Welch-Satterthwaite degrees of freedom.

        Parameters
        ----------
        confidence : float
            The probability that the interval should contain the true value.

        Returns
        -------
        tuple
            The lower and the upper end. With several outputs they are arrays, and each output's interval holds on its
            own, not all of them at once.
        """
        from scipy.special import stdtrit  # slow to import

        if not 0 < checks.real("confidence", confidence) < 1:
            raise InputError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")
        copies, rows = METHODS.get(self.method, MLMC).copies, [row for row in self.levels if row.n]
        parts = [(row.weight**2 * row.variance / row.n, (row.n if copies == 1 else copies) - 1) for row in rows]
        parts += [(group.variance / group.n, group.n - 1) for group in self.groups]
        total = sum(part for part, _ in parts)
        degrees = 1 / sum((part / total) ** 2 / n for part, n in parts) if 0 < total < math.inf else math.inf
        half = float(stdtrit(min(degrees, 1e9), (1 + confidence) / 2)) * self.std_error + self.bias
        return self.value - half, self.value + half

    def samples_needed(self, std_error: float) -> tuple[int, ...]:
        """Give the cheapest further samples that would bring the standard error down to a target.

        The weights stay as they are, and so does the bias. For "mlqmc" the counts are those that random points would
        need, which is more than enough.

        Parameters
        ----------
        std_error : float
            The standard error to reach. With several outputs, each of them reaches it.

        Returns
        -------
        tuple of int
            The further samples for each of the `levels`, and then for each of the `groups`, if there are any. A printed
            table mixes the two kinds in another order.
        """
        target = checks.positive("std_error", std_error)
        terms = [(row.weight**2 * row.variance, row.cost, row.n) for row in self.levels]
        terms += [(group.variance, group.cost, group.n) for group in self.groups]
        allocation = Allocation.of_parts(Part(math.sqrt(v * bool(n)), math.sqrt(cost), n) for v, cost, n in terms)
        if target >= self.std_error:
            return (0,) * len(terms)
        counts = allocation.for_variance(allocation.variance() * (target / self.std_error) ** 2)
        if not 0 < allocation.variance() < math.inf or max(counts) > 1e100:
            raise InputError(f"the counts for std_error = {target:g} are beyond the range of floats")
        return tuple(math.ceil(count) - n for count, (_, _, n) in zip(counts, terms, strict=True))

    def to_dict(self) -> dict[str, Any]:
        """Convert the result to plain data.

        Returns
        -------
        dict
            The attributes, under the same names.
        """
        data = dataclasses.asdict(self)
        rows = {name: list(data.pop(name)) for name in ("levels", "groups")}
        return data | {"rmse": self.rmse, "finest_level": self.finest_level} | rows

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the variance, the number of samples and the weight θ of each level.

        For a result with groups of levels, plot each group's coefficients, samples and share of the cost.

        Parameters
        ----------
        ax : sequence of matplotlib.axes.Axes, optional
            Three axes to draw on. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure that holds the panels.
        """
        from mlmc.plots.levels import groups_figure, levels_figure

        if self.groups:
            return groups_figure([dataclasses.asdict(group) for group in _as_groups(self)], ax)
        return levels_figure(self.to_dict()["levels"], ax)

    def __rich__(self) -> Group:
        errors = f" (standard error {self.std_error:.2g}, bias {self.bias:.2g})"
        headline = Text.assemble((with_error(self.value, self.rmse), "bold"), errors)
        return Group(headline, describe_run(self), outcome(self.converged, self.message), "", level_table(self))


def describe_run(result: Estimate) -> Text:
    method = label(result.method, result.lam, result.penalty)
    ahead = f", looked ahead to level {result.looked_ahead}" if result.looked_ahead else ""
    return Text(f"{method}, cost {result.cost:.3g}, {result.seconds:.2f} s, seed {result.seed}{ahead}")


def outcome(converged: bool, message: str) -> Text:
    return Text(message) if converged else Text.assemble(("NOT CONVERGED. ", "bold red"), message)


def _as_groups(result: Estimate) -> list[LevelGroup]:
    """Every term, with the pairs among them."""
    pairs = [LevelGroup._of_pair(row) for row in result.levels if row.n > 1 and row.weight]
    return sorted([*pairs, *result.groups], key=lambda group: group.levels[::-1])


def group_table(groups: Sequence[LevelGroup], cost: float) -> Table:
    rows = [
        [
            " ".join(map(str, group.levels)),
            " ".join(f"{coefficient:.3f}" for coefficient in group.coefficients),
            f"{group.n:,}",
            f"{group.variance:.3g}",
            f"{group.n * group.cost / cost:.1%}",
        ]
        for group in groups
    ]
    return table(["levels", "coefficients", "n", "variance", "of the cost"], rows)


def level_table(result: Estimate) -> Table:
    if result.groups:
        groups = _as_groups(result)
        return group_table(groups, sum(group.n * group.cost for group in groups))

    def cells(row: Level) -> list[str]:
        return [
            str(row.level),
            f"{row.n:,}",
            f"{row.theta:.3f}",
            f"{row.weight:.3f}",
            f"{row.mean:.4g}",
            f"{row.variance:.3g}",
            f"{row.rho:.4f}" if row.rho else "-",
            f"{row.kurtosis:.1f}" if row.kurtosis else "-",
            f"{row.cost:,.0f}" if row.cost >= 1000 else f"{row.cost:.3g}",
        ]

    return table([field.name for field in dataclasses.fields(Level)], [cells(row) for row in result.levels if row.n])
