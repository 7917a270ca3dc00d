"""Closed forms for the Vasicek and CIR short rates. They hold as kappa or sigma goes to zero."""

import math
from dataclasses import dataclass
from typing import Any

from mlmc.base import checks
from mlmc.sde.models import CIR, SDE, Vasicek


def _phi(x: float) -> float:
    """(1 − e^−x)/x."""
    return -math.expm1(-x) / x if x else 1.0


@dataclass(frozen=True)
class ShortRate:
    model: str
    r0: float
    kappa: float
    mean: float
    sigma: float

    def sde(self) -> SDE:
        kind = CIR if checks.choice("model", self.model, ("vasicek", "cir")) == "cir" else Vasicek
        return kind(r0=self.r0, kappa=self.kappa, mean=self.mean, sigma=self.sigma)

    @property
    def floor(self) -> float:
        """Full truncation discounts at max(r, 0)."""
        return 0.0 if self.model == "cir" else -math.inf

    @property
    def weak_order(self) -> float | None:
        """1, unless a CIR rate can touch zero: then the order may be lower, and is left to be fitted."""
        return None if self.model == "cir" and 2 * self.kappa * self.mean < self.sigma**2 else 1.0

    def affine(self, term: float) -> tuple[float, float]:
        """A and B, where a zero-coupon bond with this term is worth A exp(−B r)."""
        kappa, sigma = self.kappa, self.sigma
        if self.model == "cir" and sigma:
            gamma = math.sqrt(kappa**2 + 2 * sigma**2)
            e = term * _phi(gamma * term)
            u = sigma**2 * e / (gamma + kappa)
            stretch = -math.log1p(-u) / u if u else 1.0
            return math.exp(2 * kappa * self.mean / (gamma + kappa) * (e * stretch - term)), e / (1 - u)
        x = kappa * term
        series = 1 / 3 - x / 4 + 7 * x**2 / 60 - x**3 / 24 + 31 * x**4 / 2520
        spread = series if x < 0.01 else (1 - 2 * _phi(x) + _phi(2 * x)) / x**2  # Var ∫r dt / (σ² term³)
        b = term * _phi(x)
        return math.exp(self.mean * (b - term) + sigma**2 * term**3 * spread / 2), b

    def bond(self, term: float) -> float:
        a, b = self.affine(term)
        return a * math.exp(-b * self.r0)

    def distribution(self, t: float) -> Any:
        """The rate at time t, as a SciPy distribution; None if it is constant or has an atom."""
        from scipy import stats  # slow to import

        x, decay = self.kappa * t, math.exp(-self.kappa * t)
        if self.sigma == 0 or (self.model == "cir" and self.kappa * self.mean == 0):
            return None
        if self.model == "cir":
            scale = self.sigma**2 * t * _phi(x) / 4
            return stats.ncx2(4 * self.kappa * self.mean / self.sigma**2, self.r0 * decay / scale, scale=scale)
        return stats.norm(self.mean + (self.r0 - self.mean) * decay, self.sigma * math.sqrt(t * _phi(2 * x)))
