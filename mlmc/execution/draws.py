"""Requests for samples, and the log of a run's draws, which a continued run replays."""

from dataclasses import dataclass, field
from typing import NamedTuple

from mlmc.estimators.terms import Term
from mlmc.samplers.groups import Group
from mlmc.samplers.levels import LevelMoments


class SampleRequest(NamedTuple):
    """A request for n more samples."""

    level: int
    n: int
    coupled: bool = True
    group: Group | None = None  #: The levels to draw, of which `level` is the finest, in place of fine and coarse.

    @classmethod
    def of_group(cls, group: Group, n: int) -> "SampleRequest":
        """A group of one level is that level's fine value, drawn alone."""
        return cls(group.levels[-1], n, True, group) if len(group.levels) > 1 else cls(group.levels[0], n, False)

    @classmethod
    def of_term(cls, term: Term, n: int) -> "SampleRequest":
        return cls.of_group(term.group, n) if term.is_group else cls(term.level, n, term.theta != 0)


@dataclass
class Draw:
    """One call of `Run.draw`, as far as it has got. It is consistent wherever an interrupt may fall."""

    requests: tuple[SampleRequest, ...]
    chunk_sizes: tuple[int, ...]  #: One for each request.
    moments: list[LevelMoments]  #: The moments of all levels, with every chunk merged so far.
    #: Chunks that finished before an earlier one, by level and index.
    unmerged: dict[tuple[int, int], LevelMoments] = field(default_factory=dict)


@dataclass
class DrawLog:
    """Every decision is a function of the moments, so a run that is given the same moments takes the same course."""

    start: list[LevelMoments] = field(default_factory=list)  #: What earlier calls, with other targets, have drawn.
    draws: list[Draw] = field(default_factory=list)

    def collapsed(self) -> "DrawLog":
        """The log for a run that takes another course, and starts from all the samples of this one."""
        moments = list(self.draws[-1].moments if self.draws else self.start)
        while moments and not moments[-1].chunks:
            moments.pop()
        return DrawLog(moments)
