"""Importance sampling and stratification of the tail of a loss, by a quadratic Q that approximates it.

The method is that of Glasserman, Heidelberger and Shahabuddin (Management Science 46, 2000). Scenarios come from an
exponential tilt of Q, and one in each stratum of Q is revalued. The probabilities of the strata are exact.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from mlmc.base.checks import Floats
from mlmc.reduction.quadratic import Quadratic

Normals = Callable[[int, int], Floats]
_CANDIDATE_NORMALS = 2**16  # the most that are drawn at once for scenarios that are not yet in a stratum


@dataclass(frozen=True, eq=False)
class DefensiveMixture:
    """A share of untilted draws bounds the weights, however poor Q is (Hesterberg, Technometrics 37, 1995)."""

    quadratic: Quadratic
    theta: float
    plain: float  #: the share that is not tilted

    def draw(self, normals: Normals, n: int) -> tuple[Floats, Floats]:
        """n scenarios along the axes of Q, a column for each, and Q at each."""
        v = normals(len(self.quadratic.linear) + 1, n)
        v, untilted = v[:-1], np.flatnonzero(v[-1] < NormalDist().inv_cdf(self.plain))
        kept = v[:, untilted]
        self.quadratic.tilt(self.theta).apply(v)
        v[:, untilted] = kept
        return v, self.quadratic(v)

    def ratio(self, values: Floats) -> Floats:
        """The likelihood ratio, which is the standard density over the mixture's, where Q has these values."""
        logs = np.minimum(self.theta * values - self.quadratic.cumulant(self.theta), 700.0)
        ratio: Floats = 1 / (self.plain + (1 - self.plain) * np.exp(logs))
        return ratio

    def probabilities(self, edges: Floats) -> Floats:
        """The probabilities of the strata between these values of Q."""
        if not len(edges):
            return np.ones(1)
        plain, tilted = (self.quadratic.survival(edges, theta) for theta in (0.0, self.theta))
        return -np.diff(self.plain * plain + (1 - self.plain) * tilted, prepend=1.0, append=0.0)

    def coordinates(self, v: Floats, normals: Normals, dimension: int) -> Floats:
        """The sampler's coordinates for these scenarios. Those that Q does not depend on are standard normal."""
        first = v if self.quadratic.axes is None else self.quadratic.axes @ v
        return first if dimension == len(v) else np.vstack([first, normals(dimension - len(v), v.shape[1])])


@dataclass(frozen=True, eq=False)
class TailSampling:
    mixture: DefensiveMixture
    edges: Floats  #: the values of Q between strata, ascending
    probabilities: Floats  #: of each stratum, under the mixture

    def draw(self, normals: Normals, dimension: int, n: int) -> tuple[Floats, Floats]:
        """Coordinates of shape (dimension · strata, n), and weights of shape (strata, n)."""
        v, values = self._bin_tossing(normals, n) if len(self.edges) else self.mixture.draw(normals, n)
        weights = self.probabilities[:, None] * self.mixture.ratio(values).reshape(-1, n)
        return self.mixture.coordinates(v, normals, dimension).reshape(-1, n), weights

    def _bin_tossing(self, normals: Normals, n: int) -> tuple[Floats, Floats]:
        """Draw scenarios until each stratum holds n. The surplus is dropped without being revalued."""
        n_strata, factors = len(self.probabilities), len(self.mixture.quadratic.linear)
        v, values, held = np.empty((factors, n_strata, n)), np.empty((n_strata, n)), np.zeros(n_strata, int)
        while (missing := n - held).any():
            enough = math.ceil(((missing + 2 * np.sqrt(missing)) / self.probabilities).max())
            new_v, new_values = self.mixture.draw(normals, min(enough, max(_CANDIDATE_NORMALS // factors, 1024)))
            found = (new_values > self.edges[:, None]).sum(axis=0, dtype=np.uint8)
            for stratum in np.flatnonzero(missing):
                taken = np.flatnonzero(found == stratum)[: missing[stratum]]
                places = slice(held[stratum], held[stratum] + len(taken))
                v[:, stratum, places], values[stratum, places] = new_v.take(taken, axis=1), new_values[taken]
                held[stratum] = places.stop
        return v.reshape(factors, -1), values.ravel()
