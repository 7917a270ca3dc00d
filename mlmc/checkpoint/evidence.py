"""Chunks of the run itself, which a continued run draws again to see that its sampler is still the same.

Fixed probes miss a rare event, and a change on a deep level. These reach whatever the run reached.
"""

import dataclasses
from collections import Counter
from dataclasses import dataclass
from typing import Any

from mlmc.base import records
from mlmc.checkpoint import fingerprints as probes
from mlmc.checkpoint.fingerprints import ChunkFingerprint
from mlmc.execution.tasks import Done
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler
from mlmc.samplers.moments import Moments

_ENOUGH = 30.0  # events in one chunk
_MAX_KEPT = 4  # chunks of a level
_ALL_SEEN = 128  # chunks of a level. After those, a full set of witnesses is compared with one chunk in four
_MIN_SECONDS, _SHARE = 2.0, 0.02  # for redrawing more than the least: this long, or this share of the run so far
_STAND_INS = ((64, 1), (2**12, 16), (2**16, 256), (2**20, 4096))  # after so many samples on a level, so many more


@dataclass(frozen=True)
class SampledChunk:
    chunk: Chunk
    is_stand_in: bool  #: whether it was drawn beside the run, from the unblended sampler
    events: float  #: about how many of its samples carry the variance, up to enough; 0 if they are all equal
    mean: float
    seconds: float
    probe: ChunkFingerprint | None = None


class SampledChunks:
    def __init__(self, sampler: Sampler, workers: Workers, data: dict[str, Any]) -> None:
        self._sampler, self._workers = sampler, workers
        self._levels = {int(level): records.restored(tuple[SampledChunk, ...], kept) for level, kept in data.items()}
        self._drawn: Counter[int] = Counter()
        self._flat: dict[int, bytes] = {}  # the moments of each level's last constant chunk, which a rare event repeats

    def to_data(self) -> dict[str, Any]:
        return {str(level): records.plain(kept) for level, kept in self._levels.items()}

    def see(self, sampler: Sampler, done: Done) -> None:
        """Take note of a finished chunk.

        One of a derived sampler, such as VaR's on its grid, cannot be drawn again from the run's own. A far smaller
        chunk stands in for those.
        """
        level = done.chunk.level
        kept = self._levels.setdefault(level, ())
        if kept and kept[-1].events == _ENOUGH:
            return
        if len(kept) == _MAX_KEPT and done.chunk.index > _ALL_SEEN and done.chunk.index % 4:
            return
        if sampler is self._sampler:
            self._consider(done, is_stand_in=False)
            return
        before, self._drawn[level] = self._drawn[level], self._drawn[level] + done.chunk.n
        if due := [n for count, n in _STAND_INS if before < count <= self._drawn[level]]:
            plain = abilities.unblended(self._sampler)
            chunk = probes.fixed_chunk(level, min(due[-1], plain.chunk_size(level, done.value[1])))
            if all(witness.chunk != chunk for witness in kept):
                self._consider(*self._workers.finished(plain.moments, [chunk], here=True), is_stand_in=True)

    def agree(self, run_seconds: float) -> bool:
        """Whether the sampler gives the same again: for each level's smallest witness, and more as time allows."""
        chosen: list[SampledChunk] = []
        others: list[SampledChunk] = []
        for kept in self._levels.values():
            least = 1 if kept and kept[0].events else 2
            chosen += kept[:least]
            others += kept[least:]
        left = max(_MIN_SECONDS, _SHARE * run_seconds)
        for witness in sorted(others, key=lambda witness: witness.seconds):
            if (left := left - witness.seconds) >= 0:
                chosen.append(witness)
        for sampler, is_stand_in in ((self._sampler, False), (abilities.unblended(self._sampler), True)):
            expected = {w.chunk: w.probe for w in chosen if w.probe and w.is_stand_in == is_stand_in}
            if not probes.gives(sampler, self._workers, expected, here=False):
                return False
        return True

    def unchecked(self, fixed: tuple[ChunkFingerprint, ...]) -> list[int]:
        """The levels with samples but no witness. If nothing varied on any level, agreement shows nothing: all."""
        varied = {probe.level for probe in fixed if probe.varies}
        varied |= {level for level, kept in self._levels.items() if len(kept) > 1 or (kept and kept[0].events)}
        return sorted(level for level, kept in self._levels.items() if not varied or not (kept or level in varied))

    def _consider(self, done: Done, *, is_stand_in: bool) -> None:
        moments, level = done.value[0], done.chunk.level
        if (state := moments.state.tobytes()) == self._flat.get(level):
            return
        kept, events, n = self._levels[level], _events(moments), done.chunk.n
        if not events:
            self._flat[level] = state
        if len(kept) == _MAX_KEPT and n >= kept[0].chunk.n and (events, n) <= (kept[1].events, kept[1].chunk.n):
            return
        new = SampledChunk(done.chunk, is_stand_in, events, sum(moments.means(0.0).tolist()), done.seconds)
        self._levels[level] = tuple(
            dataclasses.replace(new, probe=ChunkFingerprint.of(done)) if witness is new else witness
            for witness in _best([*kept, new])
        )


def _best(witnesses: list[SampledChunk]) -> list[SampledChunk]:
    """The smallest that varied, and those with the most events, the best last. Or else the largest of two values."""
    if varied := [witness for witness in witnesses if witness.events]:
        smallest = min(varied, key=lambda witness: witness.chunk.n)
        others = sorted((w for w in varied if w is not smallest), key=lambda w: (-w.events, -w.chunk.n))
        if smallest.events == _ENOUGH or not others:
            return [smallest]
        return [smallest, *others[: 1 if others[0].events == _ENOUGH else _MAX_KEPT - 1][::-1]]
    largest: dict[float, SampledChunk] = {}
    for witness in sorted(witnesses, key=lambda witness: -witness.chunk.n):
        largest.setdefault(witness.mean, witness)
    return list(largest.values())[:2]


def _events(moments: Moments) -> float:
    """n over the kurtosis, which for a rare event is its count. Of the correction or the coarse value, by output."""

    def of(n: float, mean: float, second: float, fourth: float) -> float:
        is_constant = second <= n * (probes.FLAT * mean) ** 2 or fourth <= 0
        return 0.0 if is_constant else min(second / fourth * second, _ENOUGH)

    states = moments.state[probes.compared(moments)].tolist()
    found = [max(of(s[0][0], s[1][0], s[2][0], s[4][0]), of(s[0][0], s[0][1], s[0][2], s[0][4])) for s in states]
    return sum(found) / len(found)
