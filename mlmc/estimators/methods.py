"""The methods. Each is a choice of Θ and θ in  Y = Σ_l Θ_l mean(fine − θ_l coarse)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.estimators.richardson import richardson_weights
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.trend import shrunk_to_trend
from mlmc.estimators.weights import PENALTIES, recursion
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler

METHODS = ("mc", "mlmc", "wmlmc", "rwmlmc", "ml2r", "mlqmc")
SCRAMBLES = 32  # independent copies of the Sobol points, whose spread gives "mlqmc" its error
WEIGHTED = ("wmlmc", "rwmlmc")


class Weighting(NamedTuple):
    theta: list[float]
    weight: list[float]  #: Θ

    @classmethod
    def telescoping(cls, theta: Sequence[float]) -> "Weighting":
        """With Θ_l = θ_{l+1} ··· θ_L, the sum has the mean of the finest level, whatever θ is."""
        weight = [1.0]
        for factor in theta[:0:-1]:
            weight.append(weight[-1] * factor)
        return cls(list(theta), weight[::-1])

    @property
    def first_level(self) -> int:
        return max(level for level, theta in enumerate(self.theta) if theta == 0)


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

    @property
    def copies(self) -> int:
        """The samples that one draw holds: one for each scramble, or else just one."""
        return SCRAMBLES if self.name == "mlqmc" else 1

    def prepared(self, sampler: Sampler) -> Sampler:
        """The sampler that `estimate` draws from."""
        if self.copies == 1:
            return sampler
        from mlmc.reduction.sobol import Sobol  # only this method pays for the import

        return Sobol(sampler, scrambles=self.copies)

    def require_support(self, sampler: Sampler) -> None:
        if self.copies not in (1, getattr(sampler, "copies", 1)):
            raise InputError("'mlqmc' serves only estimate, which measures its gain as it goes; use 'mlmc' here")
        if self.name in WEIGHTED and abilities.sums_only(sampler):
            raise InputError(
                f"{self.name!r} needs the covariance of fine and coarse, which Giles's six sums do not hold. "
                "Use 'mlmc', or return the values themselves through mlmc.from_function"
            )
        if self.name == "ml2r" and sampler.last_is_exact:
            raise InputError("'ml2r' extrapolates a bias away, but this sampler's last level is exact; use 'mlmc'")

    def weighting(self, levels: Sequence[Statistics], decay: float | None = None) -> Weighting:
        """`decay` is M^−α, which only "ml2r" needs."""
        if self.name not in WEIGHTED:
            return self.fixed_weighting(len(levels), decay)
        if isinstance(self.lam, str):
            pairs, lam = shrunk_to_trend(levels), 0.0
        else:
            pairs, lam = [level.pair() for level in levels], self.lam or 0.0
        return Weighting.telescoping(recursion(pairs, [lam] * len(pairs), self.penalty or "weight").theta.tolist())

    def fixed_weighting(self, size: int, decay: float | None = None) -> Weighting:
        """The weights that need no statistics. The weighted methods start from MLMC's."""
        theta = [0.0] + [float(self.name != "mc")] * (size - 1)
        if self.name != "ml2r":
            return Weighting.telescoping(theta)
        if decay is None:
            raise InputError(
                "'ml2r' needs the true rate alpha of the bias, and this sampler declares none. "
                "Pass alpha= when you make the sampler, or --set alpha=; mlmc.diagnose measures it"
            )
        return Weighting(theta, list(richardson_weights(size, decay)))

    def __str__(self) -> str:
        if self.lam is None:
            return self.name
        lam = self.lam if isinstance(self.lam, str) else f"{self.lam:g}"
        return f"{self.name} lam={lam}" + ("" if self.penalty == "weight" else f" {self.penalty}")
