"""What a plan knows of a sampler: the bias at any step h, and the statistics of any level."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from mlmc.base import checks
from mlmc.estimators.bias import Expansion, Regular
from mlmc.estimators.rates import MIN_RATE
from mlmc.estimators.richardson import remainder
from mlmc.estimators.statistics import Statistics
from mlmc.samplers.abilities import step_size
from mlmc.samplers.contract import Sampler

_BIAS_MARGIN = 1.2  # a plan leaves much of its error to the bias, and no later sample corrects it


@dataclass(frozen=True, kw_only=True)
class Constants:
    """The structural constants of Lemaire and Pagès (Bernoulli 23, 2017), from which a plan can be made.

    They describe an approximation X_h with step h, and its limit X. Here h is the time step for paths, the reciprocal
    of the number of inner samples for a nested sampler, and otherwise 1 on level 0.

    Parameters
    ----------
    alpha, c1 : float
        The bias is c1 · h^alpha.
    beta, v1 : float
        The mean square of X_h − X is at most v1 · h^beta.
    variance : float
        The variance of X.
    c : float, optional
        For "ml2r", the R-th coefficient in the expansion of the bias is c^R. By default c is the size of c1.

    Examples
    --------
    >>> import mlmc
    >>> constants = mlmc.Constants(alpha=1, beta=1, c1=1, v1=50, variance=200)
    >>> mlmc.plan(constants=constants, rmse=0.01).bias < 0.01
    True
    """

    alpha: float
    beta: float
    c1: float
    v1: float
    variance: float
    c: float | None = None

    def __post_init__(self) -> None:
        for name in ("alpha", "c1"):
            checks.real(name, getattr(self, name))
        for name in ("beta", "v1", "variance", *(() if self.c is None else ("c",))):
            checks.real(name, getattr(self, name), least=0)


@dataclass(frozen=True)
class Structure:
    """From the constants alone. Variances are then upper bounds, by the triangle inequality."""

    constants: Constants

    def bias(self, h: float) -> float:
        return float(abs(self.constants.c1) * h**self.constants.alpha)

    def extrapolated_bias(self, grid: Sampler, blend: Sequence[float]) -> float:
        """What "ml2r" leaves, if it blends the means of the grid's first levels with these weights."""
        c = abs(self.constants.c1) if self.constants.c is None else self.constants.c
        first = c * step_size(grid, 0) ** self.constants.alpha
        return remainder(first, first, grid.refinement**-self.constants.alpha, len(blend) - 1)

    def level(self, grid: Sampler, level: int, cost: float, cost_fine: float) -> Statistics:
        k = self.constants
        fine, coarse = (math.sqrt(k.v1 * step_size(grid, index) ** k.beta) for index in (level, level - 1))
        sigma = math.sqrt(k.variance)
        return _modelled((sigma + fine) ** 2, (sigma + coarse) ** 2, (fine + coarse) ** 2, cost, cost_fine)


class FittedBias:
    """The bias at any step, from the expansion that is fitted to a pilot's levels."""

    def __init__(self, grid: Sampler, levels: Sequence[Statistics], regular: Regular) -> None:
        self._steps = [step_size(grid, level) for level in range(len(levels))]
        self._largest = step_size(grid, regular.level + 2) if regular.is_erratic else math.inf
        has_fit = len(levels) > regular.level + 1
        self._expansion = Expansion(levels, grid.refinement, grid.alpha, regular) if has_fit else None
        self.alpha = self._expansion.alpha if self._expansion else grid.alpha or MIN_RATE
        self._single = functools.cache(lambda h: self.of([h], [1.0]))

    def at(self, h: float) -> float:
        """It is at least that of any finer level, since a bias that passes through zero does so only by luck."""
        return max(map(self._single, [h, *(step for step in self._steps if step < h)]))

    def of(self, steps: Sequence[float], blend: Sequence[float]) -> float:
        if self._expansion is None or steps[-1] > self._largest:
            return math.inf if self._expansion else 0.0
        return _BIAS_MARGIN * self._expansion.bias([h / self._steps[0] for h in steps], blend).size


@dataclass(frozen=True)
class MeasuredStructure(Structure):
    """From a pilot: what it measured where it reached, and power laws beyond."""

    fitted: FittedBias
    grid: Sampler  #: on which `levels` were measured
    levels: Sequence[Statistics]

    def bias(self, h: float) -> float:
        return self.fitted.at(h)

    def extrapolated_bias(self, grid: Sampler, blend: Sequence[float]) -> float:
        return self.fitted.of([step_size(grid, level) for level in range(len(blend))], blend)

    def level(self, grid: Sampler, level: int, cost: float, cost_fine: float) -> Statistics:
        k, last = self.constants, len(self.levels) - 1
        if grid is self.grid and level <= last:
            return self.levels[level]
        var_d = k.v1 * step_gap(grid, level, k.beta)
        return _modelled(k.variance, k.variance, min(var_d, 4 * k.variance), cost, cost_fine)


def step_gap(grid: Sampler, level: int, beta: float) -> float:
    """The variance of a correction over v1, if the errors that successive levels remove are uncorrelated."""
    return float(step_size(grid, level - 1) ** beta - step_size(grid, level) ** beta)


def _modelled(var_fine: float, var_c: float, var_d: float, cost: float, cost_fine: float) -> Statistics:
    cov_dc = (var_fine - var_c - var_d) / 2
    return Statistics(
        n=2**53,  # no noise
        n_fine=2**53,
        mean_fine=0.0,
        mean_d=0.0,
        mean_c=0.0,
        var_d=var_d,
        seen_var_d=var_d,
        expected_var_d=var_d,
        kurtosis_d=0.0,
        cov_dc=cov_dc,
        seen_cov_dc=cov_dc,
        var_c=var_c,
        var_fine=var_fine,
        seen_var_fine=var_fine,
        kurtosis=0.0,
        cost=cost,
        cost_fine=cost_fine,
    )
