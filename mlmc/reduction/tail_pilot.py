"""The pilot run for sampling a tail. It revalues a few scenarios, to fit Q and to choose its tilt and strata."""

from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.reduction.quadratic import DeltaGamma, Quadratic
from mlmc.reduction.tail import DefensiveMixture, Normals, TailSampling
from mlmc.samplers.contract import split
from mlmc.samplers.normals import samples_in_cache

MAX_FITTED = 250  # the most normals for which Q is fitted
_MAX_CROSSED = 20  # the most normals for which the fit includes cross products
_DRAWS, _PER_COEFFICIENT = 1000, 15  # the least draws in a round: in all, and for each coefficient of the fit
_PLAIN, _PLAIN_IN_PILOT = 0.125, 0.4  # the untilted shares of the defensive mixture
_FITTED_FROM = (0.0, 0.3)  # Q is refitted to the draws above each of these quantiles of Q
_MARGIN = 3.0  # the lowest stratum ends below all pilot draws in a tail that is this many times as likely as q
_AROUND, _BEYOND = 11, 4  # the numbers of strata around VaR and beyond it
_MIN_HALF_WIDTH = 0.14  # of the range around VaR. With narrower strata, more scenarios would be dropped
_CANDIDATES = 4000  # scenarios that place the edges of the strata; none is revalued

#: The loss at each column of coordinates.
Losses = Callable[[Floats], Floats]


@dataclass(frozen=True, eq=False)
class TailPilot:
    """The settings of the pilot run, which `fit` carries out."""

    q: float  #: the probability of the tail
    stratified: bool
    quadratic: Quadratic | None  #: None to have it fitted to a plain first pass

    @property
    def n_strata(self) -> int:
        return 1 + self.stratified * (_AROUND + _BEYOND)

    def draws(self, factors: int) -> int:
        return _round_size(factors) * (1 if self.quadratic else 2)

    def fit(self, losses: Losses, normals: Normals, factors: int, dimension: int) -> TailSampling:
        def draw_round(mixture: DefensiveMixture) -> tuple[Floats, Floats, Floats]:
            """Coordinates, Q and the loss, for a round of draws."""
            v, values = mixture.draw(normals, _round_size(factors))
            pieces = (v[:, start : start + n] for _, start, n in split(len(values), samples_in_cache(dimension)))
            return v, values, np.concatenate([losses(mixture.coordinates(p, normals, dimension)) for p in pieces])

        if (first := self.quadratic) is None:
            plain = Quadratic.first_of(factors)
            v, _, seen = draw_round(DefensiveMixture(plain, 0.0, 0.5))
            first = _fitted(plain, v, seen)[0]
        shift = max(NormalDist().inv_cdf(1 - self.q), 0.0)
        trial = DefensiveMixture(first, first.theta_where(first.entropy, shift**2 / 2), _PLAIN_IN_PILOT)
        v, values, seen = draw_round(trial)
        order = np.argsort(-seen, kind="stable")
        v, values, seen = v[:, order], values[order], seen[order]
        weights, fits = trial.ratio(values) / len(seen), [(first, values)]
        in_tail, near = np.searchsorted(np.cumsum(weights), np.array([1, _MARGIN]) * self.q) + 1
        if factors <= MAX_FITTED:  # Neither the Greeks nor a fit to untilted draws need be accurate in the tail.
            fits += [_fitted(first, v, seen, values >= least) for least in np.quantile(values, _FITTED_FROM)]
        quadratic, values = min(fits, key=lambda fit: _misranked(fit[1], weights, int(in_tail)))
        # The cross-entropy method gives Q the mean that it has in the tail, so a poor Q gets a weak tilt.
        centre = float(np.average(values[:in_tail], weights=weights[:in_tail]))
        mixture = DefensiveMixture(quadratic, quadratic.theta_where(quadratic.mean, centre), _PLAIN)
        edges = self._edges(mixture, normals, values[:near].min()) if self.stratified else np.empty(0)
        return TailSampling(mixture, edges, mixture.probabilities(edges))

    def _edges(self, mixture: DefensiveMixture, normals: Normals, floor: float) -> Floats:
        """Most strata lie around VaR, where Q cannot tell whether a loss exceeds it, and a few cover the far tail.

        All lower values of Q form one stratum. A tail loss drawn there keeps its full weight, so there is no bias.
        The quantile of Q is put in the middle of a stratum. At an edge the variance would change quickly between
        the nodes of the run's grid, and the error could be read at a node where it is too small.
        """
        values, (quantile,) = mixture.draw(normals, _CANDIDATES)[1], mixture.quadratic.quantiles(np.array([self.q]))
        middle = float(np.clip(np.mean(values < quantile), 0.2, 0.7))  # as a probability under the mixture
        reach = min(max(middle - float(np.mean(values < floor)), _MIN_HALF_WIDTH), middle - 0.04, 0.88 - middle)
        around = np.linspace(middle - reach, middle + reach, _AROUND, endpoint=False)
        edges: Floats = np.quantile(values, [*around, *np.linspace(middle + reach, 1, _BEYOND, endpoint=False)])
        return edges


def _misranked(values: Floats, weights: Floats, in_tail: int) -> float:
    """The probability of the pairs, one in the tail and one not, that Q ranks wrongly. Tail draws come first."""
    order = np.argsort(-values, kind="stable")
    outside = order >= in_tail
    return float(np.cumsum(weights[order] * outside)[~outside] @ weights[order][~outside])


def _pairs(factors: int) -> tuple[NDArray[np.intp], ...]:
    """The products of normals that are fitted."""
    return np.triu_indices(factors) if factors <= _MAX_CROSSED else np.diag_indices(factors)


def _round_size(factors: int) -> int:
    coefficients = 1 + factors + len(_pairs(factors)[0])
    return max(_DRAWS, _PER_COEFFICIENT * coefficients * (factors <= MAX_FITTED))


def _fitted(old: Quadratic, v: Floats, losses: Floats, used: Any = slice(None)) -> tuple[Quadratic, Floats]:
    """Fit Q to the draws `used`, given along the axes of an older Q. Return it, with its values at all the draws."""
    rows, columns = _pairs(len(v))
    design = np.vstack([np.ones(len(losses)), v, v[rows] * v[columns]])[:, used]
    slopes = np.linalg.lstsq(design @ design.T, design @ (losses[used] - losses[0]), rcond=None)[0]
    square = np.zeros((len(v), len(v)))
    square[rows, columns] = slopes[1 + len(v) :]
    square = (square + square.T) / 2 if len(v) <= _MAX_CROSSED else square.diagonal()
    new = Quadratic.ranking(DeltaGamma(slopes[1 : 1 + len(v)], square))
    axes = old.axes if new.axes is None else new.axes if old.axes is None else old.axes @ new.axes
    return Quadratic(new.linear, new.square, axes), new.on_rows(v.T)
