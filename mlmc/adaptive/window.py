"""The levels that a run's estimator uses, numbered from 0.

A run may leave out its first levels, and may hold a few samples of levels beyond its finest. A method sees neither.
"""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass

from mlmc.estimators.bias import Regular
from mlmc.execution.run import Run, SampleRequest
from mlmc.samplers.groups import Group
from mlmc.samplers.levels import LevelMoments


@dataclass(frozen=True)
class Survey:
    """What looking ahead has found, in the sampler's own numbers for the levels."""

    first: int = 0  #: the levels before this one are left out
    rise: int | None = None  #: the last level whose correction was larger than the coarser ones allow
    depth: int | None = None  #: the deepest level that was looked at
    is_unstable: bool = False  #: whether no stable level was found

    @property
    def least_finest(self) -> int:
        """The bias is judged from at least two regular corrections."""
        return max(self.first + 2, (self.rise or 0) + 1)

    @property
    def regular(self) -> Regular:
        return Regular() if self.rise is None else Regular(self.rise - 1 - self.first, is_erratic=True)

    def notes(self) -> list[str]:
        unstable = f"The coarsest grids are unstable, so the levels below {self.first} were left out."
        rise = f"The corrections grow again on level {self.rise}, so the bias was judged only from there on."
        return [unstable] * bool(self.first) + [rise] * bool(self.rise)


class Window:
    """Its `first` and `finest` levels are in the sampler's own numbers. Its methods count from `first`."""

    def __init__(self, run: Run, survey: Survey | None = None) -> None:
        self.run, self.sampler, self.survey = run, run.sampler, survey or Survey()
        self.finest = self.first
        self.opened: set[int] = set()  #: the levels that have had their pilot

    @property
    def first(self) -> int:
        return self.survey.first

    @property
    def size(self) -> int:
        return self.finest + 1 - self.first

    @property
    def moments(self) -> list[LevelMoments]:
        """The first level stands in for level 0, so its coarse values are left out."""
        moments = self.run.moments[self.first : self.finest + 1]
        if self.first and moments:
            moments[0] = moments[0].without_coarse
            moments = [self._renumbered(level) if level.groups else level for level in moments]
        return moments

    def _renumbered(self, level: LevelMoments) -> LevelMoments:
        groups = {group.shifted(-self.first): m for group, m in level.groups.items() if group.levels[0] >= self.first}
        return dataclasses.replace(level, groups=groups)

    def count(self, level: int, coupled: bool = True) -> int:
        return self.run.count(self.first + level, coupled and level > 0)

    def held(self, group: Group) -> int:
        moments, level = self.moments, group.levels[-1]
        return moments[level].of_group(group).n if level < len(moments) else 0

    def cost(self, level: int, coupled: bool = True) -> float | None:
        return self.run.cost(self.first + level, coupled and level > 0)

    def opening_cost(self, levels: Iterable[int]) -> float:
        return self.run.opening_cost(self.first + level for level in levels)

    def draw(self, requests: Iterable[SampleRequest]) -> None:
        self.run.draw(
            SampleRequest(self.first + level, n, coupled and level > 0, group and group.shifted(self.first))
            for level, n, coupled, group in requests
        )
