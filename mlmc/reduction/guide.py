"""Scenarios aimed at the tail of a loss, by a quadratic Q that ranks them roughly as the loss does.

Most come from an exponential tilt of Q, and a share stays plain. That bounds every weight, whatever Q misses. They are
then sorted into bands of Q, whose probabilities are exact, and one from each band is revalued.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mlmc.base.checks import Floats
from mlmc.reduction.quadratic import Quadratic

Normals = Callable[[int, int], Floats]
_AT_ONCE = 2**16  # normals of candidates


@dataclass(frozen=True, eq=False)
class Mixture:
    quadratic: Quadratic
    theta: float
    plain: float  #: the share that is not tilted

    def draw(self, normals: Normals, n: int) -> tuple[Floats, Floats]:
        """n scenarios along the axes of Q, a column for each, and Q at each."""
        v = normals(len(self.quadratic.linear) + 1, n)
        v, untilted = v[:-1], np.flatnonzero(v[-1] < NormalDist().inv_cdf(self.plain))
        kept = v[:, untilted]
        self.quadratic.tilt(self.theta).move(v)
        v[:, untilted] = kept
        return v, self.quadratic(v)

    def ratio(self, values: Floats) -> Floats:
        """The standard density over the mixture's, where Q has these values."""
        logs = np.minimum(self.theta * values - self.quadratic.cumulant(self.theta), 700.0)
        ratio: Floats = 1 / (self.plain + (1 - self.plain) * np.exp(logs))
        return ratio

    def chances(self, edges: Floats) -> Floats:
        """Of the bands that these values of Q part."""
        if not len(edges):
            return np.ones(1)
        above = self.plain * self.quadratic.above(edges) + (1 - self.plain) * self.quadratic.above(edges, self.theta)
        return -np.diff(above, prepend=1.0, append=0.0)

    def coordinates(self, v: Floats, normals: Normals, dimension: int) -> Floats:
        """The sampler's, for these scenarios. Any beyond those of Q are plain."""
        first = v if self.quadratic.axes is None else self.quadratic.axes @ v
        return first if dimension == len(v) else np.vstack([first, normals(dimension - len(v), v.shape[1])])


@dataclass(frozen=True, eq=False)
class Guide:
    mixture: Mixture
    edges: Floats  #: the values of Q between bands, ascending
    chances: Floats  #: of each band, under the mixture

    def draw(self, normals: Normals, dimension: int, n: int) -> tuple[Floats, Floats]:
        """Coordinates of shape (dimension · bands, n), and weights of shape (bands, n)."""
        v, values = self._sorted(normals, n) if len(self.edges) else self.mixture.draw(normals, n)
        weights = self.chances[:, None] * self.mixture.ratio(values).reshape(-1, n)
        return self.mixture.coordinates(v, normals, dimension).reshape(-1, n), weights

    def _sorted(self, normals: Normals, n: int) -> tuple[Floats, Floats]:
        """The first n candidates to fall in each band. The others cost only their normals."""
        bands, factors = len(self.chances), len(self.mixture.quadratic.linear)
        v, values, held = np.empty((factors, bands, n)), np.empty((bands, n)), np.zeros(bands, int)
        while (missing := n - held).any():
            enough = math.ceil(((missing + 2 * np.sqrt(missing)) / self.chances).max())
            new_v, new_values = self.mixture.draw(normals, min(enough, max(_AT_ONCE // factors, 1024)))
            found = (new_values > self.edges[:, None]).sum(axis=0, dtype=np.uint8)
            for band in np.flatnonzero(missing):
                taken = np.flatnonzero(found == band)[: missing[band]]
                places = slice(held[band], held[band] + len(taken))
                v[:, band, places], values[band, places] = new_v.take(taken, axis=1), new_values[taken]
                held[band] = places.stop
        return v.reshape(factors, -1), values.ravel()
