"""A sampler without its first levels."""

import dataclasses
from collections.abc import Collection

import numpy as np

from mlmc.samplers import abilities
from mlmc.samplers.contract import Batch, Chunk, Sampler


def starting_at(sampler: Sampler, first: int) -> Sampler:
    """The sampler whose level 0 is this one's level `first`."""
    if isinstance(sampler, abilities.HasGrid):
        return abilities.regridded(sampler, steps=sampler.steps * sampler.refinement**first)
    return _Shifted(sampler, first) if first else sampler


class _Shifted(Sampler):
    def __init__(self, inner: Sampler, first: int) -> None:
        self._inner, self._first = inner, first
        self.declare_like(inner)
        self.last_level = inner.last_level and inner.last_level - first

    def draw(self, chunk: Chunk) -> Batch:
        batch = self._inner.draw(dataclasses.replace(chunk, level=self._first + chunk.level))
        return batch if chunk.level else Batch(batch.fine, np.zeros_like(batch.fine), batch.cost)

    def chunk_size(self, level: int, cost: float | None) -> int:
        return self._inner.chunk_size(self._first + level, cost)

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        return self._inner.cost(self._first + level, coupled=coupled or not level)

    def pilot_cost(self, levels: Collection[int]) -> float:
        return abilities.pilot_cost(self._inner, [self._first + level for level in levels])

    def repeatable(self) -> Sampler:
        return _Shifted(abilities.repeatable(self._inner), self._first)
