"""The methods. Each is a choice of θ in  Y = Σ_l Θ_l mean(fine − θ_l coarse),  with Θ_l = θ_{l+1} ··· θ_L."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mlmc.core import checks
from mlmc.core.errors import InputError
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.weights import PENALTIES, recursion

METHODS = ("mc", "mlmc", "wmlmc", "rwmlmc")


@dataclass(frozen=True)
class Method:
    name: str
    lam: float | str | None = None
    penalty: str | None = None

    @classmethod
    def checked(cls, name: Any, lam: Any = None, penalty: Any = None) -> "Method":
        checks.choice("method", name, METHODS)
        if not (lam is None or (isinstance(lam, str) and lam == "auto")):
            if isinstance(lam, str):
                raise InputError(f"lam must be 'auto' or a number, 0 or more; got {lam!r}")
            lam = checks.real("lam", lam, least=0)
        if penalty is not None:
            checks.choice("penalty", penalty, PENALTIES)
        if name != "rwmlmc":
            if lam or penalty not in (None, "weight"):
                raise InputError(
                    f"lam and penalty belong to the method 'rwmlmc', not {name!r}; choose it, or drop them"
                )
            return cls(name)
        method = cls(name, "auto" if lam is None else lam, penalty or "weight")
        if method.lam == "auto" and method.penalty != "weight":
            raise InputError(f"lam='auto' serves only the penalty 'weight'; give {penalty!r} a number for lam")
        return method

    def theta(self, levels: Sequence[Statistics]) -> list[float]:
        if self.name in ("mc", "mlmc"):
            return self.fixed_theta(len(levels))
        pairs = [level.pair() for level in levels]
        if isinstance(self.lam, str):
            lams = [automatic_lam(level.kurtosis, level.n, pair.rho) for level, pair in zip(levels, pairs, strict=True)]
        else:
            lams = [self.lam or 0.0] * len(levels)
        theta: list[float] = recursion(pairs, lams, self.penalty or "weight").theta.tolist()
        return theta

    def fixed_theta(self, size: int) -> list[float]:
        """The weights that need no statistics: plain Monte Carlo's, or else MLMC's."""
        return [0.0] + [float(self.name != "mc")] * (size - 1)

    def __str__(self) -> str:
        if self.lam is None:
            return self.name
        lam = self.lam if isinstance(self.lam, str) else f"{self.lam:g}"
        return f"{self.name} lam={lam}" + ("" if self.penalty == "weight" else f" {self.penalty}")


def automatic_lam(kurtosis: float, n: int, rho: float) -> float:
    """About the relative variance of the moments, so that it fades with the samples seen.

    Shrinking θ by λ raises Δ² by a part λ²/(1 − ρ²). The last factor keeps that small where the coupling is tight.
    """
    return 3 * kurtosis / n * math.sqrt(1 - rho * rho)


def products(theta: Sequence[float]) -> list[float]:
    """Θ_l = θ_{l+1} ··· θ_L."""
    result = [1.0]
    for factor in theta[:0:-1]:
        result.append(result[-1] * factor)
    return result[::-1]
