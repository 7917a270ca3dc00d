"""Samplers that are functions of standard normals. Variance reduction and Sobol points build on them.

Inside the package, normals come as an array with a row for each dimension and a column for each draw, so that every
operation runs along rows. A user's functions see its transpose.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.rng import box_muller, ziggurat
from mlmc.rng.bridge import Components
from mlmc.rng.sources import Source
from mlmc.samplers.contract import Batch, Chunk, Sampler, split

S = TypeVar("S", bound="NormalSampler")

GENERATORS = ("box-muller", "ziggurat")
MAX_NORMALS = 2**24  # in one sample
_IN_CACHE, _MAX_DRAWS = 2**17, 2**15  # normals, and draws, handled at a time
_CHUNK_NORMALS, _CHUNK_DRAWS = 2**20, 2**17

# glibc hands freed memory back to the system, and faults it in again for the next piece, which doubles the time.
# Once it has freed a block this large (never touched, so it costs nothing), it keeps smaller ones for reuse.
np.empty(30 * 2**20, np.uint8)


class NormalSampler(Sampler):
    """A subclass gives `dimension` and `on_normals`.

    Wrappers work on *coordinates*: independent standard normals, the most important first, which `arranged` rotates
    into the sampler's own. The first `factors` of them mean the same on every level.
    """

    generator: str = GENERATORS[0]

    @abstractmethod
    def dimension(self, level: int) -> int:
        """How many standard normals make one sample."""

    @abstractmethod
    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        """The samples that z, of shape (dimension, n), gives. It is not checked, and may be overwritten."""

    @property
    def factors(self) -> int:
        return self.dimension(0)

    def arranged(self, level: int, coordinates: Floats) -> Floats:
        return coordinates

    def components(self, level: int) -> Components | None:
        """Other coordinates for its paths, if it has paths.

        :meta private:
        """
        return None

    def with_generator(self: S, generator: str) -> S:
        """Choose where the normals come from.

        Parameters
        ----------
        generator : {"box-muller", "ziggurat"}
            The first is the default. It works in single precision, and gives nothing beyond 6.66 deviations. The
            second is slower, works in double precision with no such limit, and gives the samples of version 0.1.0.

        Returns
        -------
        Sampler
            A copy that draws from this generator.
        """
        twin = copy.copy(self)
        twin.generator = checks.choice("generator", generator, GENERATORS)
        return twin

    def evaluate(self, level: int, z: Any) -> Batch:
        """Find the samples that given standard normals make.

        Parameters
        ----------
        level : int
            The level, from 0.
        z : array_like
            The normals, of shape (n, dimension(level)).

        Returns
        -------
        Batch
            The fine and coarse values, and the cost of one sample.
        """
        level = self.checked_level("level", level)
        z, dimension = checks.array("z", z, ndim=2), self.dimension(level)
        if z.shape[1] != dimension:
            raise InputError(f"z must have {dimension} columns on level {level}; got shape {z.shape}")
        return self.on_normals(level, np.ascontiguousarray(z.T))

    def chunk_size(self, level: int, cost: float | None) -> int:
        return samples_in_chunk(self.dimension(level))

    def draw(self, chunk: Chunk) -> Batch:
        dimension, normals = self.dimension(chunk.level), random_normals(chunk, self.generator)
        pieces = split(chunk.n, samples_in_cache(dimension))
        return joined(self.on_normals(chunk.level, normals(dimension, n), coupled=chunk.coupled) for _, _, n in pieces)


def _key(chunk: Chunk) -> tuple[int, ...]:
    return int(chunk.seed), int(chunk.stream), int(chunk.level), int(chunk.index)


def noise_source(chunk: Chunk, generator: str, rows: int) -> Source:
    """The chunk's noise, for the path loop, which asks for up to this many rows at a time."""
    return ziggurat.source(chunk.entropy(), rows) if generator == "ziggurat" else box_muller.source(_key(chunk), rows)


def random_normals(chunk: Chunk, generator: str = GENERATORS[0]) -> Callable[[int, int], Floats]:
    """A function that gives the chunk's next normals, in the shape asked for."""
    draw = ziggurat.normals(chunk.entropy()) if generator == "ziggurat" else box_muller.normals(_key(chunk))
    return lambda rows, columns: draw(rows * columns).reshape(rows, columns)


def samples_in_cache(normals: int, draws: int = 1) -> int:
    """For samples that each hold this many normals, in this many draws. Where memory allows, they fill a tile."""
    return max(min(_IN_CACHE // normals, _MAX_DRAWS // draws), min(ziggurat.TILE // draws, MAX_NORMALS // normals), 1)


def samples_in_chunk(normals: int, draws: int = 1) -> int:
    return max(min(_CHUNK_NORMALS // normals, _CHUNK_DRAWS // draws), samples_in_cache(normals, draws))


def joined(batches: Iterable[Batch]) -> Batch:
    first, *rest = parts = list(batches)
    if not rest:
        return first
    extra = sum((part.cost - first.cost) * len(part.fine) for part in rest)
    fine, coarse = np.concatenate([part.fine for part in parts]), np.concatenate([part.coarse for part in parts])
    return Batch(fine, coarse, first.cost + extra / len(fine))
