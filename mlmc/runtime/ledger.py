"""The record of a run: for each level, the moments of its chunks, merged in the order of their names."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mlmc.core.errors import SamplerError
from mlmc.core.moments import Moments
from mlmc.core.sampler import Chunk, Sampler, split
from mlmc.runtime.progress import Bar
from mlmc.runtime.workers import Workers

_NONE = Moments.zeros()


class Order(NamedTuple):
    """A request for n more samples."""

    level: int
    n: int
    coupled: bool = True


@dataclass(frozen=True)
class Tally:
    """What one level has drawn."""

    coupled: Moments = _NONE
    alone: Moments = _NONE  #: of fine values drawn without a coarse one
    coupled_spent: float = 0.0
    alone_spent: float = 0.0
    chunks: int = 0

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.coupled + other.coupled,
            self.alone + other.alone,
            self.coupled_spent + other.coupled_spent,
            self.alone_spent + other.alone_spent,
            self.chunks + other.chunks,
        )

    @functools.cached_property
    def _pooled(self) -> Moments:
        return self.coupled.of_fine() + self.alone if self.alone.n else self.coupled

    def usable(self, theta: float) -> Moments:
        """The samples of fine − θ coarse: all of them if θ = 0, and otherwise the coupled ones."""
        return self.coupled if theta else self._pooled

    @property
    def spent(self) -> float:
        return self.coupled_spent + self.alone_spent


class Ledger:
    def __init__(
        self, sampler: Sampler, workers: Workers, bar: Bar, *, seed: int, stream: int = 0, spent: float = 0.0
    ) -> None:
        """`spent` is the cost of the run's earlier stages, which each have a `stream` of their own."""
        self.sampler, self.bar, self.seed = sampler, bar, seed
        self.tallies: list[Tally] = []
        self._workers, self._stream, self._spent_before = workers, stream, spent
        self._outputs = 0

    @property
    def spent(self) -> float:
        return self._spent_before + self.sampler.pilot_cost(self._opened) + sum(tally.spent for tally in self.tallies)

    def opening_cost(self, levels: Iterable[int]) -> float:
        """What the sampler will spend on pilots of its own, if these levels are drawn too."""
        return self.sampler.pilot_cost(self._opened | set(levels)) - self.sampler.pilot_cost(self._opened)

    @property
    def _opened(self) -> set[int]:
        return {level for level, tally in enumerate(self.tallies) if tally.chunks}

    def cost(self, level: int, coupled: bool = True) -> float | None:
        """Of one sample: declared, or else seen so far, or else None."""
        declared = self.sampler.cost(level, coupled=coupled)
        if declared is None and level < len(self.tallies) and self.tallies[level].coupled.n:
            return self.tallies[level].coupled_spent / self.tallies[level].coupled.n
        return declared

    def draw(self, orders: Iterable[Order]) -> None:
        orders = [order for order in orders if order.n > 0]
        self.tallies += [Tally()] * (max((order.level + 1 for order in orders), default=0) - len(self.tallies))
        # Sizes are settled before any result comes in, so that they cannot depend on how far the workers have got.
        sizes = [self.sampler.chunk_size(order.level, self.cost(order.level, order.coupled)) for order in orders]
        # A declared cost makes a chunk's length known. A small part of one is over before a thread could pick it up.
        is_brief = (
            self.sampler.cost(0) is not None and sum(o.n / size for o, size in zip(orders, sizes, strict=True)) < 0.2
        )
        for chunk, (moments, cost) in self._workers.map(
            self.sampler.moments, self._chunks(orders, sizes), here=is_brief
        ):
            self._record(chunk, moments, cost * chunk.n)
            self.bar.advance(cost * chunk.n)

    def _chunks(self, orders: list[Order], sizes: list[int]) -> Iterator[Chunk]:
        named = [tally.chunks for tally in self.tallies]
        drawn = [tally.coupled.n + tally.alone.n for tally in self.tallies]
        for (level, n, coupled), size in zip(orders, sizes, strict=True):
            coupled = coupled or level == 0 or not self.sampler.fine_alone
            for _, _, count in split(n, size):
                yield Chunk(self.seed, level, named[level], count, coupled, self._stream, drawn[level])
                named[level] += 1
                drawn[level] += count

    def _record(self, chunk: Chunk, moments: Moments, spent: float) -> None:
        if not np.isfinite(moments.state).all():
            raise SamplerError(
                f"the values on level {chunk.level} are too large: their fourth powers overflow. "
                "Rescale the output to below 1e70, or raise steps= if the coarsest grid is unstable"
            )
        if self._outputs not in (0, moments.outputs):
            raise SamplerError(
                f"the sampler had {self._outputs} outputs, then {moments.outputs} on level {chunk.level}"
            )
        self._outputs = moments.outputs
        drawn = Tally(moments, _NONE, spent, 0.0, 1) if chunk.coupled else Tally(_NONE, moments, 0.0, spent, 1)
        self.tallies[chunk.level] += drawn
