"""The sampler contract. A sampler gives coupled fine and coarse values for a level, and knows nothing of estimators.

What only some samplers can do is in `abilities.py`.
"""

import contextlib
import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import cast

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers import abilities
from mlmc.samplers.groups import Group, group_moments
from mlmc.samplers.mapping import Function, sparse_moments
from mlmc.samplers.moments import Moments

MAX_LEVELS = 40


class NotFinite(SamplerError):
    """A level gave NaN or an infinite value, or values of so large a `magnitude` that their moments overflow."""

    level: int = 0
    magnitude: Floats | None = None


class Seconds(float):
    """A cost that is measured time."""


@dataclass(frozen=True, eq=False)
class Batch:
    """Samples of one level, as `Sampler.sample` returns them.

    Attributes
    ----------
    fine : ndarray
        The fine values, of shape (n,), or (n, k) for k outputs.
    coarse : ndarray
        The coarse values, of the same shape. They are zero on level 0, and where the fine value was drawn alone.
    cost : float
        The cost of one sample.

    Examples
    --------
    >>> import mlmc
    >>> batch = mlmc.problems.get("european").sample(3, 1000, seed=1)
    >>> batch.fine.shape, batch.cost
    ((1000,), 12.0)
    """

    fine: Floats
    coarse: Floats
    cost: float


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
    group: Group | None = None  #: the levels that are wanted, up to `level`, in place of fine and coarse

    def entropy(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.seed, spawn_key=(self.stream, self.level, self.index))


class Sampler(ABC):
    """The base class of all samplers: a source of independent pairs (fine, coarse) on each level.

    The coarse value on level l must have the same mean as the fine value on level l − 1. A sample may be any unbiased
    blend of draws, such as an antithetic pair. A sampler that blends overrides `map`, so that the function reaches each
    draw before it is averaged, or else it sets `same_law` to false.

    Attributes
    ----------
    name : str
        What tables and messages call it.
    refinement : int
        The factor M by which the step shrinks from one level to the next.
    alpha, beta : float or None
        The bias falls as M^(−alpha · l), and the variance of fine − coarse as M^(−beta · l). None means unknown.
    last_level : int or None
        The finest level that there is, if the levels end.
    last_is_exact : bool
        Whether that level has no bias.
    levels_converge : bool
        Whether the levels approach the last one, or a limit. Those of a set of models need not.
    same_law : bool
        Whether the coarse value has the whole distribution of the fine value one level down, and not only its mean.
    fine_alone : bool
        Whether leaving out the coarse value saves work.
    quick_cost : float
        A cost that takes no time to speak of, which even a short run may spend on looking at finer levels.

    Examples
    --------
    >>> import mlmc
    >>> batch = mlmc.problems.get("european").sample(3, 1000, seed=1)
    >>> bool((batch.fine - batch.coarse).std() < batch.fine.std() / 10)
    True
    """

    name: str = "sampler"
    refinement: int = 2
    alpha: float | None = None
    beta: float | None = None
    last_level: int | None = None
    last_is_exact: bool = False
    levels_converge: bool = True
    same_law: bool = True
    fine_alone: bool = False
    quick_cost: float = 0.0

    def declare(
        self,
        *,
        refinement: int = 2,
        alpha: float | None = None,
        beta: float | None = None,
        last_level: int | None = None,
        last_is_exact: bool = False,
    ) -> None:
        """Check and set what is known about the levels. A subclass calls this when it is made.

        Parameters
        ----------
        refinement, alpha, beta, last_level, last_is_exact
            The attributes of the same names.
        """
        self.refinement = checks.whole("refinement", refinement, least=2)
        self.alpha = None if alpha is None else checks.positive("alpha", alpha)
        self.beta = None if beta is None else checks.positive("beta", beta)
        self.last_level = None if last_level is None else checks.whole("last_level", last_level, most=MAX_LEVELS)
        self.last_is_exact = checks.flag("last_is_exact", last_is_exact)
        if last_is_exact and last_level is None:
            raise InputError("last_is_exact needs last_level, the number of the level that is exact")

    def declare_like(self, other: "Sampler") -> None:
        """For a sampler that is built on the levels of another.

        :meta private:
        """
        for name in Sampler.__annotations__:
            setattr(self, name, getattr(other, name))

    @abstractmethod
    def draw(self, chunk: Chunk) -> Batch:
        """Draw one chunk of samples. A subclass must define this. Several threads call it at once.

        Parameters
        ----------
        chunk : Chunk
            It has the `level`, the number of samples `n`, and whether they are `coupled`. Take all randomness from
            its `entropy()`, which is a NumPy SeedSequence.

        Returns
        -------
        Batch
            The fine and coarse values, and the cost of one sample.
        """

    @abstractmethod
    def chunk_size(self, level: int, cost: float | None) -> int:
        """Say how many samples to draw at a time. A subclass must define this.

        Parameters
        ----------
        level : int
            The level, from 0.
        cost : float or None
            The cost of one sample, if it is known yet.

        Returns
        -------
        int
            The size of a chunk. Results depend on it, so it must not depend on the number of workers.
        """

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        """Give the cost of one sample, if it is known before any is drawn.

        Parameters
        ----------
        level : int
            The level, from 0.
        coupled : bool
            If false, give the cost of the fine value alone.

        Returns
        -------
        float or None
            The cost, or None if only drawing can tell.
        """
        return None

    @property
    def decay(self) -> float | None:
        """M^−α, the factor by which the bias falls from level to level, if α is declared."""
        return None if self.alpha is None else float(self.refinement**-self.alpha)

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        """The moments of a chunk, and the cost of one of its samples.

        :meta private:
        """
        batch = self.draw(chunk)
        return Moments.of(batch.fine, batch.coarse), batch.cost

    def chunk_moments(self, chunk: Chunk) -> tuple[Moments, float]:
        """As `moments`, for any chunk of a run, which may be of a group of levels.

        :meta private:
        """
        if chunk.group is None:
            return self.moments(chunk)
        levels = chunk.group.levels
        return self._group_moments(chunk, levels), cast(abilities.DrawsGroups, self).group_cost(levels)

    def _group_moments(self, chunk: Chunk, levels: tuple[int, ...]) -> Moments:
        return group_moments(cast(abilities.DrawsGroups, self).draw_group(chunk, levels))

    def map(self, function: Callable[[Floats], Floats], *, zero_below: float = -np.inf) -> "Sampler":
        """Apply a function to each value.

        Parameters
        ----------
        function : callable
            Takes an array of n values, and returns an array of shape (n,), or (n, k) for k outputs.
        zero_below : float
            Values under this one are known to map to zero, and are skipped for speed.

        Returns
        -------
        Sampler
            The sampler of function(value).
        """
        return Mapped(self, function, zero_below)

    def checked_level(self, name: str, level: int) -> int:
        """:meta private:"""
        level = checks.whole(name, level, most=MAX_LEVELS)
        if self.last_level is not None and level > self.last_level:
            raise InputError(f"{name} is {level}, but the sampler's last level is {self.last_level}; choose one it has")
        return level

    def sample(self, level: int, n: int, *, seed: int | None = None, coupled: bool = True) -> Batch:
        """Draw samples of one level, on one core.

        Parameters
        ----------
        level : int
            The level, from 0.
        n : int
            The number of samples.
        seed : int, optional
            By default a fresh one.
        coupled : bool
            If false, the coarse value is left out.

        Returns
        -------
        Batch
            The fine and coarse values, and the cost of one sample.
        """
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


class Mapped(Sampler):
    """The result of `Sampler.map`, for a sampler whose samples are single draws."""

    def __init__(self, inner: Sampler, function: Function, zero_below: float) -> None:
        require_same_law(inner)
        self._inner, self._function, self._zero_below = inner, function, zero_below
        self.declare_like(inner)
        self.beta, self.is_opaque = None, abilities.is_opaque(inner)
        self.offers_groups = abilities.offers_groups(inner)

    def repeatable(self) -> Sampler:
        twin = copy.copy(self)
        twin._inner = abilities.repeatable(self._inner)
        return twin

    def with_generator(self, generator: str) -> Sampler:
        twin = copy.copy(self)
        twin._inner = abilities.with_generator(self._inner, generator)
        return twin

    def chunk_size(self, level: int, cost: float | None) -> int:
        return min(self._inner.chunk_size(level, cost), 2**17)

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        return self._inner.cost(level, coupled=coupled)

    def step(self, level: int) -> float:
        return abilities.step_size(self._inner, level)

    def pilot_cost(self, levels: Collection[int]) -> float:
        return abilities.pilot_cost(self._inner, levels)

    def draw(self, chunk: Chunk) -> Batch:
        raw = self._raw(chunk)
        return Batch(*self._apply(chunk, raw.fine, raw.coarse), raw.cost)

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        raw = self._raw(chunk)
        highest = np.maximum(raw.fine, raw.coarse) if chunk.coupled and chunk.level else raw.fine
        matters = (highest if highest.ndim == 1 else highest.max(axis=1)) >= self._zero_below
        return sparse_moments(matters, lambda rows: self._apply(chunk, raw.fine[rows], raw.coarse[rows])), raw.cost

    def group_cost(self, levels: tuple[int, ...]) -> float:
        return cast(abilities.DrawsGroups, self._inner).group_cost(levels)

    def draw_group(self, chunk: Chunk, levels: tuple[int, ...]) -> Floats:
        return np.array([self._function(values) for values in self._raw_group(chunk, levels)])

    def _group_moments(self, chunk: Chunk, levels: tuple[int, ...]) -> Moments:
        raw = self._raw_group(chunk, levels)
        matters = raw.max(axis=(0, *range(2, raw.ndim))) >= self._zero_below
        return sparse_moments(matters, lambda rows: [self._function(values[rows]) for values in raw], group_moments)

    def _raw_group(self, chunk: Chunk, levels: tuple[int, ...]) -> Floats:
        values = cast(abilities.DrawsGroups, self._inner).draw_group(chunk, levels)
        return require_finite(Batch(values, values[:0], 0.0), chunk.level).fine

    def _raw(self, chunk: Chunk) -> Batch:
        """A comparison, in the function or with `zero_below`, would hide a NaN."""
        return require_finite(self._inner.draw(chunk), chunk.level)

    def _apply(self, chunk: Chunk, fine: Floats, coarse: Floats) -> tuple[Floats, Floats]:
        fine = self._function(fine)
        return fine, self._function(coarse) if chunk.coupled and chunk.level else np.zeros_like(fine)


def require_same_law(sampler: Sampler) -> None:
    """Whether a function is linear cannot be known, so no `map` is let through without the same law."""
    if not sampler.same_law:
        raise InputError(
            f"map cannot serve {sampler.name}: it averages over part of the noise (a bridge, a smoothed step or "
            "antithetic paths), so a function of its values has the wrong mean, and the levels would not telescope. "
            "Put the function inside the payoff, or use a sampler of the values themselves"
        )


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
            raise NotFinite(
                f"the sampler returned {what} on level {level}, "
                f"in {finite.size - finite.sum():,} of {finite.size:,} {side} values. {advice}"
            )
    return batch
