"""The pilot of a guide. It revalues a few scenarios, to see where along Q the tail of the loss really lies."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.reduction.guide import Guide, Mixture, Normals
from mlmc.reduction.quadratic import DeltaGamma, Quadratic
from mlmc.samplers.contract import split
from mlmc.samplers.normals import samples_in_cache

MAX_FITTED = 250  # normals, for a fit of Q
_MAX_CROSSED = 20  # normals whose products are fitted too
_DRAWS, _PER_COEFFICIENT = 1000, 15  # in a round
_PLAIN, _PLAIN_IN_PILOT = 0.125, 0.4
_FITTED_FROM = (0.0, 0.3)  # Q is fitted again to all of a round, and to the part that is far out
_MARGIN = 3.0  # a band is screened only if no pilot draw in it reached a tail this many times as likely
_AROUND, _BEYOND = 11, 4  # bands
_MIN_REACH = 0.14  # narrower bands would waste more candidates
_CANDIDATES = 4000  # that place the edges; none is revalued

#: The loss at each column of coordinates.
Losses = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class Guiding:
    """What is asked for."""

    q: float  #: the probability of the tail
    stratified: bool
    quadratic: Quadratic | None  #: None to have it fitted to a plain first pass

    @property
    def bands(self) -> int:
        return 1 + self.stratified * (_AROUND + _BEYOND)

    def draws(self, factors: int) -> int:
        return _round(factors) * (1 if self.quadratic else 2)

    def guide(self, losses: Losses, normals: Normals, factors: int, dimension: int) -> Guide:
        def probe(mixture: Mixture) -> tuple[Floats, Floats, Floats]:
            """Coordinates, Q and the loss, for a round of draws."""
            v, values = mixture.draw(normals, _round(factors))
            pieces = (v[:, start : start + n] for _, start, n in split(len(values), samples_in_cache(dimension)))
            return v, values, np.concatenate([losses(mixture.coordinates(p, normals, dimension)) for p in pieces])

        if (first := self.quadratic) is None:
            plain = Quadratic.first_of(factors)
            v, _, seen = probe(Mixture(plain, 0.0, 0.5))
            first = _fitted(plain, v, seen)[0]
        shift = max(NormalDist().inv_cdf(1 - self.q), 0.0)
        trial = Mixture(first, first.theta_where(first.entropy, shift**2 / 2), _PLAIN_IN_PILOT)
        v, values, seen = probe(trial)
        order = np.argsort(-seen, kind="stable")
        v, values, seen = v[:, order], values[order], seen[order]
        weights, rivals = trial.ratio(values) / len(seen), [(first, values)]
        in_tail, near = np.searchsorted(np.cumsum(weights), np.array([1, _MARGIN]) * self.q) + 1
        if factors <= MAX_FITTED:  # Greeks hold near the origin, and a fit to plain draws in the bulk
            rivals += [_fitted(first, v, seen, values >= least) for least in np.quantile(values, _FITTED_FROM)]
        quadratic, values = min(rivals, key=lambda rival: _misranked(rival[1], weights, int(in_tail)))
        # The tilt that is nearest to the tail in cross-entropy has the tail's mean of Q. A poor Q gets a weak one.
        centre = float(np.average(values[:in_tail], weights=weights[:in_tail]))
        mixture = Mixture(quadratic, quadratic.theta_where(quadratic.mean, centre), _PLAIN)
        edges = self._edges(mixture, normals, values[:near].min()) if self.stratified else np.empty(0)
        return Guide(mixture, edges, mixture.chances(edges))

    def _edges(self, mixture: Mixture, normals: Normals, floor: float) -> Floats:
        """Most bands lie around VaR, where Q leaves in doubt which side a loss is on, and a few share the far tail.

        All that lies under them is screened: one band, whose one draw is the check. A tail loss there counts in full.
        The quantile of Q is in the middle of a band. At an edge, the variance would change fast from node to node of
        the run's grid, and the error could be read at a node where it is too small.
        """
        values, (quantile,) = mixture.draw(normals, _CANDIDATES)[1], mixture.quadratic.quantiles(np.array([self.q]))
        middle = float(np.clip(np.mean(values < quantile), 0.2, 0.7))  # from here on, in shares of the candidates
        reach = min(max(middle - float(np.mean(values < floor)), _MIN_REACH), middle - 0.04, 0.88 - middle)
        around = np.linspace(middle - reach, middle + reach, _AROUND, endpoint=False)
        edges: Floats = np.quantile(values, [*around, *np.linspace(middle + reach, 1, _BEYOND, endpoint=False)])
        return edges


def _misranked(values: Floats, weights: Floats, in_tail: int) -> float:
    """The chance of a pair, one in the tail and one not, that Q ranks wrongly. The draws in the tail come first."""
    order = np.argsort(-values, kind="stable")
    outside = order >= in_tail
    return float(np.cumsum(weights[order] * outside)[~outside] @ weights[order][~outside])


def _pairs(factors: int) -> tuple[NDArray[np.intp], ...]:
    """The products of normals that are fitted."""
    return np.triu_indices(factors) if factors <= _MAX_CROSSED else np.diag_indices(factors)


def _round(factors: int) -> int:
    coefficients = 1 + factors + len(_pairs(factors)[0])
    return max(_DRAWS, _PER_COEFFICIENT * coefficients * (factors <= MAX_FITTED))


def _fitted(old: Quadratic, v: Floats, losses: Floats, used: Any = slice(None)) -> tuple[Quadratic, Floats]:
    """Least squares on the draws `used`, which lie along the axes of an older Q; and the new Q at all of them."""
    rows, columns = _pairs(len(v))
    design = np.vstack([np.ones(len(losses)), v, v[rows] * v[columns]])[:, used]
    slopes = np.linalg.lstsq(design @ design.T, design @ (losses[used] - losses[0]), rcond=None)[0]
    square = np.zeros((len(v), len(v)))
    square[rows, columns] = slopes[1 + len(v) :]
    square = (square + square.T) / 2 if len(v) <= _MAX_CROSSED else square.diagonal()
    new = Quadratic.ranking(DeltaGamma(slopes[1 : 1 + len(v)], square))
    axes = old.axes if new.axes is None else new.axes if old.axes is None else old.axes @ new.axes
    return Quadratic(new.linear, new.square, axes), new.on_rows(v.T)
