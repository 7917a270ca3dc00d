"""Randomised quasi-Monte Carlo, as in Giles and Waterhouse (2009), with scrambled Sobol points for the normals."""

import functools
from collections.abc import Collection, Iterator

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.reduction.stack import Stack
from mlmc.reduction.techniques import Draws
from mlmc.rng.quantile import to_normals
from mlmc.rng.sobol import BITS, direction_numbers, sobol_uniforms
from mlmc.samplers.contract import Batch, Chunk, NotFinite, Sampler, split
from mlmc.samplers.normals import NormalSampler, random_normals

MAX_POINTS = 2**BITS
# Single precision moves a mean by about 1e-7 deviations. That is far inside the error bar of this many points, and
# its share of the mean then falls as fast as an error bar can.
_IN_SINGLE = 2**16
_TRIAL_STEPS, _TRIAL_PATHS = 8, 64


class Sobol(Stack):
    """Sample i of a level is Sobol point i, and it has an output for each independent scramble.

    The samples of one scramble are not independent: an error bar comes from the spread of the scrambles' means, and
    is smallest where the count is a power of two. Scrambles depend on the seed, the stream and the level, so chunks
    continue each other's sequence by `Chunk.start`. Coordinates beyond Sobol's 21,201 are pseudo-random.
    With k outputs to begin with, scramble r has the columns from r · k on.

    Paths are made by a Brownian bridge, or from their principal components where those pay. The generator "ziggurat"
    asks for the samples of version 0.1.0, which had only the bridge and double precision.
    """

    def __init__(self, sampler: Sampler, *, scrambles: int = 32) -> None:
        super().__init__(sampler)
        self.copies = checks.whole("scrambles", scrambles, least=2, most=4096)
        self.fine_alone = False  # all the points of a level must go into the same sum

    def pilot_cost(self, levels: Collection[int]) -> float:
        trial = self._trial_cost if levels and self._may_rotate else 0.0
        return super().pilot_cost(levels) + trial

    @property
    def uses_components(self) -> bool:
        return self._may_rotate and self._components_pay

    @property
    def _is_released(self) -> bool:
        return self.base.generator == "ziggurat"

    @property
    def _may_rotate(self) -> bool:
        """Strata cut the bridge's first coordinates, so those should each stay one Sobol coordinate."""
        return not (self._is_released or self.techniques.strata) and self._trial_level is not None

    @functools.cached_property
    def _trial_level(self) -> int | None:
        """The first with enough steps to tell the constructions apart."""
        level = 0
        while (found := self.base.components(level)) and len(found.axes) < _TRIAL_STEPS and level != self.last_level:
            level += 1
        return level if found else None

    @functools.cached_property
    def _trial_cost(self) -> float:
        return 4 * _TRIAL_PATHS * (self.base.cost(self._trial_level or 0, coupled=False) or 0.0)

    @functools.cached_property
    def _components_pay(self) -> bool:
        """They do for an average over time, but not for a value that the end of the path decides."""
        try:
            bridge, components = unexplained(self.base, self._trial_level or 0)
        except NotFinite:  # the run will deal with that level
            return False
        return components < bridge / 2

    def _coordinates(self, chunk: Chunk, rows: int, size: int) -> Iterator[Floats]:
        if chunk.start + chunk.n > MAX_POINTS:
            raise InputError(f"level {chunk.level} needs over 2^{BITS} Sobol points; loosen the target")
        (key,) = Chunk(chunk.seed, chunk.level, 0, 0, stream=chunk.stream).entropy().generate_state(1, np.uint64)
        components = self.base.components(chunk.level) if self.uses_components else None
        for _, offset, n in split(chunk.n, size):
            start = chunk.start + offset
            u = sobol_uniforms(direction_numbers(), key, rows, start, n, self.copies)
            to_normals(u, single=start < _IN_SINGLE and not self._is_released)
            yield components.to_bridge(u) if components else u

    def _samples(self, chunk: Chunk, draws: Draws) -> Batch:
        batch, n = super()._samples(chunk, draws), draws.fine.shape[1] // self.copies
        return Batch(batch.fine.reshape(n, -1), batch.coarse.reshape(n, -1), batch.cost * self.copies)


def unexplained(sampler: NormalSampler, level: int) -> tuple[float, float]:
    """The variance that is left once each factor's first coordinate is known: with the bridge, and with components.

    It is half the mean square of the change when the other coordinates are drawn again (Jansen's estimator). The
    normals are fixed, so every run on a sampler, and every worker, finds the same.
    """
    rows, components = sampler.dimension(level), sampler.components(level)
    assert components is not None
    u = random_normals(Chunk(0, level, 0, 0))(rows, 2 * _TRIAL_PATHS)
    u[: sampler.factors, _TRIAL_PATHS:] = u[: sampler.factors, :_TRIAL_PATHS]
    z = sampler.arranged(level, np.hstack([u, components.to_bridge(u.copy())]))
    values = sampler.on_normals(level, z, coupled=False).fine.reshape(2, 2, -1)
    with np.errstate(over="ignore"):
        bridge, rotated = np.square(values[:, 0] - values[:, 1]).mean(axis=1) / 2
    return float(bridge), float(rotated)
