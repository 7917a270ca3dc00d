"""The rules that were tried for `lam="auto"`. Each takes a pilot, and gives weights."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from benchmarks.sweep import LAMS
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.methods import checked_method
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.terms import Terms
from mlmc.estimators.weights import Pair, recursion


class Pilot(NamedTuple):
    levels: list[Statistics]
    resamples: Sequence[list[Statistics]] = ()  #: of its chunks, with replacement

    def unguarded(self) -> "Pilot":
        levels, *resamples = ([level.unguarded() for level in some] for some in (self.levels, *self.resamples))
        return Pilot(levels, resamples)


Rule = Callable[[Pilot], Terms]


def fixed(lam: float | str) -> Rule:
    return lambda pilot: checked_method("rwmlmc", lam, "weight").terms(pilot.levels)


def by_kurtosis(pilot: Pilot) -> Terms:
    """λ_l = 3 · kurtosis / N_l, which is about the relative variance of the moments."""
    return _fitted([s.pair() for s in pilot.levels], [3 * s.kurtosis / s.n for s in pilot.levels])


def by_kurtosis_and_rho(pilot: Pilot) -> Terms:
    """The same, times 1 − ρ², since shrinking θ by λ raises Δ² by a part λ²/(1 − ρ²)."""
    lams = [3 * s.kurtosis / s.n * (1 - s.pair().rho ** 2) for s in pilot.levels]
    return _fitted([s.pair() for s in pilot.levels], lams)


def by_error_of_rho(pilot: Pilot) -> Terms:
    """ρ is lowered by its standard error, (1 − ρ²) √(kurtosis of d / 3N)."""
    pairs = []
    for level in pilot.levels:
        pair = level.pair()
        error = (1 - pair.rho**2) * math.sqrt(level.kurtosis_d / 3 / level.n)
        pairs.append(pair._replace(rho=math.copysign(max(abs(pair.rho) - error, 0.0), pair.rho)))
    return _fitted(pairs)


def by_resampling(pilot: Pilot) -> Terms:
    """The λ whose weights, fitted to the resamples, are cheapest by the whole pilot's moments."""

    def cost(lam: float) -> float:
        return sum(Allocation(pilot.levels, fixed(lam)(Pilot(levels))).effort() for levels in pilot.resamples)

    return fixed(min((0.0, 0.03, 0.1, 0.3), key=cost))(pilot)


def toward_one(pilot: Pilot) -> Terms:
    """Where the corrections' variances show β > 1, θ moves toward 1 by the part of 1 − θ that its noise explains."""
    theta, (_, first, *_, last) = fixed(0.0)(pilot).theta, pilot.levels
    if 0 < last.seen_var_d * last.cost < first.seen_var_d * first.cost:
        for index, level in enumerate(pilot.levels):
            if theta[index] and (noise := level.var_d / level.var_c * level.kurtosis / level.n):
                theta[index] += (1 - theta[index]) * noise / (noise + (1 - theta[index]) ** 2)
    return Terms.telescoping(theta)


def _fitted(pairs: Sequence[Pair], lams: Sequence[float] = ()) -> Terms:
    return Terms.telescoping(recursion(pairs, lams or [0.0] * len(pairs), "weight").theta.tolist())


FIXED: dict[str, Rule] = {f"λ = {lam:g}": fixed(lam) for lam in (0.0, *LAMS["weight"]) if lam != "auto"}
ADAPTIVE: dict[str, Rule] = {
    "kurtosis": by_kurtosis,
    "kurtosis and ρ": by_kurtosis_and_rho,
    "error of ρ": by_error_of_rho,
    "resampling": by_resampling,
    "toward 1": toward_one,
}
AUTO: dict[str, Rule] = {"auto": fixed("auto")}
