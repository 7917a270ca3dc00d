"""One method's VaR and ES, and the methods that need no simulation."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.quantiles.result import Risk
from mlmc.quantiles.var import checked_confidence

_MIN_IN_TAIL = 10  # observations, for resampling to tell an error
_RESAMPLES = 400
_CELLS = 2**16  # The delta-gamma loss is convolved on a grid of this many cells,
_REACH = 8.0  # which reaches this many standard deviations of each normal.


@dataclass(frozen=True)
class Figures:
    """The value at risk (VaR) and expected shortfall (ES) by one method.

    Attributes
    ----------
    var, es : float
        The two figures. Losses are positive.
    var_std_error, es_std_error : float or None
        Their standard errors, or None where the method has none that can be measured.
    error : str
        What the standard errors measure, or why there are none.
    run : Risk or None
        For a simulation, its levels, its cost and whether it converged.
    reduce : str or None
        For a simulation, the variance reduction that it used.

    Examples
    --------
    >>> from mlmc.risk import example, portfolio_risk
    >>> figures = portfolio_risk(*example(), method="historical").methods["delta-normal"]
    >>> figures.var_std_error, figures.error
    (None, 'none: first-order formula')
    """

    var: float
    es: float
    var_std_error: float | None = None
    es_std_error: float | None = None
    error: str = ""
    run: Risk | None = None
    reduce: str | None = None


def tail(losses: Floats, probabilities: Floats, confidence: float) -> tuple[float, float]:
    """VaR and ES of ascending losses with these probabilities.

    ES = VaR + E[max(loss − VaR, 0)] / (1 − confidence), which holds with atoms and ties too (Rockafellar and Uryasev,
    2002, "Conditional value-at-risk for general loss distributions").
    """
    at = min(int(np.searchsorted(np.cumsum(probabilities), confidence - 1e-11)), len(losses) - 1)
    return float(losses[at]), float(losses[at] + probabilities[at:] @ (losses[at:] - losses[at]) / (1 - confidence))


def historical(losses: Any, *, confidence: float = 0.99) -> Figures:
    """The value at risk (VaR) and expected shortfall (ES) of observed losses, each taken as equally likely.

    The standard errors come from resampling the observations as if they were independent. With fewer than 10 of them
    in the tail that would understate the error, so none is given.

    Parameters
    ----------
    losses : array_like
        The observed losses. In a matrix, a row holds losses that stem from one observation, such as those of a move
        and of its mirror image, and is resampled whole.
    confidence : float, default 0.99
        The probability that a loss is no larger than the VaR.

    Returns
    -------
    Figures
        The VaR and the ES, with their standard errors.

    Examples
    --------
    >>> figures = historical([0] * 98 + [100] * 2, confidence=0.95)
    >>> figures.var, round(figures.es, 9)
    (0.0, 40.0)
    """
    confidence = checked_confidence(confidence)
    is_matrix = np.iterable(losses) and any(np.iterable(row) for row in losses)
    observed = checks.array("losses", losses, ndim=2 if is_matrix else 1)
    order, n = np.argsort(observed, axis=None), len(observed)
    ascending, source = observed.ravel()[order], order // (observed.size // n)
    var, es = tail(ascending, np.full(observed.size, 1 / observed.size), confidence)
    in_tail = round(observed.size * min(confidence, 1 - confidence), 6)
    if in_tail < 1:
        return Figures(var, es, error="unknown: only the extreme case")
    if in_tail < _MIN_IN_TAIL:
        return Figures(var, es, error=f"unknown: {math.ceil(in_tail)} in the tail")
    rng = np.random.default_rng(0)  # The same observations always get the same error.
    counts = (np.bincount(rng.integers(n, size=n), minlength=n) for _ in range(_RESAMPLES))
    errors = np.std([tail(ascending, count[source] / observed.size, confidence) for count in counts], axis=0, ddof=1)
    return Figures(var, es, float(errors[0]), float(errors[1]), "resampled history")


def delta_normal(delta: Floats, confidence: float) -> Figures:
    """For the loss delta @ z."""
    sigma, z = float(np.linalg.norm(delta)), NormalDist().inv_cdf(confidence)
    return Figures(sigma * z, sigma * NormalDist().pdf(z) / (1 - confidence), error="none: first-order formula")


def delta_gamma(delta: Floats, gamma: Floats, confidence: float) -> Figures:
    """For the loss delta @ z + z @ gamma @ z / 2.

    Along the eigenvectors of gamma that is a sum of independent terms a z + b z²/2, whose laws are convolved on a
    grid. Unlike an expansion in moments, this holds for a hedged book too, where the loss is far from normal.
    """
    curvatures, axes = np.linalg.eigh(gamma)
    slopes, z = delta @ axes, np.linspace(-_REACH, _REACH, _CELLS)
    density = np.exp(-z * z / 2)
    width = float(np.sum(2 * _REACH * np.abs(slopes) + _REACH**2 * np.abs(curvatures) / 2))
    cell, size = width / _CELLS, 2 * _CELLS
    lowest, spectrum = 0.0, np.ones(size // 2 + 1, dtype=complex)
    for a, b in zip(slopes, curvatures, strict=True) if width else ():
        term = a * z + b * z * z / 2
        lowest += term.min()
        above, below = np.modf((term - term.min()) / cell)  # Sharing between two nodes keeps the mean.
        nodes = below.astype(int)
        probabilities = np.bincount(nodes, density * (1 - above), size) + np.bincount(nodes + 1, density * above, size)
        spectrum *= np.fft.rfft(probabilities / density.sum())
    var, es = tail(lowest + cell * np.arange(size), np.maximum(np.fft.irfft(spectrum), 0.0), confidence)
    return Figures(var, es, error="none: second-order formula")
