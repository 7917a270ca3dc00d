"""All that a call has drawn and settled so far, and its form as plain data."""

import base64
import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlmc.execution.draws import Draw, SampleRequest, Track
from mlmc.samplers.levels import LevelMoments
from mlmc.samplers.moments import Moments

_USED = np.add.outer(range(5), range(5)) <= 4  # the 15 entries of a state


@dataclass
class Page:
    """One run, or one unfinished part of a study."""

    request: str = ""  #: a digest of what was asked for. The tracks can be replayed only if it is asked for again
    tracks: dict[str, Track] = field(default_factory=dict)  #: by stream
    notes: dict[str, Any] = field(default_factory=dict)  #: plain data that the run needs, to continue

    def begin(self, request: str) -> None:
        if request != self.request:
            vars(self).update(request=request, tracks={name: track.folded() for name, track in self.tracks.items()})


@dataclass
class History:
    pages: dict[str, Page] = field(default_factory=dict)
    finished: dict[str, Any] = field(default_factory=dict)  #: the results of a study's parts, in place of their pages

    def to_data(self) -> dict[str, Any]:
        pages = {
            key: vars(page) | {"tracks": {name: _track_data(track) for name, track in page.tracks.items()}}
            for key, page in self.pages.items()
        }
        return {"pages": pages, "finished": self.finished}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "History":
        pages = {
            key: Page(page["request"], {name: _track(track) for name, track in page["tracks"].items()}, page["notes"])
            for key, page in data["pages"].items()
        }
        return cls(pages, data["finished"])


def packed(values: Any) -> str:
    """Little-endian doubles, in Base64."""
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def unpacked(text: str) -> Any:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float)


def _track_data(track: Track) -> dict[str, Any]:
    draws, before = [], track.start
    for draw in track.draws:
        pairs = itertools.zip_longest(draw.moments, before)
        moments = [None if now is then else _tally_data(now) for now, then in pairs]
        early = [[*name, _tally_data(tally)] for name, tally in draw.early.items()]
        orders = [[int(level), int(n), bool(coupled)] for level, n, coupled in draw.orders]
        draws.append({"orders": orders, "sizes": [int(n) for n in draw.sizes], "tallies": moments, "early": early})
        before = draw.moments
    return {"start": [_tally_data(tally) for tally in track.start], "draws": draws}


def _track(data: dict[str, Any]) -> Track:
    track = Track([_tally(tally) for tally in data["start"]])
    before = track.start
    for draw in data["draws"]:
        before = [before[level] if tally is None else _tally(tally) for level, tally in enumerate(draw["tallies"])]
        early = {(level, index): _tally(tally) for level, index, tally in draw["early"]}
        track.draws.append(
            Draw(tuple(SampleRequest(*order) for order in draw["orders"]), tuple(draw["sizes"]), before, early)
        )
    return track


def _tally_data(tally: LevelMoments) -> list[Any]:
    coupled, alone = (packed(moments.state[:, _USED]) if moments.n else "" for moments in (tally.coupled, tally.alone))
    return [coupled, alone, tally.coupled_spent, tally.alone_spent, tally.chunks, tally.is_timed]


def _tally(data: list[Any]) -> LevelMoments:
    return LevelMoments(_moments(data[0]), _moments(data[1]), *data[2:])


def _moments(text: str) -> Moments:
    entries = unpacked(text).reshape(-1, _USED.sum())
    moments = Moments.zeros(outputs=len(entries) or 1)
    if text:
        moments.state[:, _USED] = entries
    return moments
