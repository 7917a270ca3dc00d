"""Chunks of the run itself, which a continued run draws again to see that its sampler is still the same.

Fixed chunks can miss a rare event, or a change on a fine level. These reach whatever the run reached.
"""

import dataclasses
from collections import Counter
from dataclasses import dataclass

from mlmc.checkpoint import fingerprints
from mlmc.checkpoint.fingerprints import ChunkFingerprint
from mlmc.execution.sampler_checks import CONSTANT
from mlmc.execution.tasks import ChunkResult
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler
from mlmc.samplers.moments import Moments

_ENOUGH_EVENTS = 30.0  # A chunk with this many events ends the search on its level.
_MAX_KEPT = 4  # for each level
_THIN_AFTER = 128  # Beyond this index, a level that has its chunks considers only one new chunk in four.
_MIN_SECONDS, _SHARE = 2.0, 0.02  # Optional checks may take this long, or this fraction of the run's time so far.
_EXTRA_SIZES = {32: 1, 2**12: 16, 2**16: 256, 2**20: 4096}  # The size of an extra chunk, by the level's sample count.


@dataclass(frozen=True)
class SampledChunk:
    chunk: Chunk
    is_extra: bool  #: Whether it was drawn in addition to the run's chunks, from the unblended sampler.
    events: float  #: Roughly how many of its samples carry the variance; 0 if they are all equal.
    mean: float
    seconds: float
    fingerprint: ChunkFingerprint | None = None

    def __post_init__(self) -> None:
        chunk, seen = self.chunk, self.fingerprint
        is_named = min(chunk.seed, chunk.index, chunk.stream, chunk.start) >= 0
        if seen and not (is_named and (chunk.level, chunk.n) == (seen.level, seen.n)):
            raise ValueError("the chunk is not the one of its fingerprint")


class SampledChunks:
    def __init__(self, sampler: Sampler, workers: Workers, levels: dict[int, tuple[SampledChunk, ...]]) -> None:
        self._sampler, self._workers = sampler, workers
        self.levels = levels
        self._drawn: Counter[int] = Counter()
        self._constant: dict[
            int, bytes
        ] = {}  # Each level's last constant chunk, which a rare event gives again and again.

    def add(self, sampler: Sampler, result: ChunkResult) -> None:
        """Consider a finished chunk.

        A chunk of a derived sampler, such as VaR's on its grid, cannot be drawn again from the run's own sampler. So
        a few small, extra chunks of that sampler are drawn and kept in its place.
        """
        level = result.chunk.level
        kept = self.levels.setdefault(level, ())
        if kept and kept[-1].events == _ENOUGH_EVENTS:
            return
        if len(kept) == _MAX_KEPT and result.chunk.index > _THIN_AFTER and result.chunk.index % 4:
            return
        if sampler is self._sampler:
            self._consider(result, is_extra=False)
            return
        before, self._drawn[level] = self._drawn[level], self._drawn[level] + result.chunk.n
        if due := [n for count, n in _EXTRA_SIZES.items() if before < count <= self._drawn[level]]:
            plain = abilities.unblended(self._sampler)
            chunk = fingerprints.fixed_chunk(level, min(due[-1], plain.chunk_size(level, result.value[1])))
            if all(sampled.chunk != chunk for sampled in kept):
                self._consider(*self._workers.finished(plain.moments, [chunk], here=True), is_extra=True)

    def agree(self, run_seconds: float) -> bool:
        """Whether the sampler gives the same again: for each level's smallest chunk, and for more as time allows."""
        chosen: list[SampledChunk] = []
        others: list[SampledChunk] = []
        for kept in self.levels.values():
            least = 1 if kept and kept[0].events else 2
            chosen += kept[:least]
            others += kept[least:]
        left = max(_MIN_SECONDS, _SHARE * run_seconds)
        for sampled in sorted(others, key=lambda sampled: sampled.seconds):
            if (left := left - sampled.seconds) >= 0:
                chosen.append(sampled)
        for sampler, is_extra in ((self._sampler, False), (abilities.unblended(self._sampler), True)):
            expected = {c.chunk: c.fingerprint for c in chosen if c.fingerprint and c.is_extra == is_extra}
            if not fingerprints.reproduces(sampler, self._workers, expected, here=False):
                return False
        return True

    def unchecked(self, fixed: tuple[ChunkFingerprint, ...]) -> list[int]:
        """The levels that have samples but no chunk to check; or all levels, if nothing varied on any of them."""
        varied = {fingerprint.level for fingerprint in fixed if fingerprint.varies}
        varied |= {level for level, kept in self.levels.items() if len(kept) > 1 or (kept and kept[0].events)}
        return sorted(level for level, kept in self.levels.items() if not varied or not (kept or level in varied))

    def _consider(self, result: ChunkResult, *, is_extra: bool) -> None:
        moments, level = result.value[0], result.chunk.level
        if (state := moments.state.tobytes()) == self._constant.get(level):
            return
        kept, events, n = self.levels[level], _events(moments), result.chunk.n
        if not events:
            self._constant[level] = state
        if len(kept) == _MAX_KEPT and n >= kept[0].chunk.n and (events, n) <= (kept[1].events, kept[1].chunk.n):
            return
        new = SampledChunk(result.chunk, is_extra, events, sum(moments.means(0.0).tolist()), result.seconds)
        self.levels[level] = tuple(
            dataclasses.replace(new, fingerprint=ChunkFingerprint.of(result)) if sampled is new else sampled
            for sampled in _best([*kept, new])
        )


def _best(chunks: list[SampledChunk]) -> list[SampledChunk]:
    """The smallest chunk that varied, then those with most events, best last. If none varied, two unequal ones."""
    if varied := [sampled for sampled in chunks if sampled.events]:
        smallest = min(varied, key=lambda sampled: sampled.chunk.n)
        others = sorted((c for c in varied if c is not smallest), key=lambda c: (-c.events, -c.chunk.n))
        if smallest.events == _ENOUGH_EVENTS or not others:
            return [smallest]
        return [smallest, *others[: 1 if others[0].events == _ENOUGH_EVENTS else _MAX_KEPT - 1][::-1]]
    largest: dict[float, SampledChunk] = {}
    for sampled in sorted(chunks, key=lambda sampled: -sampled.chunk.n):
        largest.setdefault(sampled.mean, sampled)
    return list(largest.values())[:2]


def _events(moments: Moments) -> float:
    """n over the kurtosis, which counts a rare event: of the correction or the coarse value, averaged over outputs."""

    def of(n: float, mean: float, second: float, fourth: float) -> float:
        is_constant = second <= n * (CONSTANT * mean) ** 2 or fourth <= 0
        return 0.0 if is_constant else min(second / fourth * second, _ENOUGH_EVENTS)

    states = moments.state[fingerprints.compared_outputs(moments)].tolist()
    found = [max(of(s[0][0], s[1][0], s[2][0], s[4][0]), of(s[0][0], s[0][1], s[0][2], s[0][4])) for s in states]
    return sum(found) / len(found)
