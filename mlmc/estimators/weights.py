"""Optimal weights for Y_l = mean(fine − θ_l coarse) + θ_l Y_{l−1}, and their regularised forms.

On a level, σf and σc are the deviations of fine and coarse, ρ is their correlation and η the root of the cost of a
coupled sample. Δ(θ) is the deviation of fine − θ coarse. Estimating E[P_l] with variance v² costs K_l²/v², where

    K_0 = σf η,    K_l = Δ(θ_l) η + |θ_l| K_{l−1}.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError


@dataclass(frozen=True, eq=False)
class Weights:
    """The result of `optimal_weights`. Each array has an entry for each level.

    Attributes
    ----------
    theta : ndarray
        The weight θ = B/A of the coarse value.
    A, B : ndarray
        Its denominator and numerator. Where θ = 0, B is 0 and A is the coarse variance, or 1 on level 0.
    K : ndarray
        Estimating the mean of level l with variance v² costs K[l]²/v².

    Examples
    --------
    >>> import mlmc
    >>> weights = mlmc.optimal_weights(sigma_fine=[1, 1], sigma_coarse=[0, 1], rho=[0, 0.9], cost=[1, 3])
    >>> (weights.B / weights.A).round(3).tolist()
    [0.0, 0.592]
    """

    theta: Floats
    A: Floats
    B: Floats
    K: Floats


class Pair(NamedTuple):
    """The statistics of one level."""

    sigma_fine: float
    sigma_coarse: float
    rho: float
    cost: float
    cost_fine: float  #: of the fine value alone; infinite if it cannot be had alone

    def delta(self, theta: float) -> float:
        unexplained = self.sigma_fine * math.sqrt((1 - self.rho) * (1 + self.rho))
        return math.hypot(self.rho * self.sigma_fine - theta * self.sigma_coarse, unexplained)


class _Optimum(NamedTuple):
    """The terms of θ_W = B₀/A₀ = p c / (a + p σc²), at the unregularised optimum."""

    A0: float
    c: float  #: ρ σf σc, which is B₀
    a: float
    p: float
    var_coarse: float


def _weight(o: _Optimum, lam: float) -> tuple[float, float]:
    return (1 + lam) * o.A0, o.c


def _variance(o: _Optimum, lam: float) -> tuple[float, float]:
    if o.p == math.inf:  # |ρ| = 1
        return o.A0, o.c
    return o.a + (1 + lam) * o.p * o.var_coarse, (1 + lam) * o.p * o.c


def _printed(o: _Optimum, lam: float) -> tuple[float, float]:
    return o.a + lam * o.var_coarse, lam * o.c


PENALTIES: dict[str, Callable[[_Optimum, float], tuple[float, float]]] = {
    "weight": _weight,
    "variance": _variance,
    "printed": _printed,
}


def _optimum(level: Pair, below: float) -> _Optimum | None:
    """Minimise K_l, given K_{l−1} = `below`. None where the coarser levels do not pay, so that θ_W = 0."""
    sigma_f, sigma_c, rho, eta = level.sigma_fine, level.sigma_coarse, level.rho, math.sqrt(level.cost)
    if sigma_f == 0 or sigma_c == 0 or abs(rho) <= (u := below / (sigma_c * eta)):
        return None
    delta = sigma_f * math.sqrt((1 - rho) * (1 + rho) / ((1 - u) * (1 + u)))
    theta = (abs(rho) * sigma_f - u * delta) / sigma_c  # |θ_W|
    if theta <= 0:  # by rounding, where |ρ| barely exceeds u
        return None
    k = delta * eta + theta * below
    return _Optimum(
        A0=sigma_c**2 + delta * below / (theta * eta),
        c=rho * sigma_f * sigma_c,
        a=below * k / theta,
        p=eta * k / delta if delta else math.inf,
        var_coarse=sigma_c**2,
    )


def recursion(levels: Sequence[Pair], lams: Sequence[float], penalty: str) -> Weights:
    rows: list[tuple[float, float, float, float]] = []
    for level, lam in zip(levels, lams, strict=True):
        plain = level.sigma_fine * math.sqrt(min(level.cost, level.cost_fine))
        row = (0.0, level.sigma_coarse**2 if rows else 1.0, 0.0, plain)
        if rows and (optimum := _optimum(level, below := rows[-1][3])):
            A, B = PENALTIES[penalty](optimum, lam)
            theta = B / A if B else 0.0
            k = level.delta(theta) * math.sqrt(level.cost) + abs(theta) * below
            if theta and not level.sigma_fine * math.sqrt(level.cost_fine) < k:
                row = (theta, A, B, k)
        rows.append(row)
    return Weights(*np.array(rows).T)


def optimal_weights(
    *,
    sigma_fine: Any,
    sigma_coarse: Any,
    rho: Any,
    cost: Any,
    lam: Any = 0.0,
    penalty: str = "weight",
    cost_fine: Any = None,
) -> Weights:
    """Compute the weights θ = B/A of weighted MLMC from the statistics of each level.

    Let σf and σc be the standard deviations of the fine and coarse values, ρ their correlation, and c = ρ σf σc.

    ==========  ===================  ============
    penalty     A                    B
    ==========  ===================  ============
    "weight"    (1 + λ) A₀           c
    "variance"  a + (1 + λ) p σc²    (1 + λ) p c
    "printed"   a + λ σc²            λ c
    ==========  ===================  ============

    At λ = 0 the first two give the cheapest weights, whose idea is Li and Ware's (arXiv:2405.03453). The manual's
    page on methods defines A₀, a and p.

    Parameters
    ----------
    sigma_fine, sigma_coarse, rho : array_like
        σf, σc and ρ on each level. The last two are ignored on level 0.
    cost : array_like
        The cost of a coupled sample on each level.
    lam : float or array_like
        The strength λ of the penalty, as one number or one for each level.
    penalty : {"weight", "variance", "printed"}
        The row of the table above.
    cost_fine : array_like, optional
        The cost of the fine value alone. If it is given, θ is 0 wherever leaving out the coarse value is cheaper.

    Returns
    -------
    Weights
        The weights, and the cost that they lead to.

    Examples
    --------
    >>> import mlmc
    >>> mlmc.optimal_weights(sigma_fine=[1, 1], sigma_coarse=[0, 1], rho=[0, 0.9], cost=[1, 3]).theta.round(3)
    array([0.   , 0.592])
    """
    checks.choice("penalty", penalty, PENALTIES)
    size = len(checks.array("sigma_fine", sigma_fine))

    def column(name: str, values: Any, check: Callable[[str, Any], float], first: int = 0) -> list[float]:
        entries = list(values) if np.ndim(values) else [values]
        if len(entries) != size:
            raise InputError(f"{name} must have an entry for each of the {size} levels; it has {len(entries)}")
        return [0.0] * first + [check(f"{name}[{level}]", entries[level]) for level in range(first, size)]

    def not_negative(name: str, value: Any) -> float:
        return checks.real(name, value, least=0)

    columns = (
        column("sigma_fine", sigma_fine, not_negative),
        column("sigma_coarse", sigma_coarse, not_negative, first=1),
        column("rho", rho, lambda name, value: checks.real(name, value, least=-1, most=1), first=1),
        column("cost", cost, checks.positive),
        [math.inf] * size if cost_fine is None else column("cost_fine", cost_fine, checks.positive),
    )
    lams = column("lam", lam, not_negative) if np.ndim(lam) else [not_negative("lam", lam)] * size
    return recursion([Pair(*row) for row in zip(*columns, strict=True)], lams, penalty)
