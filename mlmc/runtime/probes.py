"""Whether two samplers are the same, judged by what they give for a few fixed chunks.

Unlike a hash of its code, that survives a new comment, a mended crash or another Python, and sees data read from files.
"""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc.core.errors import SamplerError
from mlmc.core.sampler import Chunk, Sampler, Seconds
from mlmc.runtime.records import plain
from mlmc.runtime.tasks import Done
from mlmc.runtime.workers import Workers

_STREAM = 2**29  # apart from every stream of a run
_SIZES, _DECLARED_SIZES = (1, 16, 256), (1, 2, 32, 1024, 2**15)  # the second for a sampler that declares its cost
_QUICK_SECONDS = 0.005  # a probe that was slower is not followed by a larger one
_OUTPUTS = 64  # compared, at most
_ROUNDING = 1e-9  # another processor may round otherwise


@dataclass(frozen=True)
class Probe:
    level: int
    n: int
    cost: float | None  #: None if it is measured time
    figures: tuple[float, ...]  #: the mean of fine and of coarse, and the deviation of fine, for each output

    @classmethod
    def of(cls, done: Done) -> "Probe":
        moments, cost = done.value
        fine, every = moments.of_fine().state, slice(None, None, -(-moments.outputs // _OUTPUTS))
        figures = np.stack([fine[:, 1, 0], moments.state[:, 0, 1], np.sqrt(fine[:, 2, 0] / moments.n)], axis=1)[every]
        return cls(done.chunk.level, moments.n, None if isinstance(cost, Seconds) else cost, tuple(figures.flat))

    def matches(self, other: "Probe") -> bool:
        if len(self.figures) != len(other.figures) or not np.isclose(self.cost or 0, other.cost or 0, _ROUNDING, 0):
            return False
        mine, others = np.reshape([self.figures, other.figures], (2, -1, 3))
        return bool((np.abs(mine - others) <= _ROUNDING * np.abs(mine).max(axis=1, keepdims=True)).all())


def declared(sampler: Sampler) -> dict[str, Any]:
    """What tells problems apart even where a probe sees nothing, as with a rare event."""
    base = getattr(sampler, "base", sampler)
    parameters = getattr(base, "parameters", None)
    facts = {"refinement": base.refinement, "steps": base.steps, "maturity": base.maturity}
    facts |= parameters if isinstance(parameters, dict) else {}
    return dict(json.loads(json.dumps(plain(facts), default=lambda value: type(value).__name__, skipkeys=True)))


def take(sampler: Sampler, workers: Workers, finest_level: int) -> tuple[Probe, ...]:
    """As many as take a moment; of a slow sampler, one sample on each of two levels."""
    probes: list[Probe] = []
    levels = [0, min(finest_level, 1)]
    is_declared = sampler.cost(0) is not None
    for n in _DECLARED_SIZES if is_declared else _SIZES:
        sizes = [min(n, sampler.chunk_size(level, sampler.cost(level))) for level in levels]
        seconds = []
        try:
            for done in workers.finished(sampler.moments, map(_chunk, levels, sizes), here=True):
                probes.append(Probe.of(done))
                seconds.append(done.seconds)
        except SamplerError:
            if not probes:
                raise
            break  # the run will meet the fault itself, and keep what it has by then
        if min(seconds) > _QUICK_SECONDS and not (is_declared and n == 1):  # the first calls may compile
            break
        levels = list(range(min(finest_level, 2) + 1))
    return tuple(dict.fromkeys(probes))


def agree(sampler: Sampler, workers: Workers, probes: tuple[Probe, ...]) -> bool:
    if sampler.last_level is not None and any(probe.level > sampler.last_level for probe in probes):
        return False
    chunks = dict.fromkeys(_chunk(probe.level, probe.n) for probe in probes)
    found = {done.chunk: Probe.of(done) for done in workers.finished(sampler.moments, chunks, here=True)}
    return all(probe.matches(found[_chunk(probe.level, probe.n)]) for probe in probes)


def _chunk(level: int, n: int) -> Chunk:
    return Chunk(0, level, n, n, stream=_STREAM)
