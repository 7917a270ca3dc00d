"""The methods. Each is an object that turns the levels' statistics into terms, and no other code tests its name."""

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, cast

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.bias import Bias, Regular, published_bias, remaining_bias
from mlmc.estimators.grouped import GroupAllocation, GroupedLevels, GroupTerms, group_terms, seen_groups
from mlmc.estimators.quasi import SCRAMBLES, Doubling, scrambled_statistics
from mlmc.estimators.richardson import richardson_weights
from mlmc.estimators.statistics import EVENTS, Samples, Statistics, level_statistics
from mlmc.estimators.terms import Terms
from mlmc.estimators.trend import shrunk_to_trend
from mlmc.estimators.weights import PENALTIES, recursion
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler
from mlmc.samplers.groups import Group


@dataclass(frozen=True)
class Method:
    """Standard MLMC (Giles, 2008), in which every correction has weight 1. The other methods change parts of it."""

    name: str = "mlmc"
    lam: float | str | None = None
    penalty: str | None = None

    bias_share: ClassVar[float] = 0.25  #: of the squared error, by default
    copies: ClassVar[int] = 1  #: the samples that one draw holds
    is_single_level: ClassVar[bool] = False  #: whether only the finest level counts
    is_extrapolated: ClassVar[bool] = False  #: whether it aims beyond the mean of the finest level
    allocation: ClassVar[type[Allocation]] = Allocation

    @property
    def is_fitted(self) -> bool:
        """Whether its terms depend on the statistics."""
        return False

    @property
    def is_on_plain_pilots(self) -> bool:
        """Whether its terms can be fitted to a pilot of random samples, and then aim at the mean of the last level."""
        return self.copies == 1 and not self.is_extrapolated

    def terms(self, levels: Sequence[Statistics], decay: float | None = None) -> Terms:
        """`decay` is M^−α, the factor by which the bias falls from one level to the next."""
        return self.fixed_terms(len(levels), decay)

    def fixed_terms(self, size: int, decay: float | None = None) -> Terms:
        """The terms on this many levels, before there are any statistics."""
        return Terms.telescoping([0.0] + [1.0] * (size - 1))

    def statistics(self, samples: Samples, output: int, *, guarded: bool) -> list[Statistics]:
        return level_statistics(samples, output, guarded=guarded)

    def bias(self, levels: Sequence[Statistics], sampler: Sampler, regular: Regular | None) -> Bias:
        """With no word on where the rates hold, by the published test."""
        if regular is None and not self.is_extrapolated:
            return published_bias(levels, sampler.refinement, sampler.alpha)
        blend = self.blend(len(levels), sampler.decay)
        regular = (regular or Regular())._replace(is_smooth=self.is_extrapolated)
        return remaining_bias(levels, sampler.refinement, sampler.alpha, regular, blend)

    def blend(self, size: int, decay: float | None) -> Sequence[float]:
        """What the estimator aims at, as weights on the means of the last levels."""
        return (1.0,)

    def candidates(self, sampler: Sampler) -> list["Method"]:
        """What may be run in its name. The first serves any target, and a pilot may prefer another."""
        return [self]

    def searching(self) -> "Method":
        """Its form in a run that searches for its finest level, and cannot take a level back."""
        return self

    def draws_groups(self, sampler: Sampler) -> bool:
        """Whether it may use other groups of this sampler's levels than neighbouring pairs."""
        return False

    def group_pilot(self, levels: Sequence[Statistics], sampler: Sampler, cost: float) -> tuple[Group, int] | None:
        """The levels that it wants to see together, and on how many more samples, before a run spends this cost."""
        return None

    def refitted(self, levels: Sequence[Statistics], earlier: Terms | None) -> Terms:
        """The terms for the samples that a run has in hand. `earlier` are those of its last round."""
        return self.terms(levels)

    def notes(self, sampler: Sampler, terms: Terms) -> list[str]:
        """What a result should say of the method."""
        return []

    def prepared(self, sampler: Sampler) -> Sampler:
        """The sampler that `estimate` draws from."""
        return sampler

    def require_support(self, sampler: Sampler) -> None:
        """Raise an error if the method cannot serve this sampler."""

    def stored(self) -> dict[str, Any]:
        """What tells it from other methods in a checkpoint."""
        return {"name": self.name, "lam": self.lam, "penalty": self.penalty}

    def __str__(self) -> str:
        return label(self.name, self.lam, self.penalty)


class SingleLevel(Method):
    """Plain Monte Carlo on the finest level."""

    bias_share = 0.5  # one more level doubles its whole cost, so it does best to leave more to the bias
    is_single_level = True

    def fixed_terms(self, size: int, decay: float | None = None) -> Terms:
        return Terms.telescoping([0.0] * size)


class OptimalWeights(Method):
    """Weighted MLMC (Li and Ware, 2024), which is regularised if `lam` is given. See `weights.py` and `trend.py`."""

    @property
    def is_fitted(self) -> bool:
        return True

    def terms(self, levels: Sequence[Statistics], decay: float | None = None) -> Terms:
        if isinstance(self.lam, str):
            pairs, lam = shrunk_to_trend(levels), 0.0
        else:
            pairs, lam = [level.pair() for level in levels], self.lam or 0.0
        return Terms.telescoping(recursion(pairs, [lam] * len(pairs), self.penalty or "weight").theta.tolist())

    def require_support(self, sampler: Sampler) -> None:
        require_covariance(self, sampler)


class BestLinearUnbiased(OptimalWeights):
    """The best linear unbiased estimator over groups of levels (Schaden and Ullmann, 2020). See `grouped.py`.

    Wherever it has no groups to use, it is weighted MLMC.
    """

    allocation = GroupAllocation

    def statistics(self, samples: Samples, output: int, *, guarded: bool) -> list[Statistics]:
        levels = level_statistics(samples, output, guarded=guarded)
        if not self.draws_groups(samples.sampler):
            return levels
        return GroupedLevels(levels, seen_groups(samples, output), guarded=guarded)

    def terms(self, levels: Sequence[Statistics], decay: float | None = None) -> Terms:
        terms = self.refitted(levels, None)
        return terms.at() if isinstance(terms, GroupTerms) else terms

    def refitted(self, levels: Sequence[Statistics], earlier: Terms | None) -> Terms:
        lam, pairs = EVENTS if isinstance(self.lam, str) else self.lam or 0.0, WMLMC.terms(levels)
        return (isinstance(levels, GroupedLevels) and group_terms(levels, lam, pairs, earlier)) or pairs

    def group_pilot(self, levels: Sequence[Statistics], sampler: Sampler, cost: float) -> tuple[Group, int] | None:
        is_served = isinstance(levels, GroupedLevels) and self.draws_groups(sampler)
        return cast(GroupedLevels, levels).next_pilot(cost, of_models=sampler.last_is_exact) if is_served else None

    def notes(self, sampler: Sampler, terms: Terms) -> list[str]:
        if not self.draws_groups(sampler):
            return ["This sampler draws only neighbouring pairs of levels, so the result is that of weighted MLMC."]
        is_used = any(term.weight for term in terms.groups)
        return [] if is_used else ["No other groups of levels showed a clear gain, so weighted MLMC's pairs were used."]

    def draws_groups(self, sampler: Sampler) -> bool:
        return sampler.fine_alone and abilities.offers_groups(sampler)


class RichardsonRomberg(Method):
    """Multilevel Richardson-Romberg extrapolation (Lemaire and Pagès, 2017). See `richardson.py`."""

    is_extrapolated = True

    def fixed_terms(self, size: int, decay: float | None = None) -> Terms:
        assert decay is not None
        return Terms.of_pairs(super().fixed_terms(size).theta, richardson_weights(size, decay))

    def searching(self) -> Method:
        return BoundedRichardsonRomberg(self.name)

    def blend(self, size: int, decay: float | None) -> Sequence[float]:
        weights = self.fixed_terms(size, decay).weight
        return [here - above for here, above in zip(weights, [*weights[1:], 0.0], strict=True)]

    def require_support(self, sampler: Sampler) -> None:
        if sampler.last_is_exact:
            raise InputError("'ml2r' extrapolates a bias away, but this sampler's last level is exact; use 'mlmc'")
        if sampler.alpha is None:
            raise InputError(
                "'ml2r' needs the true rate alpha of the bias, and this sampler declares none. "
                "Pass alpha= to the sampler or to estimate_from, or --set alpha=; mlmc.diagnose measures it"
            )


class BoundedRichardsonRomberg(RichardsonRomberg):
    """It cancels one term of the bias for each factor of 8 by which the bias falls over the levels, and at least one.

    Cancelling all L terms makes the weights, and so the variance, grow by more than the lower bias saves.
    """

    def fixed_terms(self, size: int, decay: float | None = None) -> Terms:
        assert decay is not None
        order = max(int((size - 1) * math.log2(decay) / -3), 1)
        weights = richardson_weights(min(order + 1, size), decay)
        return Terms.of_pairs(MLMC.fixed_terms(size).theta, (1.0,) * (size - len(weights)) + weights)


class QuasiMonteCarlo(Method):
    """Multilevel quasi-Monte Carlo (Giles and Waterhouse, 2009). See `quasi.py`."""

    copies = SCRAMBLES
    allocation = Doubling

    def statistics(self, samples: Samples, output: int, *, guarded: bool) -> list[Statistics]:
        return scrambled_statistics(samples, output, guarded=guarded)

    def prepared(self, sampler: Sampler) -> Sampler:
        from mlmc.reduction.sobol import Sobol  # only this method pays for the import

        return Sobol(sampler, scrambles=self.copies)

    def require_support(self, sampler: Sampler) -> None:
        if not (isinstance(sampler, abilities.Replicated) and sampler.copies == self.copies):
            raise InputError("'mlqmc' serves only estimate, which measures its gain as it goes; use 'mlmc' here")


class Automatic(Method):
    """It stands for the quickest of the others. See `adaptive/choice.py`."""

    @property
    def is_on_plain_pilots(self) -> bool:
        return False

    def candidates(self, sampler: Sampler) -> list[Method]:
        found = [MLMC if abilities.sums_only(sampler) else WMLMC]
        if BLUE.draws_groups(sampler):  # Choosing the groups takes time, which matters only beside compiled paths.
            found = [*found, BLUE] if sampler.quick_cost else [BLUE]
        for rival in (ML2R, MLQMC) if sampler.levels_converge else ():
            with contextlib.suppress(InputError):
                rival.require_support(rival.prepared(sampler))
                found.append(rival)
        return found


MC, MLMC, WMLMC = SingleLevel("mc"), Method("mlmc"), OptimalWeights("wmlmc")
RWMLMC = OptimalWeights("rwmlmc", "auto", "weight")
BLUE = BestLinearUnbiased("blue", "auto")
ML2R, MLQMC = RichardsonRomberg("ml2r"), QuasiMonteCarlo("mlqmc")
METHODS = {method.name: method for method in (MC, MLMC, WMLMC, RWMLMC, BLUE, ML2R, MLQMC, Automatic("auto"))}


def checked_method(method: Any, lam: Any = None, penalty: Any = None) -> Method:
    """From a method or its name, with the arguments that regularise it."""
    if callable(method):
        raise InputError(f"method must be a name, or mlmc.Weighted(rule) for a rule of your own; got {method!r}")
    chosen = method if isinstance(method, Method) else METHODS[checks.choice("method", method, METHODS)]
    if isinstance(lam, str) and lam != "auto":
        raise InputError(f"lam must be 'auto' or a number, 0 or more; got {lam!r}")
    if not (lam is None or isinstance(lam, str)):
        lam = checks.real("lam", lam, least=0)
    if penalty is not None:
        checks.choice("penalty", penalty, PENALTIES)
    if chosen.lam is None:
        if lam or penalty not in (None, "weight"):
            raise InputError(
                f"lam and penalty belong to the method 'rwmlmc', not {chosen.name!r}; choose it, or drop them"
            )
        return chosen
    if chosen.penalty is None and penalty not in (None, "weight"):
        raise InputError(f"penalty belongs to the method 'rwmlmc', not {chosen.name!r}; choose it, or drop it")
    lam, penalty = chosen.lam if lam is None else lam, chosen.penalty and (penalty or chosen.penalty)
    chosen = dataclasses.replace(chosen, lam=lam, penalty=penalty)
    if lam == "auto" and penalty not in (None, "weight"):
        raise InputError(f"lam='auto' serves only the penalty 'weight'; give {penalty!r} a number for lam")
    return chosen


def require_covariance(method: Method, sampler: Sampler) -> None:
    if abilities.sums_only(sampler):
        raise InputError(
            f"{method.name!r} needs the covariance of fine and coarse, which Giles's six sums do not hold. "
            "Use 'mlmc', or return the values themselves through mlmc.from_function"
        )


def label(name: str, lam: float | str | None, penalty: str | None) -> str:
    """A method as tables show it."""
    if lam is None or (lam == "auto" and penalty is None):
        return name
    return f"{name} lam={lam if isinstance(lam, str) else format(lam, 'g')}" + f" {penalty}" * (
        penalty not in (None, "weight")
    )


def stored_options(options: dict[str, Any]) -> dict[str, Any]:
    """The options of a run as a checkpoint knows them, with a built-in method by its name."""
    method = options.get("method")
    if not isinstance(method, Method):
        return options
    return options | {"method": method.name if method.name in METHODS else method.stored()}
