"""What a plan knows of a sampler: the bias at any step h, and the statistics of any level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mlmc.base import checks
from mlmc.estimators.richardson import remainder
from mlmc.estimators.statistics import Statistics
from mlmc.samplers.abilities import step_size
from mlmc.samplers.contract import Sampler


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

    def extrapolated_bias(self, h: float, decay: float, finest_level: int) -> float:
        """What "ml2r" leaves, from a coarsest step h."""
        c = abs(self.constants.c1) if self.constants.c is None else self.constants.c
        return remainder(c * h**self.constants.alpha, c * h**self.constants.alpha, decay, finest_level)

    def level(self, grid: Sampler, level: int, cost: float, cost_fine: float) -> Statistics:
        k = self.constants
        fine, coarse = (math.sqrt(k.v1 * step_size(grid, index) ** k.beta) for index in (level, level - 1))
        sigma = math.sqrt(k.variance)
        return _modelled((sigma + fine) ** 2, (sigma + coarse) ** 2, (fine + coarse) ** 2, cost, cost_fine)


@dataclass(frozen=True)
class MeasuredStructure(Structure):
    """From a pilot: what it measured where it reached, and power laws beyond."""

    steps: Sequence[float]  #: falling
    biases: Sequence[float]  #: at those steps
    term_ratio: float  #: of one coefficient of the bias to the one before
    grid: Sampler  #: on which `levels` were measured
    levels: Sequence[Statistics]

    def bias(self, h: float) -> float:
        if h <= self.steps[-1]:
            return super().bias(h)
        return float(np.interp(-math.log(h), -np.log(self.steps), self.biases))

    def extrapolated_bias(self, h: float, decay: float, finest_level: int) -> float:
        first = max(self.bias(h), super().bias(h))
        return remainder(first, self.term_ratio * h**self.constants.alpha, decay, finest_level)

    def level(self, grid: Sampler, level: int, cost: float, cost_fine: float) -> Statistics:
        k, last = self.constants, len(self.levels) - 1
        if grid is self.grid and level <= last:
            return self.levels[level]
        if grid is self.grid and last:
            var_d = self.levels[last].var_d * (step_size(grid, level) / step_size(grid, last)) ** k.beta
        else:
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
