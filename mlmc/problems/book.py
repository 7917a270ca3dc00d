"""A book of options on independent assets, revalued by Black-Scholes after a normal move in each price.

By put-call parity, the options on one asset are some calls, some shares and some cash.
"""

import math
from typing import NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.compiler.control import spans
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer
from mlmc.compiler.values import LANES, Value
from mlmc.compiler.vmath import log_of_normal, maximum, normal_cdf
from mlmc.problems.closed_forms import european
from mlmc.problems.problem import Entry, LossProblem
from mlmc.reduction.function import FunctionOfNormals
from mlmc.reduction.quadratic import DeltaGamma

_CALLS, _PUTS = 10.0, 5.0  # sold on each asset
_MAX_ASSETS = 1000
_CELLS = 2**20  # of the grid that carries the exact distribution


@Kernel
def _add_values(
    total: Pointer,
    z: Pointer,
    n: Value,
    s0: float,
    move: float,
    bond: float,
    deviation: float,
    calls: float,
    puts: float,
) -> None:
    """One asset's options at the horizon. `bond` is the discounted strike there, and `deviation` is σ √(time left)."""
    for i in spans(n, LANES):
        s = s0 + move * z[i]
        ratio = maximum(s * (1 / bond), 1e-300)  # a price that has moved below zero leaves the call worthless
        d1 = log_of_normal(ratio) * (1 / deviation) + deviation / 2
        total[i] += (calls + puts) * (s * normal_cdf(d1) - bond * normal_cdf(d1 - deviation)) + puts * (bond - s)


class _Book(NamedTuple):
    assets: int
    value: float  #: today, of the options on one asset
    terms: tuple[float, float, float, float, float, float]  #: the last arguments of `_add_values`

    def losses(self, z: Floats) -> Floats:
        values = np.zeros(len(z))
        for normals in np.ascontiguousarray(z.T, dtype=float):
            _add_values(values, normals, len(z), *self.terms)
        losses: Floats = z.shape[1] * self.value - values
        return losses

    def exact_risk(self, confidence: float) -> tuple[float, float] | None:
        """The loss is a sum of independent, like terms. So put one on a fine grid, and convolve it by FFT."""
        tail = 1 - checks.real("confidence", confidence, least=1e-5, most=1 - 1e-5)
        z = np.linspace(-8, 8, _CELLS)
        one, masses = self.losses(z[:, None]), np.exp(-z * z / 2)
        width = np.ptp(one) * self.assets / (_CELLS - 2 * self.assets)
        cell, part = np.divmod((one - one.min()) / width, 1)  # a mass is split between two nodes, keeping its mean
        single = sum(np.bincount(cell.astype(int) + k, masses * w, _CELLS) for k, w in enumerate((1 - part, part)))
        law = np.fft.irfft(np.fft.rfft(single / masses.sum()) ** self.assets)
        losses = self.assets * one.min() + width * np.arange(_CELLS)
        var = float(np.interp(1 - tail, np.cumsum(law), losses + width / 2))
        return var, var + float(law @ np.maximum(losses - var, 0)) / tail


class OptionBook(LossProblem, FunctionOfNormals):
    """One normal moves each asset."""

    def __init__(
        self, *, side: str, assets: int, s0: float, rate: float, sigma: float, maturity: float, horizon: float
    ) -> None:
        side = checks.choice("side", side, ("short", "long", "hedged"))
        assets, rate = checks.whole("assets", assets, least=1, most=_MAX_ASSETS), checks.real("rate", rate)
        s0, sigma = checks.positive("s0", s0), checks.positive("sigma", sigma)
        left = checks.positive("maturity", maturity) - checks.positive("horizon", horizon)
        if left <= 0:
            raise InputError(f"horizon, in years, must come before the maturity of {maturity:g}; got {horizon:g}")
        d1 = (rate / sigma + sigma / 2) * math.sqrt(maturity)
        if side == "hedged" and d1 > 6:
            raise InputError("the puts have no delta at this rate and sigma, so they cannot hedge; raise sigma")
        calls = _CALLS if side == "long" else -_CALLS
        puts = calls * (math.erfc(-d1 / 2**0.5) / math.erfc(d1 / 2**0.5) if side == "hedged" else _PUTS / _CALLS)
        value = (calls + puts) * european(s0, rate, sigma, maturity, s0) + puts * s0 * math.expm1(-rate * maturity)
        terms = s0, s0 * sigma * math.sqrt(horizon), s0 * math.exp(-rate * left), sigma * math.sqrt(left), calls, puts
        self._book = book = _Book(assets, value, terms)
        super().__init__(book.losses, assets, exact_risk=book.exact_risk, value=assets * value, horizon=horizon)

    def delta_gamma(self) -> DeltaGamma:
        """From the Greeks at the horizon, with prices unmoved."""
        assets, _, (s0, move, bond, deviation, calls, puts) = self._book
        d1 = math.log(s0 / bond) / deviation + deviation / 2
        delta = (calls + puts) * math.erfc(-d1 / 2**0.5) / 2 - puts
        gamma = (calls + puts) * math.exp(-d1 * d1 / 2) / (math.sqrt(2 * math.pi) * s0 * deviation)
        return DeltaGamma(np.full(assets, -delta * move), np.full(assets, -gamma * move**2 / 2))


ENTRIES = {
    "option-book": Entry(
        "Ten-day loss of a book of calls and puts",
        OptionBook,
        {"side": "short", "assets": 10, "s0": 100, "rate": 0.05, "sigma": 0.3, "maturity": 0.5, "horizon": 0.04},
    )
}
