"""A sampler with variance reduction. Every wrapper is a `Stack`, and wrapping it again only adds a technique."""

import copy
import dataclasses
import functools
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.reduction.function import as_function_of_normals
from mlmc.reduction.pilots import Pilots
from mlmc.reduction.techniques import Draws, Techniques
from mlmc.samplers import abilities
from mlmc.samplers.contract import Batch, Chunk, Sampler, require_same_law, split
from mlmc.samplers.mapping import Function, composed, sparse_moments
from mlmc.samplers.moments import Moments
from mlmc.samplers.normals import MAX_NORMALS, NormalSampler, joined, random_normals, samples_in_cache, samples_in_chunk

_ONLY_ONCE = {
    "antithetic": "the sampler already has antithetic pairs, and a second pairing would repeat the same draws",
    "strata": "the sampler already has strata, and a second set would undo the first; give one set of edges",
    "importance": "the sampler already has importance sampling; give one shift and one scale",
    "inner": "the sampler already has inner controls, and the same ones again would add nothing",
}


class Stack(Sampler):
    """`Stack(sampler, **changes)` is the sampler with those fields of its `Techniques` set."""

    copies = 1  #: independent randomisations, which are returned as the outputs of one sample

    def __init__(self, sampler: Sampler, **changes: Any) -> None:
        who = type(self).__name__
        self.base: NormalSampler = base_of(sampler, who)
        techniques = sampler.techniques if isinstance(sampler, Stack) else Techniques()
        for field in changes.keys() & _ONLY_ONCE:
            if getattr(techniques, field):
                raise InputError(f"{who} cannot be added: {_ONLY_ONCE[field]}")
        changes["outer"] = techniques.outer + changes.get("outer", ())
        changes["control_pilot"] = max(techniques.control_pilot or 0, changes.get("control_pilot") or 0) or None
        self.techniques: Techniques = dataclasses.replace(techniques, **changes)
        self._function: Function | None = None  # what `map` adds
        self._zero_below = -np.inf
        self.pilots = Pilots(self.base, self.techniques, None)
        self.declare_like(self.base)

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        cost = self.base.cost(level, coupled=coupled or not self.fine_alone)
        return cost and cost * self.techniques.size * self.copies

    def step(self, level: int) -> float:
        return abilities.step_size(self.base, level)

    def pilot_cost(self, levels: Collection[int]) -> float:
        return self.pilots.cost(levels)

    def in_tail(self, q: float) -> float:
        """`TailSampling` puts about a third of its draws in the tail. To be safe, only a tenth is assumed."""
        tail = self.techniques.tail
        is_aimed = tail is not None and tail.q / 2 <= q <= 0.5
        return self.techniques.size * max(min(q, 1 - q), 0.1 * is_aimed)

    def chunk_size(self, level: int, cost: float | None) -> int:
        return samples_in_chunk(*self._sample_size(level))

    def map(self, function: Function, *, zero_below: float = -np.inf) -> Sampler:
        """The pilot runs are repeated, on the mapped values."""
        require_same_law(self)
        mapped = copy.copy(self)
        mapped._function, mapped._zero_below = composed(self._function, function, zero_below)
        mapped.pilots, mapped.beta = Pilots(self.base, self.techniques, mapped._function), None
        return mapped

    def with_generator(self, generator: str) -> Sampler:
        """A copy whose normals, and those of its pilot runs, come from this generator.

        :meta private:
        """
        twin = copy.copy(self)
        twin.base = self.base.with_generator(generator)
        twin.pilots = Pilots(twin.base, self.techniques, self._function)
        return twin

    def unblended(self) -> Sampler:
        plain = abilities.unblended(self.base)
        return plain.map(self._function, zero_below=self._zero_below) if self._function else plain

    def draw(self, chunk: Chunk) -> Batch:
        return joined(self._samples(chunk, draws) for draws in self._pieces(chunk))

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        if not self._function or self.copies > 1:
            return super().moments(chunk)
        total, spent = Moments.zeros(), 0.0
        least = -np.inf if self.pilots.coefficients(chunk) else self._zero_below  # a control leaves no sample at zero
        for draws in self._pieces(chunk):
            total += sparse_moments(draws.at_least(least), functools.partial(self._controlled_values, chunk, draws))
            spent += draws.cost * draws.fine.shape[1]
        return total, self.cost(chunk.level, coupled=chunk.coupled) or spent / chunk.n

    def _coordinates(self, chunk: Chunk, rows: int, size: int) -> Iterator[Floats]:
        """The chunk's standard normals, for `size` samples at a time."""
        normals = random_normals(chunk, self.base.generator)
        return (normals(rows, n) for _, _, n in split(chunk.n, size))

    def _sample_size(self, level: int) -> tuple[int, int]:
        """The normals and the draws in one sample."""
        draws = self.techniques.size * self.copies
        if (normals := self.base.dimension(level) * draws) > MAX_NORMALS:
            raise InputError(
                f"a sample on level {level} needs {normals:,} normals at once, over the limit of {MAX_NORMALS:,}; "
                "use a lower max_level, or fewer strata or scrambles"
            )
        return normals, draws

    def _pieces(self, chunk: Chunk) -> Iterator[Draws]:
        level, size = chunk.level, samples_in_cache(*self._sample_size(chunk.level))
        if tail := self.pilots.tail_sampling(chunk):
            normals, dimension = random_normals(chunk, self.base.generator), self.base.dimension(level)
            aimed = (tail.draw(normals, dimension, n) for _, _, n in split(chunk.n, size))
            return (self.techniques.draws(self.base, level, u, None, chunk.coupled, weights) for u, weights in aimed)
        rows, tilt = self.base.dimension(level) * self.techniques.n_strata, self.pilots.tilt(chunk)
        pieces = self._coordinates(chunk, rows, size)
        return (self.techniques.draws(self.base, level, u, tilt, chunk.coupled) for u in pieces)

    def _samples(self, chunk: Chunk, draws: Draws) -> Batch:
        return Batch(*self._controlled_values(chunk, draws, slice(None)), draws.cost)

    def _controlled_values(self, chunk: Chunk, draws: Draws, rows: NDArray[np.intp] | slice) -> tuple[Floats, Floats]:
        """The fine and coarse values of these samples, averaged over their draws, with the controls subtracted."""
        batch, slopes = draws.averaged(self._function, rows), self.pilots.coefficients(chunk)
        if slopes is None:
            return batch.fine, batch.coarse
        errors = draws.controls[:, rows] - self.techniques.control_means(self.base, chunk.level)[:, None]
        fine = batch.fine - np.einsum("jn,j...->n...", errors, slopes.fine)
        if draws.coarse is None:
            return fine, batch.coarse
        return fine, batch.coarse - np.einsum("jn,j...->n...", errors, slopes.coarse)


def base_of(sampler: Sampler, wrapper: str) -> NormalSampler:
    """The sampler beneath all wrappers."""
    if not isinstance(sampler, Stack):
        return as_function_of_normals(sampler, wrapper)
    if sampler.copies > 1:
        raise InputError(f"{wrapper} cannot go around Sobol points, which are the source of the normals; put it inside")
    if sampler.techniques.tail:
        raise InputError(f"{wrapper} cannot go around a sampler that is aimed at a tail, which chooses its own normals")
    if sampler._function:
        raise InputError(f"{wrapper} cannot go around a mapped sampler; wrap first, and map last")
    return sampler.base
