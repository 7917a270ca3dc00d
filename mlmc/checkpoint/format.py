"""The content of a checkpoint file. These classes are the format, and their fields are its keys.

A field that is added needs a default. Any other change needs a new `VERSION`, and a migration to it.
"""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.checkpoint.fingerprints import ChunkFingerprint
from mlmc.checkpoint.history import RunRecord, packed, unpacked
from mlmc.checkpoint.sampled_chunks import SampledChunk
from mlmc.execution.draws import Draw, DrawLog, SampleRequest
from mlmc.samplers.groups import Group
from mlmc.samplers.levels import LevelMoments
from mlmc.samplers.moments import Moments

VERSION = 2
_USED = np.add.outer(range(5), range(5)) <= 4  # The state of `Moments` uses these 15 entries.


@dataclass(frozen=True)
class StoredGroup:
    group: Group
    moments: str

    def restored(self) -> Moments:
        if not self.moments or (moments := _moments(self.moments)).outputs % self.group.pairs:
            raise InputError("a group lacks the moments of some of its levels")
        return moments


@dataclass(frozen=True)
class StoredLevel:
    coupled: str
    alone: str
    coupled_cost: float
    alone_cost: float
    chunks: int
    is_timed: bool
    groups: tuple[StoredGroup, ...] = ()
    groups_cost: float = 0.0

    @classmethod
    def of(cls, level: LevelMoments) -> "StoredLevel":
        coupled, alone = _packed(level.coupled), _packed(level.alone)
        groups = tuple(StoredGroup(group, _packed(moments)) for group, moments in level.groups.items())
        costs = level.coupled_spent, level.alone_spent
        return cls(coupled, alone, *costs, level.chunks, level.is_timed, groups, level.groups_spent)

    def restored(self) -> LevelMoments:
        return LevelMoments(
            coupled=_moments(self.coupled),
            alone=_moments(self.alone),
            coupled_spent=checks.real("coupled_cost", self.coupled_cost, least=0),
            alone_spent=checks.real("alone_cost", self.alone_cost, least=0),
            chunks=checks.whole("chunks", self.chunks, most=2**53),
            is_timed=self.is_timed,
            groups={stored.group: stored.restored() for stored in self.groups},
            groups_spent=checks.real("groups_cost", self.groups_cost, least=0),
        )


@dataclass(frozen=True)
class StoredRequest:
    level: int
    n: int
    coupled: bool
    chunk_size: int
    group: Group | None = None


@dataclass(frozen=True)
class StoredChunk:
    level: int
    index: int
    moments: StoredLevel


@dataclass(frozen=True)
class StoredDraw:
    requests: tuple[StoredRequest, ...]
    levels: tuple[StoredLevel | None, ...]  #: The moments after the draw, or None where they have not changed.
    unmerged: tuple[StoredChunk, ...]

    @classmethod
    def of(cls, draw: Draw, before: list[LevelMoments]) -> "StoredDraw":
        sized, pairs = zip(draw.requests, draw.chunk_sizes, strict=True), itertools.zip_longest(draw.moments, before)
        return cls(
            tuple(StoredRequest(r.level, r.n, bool(r.coupled), size, r.group) for r, size in sized),
            tuple(None if now is then else StoredLevel.of(now) for now, then in pairs),
            tuple(StoredChunk(*name, StoredLevel.of(moments)) for name, moments in draw.unmerged.items()),
        )

    def restored(self, before: list[LevelMoments]) -> Draw:
        if len(self.levels) < len(before) or None in self.levels[len(before) :]:
            raise InputError("a draw lacks the moments of a level")
        last = len(self.levels) - 1
        return Draw(
            tuple(
                SampleRequest(checks.whole("level", r.level, most=last), r.n, r.coupled, r.group) for r in self.requests
            ),
            tuple(checks.whole("chunk_size", request.chunk_size, least=1) for request in self.requests),
            [level.restored() if level else before[index] for index, level in enumerate(self.levels)],
            {(chunk.level, chunk.index): chunk.moments.restored() for chunk in self.unmerged},
        )


@dataclass(frozen=True)
class StoredStream:
    start: tuple[StoredLevel, ...]
    draws: tuple[StoredDraw, ...]

    @classmethod
    def of(cls, log: DrawLog) -> "StoredStream":
        before = [log.start, *(draw.moments for draw in log.draws)]
        return cls(tuple(map(StoredLevel.of, log.start)), tuple(map(StoredDraw.of, log.draws, before)))

    def restored(self) -> DrawLog:
        log = DrawLog([level.restored() for level in self.start])
        for draw in self.draws:
            log.draws.append(draw.restored(log.draws[-1].moments if log.draws else log.start))
        return log


@dataclass(frozen=True)
class StoredRun:
    request: str
    streams: dict[str, StoredStream]
    notes: dict[str, Any]

    @classmethod
    def of(cls, run: RunRecord) -> "StoredRun":
        return cls(run.request, {name: StoredStream.of(log) for name, log in run.streams.items()}, run.notes)

    def restored(self) -> RunRecord:
        return RunRecord(self.request, {name: stream.restored() for name, stream in self.streams.items()}, self.notes)


@dataclass(frozen=True)
class StoredSampler:
    name: str
    declared: dict[str, Any]
    fingerprints: tuple[ChunkFingerprint, ...]


@dataclass(frozen=True)
class Content:
    call: str
    seed: int
    first_format: int  #: The format in which the checkpoint was begun.
    sampler: StoredSampler
    seconds: float
    sampled_chunks: dict[str, tuple[SampledChunk, ...]]  #: By level.
    runs: dict[str, StoredRun]
    finished: dict[str, Any]

    def __post_init__(self) -> None:
        checks.whole("seed", self.seed)
        checks.real("seconds", self.seconds, least=0)


def _packed(moments: Moments) -> str:
    return packed(moments.state[:, _USED]) if moments.n else ""


def _moments(text: str) -> Moments:
    if not text:
        return Moments.zeros()
    entries = unpacked(text).reshape(-1, _USED.sum())
    if not (entries.size and np.isfinite(entries).all() and entries[0, 0] >= 1):
        raise InputError("some moments are not those of any samples")
    moments = Moments.zeros(outputs=len(entries))
    moments.state[:, _USED] = entries
    return moments
