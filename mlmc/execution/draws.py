"""What is asked of a level, what it has given, and the track of a ledger's draws, which a continued run replays."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mlmc.samplers.levels import LevelMoments


class SampleRequest(NamedTuple):
    """A request for n more samples."""

    level: int
    n: int
    coupled: bool = True


@dataclass
class Draw:
    """One call of `Run.draw`, as far as it has got. It is sound wherever an interrupt may fall."""

    orders: tuple[SampleRequest, ...]
    sizes: tuple[int, ...]  #: of each order's chunks
    moments: list[LevelMoments]  #: of all the levels, with every chunk so far
    #: Chunks that finished before their turn to be merged, by level and index.
    early: dict[tuple[int, int], LevelMoments] = field(default_factory=dict)


@dataclass
class Track:
    """Every decision is a function of the tallies. So a run that is handed the same ones takes the same course."""

    start: list[LevelMoments] = field(default_factory=list)  #: what earlier runs, to other targets, left
    draws: list[Draw] = field(default_factory=list)

    def folded(self) -> "Track":
        """For a run that takes another course, and starts from all that this one drew."""
        moments = list(self.draws[-1].moments if self.draws else self.start)
        while moments and not moments[-1].chunks:
            moments.pop()
        return Track(moments)
