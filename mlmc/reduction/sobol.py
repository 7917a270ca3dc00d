"""Randomised quasi-Monte Carlo, as in Giles and Waterhouse (2009), with scrambled Sobol points for the normals."""

from collections.abc import Iterator

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.reduction.stack import Stack
from mlmc.reduction.techniques import Draws
from mlmc.rng.quantile import to_normals
from mlmc.rng.sobol import BITS, direction_numbers, sobol_uniforms
from mlmc.samplers.contract import Batch, Chunk, Sampler, split

MAX_POINTS = 2**BITS


class Sobol(Stack):
    """Sample i of a level is Sobol point i, and it has an output for each independent scramble.

    The samples of one scramble are not independent: an error bar comes from the spread of the scrambles' means, and
    is smallest where the count is a power of two. Scrambles depend on the seed, the stream and the level, so chunks
    continue each other's sequence by `Chunk.start`. Coordinates beyond Sobol's 21,201 are pseudo-random.
    With k outputs to begin with, scramble r has the columns from r · k on.
    """

    def __init__(self, sampler: Sampler, *, scrambles: int = 32) -> None:
        super().__init__(sampler)
        self.copies = checks.whole("scrambles", scrambles, least=2, most=4096)
        self.fine_alone = False  # all the points of a level must go into the same sum

    def _coordinates(self, chunk: Chunk, rows: int, size: int) -> Iterator[Floats]:
        if chunk.start + chunk.n > MAX_POINTS:
            raise InputError(f"level {chunk.level} needs over 2^{BITS} Sobol points; loosen the target")
        (key,) = Chunk(chunk.seed, chunk.level, 0, 0, stream=chunk.stream).entropy().generate_state(1, np.uint64)
        for _, start, n in split(chunk.n, size):
            yield to_normals(sobol_uniforms(direction_numbers(), key, rows, chunk.start + start, n, self.copies))

    def _samples(self, chunk: Chunk, draws: Draws) -> Batch:
        batch, n = super()._samples(chunk, draws), draws.fine.shape[1] // self.copies
        fine, coarse = (v.reshape(self.copies, n, -1).swapaxes(0, 1).reshape(n, -1) for v in (batch.fine, batch.coarse))
        return Batch(fine, coarse, batch.cost * self.copies)
