"""Two changes to the distribution of the normals. With its weights, each leaves every mean unchanged."""

from dataclasses import dataclass

import numpy as np

from mlmc.base.checks import Floats
from mlmc.rng.quantile import to_bands, to_normals

MAX_DRAWS = 1000  # in one stratified sample


@dataclass(frozen=True, eq=False)
class Tilt:
    """Draw the first coordinates from N(shift, scale²)."""

    shift: Floats
    scale: Floats

    @property
    def is_scaled(self) -> bool:
        return bool((self.scale != 1).any())

    def apply(self, u: Floats) -> None:
        first = u[: len(self.shift)]
        if self.is_scaled:
            first *= self.scale[:, None]
        first += self.shift[:, None]

    def log_ratio(self, z: Floats) -> Floats:
        """The log likelihood ratio, of the standard density to the tilted one, at each column of z."""
        first, precision = z[: len(self.shift)], self.scale**-2
        logs: Floats = np.einsum("j,jn->n", -self.shift * precision, first)
        logs += np.log(self.scale).sum() + precision @ self.shift**2 / 2
        if self.is_scaled:
            logs += np.einsum("j,jn,jn->n", (precision - 1) / 2, first, first)
        return logs


@dataclass(frozen=True, eq=False)
class Strata:
    """One draw in each stratum of a direction, weighted by its probability. `cuts` are cumulative probabilities."""

    cuts: Floats
    direction: Floats | None = None  #: a unit vector; by default along the shift, or else the diagonal

    @classmethod
    def sharing(cls, edges: Floats, shares: Floats, direction: Floats | None) -> "Strata":
        """A stratum that gets several draws is divided evenly among them, which can only lower the variance."""
        strata = zip(edges[:-1], edges[1:], draw_counts(shares), strict=True)
        cuts = [np.linspace(low, high, count, endpoint=False) for low, high, count in strata]
        return cls(np.concatenate([*cuts, [1.0]]), direction)

    def __len__(self) -> int:
        return len(self.cuts) - 1

    def apply(self, u: Floats, default: Floats) -> None:
        """Move the columns of u into their strata, in place. They are ordered by stratum."""
        direction = unit(default) if self.direction is None else self.direction
        if len(direction) == 1 and direction[0] > 0:
            to_normals(to_bands(u[0].reshape(len(self), -1), self.cuts))
            return
        before = np.einsum("j,jn->n", direction, u[: len(direction)])
        change = to_normals(to_bands(before.reshape(len(self), -1).copy(), self.cuts)).ravel() - before
        for row, part in zip(u, direction, strict=False):
            row += part * change


def unit(vector: Floats) -> Floats:
    """The vector scaled to length 1. A vector of zeros gives the diagonal."""
    vector = vector / np.abs(vector).max() if vector.any() else np.ones_like(vector)
    return vector / float(np.linalg.norm(vector))


def draw_counts(shares: Floats) -> list[int]:
    """The fewest draws, at least one a stratum, that meet each share to 1% of itself; or else the closest counts."""
    counts = np.maximum(np.rint(np.arange(len(shares), MAX_DRAWS + 1)[:, None] * shares), 1)
    errors = np.abs(counts / counts.sum(axis=1, keepdims=True) / shares - 1).max(axis=1)
    return [int(count) for count in counts[np.argmin(np.maximum(errors, 0.01))]]
