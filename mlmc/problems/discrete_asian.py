"""An Asian call on a few dates, with exact lognormal steps, and the geometric call that controls it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.compiler.jit import kernel
from mlmc.compiler.vmath import exp
from mlmc.problems.closed_forms import black
from mlmc.problems.problem import Entry, Problem
from mlmc.reduction.function import FunctionOfNormals

_MAX_DATES = 10_000
_NODES = {1: 1, 2: 96, 3: 96, 4: 40}  # of the quadrature in each dimension, by the number of dates


@kernel
def _calls(
    z: Floats, s0: float, drift: float, deviation: float, strike: float, discount: float, geometric: bool
) -> Floats:
    dates, n = z.shape
    log_return, total = np.zeros(n), np.zeros(n)
    for date in range(dates):
        for i in range(n):
            log_return[i] += drift + deviation * z[date, i]
        if geometric:
            for i in range(n):
                total[i] += log_return[i]
        else:
            for i in range(n):
                total[i] += exp(log_return[i])
    if geometric:
        for i in range(n):
            total[i] = dates * exp(total[i] * (1 / dates))
    for i in range(n):
        total[i] = discount * max(s0 / dates * total[i] - strike, 0.0)
    return total


class _Contract(NamedTuple):
    s0: float
    drift: float  #: of the log price, from one date to the next
    deviation: float
    strike: float
    discount: float

    def arithmetic(self, z: Floats) -> Floats:
        return _calls(np.ascontiguousarray(z.T, dtype=float), *self, False)

    def geometric(self, z: Floats) -> Floats:
        return _calls(np.ascontiguousarray(z.T, dtype=float), *self, True)

    def geometric_price(self, dates: int) -> float:
        variance = self.deviation**2 * (dates + 1) * (2 * dates + 1) / (6 * dates)
        forward = self.s0 * math.exp(self.drift * (dates + 1) / 2 + variance / 2)
        return self.discount * black(forward, self.strike, variance)

    def arithmetic_price(self, dates: int) -> float | None:
        """Given the later steps, the mean is lognormal in the first. Gauss-Hermite quadrature takes the later ones."""
        if dates not in _NODES or self.deviation > 1:
            return None
        nodes, masses = np.polynomial.hermite_e.hermegauss(_NODES[dates])
        growth, ratios, weights = np.exp(self.drift + self.deviation * nodes), np.ones(1), np.ones(1)
        for _ in range(dates - 1):  # the sum of the prices, over the first
            ratios, weights = 1 + np.outer(growth, ratios).ravel(), np.outer(masses / masses.sum(), weights).ravel()
        first = self.s0 * math.exp(self.drift + self.deviation**2 / 2) / dates
        return self.discount * float(weights @ [black(first * r, self.strike, self.deviation**2) for r in ratios])


class DiscreteAsian(Problem, FunctionOfNormals):
    """`control` and `control_mean` are the call on the geometric mean and its price, which `OuterControl` picks up."""

    def __init__(self, *, s0: float, strike: float, rate: float, sigma: float, maturity: float, dates: int) -> None:
        dates, rate = checks.whole("dates", dates, least=1, most=_MAX_DATES), checks.real("rate", rate)
        sigma, h = checks.positive("sigma", sigma), checks.positive("maturity", maturity) / dates
        contract = _Contract(
            s0=checks.positive("s0", s0),
            drift=(rate - sigma**2 / 2) * h,
            deviation=sigma * math.sqrt(h),
            strike=checks.real("strike", strike, least=0),
            discount=math.exp(-rate * maturity),
        )
        super().__init__(contract.arithmetic, dates, exact=functools.partial(contract.arithmetic_price, dates))
        self.control, self.control_mean = contract.geometric, contract.geometric_price(dates)


ENTRIES = {
    "discrete-asian": Entry(
        "Call on the mean of a few dates, with exact steps",
        DiscreteAsian,
        {"s0": 100, "strike": 100, "rate": 0.03, "sigma": 0.3, "maturity": 0.25, "dates": 3},
    )
}
