"""The loss of a book of cash flows when its zero curve moves at once.

A flow at time t is worth v today. A move Δ of the zero rates at the tenors loses v · (1 − exp(−t · W(t) Δ)), where W
interpolates; and Δ = loadings @ z for standard normals z.
"""

from typing import NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.reduction.quadratic import DeltaGamma
from mlmc.risk.bootstrap import interpolation
from mlmc.samplers.contract import Batch, require_finite, split
from mlmc.samplers.normals import NormalSampler

_REFINEMENT = 4
_IN_CACHE = 2**16  # discount factors worked out at a time
_CHUNK_COST = 2**21


class Book(NamedTuple):
    values: Floats  #: of the flows, today
    exposures: Floats  #: a row for each coordinate of a move: the fall in the log of each flow's value for a unit of it

    def losses(self, moves: Floats) -> Floats:
        losses = np.empty(len(moves))
        for rows in self._in_cache(len(moves)):
            growth = -moves[rows] @ self.exposures
            losses[rows] = -(np.expm1(growth, out=growth) @ self.values)
        return losses

    def unit_losses(self, moves: Floats, weights: Floats) -> Floats:
        """The weighted sum over the moves of what a unit of value loses, for each flow."""
        total = np.zeros(len(self.values))
        for rows in self._in_cache(len(moves)):
            total -= weights[rows] @ np.expm1(-moves[rows] @ self.exposures)
        return total

    def _in_cache(self, moves: int) -> list[slice]:
        return [slice(start, start + n) for _, start, n in split(moves, max(_IN_CACHE // len(self.values), 16))]


def book(times: Floats, values: Floats, tenors: Floats, loadings: Floats) -> Book:
    return Book(values, np.ascontiguousarray((times[:, None] * interpolation(times, tenors) @ loadings).T))


def mapped(times: Floats, values: Floats, edges: Floats) -> tuple[Floats, Floats]:
    """Share each flow among the ends and the middle of its cell, by quadratic interpolation.

    Between two tenors t · W(t) is quadratic in t. So if the tenors are edges, the value and every delta are kept.
    """
    cell = np.clip(np.searchsorted(edges, times) - 1, 0, len(edges) - 2)
    s = (times - edges[cell]) / np.diff(edges)[cell]
    nodes = np.interp(np.arange(2 * len(edges) - 1) / 2, np.arange(len(edges)), edges)
    shares = ((1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1))
    totals = np.sum([np.bincount(2 * cell + k, values * share, len(nodes)) for k, share in enumerate(shares)], axis=0)
    return nodes[totals != 0], totals[totals != 0]


class PortfolioLoss(NormalSampler):
    """Losses as a function of normals. Levels map the flows onto ever finer grids, and the last revalues every flow.

    To second order the loss is delta @ z + z @ gamma @ z / 2. A sample costs its normals and its discount factors.
    """

    name = "portfolio"
    fine_alone = True

    def __init__(self, times: Floats, values: Floats, tenors: Floats, loadings: Floats) -> None:
        if not loadings.size:  # A curve that never moved has no factor, but a sample needs one normal.
            loadings = np.zeros((len(tenors), 1))
        exact = book(times, values, tenors, loadings)
        self.delta: Floats = exact.exposures @ values
        self.gamma: Floats = -(exact.exposures * values) @ exact.exposures.T
        knots = np.concatenate([[0.0], tenors[tenors < times[-1]], times[-1:]])
        self.books: list[Book] = []
        while times[-1] > 0:
            cuts = _REFINEMENT ** len(self.books)
            edges = np.interp(np.arange(cuts * (len(knots) - 1) + 1) / cuts, np.arange(len(knots)), knots)
            nodes, shares = mapped(times, values, edges)
            if not 0 < len(nodes) <= len(times) / (8 if self.books else 2):  # More would not repay their pilot.
                break
            self.books.append(book(nodes, shares, tenors, loadings))
        self.books.append(exact)
        self.declare(refinement=_REFINEMENT, last_level=len(self.books) - 1, last_is_exact=True)

    def dimension(self, level: int) -> int:
        return len(self.delta)

    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        with np.errstate(over="ignore", invalid="ignore"):
            fine = self.books[level].losses(z.T)
            coarse = self.books[level - 1].losses(z.T) if coupled and level else np.zeros_like(fine)
        batch = Batch(fine, coarse, self.cost(level, coupled=coupled))
        return require_finite(batch, level, "The moves of the curve are too large; check its units and the horizon")

    def delta_gamma(self) -> DeltaGamma:
        return DeltaGamma(self.delta, self.gamma / 2)

    def cost(self, level: int, *, coupled: bool = True) -> float:
        used = self.books[max(level - coupled, 0) : level + 1]
        return float(len(self.delta) + sum(len(grid.values) for grid in used))

    def chunk_size(self, level: int, cost: float | None) -> int:
        return max(int(_CHUNK_COST // self.cost(level)), 16)
