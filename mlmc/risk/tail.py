"""The tail of a loss near its quantile, on a grid.

At each node x the run keeps the moments of the indicator 1{loss > x} and of the excess (loss − x)⁺. Their weighted sums
are the tail probability S(x) and the mean excess G(x). With q = 1 − confidence,

    VaR = the smallest x with S(x) ≤ q,    ES = VaR + G(VaR)/q.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmc.core.checks import Floats
from mlmc.estimators.quantity import Output

_REACH = math.log(5.0)  # a new grid spans the odds of the tail from a fifth to five times those at VaR
_WINDOW = math.log(1.5)  # the density is measured across this much of the log odds, on each side
_FEWEST_CELLS, _MOST_CELLS = 32, 512


class OffGrid(Exception):
    """The quantile has left the grid. `grid` is the one to try next."""

    def __init__(self, grid: "Tail") -> None:
        self.grid = grid


def _log_odds(probability: float) -> float:
    return math.log(probability / (1 - probability))


def _shifted(probability: float, by: float) -> float:
    return 1 / (1 + math.exp(-_log_odds(probability) - by))


@dataclass(frozen=True, eq=False)
class Tail:
    q: float
    nodes: Floats  #: ascending. An atom of the loss has two: itself, and the float just below it
    sparsity: float  #: 1/density at the quantile, from the pilot; it serves until the run can measure it

    @classmethod
    def around(cls, losses: Floats, q: float, tolerance: Callable[[float], float]) -> "Tail":
        """From a pilot's losses. The cells are small enough for interpolation to err by a tenth of the tolerance."""
        low, var, high = np.quantile(
            losses, [1 - _shifted(q, by) for by in (_REACH, 0, -_REACH)], method="inverted_cdf"
        )
        sparsity, cells = (high - low) / (2 * _REACH * q * (1 - q)), 2 * _FEWEST_CELLS
        if error := tolerance(var):
            cells = math.ceil(min(max(math.sqrt(2.5 * _REACH * (high - low) / error), _FEWEST_CELLS), _MOST_CELLS))
        values, counts = np.unique(losses[(losses >= low) & (losses <= high)], return_counts=True)
        heaviest = np.argsort(-counts, kind="stable")[:_MOST_CELLS]
        atoms = values[heaviest[counts[heaviest] > 1]]
        nodes = np.concatenate([np.linspace(low, high, cells + 1), atoms, np.nextafter(atoms, -np.inf)])
        return cls(q, np.unique(nodes), float(sparsity))

    def columns(self, losses: Floats) -> Floats:
        """The indicator at each node, then the excess."""
        excess = np.maximum(losses - self.nodes[:, None], 0.0)
        return np.concatenate([excess > 0, excess]).T

    def outputs(self, sums: Floats, std_error: Callable[[int], float]) -> list[Output]:
        """VaR and ES. An error in S moves VaR by that over the density, and an error in G moves ES by that over q."""
        q, size, tail = self.q, len(self.nodes), self.probabilities(sums)
        if tail[0] <= q and tail[0] + 4 * std_error(0) < q and (sums[0] > 0 or std_error(0) > 0):
            raise OffGrid(self.widened(upward=False))
        if tail[-1] > q and tail[-1] - 4 * std_error(size - 1) > q:
            raise OffGrid(self.widened(upward=True))
        var = self.quantile(tail, q)
        node = int(np.argmin(np.abs(self.nodes - var)))
        excess = sums[size + node] - (var - self.nodes[node]) * (tail[node] + q) / 2  # G(VaR), since G′ = −S
        sparsity = self._sparsity(tail)
        slack = self._interpolation_error(var, sparsity)
        return [Output(var, node, sparsity, slack), Output(var + float(excess) / q, size + node, 1 / q)]

    def probabilities(self, sums: Floats) -> Floats:
        """S at the nodes. A signed sum need not be monotone; sorting it makes it so, and never adds to its error."""
        return -np.sort(-sums[: len(self.nodes)])

    def quantile(self, tail: Floats, probability: float) -> float:
        """The smallest x with S(x) ≤ probability, where S is linear between nodes; or else an end of the grid."""
        above = int(np.searchsorted(-tail, -probability))
        if above in (0, len(tail)):
            return float(self.nodes[min(above, len(tail) - 1)])
        left, right = self.nodes[above - 1 : above + 1]
        if right == np.nextafter(left, np.inf):
            return float(right)
        return float(left + (right - left) * (tail[above - 1] - probability) / (tail[above - 1] - tail[above]))

    def require_inside(self, tail: Floats) -> None:
        if not tail[0] > self.q >= tail[-1]:
            raise OffGrid(self.widened(upward=bool(tail[-1] > self.q)))

    def widened(self, *, upward: bool) -> "Tail":
        """Three times as wide, on one side. Cells keep their size for as long as their number allows."""
        low, high = self.nodes[0], self.nodes[-1]
        width = 2 * max(high - low, 1e-3 * abs(high), 1e-12)
        low, high = (low, high + width) if upward else (low - width, high)
        pairs = np.flatnonzero(self.nodes[1:] == np.nextafter(self.nodes[:-1], np.inf))
        even = np.linspace(low, high, min(3 * max(len(self.nodes), _FEWEST_CELLS), _MOST_CELLS) + 1)
        nodes = np.unique(np.concatenate([even, self.nodes[pairs], self.nodes[pairs + 1]]))
        return Tail(self.q, nodes, self.sparsity or width / self.q)

    def _sparsity(self, tail: Floats) -> float:
        """1/density, from the slope of the quantile against the log odds, in which a tail is nearly straight."""
        most, least = min(_shifted(self.q, _WINDOW), tail[0]), max(_shifted(self.q, -_WINDOW), tail[-1])
        if most <= least or (span := _log_odds(most) - _log_odds(least)) < _WINDOW / 2:
            return self.sparsity
        return (self.quantile(tail, least) - self.quantile(tail, most)) / (span * self.q * (1 - self.q))

    def _interpolation_error(self, var: float, sparsity: float) -> float:
        """δ²/8 over the length in which the tail falls by e, for a cell of width δ; and never over δ/2."""
        above = min(max(int(np.searchsorted(self.nodes, var)), 1), len(self.nodes) - 1)
        cell = float(self.nodes[above] - self.nodes[above - 1])
        return min(cell**2 / (8 * sparsity * self.q * (1 - self.q)), cell / 2) if sparsity else 0.0
