"""The sampler contract. A sampler gives coupled fine and coarse values for a level, and knows nothing of estimators."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers.moments import Moments

MAX_LEVELS = 40


class Seconds(float):
    """A cost that is measured time."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Samples of one level."""

    fine: Floats  #: shape (n,), or (n, k) for k outputs
    coarse: Floats  #: the same shape; zero on level 0, and where the fine value was drawn alone
    cost: float  #: of one sample


@dataclass(frozen=True)
class Chunk:
    """The name of n samples. Whoever draws it, and whenever, gets the same values."""

    seed: int
    level: int
    index: int
    n: int
    coupled: bool = True  #: if not, the coarse value is not wanted
    stream: int = 0  #: keeps apart the stages of a run that share a seed
    start: int = 0  #: how many samples of the level come before these, for a sampler that follows a sequence

    def entropy(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.stream, self.level, self.index))


class Sampler(ABC):
    """A source of independent samples (fine, coarse), where the coarse mean is the fine mean one level down.

    One sample may be any unbiased blend of draws, such as an antithetic pair or one draw from each stratum.
    A sampler that blends overrides `map`, so that the function reaches each draw before it is averaged or weighed.
    One that cannot do so sets `same_law` to false, and `map` is refused.
    """

    name: str = "sampler"
    refinement: int = 2  #: M, the factor by which the step shrinks from level to level
    alpha: float | None = None  #: the bias falls as M^(−α l); None to have it fitted
    beta: float | None = None  #: the variance of the correction falls as M^(−β l); None to have it fitted
    fine_alone: bool = False  #: whether leaving out the coarse value saves work
    same_law: bool = True  #: whether coarse has the whole distribution of fine one level down, and not just its mean
    steps: int | None = None  #: on level 0, if this and `refinement` may be changed; level l has steps · M^l
    maturity: float = 1.0  #: the length that the steps divide
    last_level: int | None = None  #: the finest level that there is, if there is one
    last_is_exact: bool = False  #: whether that level has no bias
    sums_only: bool = False  #: whether it gives only Giles's sums: no values, no cross moment and no seed
    is_opaque: bool = False  #: whether its cost says nothing of its time, so that even a few samples are shared out

    def declare(
        self,
        *,
        refinement: int = 2,
        alpha: float | None = None,
        beta: float | None = None,
        last_level: int | None = None,
        last_is_exact: bool = False,
    ) -> None:
        """Check and set what is known of the levels."""
        self.refinement = checks.whole("refinement", refinement, least=2)
        self.alpha = None if alpha is None else checks.positive("alpha", alpha)
        self.beta = None if beta is None else checks.positive("beta", beta)
        self.last_level = None if last_level is None else checks.whole("last_level", last_level, most=MAX_LEVELS)
        self.last_is_exact = checks.flag("last_is_exact", last_is_exact)
        if last_is_exact and last_level is None:
            raise InputError("last_is_exact needs last_level, the number of the level that is exact")

    def declare_like(self, other: "Sampler") -> None:
        """For a sampler that is built on the levels of another."""
        for name in ("name", "refinement", "alpha", "beta", "fine_alone", "same_law", "last_level", "last_is_exact"):
            setattr(self, name, getattr(other, name))

    @abstractmethod
    def draw(self, chunk: Chunk) -> Batch:
        """The samples of one chunk. Several threads call this at once."""

    @abstractmethod
    def chunk_size(self, level: int, cost: float | None) -> int:
        """How many samples of this cost to draw at a time. Results depend on it, so it ignores the workers."""

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        """The cost of one sample, where that is known before drawing one."""
        return None

    def pilot_cost(self, levels: Collection[int]) -> float:
        """The cost of what the sampler fits for itself, once a run, before it can draw on these levels."""
        return 0.0

    def step(self, level: int) -> float:
        """h, in which the rates are stated."""
        return self.maturity / (self.steps or 1) / float(self.refinement) ** level

    def regridded(self, **changes: float) -> "Sampler":
        """A copy with another `refinement`, `steps` or `alpha`. It shares any compiled code."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self) | changes)
        return twin

    @property
    def decay(self) -> float | None:
        """M^−α, the factor by which the bias falls from level to level, if α is declared."""
        return None if self.alpha is None else float(self.refinement**-self.alpha)

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        """The moments of a chunk, and the cost of one of its samples."""
        batch = self.draw(chunk)
        return Moments.of(batch.fine, batch.coarse), batch.cost

    def map(self, function: Callable[[Floats], Floats], *, zero_below: float = -np.inf) -> "Sampler":
        """The sampler of function(value). Values under `zero_below` must map to zero, and are skipped for speed."""
        from mlmc.samplers.mapping import Mapped  # it is a subclass of this one

        return Mapped(self, function, zero_below)

    def unblended(self) -> "Sampler":
        """The sampler of single, unweighted draws. Unlike a blend's, their quantiles are those of the quantity."""
        return self

    def in_tail(self, q: float) -> float:
        """About how many draws of one sample fall on the rarer side of a quantile with q above it."""
        return min(q, 1 - q)

    def repeatable(self) -> "Sampler":
        """The sampler for other processes and for checkpoints, where random state of its own would be used twice."""
        return self

    def checked_level(self, name: str, level: int) -> int:
        level = checks.whole(name, level, most=MAX_LEVELS)
        if self.last_level is not None and level > self.last_level:
            raise InputError(f"{name} is {level}, but the sampler's last level is {self.last_level}; choose one it has")
        return level

    def sample(self, level: int, n: int, *, seed: int | None = None, coupled: bool = True) -> Batch:
        """Draw n samples on a level, on one core. With `coupled=False` the coarse value is left out."""
        level, n = self.checked_level("level", level), checks.whole("n", n, least=1)
        seed, size = checks.seed(seed), self.chunk_size(level, self.cost(level, coupled=coupled))
        costs = []
        for index, start, count in split(n, size):
            batch = self.draw(Chunk(seed, level, index, count, coupled, start=start))
            if count == n:
                return batch
            if index == 0:
                fine, coarse = np.empty((2, n, *batch.fine.shape[1:]))  # one allocation faults fewer pages in
            fine[start : start + count], coarse[start : start + count] = batch.fine, batch.coarse
            costs.append((batch.cost, count))
        first = costs[0][0]
        return Batch(fine, coarse, first + sum((cost - first) * count for cost, count in costs) / n)


def split(n: int, size: int) -> Iterator[tuple[int, int, int]]:
    """The index, start and length of each piece, when n samples are cut into pieces of `size`."""
    for index, start in enumerate(range(0, n, size)):
        yield index, start, min(size, n - start)


@contextlib.contextmanager
def raised_by_sampler(who: str, level: int) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise SamplerError(f"{who} raised {type(error).__name__} on level {level}: {error}") from error


def require_finite(batch: Batch, level: int, advice: str = "Make it return finite numbers: none is dropped") -> Batch:
    for side, values in (("fine", batch.fine), ("coarse", batch.coarse)):
        finite = np.isfinite(values)
        if not finite.all():
            what = "NaN" if np.isnan(values).any() else "an infinite value"
            raise SamplerError(
                f"the sampler returned {what} on level {level}, "
                f"in {finite.size - finite.sum():,} of {finite.size:,} {side} values. {advice}"
            )
    return batch
