"""Whether two samplers are the same, judged by what they give for a few fixed chunks.

Unlike a hash of the code, this survives a new comment, a fixed bug or another Python, and it sees data read from files.
"""

import dataclasses
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import SamplerError
from mlmc.base.records import plain
from mlmc.execution.sampler_checks import CONSTANT
from mlmc.execution.tasks import ChunkResult
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import MAX_LEVELS, Chunk, Sampler, Seconds
from mlmc.samplers.moments import Moments

_STREAM = 2**29  # No run uses this stream.
_SIZES = (1, 16, 256)
_DECLARED_SIZES = (1, 2, 32, 1024, 2**15)  # for a sampler that declares its cost
_QUICK_SECONDS = 0.005  # A chunk that took longer is not followed by a larger one.
_FINEST_LEVEL = 2
_MAX_OUTPUTS = 64
_ROUNDING = 1e-9  # Another processor may round differently.


@dataclass(frozen=True)
class ChunkFingerprint:
    level: int
    n: int
    cost: float | None  #: This is None if the cost is measured time.
    figures: tuple[float, ...]  #: For each output: the means of fine and coarse, and fine's standard deviation.

    def __post_init__(self) -> None:
        checks.whole("level", self.level, most=MAX_LEVELS)
        checks.whole("n", self.n, least=1)
        if not self.figures or len(self.figures) % 3:
            raise ValueError("figures must hold three numbers for each output")

    @classmethod
    def of(cls, result: ChunkResult) -> "ChunkFingerprint":
        moments, cost = result.value
        fine, outputs = moments.of_fine().state, compared_outputs(moments)
        figures = np.stack([fine[:, 1, 0], moments.state[:, 0, 1], np.sqrt(fine[:, 2, 0] / moments.n)], axis=1)[outputs]
        return cls(result.chunk.level, moments.n, None if isinstance(cost, Seconds) else cost, tuple(figures.flat))

    @property
    def varies(self) -> bool:
        return any(
            spread > CONSTANT * abs(mean) for mean, spread in zip(self.figures[::3], self.figures[2::3], strict=True)
        )

    def matches(self, other: "ChunkFingerprint") -> bool:
        if len(self.figures) != len(other.figures) or not np.isclose(self.cost or 0, other.cost or 0, _ROUNDING, 0):
            return False
        mine, others = np.reshape([self.figures, other.figures], (2, -1, 3))
        return bool((np.abs(mine - others) <= _ROUNDING * np.abs(mine).max(axis=1, keepdims=True)).all())


def compared_outputs(moments: Moments) -> slice:
    """The outputs that a fingerprint holds."""
    return slice(None, None, -(-moments.outputs // _MAX_OUTPUTS))


def declared(sampler: Sampler) -> dict[str, Any]:
    """The parameters, which tell problems apart even where the fingerprints cannot, as with a rare event."""
    base = sampler.base if isinstance(sampler, abilities.Wrapper) else sampler
    parameters = getattr(base, "parameters", None)
    facts = {"refinement": base.refinement, "steps": abilities.grid_steps(base), "maturity": abilities.maturity(base)}
    facts |= parameters if isinstance(parameters, dict) else {}
    return dict(json.loads(json.dumps(plain(facts), default=lambda value: type(value).__name__, skipkeys=True)))


def take(sampler: Sampler, workers: Workers, finest_level: int) -> tuple[ChunkFingerprint, ...]:
    """Draw ever larger fixed chunks while they are quick. A slow sampler gives one sample on each of two levels."""
    fingerprints: list[ChunkFingerprint] = []
    levels = [0, min(finest_level, 1)]
    is_declared = sampler.cost(0) is not None
    for n in _DECLARED_SIZES if is_declared else _SIZES:
        sizes = [min(n, sampler.chunk_size(level, sampler.cost(level))) for level in levels]
        seconds = []
        try:
            for result in workers.finished(sampler.chunk_moments, map(fixed_chunk, levels, sizes), here=True):
                fingerprints.append(ChunkFingerprint.of(result))
                seconds.append(result.seconds)
        except SamplerError:
            if not fingerprints:
                raise
            break  # The run will meet the fault itself, and save what it has by then.
        if min(seconds) > _QUICK_SECONDS and not (is_declared and n == 1):  # The first calls may compile.
            break
        levels = list(range(min(finest_level, _FINEST_LEVEL) + 1))
    return tuple(dict.fromkeys(fingerprints))


def agree(sampler: Sampler, workers: Workers, fingerprints: tuple[ChunkFingerprint, ...]) -> bool:
    if any(f.n > _DECLARED_SIZES[-1] or f.level > _FINEST_LEVEL for f in fingerprints):  # `take` never draws these.
        return False
    return reproduces(sampler, workers, {fixed_chunk(f.level, f.n): f for f in fingerprints}, here=True)


def reproduces(sampler: Sampler, workers: Workers, expected: dict[Chunk, ChunkFingerprint], *, here: bool) -> bool:
    """Whether these chunks come out as they did. A cost that the function times for itself may differ."""

    def drawn(chunks: list[Chunk]) -> dict[Chunk, ChunkFingerprint]:
        return {r.chunk: ChunkFingerprint.of(r) for r in workers.finished(sampler.chunk_moments, chunks, here=here)}

    if sampler.last_level is not None and any(chunk.level > sampler.last_level for chunk in expected):
        return False
    found = drawn(list(expected))
    if not (changed := [chunk for chunk, fingerprint in expected.items() if not fingerprint.matches(found[chunk])]):
        return True
    if not all(
        expected[c].cost and dataclasses.replace(expected[c], cost=found[c].cost).matches(found[c]) for c in changed
    ):
        return False
    return any(fingerprint.cost != found[chunk].cost for chunk, fingerprint in drawn(changed).items())


def fixed_chunk(level: int, n: int) -> Chunk:
    return Chunk(0, level, n, n, stream=_STREAM)
