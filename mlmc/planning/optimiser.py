"""Lemaire and Pagès's three steps. With N samples shared out as q, the cost is N · C(q, L) and the squared error is
μ²(L) + ν(q, L)/N.

1. For each L, q* minimises the effort ν · C, so q_l ∝ s_l/η_l.
2. N* = ν(q*, L) / (ε² − μ²(L)), and N_l = ⌈N* q_l⌉.
3. L* is the cheapest of the L with |μ(L)| < ε.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mlmc.adaptive.opening import MIN_SAMPLES
from mlmc.adaptive.settings import Settings
from mlmc.base.errors import InputError
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.terms import Terms
from mlmc.planning.structure import Structure
from mlmc.samplers import abilities
from mlmc.samplers.abilities import step_size
from mlmc.samplers.contract import Sampler

_LEVELS_TRIED = 4  # from the first whose bias allows it. Further ones cannot lower the bias by enough to pay
_MAX_STEPS = 2**40


class Design(NamedTuple):
    """A grid and its finest level, before the error is known."""

    grid: Sampler
    terms: Terms
    allocation: Allocation
    levels: list[Statistics]
    bias: float

    def unit_costs(self) -> tuple[float, ...]:
        pairs = [level.unit_cost(theta) for level, theta in zip(self.levels, self.terms.theta, strict=True)]
        return (*pairs, *(part.eta**2 for part in self.allocation.parts[len(pairs) :]))

    def shares(self) -> list[float]:
        """Step 1. Where nothing varies, the levels that count share alike."""
        sizes = [term.s / term.eta for term in self.allocation.parts]
        sizes = sizes if any(sizes) else [float(term.weight != 0) for term in self.terms]
        return [size / sum(sizes) for size in sizes]

    def total(self, rmse: float) -> float:
        """Step 2."""
        return self.allocation.variance(self.shares()) / (rmse - self.bias) / (rmse + self.bias)

    def counts(self, rmse: float) -> list[int]:
        total, used = min(self.total(rmse), 1e300), (term.weight != 0 for term in self.terms)
        return [
            max(math.ceil(total * q), MIN_SAMPLES) * is_used for q, is_used in zip(self.shares(), used, strict=True)
        ]

    def cost(self, rmse: float) -> float:
        counts = self.counts(rmse)
        own_pilots = abilities.pilot_cost(self.grid, [level for level, n in enumerate(counts[: len(self.levels)]) if n])
        return own_pilots + sum(n * cost for n, cost in zip(counts, self.unit_costs(), strict=True))


@dataclass(frozen=True)
class Optimiser:
    structure: Structure
    cost: Callable[[Sampler, int, bool], float]  #: of one sample on a grid's level, coupled or not
    settings: Settings

    def cheapest(self, grids: Iterable[Sampler], rmse: float) -> Design | None:
        """Step 3, on each of the grids; None if every bias is too large."""
        designs = (
            self._design(grid, level)
            for grid in grids
            for level in itertools.islice((k for k in self._levels(grid) if self._bias(grid, k) < rmse), _LEVELS_TRIED)
        )
        return min(designs, key=lambda design: design.cost(rmse), default=None)

    def best(self, grids: Sequence[Sampler], rmse: float) -> Design:
        """The cheapest design under the caps, or an error that says what could be reached."""
        settings, alpha = self.settings, self.structure.constants.alpha
        if alpha <= 0 and settings.finest_level is None:
            floor = self.structure.bias(step_size(grids[0], 0))
            raise InputError(
                f"alpha = {alpha:g} admits no plan: the bias must fall with the step, so alpha must be positive. With "
                f"these constants no rmse below {floor:.3g} could be reached"
            )
        design = self.cheapest(grids, rmse)
        if design and design.cost(rmse) <= settings.max_cost:
            return design
        least = min(
            math.hypot(other.bias, math.sqrt(other.allocation.effort() / settings.max_cost))
            for other in self._every_design(grids)
        )
        if design:
            cause = f"it costs {design.cost(rmse):.3g}, above max_cost = {settings.max_cost:g}. Raise max_cost"
        else:
            bias = min(self._bias(grid, level) for grid in grids for level in self._levels(grid))
            cause = f"a bias of {bias:.3g} remains at " + (
                f"max_level = {settings.max_level}. Raise max_level"
                if settings.has_more_levels
                else "the sampler's last level. Add levels"
            )
        raise InputError(f"no plan reaches rmse = {rmse:.3g}: {cause}, or ask for an rmse above {least:.3g}")

    def _every_design(self, grids: Iterable[Sampler]) -> Iterator[Design]:
        return (self._design(grid, level) for grid in grids for level in self._levels(grid))

    def _levels(self, grid: Sampler) -> list[int]:
        if self.settings.finest_level is not None:
            return [self.settings.finest_level]
        levels = range(self.settings.max_level + 1)
        return [level for level in levels if (abilities.grid_steps(grid) or 0) * grid.refinement**level <= _MAX_STEPS]

    def _bias(self, grid: Sampler, level: int) -> float:
        if self.settings.finest_level is not None:
            return 0.0
        if self.settings.method.is_extrapolated and level:
            return self.structure.extrapolated_bias(grid, self.settings.method.blend(level + 1, self._decay(grid)))
        return self.structure.bias(step_size(grid, level))

    def _decay(self, grid: Sampler) -> float:
        return float(grid.refinement**-self.structure.constants.alpha)

    def _design(self, grid: Sampler, finest_level: int) -> Design:
        levels: list[Statistics] = [
            self.structure.level(grid, level, self.cost(grid, level, True), self.cost(grid, level, False))
            for level in range(finest_level + 1)
        ]
        terms = self.settings.method.terms(levels, self._decay(grid))
        return Design(grid, terms, Allocation(levels, terms), levels, self._bias(grid, finest_level))
