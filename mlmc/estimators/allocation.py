"""How many samples each term should have.

Let s be the standard deviation of one weighted sample of a term, and η² its cost. The variance Σ s²/N is cheapest at
N = μ s/η (Giles, "Multilevel Monte Carlo methods", 2015, section 1.3). Samples that are drawn are never given back, so
terms that have enough drop out, and the multiplier μ is found from the rest.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from mlmc.estimators.statistics import Statistics
from mlmc.estimators.terms import Terms


class Part(NamedTuple):
    """What the allocation knows of one term."""

    s: float
    eta: float
    n: float  #: the samples in hand


class Allocation:
    def __init__(self, levels: Sequence[Statistics], terms: Terms, variances: Sequence[float] = ()) -> None:
        """`variances` are those of the terms before they are weighted, if not the ones that the levels give."""
        self.variances = tuple(variances or (levels[term.level].variance(term.theta) for term in terms))
        self.parts = [
            Part(abs(term.weight) * math.sqrt(variance), math.sqrt(level.unit_cost(theta)), level.count(theta))
            for term, variance in zip(terms, self.variances, strict=True)
            for level, theta in [(levels[term.level], term.theta)]
        ]

    @staticmethod
    def of_parts(parts: Iterable[Part]) -> "Allocation":
        allocation = Allocation([], Terms())
        allocation.parts = list(parts)
        return allocation

    def rounded(self, have: int, wanted: float) -> float:
        """The count to draw up to, for a level that should have `wanted`."""
        return wanted

    def effort(self) -> float:
        """K² = (Σ s_l η_l)²: cost times variance, with the best counts."""
        return _root_effort([part for part in self.parts if part.s]) ** 2

    def variance(self, counts: Sequence[float] | None = None) -> float:
        """With these counts, or with the samples in hand."""
        counts = [part.n for part in self.parts] if counts is None else counts
        return sum(part.s**2 / n for part, n in zip(self.parts, counts, strict=True) if part.s)

    def further_cost(self, counts: Sequence[float]) -> float:
        return sum((n - part.n) * part.eta**2 for part, n in zip(self.parts, counts, strict=True) if n > part.n)

    def optimal_counts(self, variance: float) -> list[float]:
        """The published formula, which takes no account of the samples in hand."""
        multiplier = _root_effort(self.parts) / variance if variance > 0 else math.inf
        return [multiplier * part.s / part.eta if part.s else 0.0 for part in self.parts]

    def for_variance(self, variance: float) -> list[float]:
        def multiplier(short: list[Part], full: list[Part]) -> float:
            left = variance - sum(part.s**2 / part.n for part in full)
            return _root_effort(short) / left if left > 0 else math.inf

        return self._counts(multiplier)

    def for_budget(self, further_cost: float) -> list[float]:
        return self._counts(lambda short, _: (further_cost + sum(t.n * t.eta**2 for t in short)) / _root_effort(short))

    def _counts(self, multiplier: Callable[[list[Part], list[Part]], float]) -> list[float]:
        short, mu = [part for part in self.parts if part.s], 0.0
        full: list[Part] = []
        while short:
            mu = multiplier(short, full)
            enough = [part for part in short if part.n >= mu * part.s / part.eta]
            if not enough:
                break
            short, full = [part for part in short if part not in enough], full + enough
        return [mu * part.s / part.eta if part in short else part.n for part in self.parts]


def _root_effort(parts: list[Part]) -> float:
    return sum(part.s * part.eta for part in parts)
