"""An estimator is a list of terms, and its value is the sum of their weighted sample means."""

from collections.abc import Sequence
from typing import NamedTuple

from mlmc.samplers.groups import Group


class Term(NamedTuple):
    """weight · mean(Σ coefficient · P_level), over a group of levels that are drawn on the same random numbers."""

    levels: tuple[int, ...]  #: the finest first
    coefficients: tuple[float, ...]
    weight: float  #: Θ
    is_group: bool = False  #: whether it has samples of its own, apart from its level's pairs of fine and coarse

    @classmethod
    def of_pair(cls, level: int, theta: float, weight: float) -> "Term":
        """Θ · mean(fine − θ coarse). With θ = 0 it needs no coarse value."""
        return cls((level, level - 1), (1.0, -theta), weight) if theta else cls((level,), (1.0,), weight)

    @property
    def level(self) -> int:
        return self.levels[0]

    @property
    def on_levels(self) -> list[tuple[int, float]]:
        """Each level, in ascending order, with its whole weight."""
        return [(level, self.weight * c) for level, c in zip(self.levels, self.coefficients, strict=True)][::-1]

    @property
    def group(self) -> Group:
        return Group(self.levels[::-1])

    @property
    def theta(self) -> float:
        return -self.coefficients[1] if len(self.levels) > 1 else 0.0


class Terms(tuple[Term, ...]):
    """The terms of an estimator. There is a pair for each level, even if its weight is 0, and then any groups."""

    @classmethod
    def of_pairs(cls, theta: Sequence[float], weight: Sequence[float]) -> "Terms":
        return cls(map(Term.of_pair, range(len(theta)), theta, weight))

    @classmethod
    def telescoping(cls, theta: Sequence[float]) -> "Terms":
        """With Θ_l = θ_{l+1} ··· θ_L, the sum has the mean of the finest level, whatever θ is (Li and Ware, 2024)."""
        weight = [1.0]
        for factor in theta[:0:-1]:
            weight.append(weight[-1] * factor)
        return cls.of_pairs(theta, weight[::-1])

    def extended(self, size: int) -> "Terms":
        """With the plain correction of each further level."""
        pairs = self.pairs
        return Terms([*pairs, *(Term.of_pair(level, 1.0, 1.0) for level in range(len(pairs), size)), *self.groups])

    @property
    def pairs(self) -> list[Term]:
        return [term for term in self if not term.is_group]

    @property
    def groups(self) -> list[Term]:
        return [term for term in self if term.is_group]

    @property
    def theta(self) -> list[float]:
        return [term.theta for term in self.pairs]

    @property
    def weight(self) -> list[float]:
        return [term.weight for term in self.pairs]

    @property
    def first_level(self) -> int:
        """The coarsest level that counts."""
        return min(min(term.levels) for term in self if term.weight)
