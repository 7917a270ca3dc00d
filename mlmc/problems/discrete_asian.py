"""An Asian call on a few dates, with exact lognormal steps, and the geometric call that controls it."""

import functools
import math
from typing import NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.compiler.control import loop, spans
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Variable
from mlmc.compiler.values import LANES, Value
from mlmc.compiler.vmath import exp, maximum
from mlmc.problems.closed_forms import black
from mlmc.problems.problem import Entry, Problem
from mlmc.reduction.function import FunctionOfNormals

_MAX_DATES = 10_000
_NODES = {1: 1, 2: 96, 3: 96, 4: 40}  # of the quadrature in each dimension, by the number of dates


def _call_on_mean(is_geometric: bool) -> Kernel:
    def write(
        calls: Pointer, z: Pointer, n: Value, dates: Value, s0: float, drift: float, deviation: float, strike: float
    ) -> None:
        for i in spans(n, LANES):
            log_return, total = (Variable(0.0, width=i.width) for _ in range(2))
            for date in loop(dates):
                log_return.value += drift + deviation * (z + date * n)[i]
                total.value += log_return.value if is_geometric else exp(log_return.value)
            mean = total.value * (1 / dates.to("double"))
            calls[i] = maximum(s0 * (exp(mean) if is_geometric else mean) - strike, 0.0)

    return Kernel(write)


_ARITHMETIC, _GEOMETRIC = _call_on_mean(False), _call_on_mean(True)


class _Contract(NamedTuple):
    s0: float
    drift: float  #: of the log price, from one date to the next
    deviation: float
    strike: float
    discount: float

    def arithmetic(self, z: Floats) -> Floats:
        return self._calls(_ARITHMETIC, z)

    def geometric(self, z: Floats) -> Floats:
        return self._calls(_GEOMETRIC, z)

    def _calls(self, kernel: Kernel, z: Floats) -> Floats:
        kernel(calls := np.empty(len(z)), np.ascontiguousarray(z.T, dtype=float), *z.shape, *self[:-1])
        return self.discount * calls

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
