"""An estimator is a list of terms, and its value is the sum of their weighted sample means."""

from collections.abc import Sequence
from typing import NamedTuple


class Term(NamedTuple):
    """weight · mean(Σ coefficient · P_level), over a group of levels that are drawn on the same random numbers."""

    levels: tuple[int, ...]  #: the finest first
    coefficients: tuple[float, ...]
    weight: float  #: Θ

    @classmethod
    def of_pair(cls, level: int, theta: float, weight: float) -> "Term":
        """Θ · mean(fine − θ coarse). With θ = 0 it needs no coarse value."""
        return cls((level, level - 1), (1.0, -theta), weight) if theta else cls((level,), (1.0,), weight)

    @property
    def level(self) -> int:
        return self.levels[0]

    @property
    def theta(self) -> float:
        return -self.coefficients[1] if len(self.levels) > 1 else 0.0


class Terms(tuple[Term, ...]):
    """The terms of an estimator. Methods on neighbouring pairs have one for each level, even if its weight is 0."""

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

    @property
    def theta(self) -> list[float]:
        return [term.theta for term in self]

    @property
    def weight(self) -> list[float]:
        return [term.weight for term in self]

    @property
    def first_level(self) -> int:
        """The coarsest level that counts."""
        return min(min(term.levels) for term in self if term.weight)
