"""A grid over the whole range of a sampler's values.

At each node x the run keeps the moments of the indicator 1{value ≤ x}, whose weighted sum is the distribution function
F(x). Between nodes F is taken as linear. Two more columns, the standardised value and its square, give the variance.
"""

import dataclasses
import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlmc.adaptive.settings import Settings
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.estimators.tails import tail_index
from mlmc.quantiles.tail import atoms_of, ends_atom, with_atoms
from mlmc.samplers.contract import Chunk, Mapped, Sampler
from mlmc.samplers.moments import Moments

SLACK = 0.25  #: The part of the error that is set aside for the interpolation between nodes.
MAX_ATOMS = 1000
_CELLS = 4.0  # over √error. Interpolation then errs by under a tenth of the error for a smooth law
_MAX_SPLITS = 12  # of one cell of the pilot
_OUTSIDE = np.array([1 / 8, 1 / 2, 2])  # further nodes beyond each end, as parts of the range
_FARTHEST = 1e30  # standardised values are capped here, since moments hold the eighth powers of them
# The correction d = fine − coarse and the coarse value c of an indicator, in each of the four cases.
_D, _C = np.array([0.0, 1.0, -1.0, 0.0]), np.array([0.0, 0.0, 1.0, 1.0])


@dataclass(frozen=True, eq=False)
class Grid:
    nodes: Floats  #: ascending. An atom has two: itself, and the float just below it
    guess: Floats  #: of F at the nodes
    error: float  #: of F, that the cells were made for
    centre: float
    spread: float
    tail_index: float  #: the most that the pilot allows. Moments exist only below this order

    @classmethod
    def over(cls, values: Floats, error: float) -> "Grid":
        """From a pilot's values. Nodes are even in arcsin √F, which crowds the tails. Then rough cells are split."""
        values, n = np.sort(values), len(values)
        atoms, masses = atoms_of(values, SLACK * error)
        if len(atoms) > MAX_ATOMS and masses[MAX_ATOMS] > 2 * SLACK * error:
            raise InputError(
                f"over {MAX_ATOMS:,} single values each have a probability near the error asked for or above it, and a "
                "grid holds no more. Loosen rmse, or round the values with sampler.map"
            )
        shares = np.sin(np.linspace(0, np.pi / 2, math.ceil(_CELLS / math.sqrt(error)) + 1)) ** 2
        nodes = with_atoms(_extended(values[np.rint(shares * (n - 1)).astype(int)]), atoms[:MAX_ATOMS])
        for _ in range(_MAX_SPLITS):
            below = np.searchsorted(values, nodes, side="right")
            errors = interpolation_errors(nodes, below / n, doubt=2 * np.sqrt(np.diff(below)) / n)
            if not (rough := np.flatnonzero(errors[1:-1] > SLACK * error)).size:
                break
            nodes = np.union1d(nodes, values[(below[rough] + below[rough + 1] - 1) // 2])
        centre, tail = float(np.mean(values)) if np.ptp(values) else float(values[0]), tail_index(values)
        spread = float(np.mean(np.abs(values - centre))) or abs(centre) or 1.0
        guess = np.searchsorted(values, nodes, side="right") / n
        return cls(nodes, guess, error, centre, spread, tail.value + 1.5 * tail.error)

    def columns(self, values: Floats) -> Floats:
        """The indicator at each node, then the standardised value and its square."""
        columns = np.empty((len(self.nodes) + 2, values.size))
        np.less_equal(values.ravel(), self.nodes[:, None], out=columns[:-2])
        columns[-2:] = self.powers(values).T
        return columns.T

    def powers(self, values: Floats) -> Floats:
        powers = np.empty((2, values.size))
        np.subtract(values.ravel(), self.centre, out=powers[0])
        np.clip(powers[0], -_FARTHEST * self.spread, _FARTHEST * self.spread, out=powers[0])
        powers[0] /= self.spread
        np.square(powers[0], out=powers[1])
        return powers.T

    def of(self, sampler: Sampler) -> Sampler:
        """The sampler of the columns. One that blends its draws must apply the indicators itself."""
        return _Counted(sampler, self) if type(sampler).map is Sampler.map else sampler.map(self.columns)

    def tolerance(self, settings: Settings) -> float:
        return self.error

    def serves(self, settings: Settings, made_for: float) -> bool:
        """The interpolation may take up to half of the error. For any less, the samples so far are cheap to give up."""
        return not settings.rmse or settings.rmse >= 2 * SLACK * made_for

    def slack(self, settings: Settings) -> float:
        """What the interpolation takes of the target."""
        return SLACK * self.error if settings.rmse else 0.0

    def probabilities(self, sums: Floats) -> Floats:
        """F at the nodes. A signed sum need not be monotone, so it is sorted.

        That rearrangement never adds to the largest error (Chernozhukov, Fernández-Val and Galichon, 2009).
        """
        return np.clip(np.sort(sums[: len(self.nodes)]), 0.0, 1.0)

    def refined(self, probabilities: Floats, rough: NDArray[np.bool_]) -> "Grid":
        """With these cells cut into eight, and with further nodes if the first or the last of them is marked."""
        cuts = [np.linspace(self.nodes[cell], self.nodes[cell + 1], 9) for cell in np.flatnonzero(rough[1:-1])]
        if rough[0] or rough[-1]:
            cuts.append(_extended(self.nodes[[0, -1]], np.ptp(self.nodes) + self.spread))
        nodes = np.unique(np.concatenate([self.nodes, *cuts]))
        return dataclasses.replace(self, nodes=nodes, guess=np.interp(nodes, self.nodes, probabilities))


def open_masses(nodes: Floats, probabilities: Floats) -> Floats:
    """The probability of each cell, or 0 if it is an atom."""
    return np.where(ends_atom(nodes)[1:], 0.0, np.diff(probabilities))


def interpolation_errors(nodes: Floats, probabilities: Floats, doubt: Floats | float) -> Floats:
    """For each cell, how far F may lie from its chord. The first and the last are the masses beyond the grid.

    Let r be the relative difference of a cell's density from a neighbour's, less what a `doubt` in each mass explains.
    A smooth F errs by r/4 of the cell's mass. As r nears 1, the mass may lie anywhere, and the error is all of it.
    """
    is_open, masses = ~ends_atom(nodes)[1:], np.diff(probabilities)
    widths = np.diff(nodes)[is_open] / (np.ptp(nodes) or 1.0)
    with np.errstate(all="ignore"):
        density, noise = masses[is_open] / widths, np.broadcast_to(doubt, masses.shape)[is_open] / widths
        gaps = (np.abs(np.diff(density)) - np.hypot(noise[1:], noise[:-1])) / (density[1:] + density[:-1])
    gaps = np.concatenate([[0.0], np.where(gaps > 0, gaps, 0.0), [0.0]])
    r, errors = np.maximum(gaps[1:], gaps[:-1])[: len(widths)], np.zeros(len(masses))
    errors[is_open] = masses[is_open] * r * (1 + 3 * r) / 4
    return np.concatenate([probabilities[:1], errors, 1 - probabilities[-1:]])


def _extended(nodes: Floats, span: float | None = None) -> Floats:
    further = _OUTSIDE * (np.ptp(nodes) if span is None else span)
    return np.concatenate([nodes[0] - further, nodes, nodes[-1] + further])


class _Counted(Mapped):
    """An indicator of a single draw is 0 or 1, so its moments follow from counts, in a time that ignores the nodes."""

    def __init__(self, inner: Sampler, grid: Grid) -> None:
        super().__init__(inner, grid.columns, -np.inf)
        self._grid = grid

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        def at_most(values: Floats) -> NDArray[np.intp]:
            return np.searchsorted(np.sort(values, axis=None), self._grid.nodes, side="right")

        raw = self._raw(chunk)
        fine, powers = at_most(raw.fine), self._grid.powers(raw.fine)
        if chunk.coupled and chunk.level:
            coarse, both = at_most(raw.coarse), at_most(np.maximum(raw.fine, raw.coarse))
            moments = Moments.of(powers, self._grid.powers(raw.coarse))
        else:
            coarse = both = np.zeros_like(fine)
            moments = Moments.of(powers, np.zeros_like(powers))
        counts = np.stack([chunk.n - fine - coarse + both, fine - both, coarse - both, both], axis=1)
        return Moments(np.concatenate([_repeated(counts), moments.state])), raw.cost


def _repeated(counts: NDArray[np.intp]) -> Floats:
    """The state of `Moments` for each node, whose row of `counts` says how often each of the four cases occurred."""
    mean_d, mean_c = (counts @ side / counts.sum(axis=1) for side in (_D, _C))
    d, c = (np.vander((side - mean[:, None]).ravel(), 5, True) for side, mean in ((_D, mean_d), (_C, mean_c)))
    state: Floats = (counts[..., None] * d.reshape(-1, 4, 5)).swapaxes(1, 2) @ c.reshape(-1, 4, 5)
    state *= np.add.outer(range(5), range(5)) <= 4
    state[:, 1, 0], state[:, 0, 1] = mean_d, mean_c
    return state
