"""What a run is asked for: its target, its method and its caps, checked."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.estimators.methods import Method, checked_method
from mlmc.estimators.terms import Terms
from mlmc.samplers.contract import MAX_LEVELS, Sampler

_DEFAULT_DEPTH = 24  # without max_level, the step may shrink by up to 2^24


class Planned(NamedTuple):
    """What a plan settles before the run."""

    terms: Terms
    variances: tuple[float, ...]  #: of each term
    bias: float
    group_samples: tuple[int, ...]  #: for each of the terms' groups
    chose_level: bool  #: if not, it was given its finest level, whose bias it leaves out


@dataclass(frozen=True)
class Settings:
    method: Method
    rmse: float | None
    rel_rmse: float | None
    budget: float | None
    samples: tuple[int, ...] | None
    finest_level: int | None
    max_level: int
    max_cost: float
    pilot: int | None
    bias_share: float
    seed: int
    has_more_levels: bool = True  #: whether the sampler goes on beyond max_level
    is_exact: bool = False  #: whether finest_level is the sampler's exact one
    planned: Planned | None = None  #: then `samples` are drawn, and `rmse` is what they should give
    min_level: int = 2  #: the finest level that the search for one starts from
    safeguards: bool = True
    rivals: tuple[Method, ...] = ()  #: that may take the place of `method`, if a pilot shows them to be quicker
    reason: str = ""  #: why the method was chosen, if the user left that open
    is_given: bool = False  #: whether the samples are the user's, and none can be drawn
    looks_ahead: bool = True  #: if not, the caller has done so

    @property
    def cap(self) -> float:
        """The most that the run may cost."""
        return min(self.budget or math.inf, self.max_cost)

    @property
    def deepest(self) -> int:
        """The finest level that the run may reach."""
        return self.max_level if self.finest_level is None else self.finest_level

    def stored(self) -> dict[str, Any]:
        """What decides the course of a run, as a checkpoint knows it."""
        return vars(self) | {"method": self.method.stored(), "rivals": [rival.name for rival in self.rivals]}

    def tolerance(self, value: float) -> float:
        """The error asked for, when the estimate is `value`; 0 for a target that is not an error."""
        return self.rmse or (self.rel_rmse or 0.0) * abs(value)

    def pilot_on(self, level: int, refinement: int) -> int:
        """By default 1,000, falling to 32 on the fine levels, whose samples are expensive. It counts Sobol points."""
        falling = max(round(1000 * refinement ** (min(2 - level, 0) / 2)), 32)
        samples: int = self.pilot or (falling if self.safeguards else 1000)
        copies = self.method.copies
        return samples if copies == 1 else 1 << max(round(math.log2(samples / copies)), 1)


def checked_settings(
    sampler: Sampler,
    *,
    method: Any = "mlmc",
    lam: Any = None,
    penalty: Any = None,
    rmse: Any = None,
    rel_rmse: Any = None,
    budget: Any = None,
    samples: Any = None,
    finest_level: Any = None,
    max_level: Any = None,
    max_cost: Any = None,
    pilot: Any = None,
    bias_share: Any = None,
    safeguards: Any = True,
    seed: Any,
) -> Settings:
    asked = checked_method(method, lam, penalty)
    method, *rivals = asked.candidates(require_sampler(sampler))
    method.require_support(sampler)
    targets = {"rmse": rmse, "rel_rmse": rel_rmse, "budget": budget, "samples": samples}
    given = [name for name, value in targets.items() if value is not None]
    if len(given) != 1:
        raise InputError(f"give exactly one target of {', '.join(targets)}; got {' and '.join(given) or 'none'}")
    if finest_level is not None:
        finest_level = sampler.checked_level("finest_level", finest_level)
    if samples is not None:
        samples = _counts(samples, finest_level, method)
        finest_level = sampler.checked_level("the finest level of samples", len(samples) - 1)
    if max_level is None:
        max_level = sampler.last_level
    if max_level is None:
        max_level = max(int(_DEFAULT_DEPTH / math.log2(sampler.refinement)), 2, finest_level or 0)
    max_level = checks.whole("max_level", max_level, most=MAX_LEVELS)
    if (finest_level or 0) > max_level:
        raise InputError(f"the finest level, {finest_level}, is above max_level = {max_level}; change one of them")
    at_last = sampler.last_level is not None and max_level >= sampler.last_level
    if not (at_last or sampler.levels_converge or finest_level is not None):
        raise InputError(f"max_level = {max_level} leaves out the target model, whose mean no other can show; drop it")
    if at_last:
        max_level = sampler.last_level
        if sampler.last_is_exact and finest_level is None:
            finest_level = max_level
    return Settings(
        method=method.searching() if safeguards and finest_level is None else method,
        rmse=None if rmse is None else checks.positive("rmse", rmse),
        rel_rmse=None if rel_rmse is None else _fraction("rel_rmse", rel_rmse),
        budget=None if budget is None else checks.positive("budget", budget),
        samples=samples,
        finest_level=finest_level,
        max_level=max_level,
        max_cost=math.inf if max_cost in (None, math.inf) else checks.positive("max_cost", max_cost),
        pilot=None if pilot is None else checks.whole("pilot", pilot, least=2),
        bias_share=method.bias_share if bias_share is None else _fraction("bias_share", bias_share),
        seed=checks.seed(seed),
        has_more_levels=not at_last,
        is_exact=sampler.last_is_exact and finest_level == sampler.last_level,
        safeguards=checks.flag("safeguards", safeguards),
        rivals=tuple(rivals),
        reason="" if method is asked else f"auto chose {method.name}, which suits this kind of sampler and target.",
    )


def require_sampler(sampler: Any) -> Sampler:
    if not isinstance(sampler, Sampler):
        raise InputError(
            f"expected a sampler; got {sampler!r}. "
            "Make one with mlmc.problems.get(name), mlmc.PathSampler(model, payoff) or mlmc.from_function(f)"
        )
    return sampler


def _fraction(name: str, value: Any) -> float:
    if checks.positive(name, value) >= 1:
        raise InputError(f"{name} is a fraction, such as 0.01 for 1%, and must be below 1; got {value!r}")
    return float(value)


def _counts(samples: Any, finest_level: int | None, method: Method) -> tuple[int, ...]:
    """Plain Monte Carlo uses only the finest level, so it draws nothing on the others."""
    if not isinstance(samples, list | tuple | np.ndarray):
        if finest_level is None:
            raise InputError("samples must list a count for each level, as in [1000, 100], or come with finest_level")
        samples = [samples] * (finest_level + 1)
    size = len(samples)
    if not 0 < size <= MAX_LEVELS + 1 or finest_level not in (None, size - 1):
        needed = f"1 to {MAX_LEVELS + 1}" if finest_level is None else finest_level + 1
        raise InputError(f"samples must hold {needed} counts, one for each level; it holds {size}")
    used = [not method.is_single_level or level == size - 1 for level in range(size)]
    copies = method.copies
    counts = [checks.whole(f"samples[{k}]", n, least=2 * copies * used[k]) * used[k] for k, n in enumerate(samples)]
    if any(n % copies for n in counts):
        raise InputError(
            f"{method.name!r} shares samples among {copies} scrambles; give powers of two, not {list(samples)}"
        )
    return tuple(n // copies for n in counts)
