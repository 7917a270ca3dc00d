"""Correlated factors: from a correlation matrix to the loadings of independent normals."""

from typing import Any

import numpy as np

from mlmc.core import checks
from mlmc.core.checks import Floats
from mlmc.core.errors import InputError

_ROUNDING = 1e-10


def correlation_matrix(correlation: Any, size: int) -> Floats:
    """A checked matrix, from a matrix, from one number for every pair, or from None for independence."""
    if correlation is None or np.isscalar(correlation):
        rho = 0.0 if correlation is None else checks.real("correlation", correlation, least=-1, most=1)
        return np.where(np.eye(size, dtype=bool), 1.0, rho)
    matrix = checks.array("correlation", correlation, ndim=2)
    if matrix.shape != (size, size):
        raise InputError(f"correlation must be {size} by {size}, a row for each factor; got shape {matrix.shape}")
    for wrong, rule in (
        (np.abs(matrix - matrix.T) > _ROUNDING, "be symmetric"),
        (np.diag(np.abs(np.diag(matrix) - 1) > _ROUNDING), "have ones on its diagonal"),
    ):
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(f"correlation must {rule}; entry [{i}][{j}] is {matrix[i, j]:g}")
    return matrix


def loadings(matrix: Floats) -> Floats:
    """L with L Lᵀ = matrix and as many columns as its rank: Cholesky, or eigenvectors where it is singular."""
    values, vectors = np.linalg.eigh(matrix)
    rounding = _ROUNDING * values[-1]
    if values[0] < -rounding:
        raise InputError(
            f"correlation has the negative eigenvalue {values[0]:.4g}, so no factors can be correlated this way. "
            "Move the entries toward zero until every eigenvalue is at least 0"
        )
    kept = values > rounding
    factor = np.linalg.cholesky(matrix) if kept.all() else vectors[:, kept] * np.sqrt(values[kept])
    return np.ascontiguousarray(factor, dtype=float)
