"""The moments and the cost of all that one level has drawn."""

import functools
from dataclasses import dataclass, field

from mlmc.samplers.groups import Group
from mlmc.samplers.moments import Moments

_NONE = Moments.zeros()


@dataclass(frozen=True)
class LevelMoments:
    """What one level has drawn."""

    coupled: Moments = _NONE
    alone: Moments = _NONE  #: of fine values drawn without a coarse one
    coupled_spent: float = 0.0
    alone_spent: float = 0.0
    chunks: int = 0
    is_timed: bool = False  #: whether what was spent is measured seconds
    groups: dict[Group, Moments] = field(default_factory=dict)  #: those whose finest level this is
    groups_spent: float = 0.0

    def __add__(self, other: "LevelMoments") -> "LevelMoments":
        return LevelMoments(
            self.coupled + other.coupled,
            self.alone + other.alone,
            self.coupled_spent + other.coupled_spent,
            self.alone_spent + other.alone_spent,
            self.chunks + other.chunks,
            self.is_timed or other.is_timed,
            self.groups | {group: self.groups.get(group, _NONE) + more for group, more in other.groups.items()},
            self.groups_spent + other.groups_spent,
        )

    @functools.cached_property
    def _pooled(self) -> Moments:
        return self.coupled.of_fine() + self.alone if self.alone.n else self.coupled

    @functools.cached_property
    def without_coarse(self) -> "LevelMoments":
        """As if this were level 0."""
        return LevelMoments(self.coupled.of_fine() + self.alone, _NONE, self.spent, 0.0, self.chunks, self.is_timed)

    def usable(self, theta: float) -> Moments:
        """The samples of fine − θ coarse: all of them if θ = 0, and otherwise the coupled ones."""
        return self.coupled if theta else self._pooled

    def of_group(self, group: Group) -> Moments:
        """The fine values that were drawn alone serve as the group of this level alone."""
        return self.alone if len(group.levels) == 1 else self.groups.get(group, _NONE)

    def count(self, coupled: bool) -> int:
        """The coupled samples, or else all of them."""
        return self.coupled.n + (0 if coupled else self.alone.n)

    @property
    def spent(self) -> float:
        return self.coupled_spent + self.alone_spent + self.groups_spent
