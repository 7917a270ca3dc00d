"""Correlated factors: from a covariance or correlation matrix to the loadings of independent normals."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError

_ROUNDING = 1e-10
_MAX_PROJECTIONS = 10_000


@dataclass(frozen=True, eq=False)
class Factors:
    """A factorised covariance matrix, as `factorise` returns it.

    Attributes
    ----------
    loadings : ndarray
        A row for each variable and a column for each factor. For independent standard normals z, `loadings @ z` has
        the covariance.
    rank : int
        The rank of the whole matrix, however many factors were kept.
    method : str
        "cholesky" or "eigenvalues".
    eigenvalues : ndarray
        The variances of the principal components, largest first.
    components : ndarray
        Their directions, as unit columns whose largest entry is positive.
    smallest_eigenvalue : float
        The last of `eigenvalues`.

    Examples
    --------
    >>> import mlmc
    >>> mlmc.factorise([[1, 0.6], [0.6, 1]]).explained.round(2).tolist()
    [0.8, 0.2]
    """

    loadings: Floats
    rank: int
    method: str
    eigenvalues: Floats
    components: Floats

    @property
    def smallest_eigenvalue(self) -> float:
        return float(self.eigenvalues[-1])

    @property
    def condition(self) -> float:
        """The largest eigenvalue over the smallest; infinite for a singular matrix."""
        is_regular = self.rank == len(self.eigenvalues) and self.smallest_eigenvalue > 0
        return float(self.eigenvalues[0]) / self.smallest_eigenvalue if is_regular else math.inf

    @property
    def explained(self) -> Floats:
        """The share of the total variance that each principal component explains."""
        variances = np.maximum(self.eigenvalues, 0.0)
        return variances / (float(variances.sum()) or 1.0)


def factorise(covariance: Any, *, factors: int | None = None) -> Factors:
    """Factorise a covariance matrix, to turn independent normals into correlated ones.

    It uses the Cholesky factor, or the eigenvectors if the matrix is singular. An indefinite matrix is refused.

    Parameters
    ----------
    covariance : array_like
        A symmetric, positive semidefinite matrix.
    factors : int, optional
        Keep only this many principal components, and leave out the variance of the others.

    Returns
    -------
    Factors
        The loadings, the rank and the principal components.

    Examples
    --------
    >>> import mlmc
    >>> mlmc.factorise([[1, 0.6], [0.6, 1]]).loadings.round(2).tolist()
    [[1.0, 0.0], [0.6, 0.8]]
    """
    whole = _factorised("covariance", _symmetric("covariance", covariance))
    if factors is None:
        return whole
    kept = min(checks.whole("factors", factors, least=1, most=len(whole.eigenvalues)), whole.rank)
    leading = whole.components[:, :kept] * np.sqrt(np.maximum(whole.eigenvalues[:kept], 0.0))
    return Factors(leading, whole.rank, "eigenvalues", whole.eigenvalues, whole.components)


def loadings(correlation: Floats) -> Floats:
    """L with L Lᵀ = correlation, and as many columns as its rank."""
    return _factorised("correlation", correlation).loadings


def _factorised(name: str, matrix: Floats) -> Factors:
    """Rank and sign are judged at unit variances, so that a variable in small units is not taken for rounding."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    divisor = np.where(scale > 0, scale, scale.max() or 1.0)
    values, vectors = np.linalg.eigh(matrix / np.outer(divisor, divisor))
    variances, directions = (part[..., ::-1] for part in np.linalg.eigh(matrix))
    rounding = _ROUNDING * abs(values[-1])
    if values[0] < -rounding:
        raise InputError(
            f"{name} has the negative eigenvalue {variances[-1]:.4g}, so no factors can be correlated this way. "
            "Move the correlations toward zero, or take the nearest valid ones from mlmc.nearest_correlation"
        )
    kept = values > rounding
    factor = np.linalg.cholesky(matrix) if kept.all() else scale[:, None] * vectors[:, kept] * np.sqrt(values[kept])
    signs = np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(len(matrix))])
    method = "cholesky" if kept.all() else "eigenvalues"
    return Factors(np.ascontiguousarray(factor, dtype=float), int(kept.sum()), method, variances, directions * signs)


def covariance(changes: Any, *, decay: float | None = None) -> Floats:
    """Estimate a covariance matrix from observations, with equal or exponentially decaying weights.

    The weighted mean is subtracted, and the estimate is unbiased for independent observations.

    Parameters
    ----------
    changes : array_like
        A column for each variable, and a row for each observation, from oldest to newest.
    decay : float, optional
        The weight of each row relative to the next, from 0.5 to 1, such as 0.94. By default the weights are equal.

    Returns
    -------
    ndarray
        The covariance of the columns.

    Examples
    --------
    >>> import mlmc
    >>> mlmc.covariance([[0, 0], [1, 2], [2, 4]]).round(6).tolist()
    [[1.0, 2.0], [2.0, 4.0]]
    """
    rows = checks.array("changes", changes, ndim=2)
    if len(rows) < 2:
        raise InputError("changes needs at least two rows, one for each observation")
    return np.atleast_2d(np.cov(rows, rowvar=False, aweights=decay_weights(len(rows), decay)))


def decay_weights(size: int, decay: float | None) -> Floats:
    """From oldest to newest, with a sum of 1."""
    ratio = 1.0 if decay is None else checks.real("decay", decay, least=0.5, most=1)
    weights: Floats = ratio ** np.arange(size - 1.0, -1.0, -1.0)
    return weights / float(weights.sum())


def nearest_correlation(matrix: Any) -> Floats:
    """Find the valid correlation matrix that is nearest in the Frobenius norm.

    It uses the alternating projections of Higham (IMA Journal of Numerical Analysis 22, 2002).

    Parameters
    ----------
    matrix : array_like
        A symmetric matrix with ones on its diagonal.

    Returns
    -------
    ndarray
        A positive semidefinite matrix with ones on its diagonal.

    Examples
    --------
    >>> import mlmc
    >>> mlmc.nearest_correlation([[1, 1, 0], [1, 1, 1], [0, 1, 1]]).round(4)[0].tolist()
    [1.0, 0.7607, 0.1573]
    """
    unit = _symmetric("matrix", matrix)
    unit, dykstra = correlation_matrix(unit, len(unit)), np.zeros_like(unit)
    for _ in range(_MAX_PROJECTIONS):
        start = unit - dykstra
        values, vectors = np.linalg.eigh(start)
        definite = (vectors * np.maximum(values, 0.0)) @ vectors.T
        dykstra, before, unit = definite - start, unit, definite.copy()
        np.fill_diagonal(unit, 1.0)
        if max(np.abs(unit - definite).max(), np.abs(unit - before).max()) < _ROUNDING:
            scale = np.sqrt(np.diag(definite))  # unlike setting the diagonal, scaling keeps every eigenvalue's sign
            nearest: Floats = np.clip((definite + definite.T) / (2 * np.outer(scale, scale)), -1.0, 1.0)
            np.fill_diagonal(nearest, 1.0)
            return nearest
    raise InputError("matrix is too far from any correlation matrix; check that its entries lie from -1 to 1")


def _symmetric(name: str, value: Any) -> Floats:
    matrix = checks.array(name, value, ndim=2)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name} must be square; got shape {matrix.shape}")
    scale = np.sqrt(np.abs(np.diag(matrix)))
    if (wrong := np.abs(matrix - matrix.T) > _ROUNDING * np.outer(scale, scale)).any():
        i, j = np.argwhere(wrong)[0]
        raise InputError(f"{name} must be symmetric; entry [{i}][{j}] is {matrix[i, j]:g}, but [{j}][{i}] is not")
    return matrix


def correlation_matrix(correlation: Any, size: int) -> Floats:
    """A checked matrix, from a matrix, from one number for every pair, or from None for independence."""
    if correlation is None or np.isscalar(correlation):
        rho = 0.0 if correlation is None else checks.real("correlation", correlation, least=-1, most=1)
        return np.where(np.eye(size, dtype=bool), 1.0, rho)
    matrix = checks.array("correlation", correlation, ndim=2)
    if matrix.shape != (size, size):
        raise InputError(f"correlation must be {size} by {size}, a row for each factor; got shape {matrix.shape}")
    if (wrong := np.abs(np.diag(matrix) - 1) > _ROUNDING).any():
        i = int(wrong.argmax())
        raise InputError(f"correlation must have ones on its diagonal; entry [{i}][{i}] is {matrix[i, i]:g}")
    return _symmetric("correlation", matrix)
