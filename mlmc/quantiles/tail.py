"""The tail of a loss near its quantile, on a grid.

At each node x the run keeps the moments of the indicator 1{loss > x} and of the excess (loss − x)⁺. Their weighted sums
are the tail probability S(x) and the mean excess G(x). With q = 1 − confidence,

    VaR = the smallest x with S(x) ≤ q,    ES = VaR + G(VaR)/q.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlmc.adaptive.quantity import Output
from mlmc.adaptive.settings import Settings
from mlmc.base.checks import Floats
from mlmc.samplers.contract import Sampler

_REACH = math.log(5.0)  # a new grid spans the odds of the tail from a fifth to five times those at VaR
_WINDOW = math.log(1.5)  # the density is measured across this much of the log odds, on each side
_MIN_CELLS, _MAX_CELLS = 32, 512
_TIGHTEST = 0.3  # of a grid's own error. The grid's samples are then under a tenth of the cost, and cheap to give up
_MAX_STRETCH = 2.5  # the most that a gap in the losses tightens the sampling
_Z = np.linspace(-3.5, 3.5, 15)  # standard errors, with the weights of a normal distribution
_Z_WEIGHTS = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()


def _log_odds(probability: float) -> float:
    return math.log(probability / (1 - probability))


def _shifted(probability: float, by: float) -> float:
    return 1 / (1 + math.exp(-_log_odds(probability) - by))


def quantiles(losses: Floats, q: float, reach: float = _WINDOW) -> list[float]:
    """VaR, between the quantiles whose log odds are `reach` away."""
    probabilities = [1 - _shifted(q, by) for by in (reach, 0, -reach)]
    return [float(x) for x in np.quantile(losses, probabilities, method="inverted_cdf")]


def atoms_of(values: Floats, least: float = 0.0) -> tuple[Floats, Floats]:
    """The values that repeat and make up at least this share, heaviest first, and their shares."""
    distinct, counts = np.unique(values, return_counts=True)
    kept = np.flatnonzero(counts >= max(least * len(values), 2))
    kept = kept[np.argsort(-counts[kept], kind="stable")]
    return distinct[kept], counts[kept] / len(values)


def with_atoms(nodes: Floats, atoms: Floats) -> Floats:
    """Ascending nodes, with two more for each atom: itself, and the float just below it."""
    return np.unique(np.concatenate([nodes, atoms, np.nextafter(atoms, -np.inf)]))


def ends_atom(nodes: Floats) -> NDArray[np.bool_]:
    """Whether each node is an atom."""
    return np.concatenate([[False], nodes[1:] == np.nextafter(nodes[:-1], np.inf)])


@dataclass(frozen=True, eq=False)
class Tail:
    q: float
    nodes: Floats  #: ascending. An atom of the loss has two: itself, and the float just below it
    sparsity: float  #: 1/density at the quantile, from the pilot; it serves until the run can measure it
    bias: float = 0.0  #: of the finest level, where that was measured on the losses themselves

    @classmethod
    def around(cls, losses: Floats, q: float, tolerance: Callable[[float], float], bias: float) -> "Tail":
        """From a pilot's losses. The cells are small enough for interpolation to err by a tenth of the tolerance."""
        low, var, high = quantiles(losses, q, _REACH)
        sparsity, cells = (high - low) / (2 * _REACH * q * (1 - q)), 2 * _MIN_CELLS
        if error := tolerance(var):
            cells = math.ceil(min(max(math.sqrt(2.5 * _REACH * (high - low) / error), _MIN_CELLS), _MAX_CELLS))
        atoms, _ = atoms_of(losses[(losses >= low) & (losses <= high)])
        return cls(q, with_atoms(np.linspace(low, high, cells + 1), atoms[:_MAX_CELLS]), float(sparsity), bias)

    @property
    def middle(self) -> float:
        """The middle node, which stands for VaR before the grid has samples."""
        return float(self.nodes[len(self.nodes) // 2])

    def of(self, sampler: Sampler) -> Sampler:
        """The sampler of the columns."""
        return sampler.map(self.columns, zero_below=self.nodes[0])

    def tolerance(self, settings: Settings) -> float:
        return settings.tolerance(self.middle)

    def serves(self, settings: Settings, made_for: float) -> bool:
        """Neither the width of the cells nor a level that the pilot settled may use up the error."""
        if not (tolerance := self.tolerance(settings)):
            return True
        cells = self.interpolation_error(self.middle, self.sparsity)
        is_fine = tolerance >= _TIGHTEST * made_for > 0 or cells <= _TIGHTEST * tolerance
        return is_fine and self.bias <= settings.bias_share**0.5 * tolerance

    def columns(self, losses: Floats) -> Floats:
        """The indicator at each node, then the excess."""
        indicator, excess = both = np.empty((2, len(self.nodes), losses.size))
        np.subtract(losses.ravel(), self.nodes[:, None], out=excess)
        np.greater(excess, 0.0, out=indicator)
        np.maximum(excess, 0.0, out=excess)
        return both.reshape(2 * len(self.nodes), losses.size).T

    def outputs(self, sums: Floats, std_error: Callable[[int], float]) -> list[Output]:
        """VaR and ES. An error in S moves VaR by that over the density, and an error in G moves ES by that over q."""
        tail = self.probabilities(sums)
        var = self._var(tail, std_error)
        node = var.column
        excess = sums[len(tail) + node] - (var.value - self.nodes[node]) * (tail[node] + self.q) / 2  # as G′ = −S
        # That step takes S(VaR) as q, so the error of interpolation reaches ES too. Only a very sharp run can see it.
        sparsity, step = self._sparsity(tail), abs(var.value - float(self.nodes[node]))
        slack = self.interpolation_error(var.value, sparsity) * min(step / (sparsity * self.q), 1) if sparsity else 0.0
        es = Output(
            var.value + max(float(excess), 0.0) / self.q, len(tail) + node, 1 / self.q, math.hypot(slack, self.bias)
        )
        return [var._replace(slack=math.hypot(var.slack, self.bias)), es]

    def _var(self, tail: Floats, std_error: Callable[[int], float]) -> Output:
        var, sparsity = self.quantile(tail, self.q), self._sparsity(tail)
        node = self._nearest(var)
        # Where the loss has atoms or gaps, a density does not tell the error. Move S through its noise instead.
        noise = std_error(node)
        moved = np.array([self.quantile(tail, self.q + z * noise) for z in _Z]) - var
        spread, on_atom = (
            math.hypot(*(np.sqrt(_Z_WEIGHTS) * moved)),
            bool(self._is_atom[node]) and self.nodes[node] == var,
        )
        if spread > _MAX_STRETCH * sparsity * noise:  # more samples may never settle it. At a tie, VaR is the lower end
            lower = var + float(moved.min())
            return Output(lower, self._nearest(lower), _MAX_STRETCH * (sparsity or self.sparsity), float(np.ptp(moved)))
        if on_atom:
            return Output(var, node, max(sparsity, spread / noise if noise else 0.0))
        return Output(var, node, sparsity, self.interpolation_error(var, sparsity))

    def _nearest(self, x: float) -> int:
        return int(np.argmin(np.abs(self.nodes - x)))

    @functools.cached_property
    def _is_atom(self) -> NDArray[np.bool_]:
        return ends_atom(self.nodes)

    def probabilities(self, sums: Floats) -> Floats:
        """S at the nodes. A signed sum need not be monotone; sorting it makes it so, and never adds to its error."""
        return -np.sort(-sums[: len(self.nodes)])

    def quantile(self, tail: Floats, probability: float) -> float:
        """The smallest x with S(x) ≤ probability, where S is linear between nodes; or else an end of the grid."""
        above = int(np.searchsorted(-tail, -probability))
        if above in (0, len(tail)):
            return float(self.nodes[min(above, len(tail) - 1)])
        left, right = self.nodes[above - 1 : above + 1]
        if self._is_atom[above]:
            return float(right)
        return float(left + (right - left) * (tail[above - 1] - probability) / (tail[above - 1] - tail[above]))

    def escape(self, sums: Floats, std_error: Callable[[int], float]) -> int:
        """+1 if the quantile is above the grid by four standard errors, −1 if it is below, and otherwise 0."""
        tail = self.probabilities(sums)
        if tail[-1] > self.q and tail[-1] - 4 * std_error(len(tail) - 1) > self.q:
            return 1
        return -1 if tail[0] <= self.q and tail[0] + 4 * std_error(0) <= self.q else 0

    def widened(self, direction: int) -> "Tail":
        """Three times as wide, on one side. Cells keep their size for as long as their number allows."""
        low, high = self.nodes[0], self.nodes[-1]
        width = 2 * max(high - low, 1e-3 * abs(high)) or 1e-12
        low, high = (low, high + width) if direction > 0 else (low - width, high)
        even = np.linspace(low, high, min(3 * max(len(self.nodes), _MIN_CELLS), _MAX_CELLS) + 1)
        nodes = with_atoms(even, self.nodes[self._is_atom])
        return Tail(self.q, nodes, self.sparsity or width / self.q, self.bias)

    def _sparsity(self, tail: Floats) -> float:
        """1/density, from the slope of the quantile against the log odds, in which a tail is nearly straight."""
        most, least = min(_shifted(self.q, _WINDOW), tail[0]), max(_shifted(self.q, -_WINDOW), tail[-1])
        if most <= least or (span := _log_odds(most) - _log_odds(least)) < _WINDOW / 2:
            return self.sparsity
        return (self.quantile(tail, least) - self.quantile(tail, most)) / (span * self.q * (1 - self.q))

    def interpolation_error(self, var: float, sparsity: float) -> float:
        """δ²/8 over the length in which the tail falls by e, for a cell of width δ; and never over δ/2."""
        above = min(max(int(np.searchsorted(self.nodes, var)), 1), len(self.nodes) - 1)
        cell = float(self.nodes[above] - self.nodes[above - 1])
        return cell * min(cell / (8 * sparsity * self.q * (1 - self.q)), 0.5) if sparsity else 0.0
