"""What is asked of a level, what it has given, and the track of a ledger's draws, which a continued run replays."""

import functools
from dataclasses import dataclass, field
from typing import NamedTuple

from mlmc.samplers.moments import Moments

_NONE = Moments.zeros()


class SampleRequest(NamedTuple):
    """A request for n more samples."""

    level: int
    n: int
    coupled: bool = True


@dataclass(frozen=True)
class LevelMoments:
    """What one level has drawn."""

    coupled: Moments = _NONE
    alone: Moments = _NONE  #: of fine values drawn without a coarse one
    coupled_spent: float = 0.0
    alone_spent: float = 0.0
    chunks: int = 0
    is_timed: bool = False  #: whether what was spent is measured seconds

    def __add__(self, other: "LevelMoments") -> "LevelMoments":
        return LevelMoments(
            self.coupled + other.coupled,
            self.alone + other.alone,
            self.coupled_spent + other.coupled_spent,
            self.alone_spent + other.alone_spent,
            self.chunks + other.chunks,
            self.is_timed or other.is_timed,
        )

    @functools.cached_property
    def _pooled(self) -> Moments:
        return self.coupled.of_fine() + self.alone if self.alone.n else self.coupled

    def usable(self, theta: float) -> Moments:
        """The samples of fine − θ coarse: all of them if θ = 0, and otherwise the coupled ones."""
        return self.coupled if theta else self._pooled

    def count(self, coupled: bool) -> int:
        """The coupled samples, or else all of them."""
        return self.coupled.n + (0 if coupled else self.alone.n)

    @property
    def spent(self) -> float:
        return self.coupled_spent + self.alone_spent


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
