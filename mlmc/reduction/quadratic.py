"""A quadratic in standard normals, Q = Σ b_j v_j + λ_j v_j², with its exact distribution and its exponential tilts.

Its cumulant generating function is ψ(θ) = log E exp(θQ) = Σ θ² b_j² / (2 (1 − 2θλ_j)) − ½ log(1 − 2θλ_j). Under the
change of measure exp(θQ − ψ(θ)), v_j is normal with variance 1 / (1 − 2θλ_j) and mean θ b_j times that variance.
See Glasserman, Heidelberger and Shahabuddin, Management Science 46 (2000).
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.reduction.transforms import Tilt

_STEP = 0.05  # of the inversion integral, in log |s|
_LOG_SIZES = np.arange(-27, 48, _STEP)
_ANGLES = math.pi / 2 + np.array([-0.26, 0.26])
_LOG_PRECISION = -32.0
_MAX_THETA = 1e13  # θ, for a Q of unit variance
_BISECTIONS = 60


class DeltaGamma(NamedTuple):
    """The loss to second order, less a constant: linear @ z + z @ quadratic @ z. A vector `quadratic` is a diagonal."""

    linear: Floats
    quadratic: Floats


@dataclass(frozen=True, eq=False)
class Quadratic:
    linear: Floats  #: b
    square: Floats  #: λ
    axes: Floats | None = None  #: the sampler's coordinates are axes @ v; None where they are v itself

    @classmethod
    def first_of(cls, normals: int) -> "Quadratic":
        """Q = v_1, for a loss of which nothing is known."""
        return cls(np.eye(1, normals)[0], np.zeros(normals))

    @classmethod
    def ranking(cls, loss: DeltaGamma) -> "Quadratic":
        """The loss diagonalised and scaled to unit variance. For a constant loss it is the first normal."""
        linear, square = loss
        size, axes = max(np.abs(linear).max(), np.abs(square).max()), None
        if not size:
            return cls.first_of(len(linear))
        linear, square = linear / size, square / size
        if square.ndim == 2:
            square, axes = np.linalg.eigh(square)
            linear = linear @ axes
        deviation = math.sqrt(linear @ linear + 2 * square @ square)
        return cls(linear / deviation, square / deviation, axes)

    def __call__(self, v: Floats) -> Floats:
        """Q at each column of v."""
        values: Floats = np.einsum("j,jn->n", self.linear, v) + np.einsum("j,jn,jn->n", self.square, v, v)
        return values

    def on_rows(self, z: Floats) -> Floats:
        """Q at each row of the sampler's own normals."""
        return self((z if self.axes is None else z @ self.axes).T)

    def cumulant(self, theta: Any) -> Any:
        """ψ, at real or complex θ."""
        theta = np.asarray(theta)[..., None]
        room = 1 - 2 * theta * self.square
        return ((theta * self.linear) ** 2 / room - np.log(room)).sum(axis=-1) / 2

    def tilt(self, theta: float) -> Tilt:
        variance = 1 / (1 - 2 * theta * self.square)
        return Tilt(theta * self.linear * variance, np.sqrt(variance))

    def mean(self, theta: float) -> float:
        """ψ′(θ), the mean of Q under the tilt."""
        tilt = self.tilt(theta)
        return float(self.linear @ tilt.shift + self.square @ (tilt.shift**2 + tilt.scale**2))

    def entropy(self, theta: float) -> float:
        """The relative entropy of the tilt. For a linear Q, it is half the square of the shift."""
        return theta * self.mean(theta) - float(self.cumulant(theta))

    def theta_where(self, rising: Callable[[float], float], target: float) -> float:
        """The θ ≥ 0 at which `mean` or `entropy` reaches the target."""
        low, high = math.log(1e-6), -math.log(max(2 * self.square.max(), 1 / _MAX_THETA))
        for _ in range(_BISECTIONS // 2):
            middle = (low + high) / 2
            low, high = (middle, high) if rising(math.exp(middle)) < target else (low, middle)
        return math.exp(low)

    def survival(self, x: Floats, theta: float = 0.0) -> Floats:
        """P(Q > x) under the tilt θ, to about 1e-10."""
        if not theta:
            return self._inverted(x)
        tilt = self.tilt(theta)
        linear, square = (self.linear + 2 * self.square * tilt.shift) * tilt.scale, self.square * tilt.scale**2
        deviation = math.sqrt(linear @ linear + 2 * square @ square)
        return Quadratic(linear / deviation, square / deviation)._inverted((x - self(tilt.shift[:, None])) / deviation)

    def quantiles(self, tails: Floats) -> Floats:
        """The x with P(Q > x) near each of these, for a Q of unit variance."""
        low, high = np.full((2, len(tails)), self.mean(0.0)) + np.array([[-30.0], [30.0]])
        for _ in range(_BISECTIONS):
            middle: Floats = (low + high) / 2
            found = self.survival(middle)
            if np.allclose(found, tails, rtol=1e-3, atol=0):
                break
            low, high = np.where(found > tails, (middle, high), (low, middle))
        return middle

    @functools.cached_property
    def _rays(self) -> tuple[Any, Any]:
        s = np.exp(_LOG_SIZES + 1j * _ANGLES[:, None])
        return s, self.cumulant(s)

    def _inverted(self, x: Floats) -> Floats:
        """P(Q > x) = (φ + ∫ Im exp(ψ(s) − s x) d log|s|) / π, along the ray of s at an angle φ.

        At φ = π/2 this is the formula of Gil-Pelaez (Biometrika 38, 1951), whose integrand may decay slowly as it
        oscillates. On a ray to one side it decays fast, and the trapezoidal rule converges geometrically. For each
        x, the side and the upper limit are those with the smallest error.
        """
        s, cumulants = self._rays
        logs = cumulants - s * np.asarray(x)[:, None, None]
        errors = np.maximum(logs.real, np.maximum.accumulate(logs.real, axis=2) + _LOG_PRECISION)
        sides, ends = np.divmod(errors.reshape(len(logs), -1).argmin(axis=1), len(_LOG_SIZES))
        sums = [np.exp(row[side, : end + 1]).imag.sum() for row, side, end in zip(logs, sides, ends, strict=True)]
        probabilities: Floats = np.clip((_ANGLES[sides] + _STEP * np.array(sums)) / math.pi, 0.0, 1.0)
        return probabilities
