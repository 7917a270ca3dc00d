"""The bonds of `bond-var`: their cash flows, and the exact VaR and ES of a loss that depends on one rate."""

import collections
import itertools
import math
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError

_FORM = "(face, coupon in percent, years to maturity), or with the coupons a year as a fourth number"
_MAX_YEARS, _MAX_DATES = 100, 50_000
_TAIL = 1e-16  # The rate's distribution is cut off where this much of it is left.
_GRID = 2001  # The loss is searched for turning points at this many rates.


def cash_flows(bonds: Any) -> dict[float, float]:
    """The amounts by their time in years, earliest first. Coupons run back from maturity, and are annual by default."""
    if isinstance(bonds, str) or not np.iterable(bonds) or not (bonds := list(bonds)):
        raise InputError(
            f"bonds must be a list such as [(100, 4.5, 10), (-50, 3, 2)], where each is {_FORM}; got {bonds!r}. "
            "For a file of holdings, use mlmc var FILE --curves FILE"
        )
    flows: dict[float, float] = collections.defaultdict(float)
    for index, bond in enumerate(bonds):
        name = f"bonds[{index}]"
        terms = tuple(bond) if np.iterable(bond) and not isinstance(bond, str | dict) else ()
        if len(terms) not in (3, 4):
            raise InputError(f"bonds must be a list of bonds, each {_FORM}; {name} is {bond!r}")
        face = checks.real(f"the face of {name}", terms[0], least=-1e18, most=1e18)
        coupon = checks.real(f"the coupon of {name}, in percent,", terms[1], least=0, most=100)
        years = checks.real(f"the years to maturity of {name}", terms[2], least=0, most=_MAX_YEARS)
        frequency = checks.whole(f"the coupons a year of {name}", (*terms, 1)[3], least=1, most=12)
        flows[round(years, 9)] += face
        for back in range(math.ceil(years * frequency - 1e-9) if coupon else 0):
            flows[round(years - back / frequency, 9)] += face * coupon / (100 * frequency)
        if len(flows) > _MAX_DATES:
            raise InputError(f"the bonds pay on more than {_MAX_DATES:,} dates; round their maturities to whole days")
    return dict(sorted(flows.items()))


def exact_var_es(today: float, amounts: Floats, b: Floats, rate: Any, confidence: float) -> tuple[float, float]:
    """VaR and ES of the loss today − Σ amount · exp(−b r), where r has the SciPy distribution `rate`.

    With short positions the loss need not rise with r. It is monotone between its turning points, so the rates at
    which it exceeds a given size form at most one interval between each two of them.
    """
    from scipy.integrate import quad  # slow to import
    from scipy.optimize import brentq

    def loss(r: float) -> float:
        return today - float(amounts @ np.exp(-b * r))

    def slope(r: float) -> float:
        return float((amounts * b) @ np.exp(-b * r))

    grid = np.linspace(rate.ppf(_TAIL), rate.isf(_TAIL), _GRID)
    turns = [brentq(slope, grid[k], grid[k + 1]) for k in np.flatnonzero(np.diff([slope(r) > 0 for r in grid]))]
    edges = [grid[0], *turns, grid[-1]]

    def exceeding(size: float) -> list[tuple[Any, Any]]:
        intervals = []
        for left, right in itertools.pairwise(edges):
            is_left, is_right = loss(left) > size, loss(right) > size
            if is_left or is_right:
                cut = None if is_left and is_right else brentq(lambda r: loss(r) - size, left, right, xtol=1e-16)
                intervals.append((left if is_left else cut, right if is_right else cut))
        return intervals

    def excess_probability(size: float) -> float:
        return float(sum(rate.sf(left) - rate.sf(right) for left, right in exceeding(size)) - (1 - confidence))

    lowest, highest = min(map(loss, edges)), max(map(loss, edges))
    if excess_probability(lowest) <= 0:  # The loss does not depend on the rate.
        return lowest, lowest
    var = brentq(excess_probability, lowest, highest, xtol=1e-15 * (highest - lowest))

    # E[max(loss − VaR, 0)] is integrated by parts, because a CIR rate's density can be infinite at zero.
    def excess(left: float, right: float) -> float:
        area = quad(
            lambda r: slope(r) * (rate.sf(r) - rate.sf(right)), left, right, epsabs=0, epsrel=1e-9, full_output=1
        )
        return float((loss(left) - var) * (rate.sf(left) - rate.sf(right)) + area[0])

    return var, var + sum(itertools.starmap(excess, exceeding(var))) / (1 - confidence)
