"""Whether two samplers are the same, judged by what they give for a few fixed chunks.

Unlike a hash of its code, that survives a new comment, a mended crash or another Python, and sees data read from files.
"""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc.base.errors import SamplerError
from mlmc.base.records import plain
from mlmc.execution.tasks import Done
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, Seconds
from mlmc.samplers.moments import Moments

_STREAM = 2**29  # apart from every stream of a run
_SIZES, _DECLARED_SIZES = (1, 16, 256), (1, 2, 32, 1024, 2**15)  # the second for a sampler that declares its cost
_QUICK_SECONDS = 0.005  # a probe that was slower is not followed by a larger one
_OUTPUTS = 64  # compared, at most
_ROUNDING = 1e-9  # another processor may round otherwise
FLAT = 1e-5  #: a deviation under this share of the mean may be only the rounding of raw sums


@dataclass(frozen=True)
class ChunkFingerprint:
    level: int
    n: int
    cost: float | None  #: None if it is measured time
    figures: tuple[float, ...]  #: the mean of fine and of coarse, and the deviation of fine, for each output

    @classmethod
    def of(cls, done: Done) -> "ChunkFingerprint":
        moments, cost = done.value
        fine, every = moments.of_fine().state, compared(moments)
        figures = np.stack([fine[:, 1, 0], moments.state[:, 0, 1], np.sqrt(fine[:, 2, 0] / moments.n)], axis=1)[every]
        return cls(done.chunk.level, moments.n, None if isinstance(cost, Seconds) else cost, tuple(figures.flat))

    @property
    def varies(self) -> bool:
        return any(
            spread > FLAT * abs(mean) for mean, spread in zip(self.figures[::3], self.figures[2::3], strict=True)
        )

    def matches(self, other: "ChunkFingerprint") -> bool:
        if len(self.figures) != len(other.figures) or not np.isclose(self.cost or 0, other.cost or 0, _ROUNDING, 0):
            return False
        mine, others = np.reshape([self.figures, other.figures], (2, -1, 3))
        return bool((np.abs(mine - others) <= _ROUNDING * np.abs(mine).max(axis=1, keepdims=True)).all())


def compared(moments: Moments) -> slice:
    """The outputs that a probe holds."""
    return slice(None, None, -(-moments.outputs // _OUTPUTS))


def declared(sampler: Sampler) -> dict[str, Any]:
    """What tells problems apart even where a probe sees nothing, as with a rare event."""
    base = sampler.base if isinstance(sampler, abilities.Wrapper) else sampler
    parameters = getattr(base, "parameters", None)
    facts = {"refinement": base.refinement, "steps": abilities.grid_steps(base), "maturity": abilities.maturity(base)}
    facts |= parameters if isinstance(parameters, dict) else {}
    return dict(json.loads(json.dumps(plain(facts), default=lambda value: type(value).__name__, skipkeys=True)))


def take(sampler: Sampler, workers: Workers, finest_level: int) -> tuple[ChunkFingerprint, ...]:
    """As many as take a moment; of a slow sampler, one sample on each of two levels."""
    probes: list[ChunkFingerprint] = []
    levels = [0, min(finest_level, 1)]
    is_declared = sampler.cost(0) is not None
    for n in _DECLARED_SIZES if is_declared else _SIZES:
        sizes = [min(n, sampler.chunk_size(level, sampler.cost(level))) for level in levels]
        seconds = []
        try:
            for done in workers.finished(sampler.moments, map(fixed_chunk, levels, sizes), here=True):
                probes.append(ChunkFingerprint.of(done))
                seconds.append(done.seconds)
        except SamplerError:
            if not probes:
                raise
            break  # the run will meet the fault itself, and keep what it has by then
        if min(seconds) > _QUICK_SECONDS and not (is_declared and n == 1):  # the first calls may compile
            break
        levels = list(range(min(finest_level, 2) + 1))
    return tuple(dict.fromkeys(probes))


def agree(sampler: Sampler, workers: Workers, probes: tuple[ChunkFingerprint, ...]) -> bool:
    return gives(sampler, workers, {fixed_chunk(probe.level, probe.n): probe for probe in probes}, here=True)


def gives(sampler: Sampler, workers: Workers, expected: dict[Chunk, ChunkFingerprint], *, here: bool) -> bool:
    """Whether these chunks come out as they did. A cost that the function times for itself need not."""

    def drawn(chunks: list[Chunk]) -> dict[Chunk, ChunkFingerprint]:
        return {done.chunk: ChunkFingerprint.of(done) for done in workers.finished(sampler.moments, chunks, here=here)}

    if sampler.last_level is not None and any(chunk.level > sampler.last_level for chunk in expected):
        return False
    found = drawn(list(expected))
    if not (odd := [chunk for chunk, probe in expected.items() if not probe.matches(found[chunk])]):
        return True
    if not all(
        expected[c].cost and dataclasses.replace(expected[c], cost=found[c].cost).matches(found[c]) for c in odd
    ):
        return False
    return any(probe.cost != found[chunk].cost for chunk, probe in drawn(odd).items())


def fixed_chunk(level: int, n: int) -> Chunk:
    return Chunk(0, level, n, n, stream=_STREAM)
