"""What a sampler may offer beyond its contract. Each ability is a protocol, which a sampler meets by having its names.

Where every sampler needs an answer, the function below the protocol gives the one for samplers that lack the ability.
"""

from collections.abc import Collection
from typing import Any, TypeVar, cast

from typing_extensions import Protocol, runtime_checkable  # those of Python 3.11 take ten times as long to check

S = TypeVar("S")


@runtime_checkable
class HasGrid(Protocol):
    """Level l has `steps` · M^l time steps or inner samples, and a plan may choose `steps` and the refinement M."""

    steps: int


def grid_steps(sampler: object) -> int | None:
    return sampler.steps if isinstance(sampler, HasGrid) else None


def regridded(sampler: S, **changes: float) -> S:
    """A copy with another `refinement`, `steps` or `alpha`. It shares any compiled code."""
    twin = object.__new__(type(sampler))
    vars(twin).update(vars(sampler) | changes)
    return twin


@runtime_checkable
class HasMaturity(Protocol):
    """The steps divide an interval of this length, and not of length 1."""

    maturity: float


def maturity(sampler: object) -> float:
    return sampler.maturity if isinstance(sampler, HasMaturity) else 1.0


@runtime_checkable
class Wrapper(Protocol):
    """It adds variance reduction to another sampler."""

    base: Any


@runtime_checkable
class Stepped(Protocol):
    """It states its own step on each level."""

    def step(self, level: int) -> float: ...


def step_size(sampler: Any, level: int) -> float:
    """The step h, in which the rates of convergence are stated."""
    if isinstance(sampler, Stepped):
        return float(sampler.step(level))
    return maturity(sampler) / (grid_steps(sampler) or 1) / float(sampler.refinement) ** level


@runtime_checkable
class Piloted(Protocol):
    """It fits something for itself, once in a run, before it can draw on a level."""

    def pilot_cost(self, levels: Collection[int]) -> float: ...


def pilot_cost(sampler: object, levels: Collection[int]) -> float:
    return sampler.pilot_cost(levels) if isinstance(sampler, Piloted) else 0.0


@runtime_checkable
class Blended(Protocol):
    """Each sample is a blend of draws, whose quantiles are not those of the quantity."""

    def unblended(self) -> Any:
        """The sampler of single, unweighted draws."""


def unblended(sampler: S) -> S:
    return sampler.unblended() if isinstance(sampler, Blended) else sampler


@runtime_checkable
class Aimed(Protocol):
    """It may put more of its draws in a tail than plain sampling would."""

    def in_tail(self, q: float) -> float: ...


def in_tail(sampler: object, q: float) -> float:
    """About how many draws of one sample fall on the rarer side of the quantile that has probability q above it."""
    return sampler.in_tail(q) if isinstance(sampler, Aimed) else min(q, 1 - q)


@runtime_checkable
class Stateful(Protocol):
    """It may have random state of its own, which another process or a continued run would use a second time."""

    def repeatable(self) -> Any:
        """The same sampler, made to refuse any randomness that does not come from the seed."""


def repeatable(sampler: S) -> S:
    return sampler.repeatable() if isinstance(sampler, Stateful) else sampler


@runtime_checkable
class HasGenerator(Protocol):
    """It takes its normals from one of the package's own generators."""

    def with_generator(self, generator: str) -> Any: ...


def with_generator(sampler: S, generator: str) -> S:
    return sampler.with_generator(generator) if isinstance(sampler, HasGenerator) else sampler


@runtime_checkable
class SumsOnly(Protocol):
    """It gives only Giles's six sums: no values, no covariance of fine and coarse, and no seed."""

    sums_only: bool


def sums_only(sampler: object) -> bool:
    return hasattr(sampler, "sums_only") and isinstance(sampler, SumsOnly) and sampler.sums_only  # the first is quick


@runtime_checkable
class Opaque(Protocol):
    """Its cost may say nothing of its time, so that even a few samples are shared among the workers."""

    is_opaque: bool


def is_opaque(sampler: object) -> bool:
    return hasattr(sampler, "is_opaque") and cast(Opaque, sampler).is_opaque  # Each round asks, and isinstance is slow.


@runtime_checkable
class FunctionOfNormals(Protocol):
    """Its caller may choose the standard normals, as variance reduction and Sobol points do."""

    def dimension(self, level: int) -> int: ...

    def evaluate(self, level: int, z: Any) -> Any: ...


@runtime_checkable
class Controlled(Protocol):
    """It comes with a control variate: a function of its normals, whose mean is known."""

    control: Any
    control_mean: Any


@runtime_checkable
class HasGreeks(Protocol):
    """It is a loss with a delta-gamma approximation in its normals."""

    def delta_gamma(self) -> Any: ...


@runtime_checkable
class Replicated(Protocol):
    """Each draw holds several independent copies side by side, as the scrambles of Sobol points are."""

    copies: int


@runtime_checkable
class DrawsGroups(Protocol):
    """It can draw any group of its levels on the same random numbers, and not only neighbouring pairs."""

    offers_groups: bool

    def draw_group(self, chunk: Any, levels: tuple[int, ...]) -> Any:
        """The values on these ascending levels, of shape (levels, n) or (levels, n, k). `chunk.level` is the last."""

    def group_cost(self, levels: tuple[int, ...]) -> float:
        """The cost of one such sample. Groups are chosen as if it were the sum of the levels' own costs."""


def offers_groups(sampler: object) -> bool:
    return isinstance(sampler, DrawsGroups) and sampler.offers_groups


@runtime_checkable
class Parametrised(Protocol):
    """It can be made again with another value of a parameter, and then gives a chunk the same random numbers."""

    def parameter_values(self) -> dict[str, Any]: ...

    def with_parameter(self, name: str, value: Any) -> Any: ...
