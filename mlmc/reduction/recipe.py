"""The one mechanism behind every wrapper: from coordinates to weighted draws, and from those to samples.

    mirror -> strata -> (inner controls) -> tilt -> the sampler's own normals -> (outer controls) -> values

Mirroring comes first so that a pair stays within its stratum, and both of its draws follow the tilt. A guide
takes the place of the first four steps: it gives coordinates that already have weights.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.reduction.controls import Control
from mlmc.reduction.guiding import Guiding
from mlmc.reduction.moves import Strata, Tilt
from mlmc.reduction.tilting import Tilting
from mlmc.samplers.contract import Batch
from mlmc.samplers.mapping import Function
from mlmc.samplers.normals import NormalSampler

_MAX_INNER = 250  # coordinates that serve as inner controls


@dataclass(frozen=True, eq=False)
class Draws:
    """The draws of n samples. Each array starts with the shape (draws in a sample, n)."""

    fine: Floats
    coarse: Floats | None
    weights: Floats | None  #: None for a single, unweighted draw
    controls: Floats  #: already blended: a row for each control, and a column for each sample
    cost: float  #: of a sample

    def reach(self, least: float) -> NDArray[np.bool_]:
        """Which samples hold a value of at least this."""
        highest = self.fine if self.coarse is None else np.maximum(self.fine, self.coarse)
        reached: NDArray[np.bool_] = highest.max(axis=(0, *range(2, highest.ndim))) >= least
        return reached

    def blended(self, function: Function | None, rows: NDArray[np.intp] | slice = slice(None)) -> Batch:
        """The weighted sums of function(value), for these samples."""
        fine = self._blend(self.fine, function, rows)
        coarse = np.zeros(fine.shape) if self.coarse is None else self._blend(self.coarse, function, rows)
        return Batch(fine, coarse, self.cost)

    def _blend(self, values: Floats, function: Function | None, rows: NDArray[np.intp] | slice) -> Floats:
        values = values[:, rows]
        if function:
            mapped = np.asarray(function(values.reshape(-1, *values.shape[2:])), dtype=float)
            values = mapped.reshape(*values.shape[:2], *mapped.shape[1:])
        blend: Floats = (
            values[0] if self.weights is None else np.einsum("mn,mn...->n...", self.weights[:, rows], values)
        )
        return blend


@dataclass(frozen=True, eq=False)
class Recipe:
    mirrored: bool = False
    strata: Strata | None = None
    tilting: Tilting | Tilt | None = None  #: a `Tilt` is taken on trust, with no pilot
    inner: bool = False
    outer: tuple[Control, ...] = ()
    control_pilot: int | None = None
    guiding: Guiding | None = None  #: it goes with nothing else

    @property
    def sets(self) -> int:
        """Of coordinates, in one sample."""
        return self.guiding.bands if self.guiding else len(self.strata) if self.strata else 1

    @property
    def size(self) -> int:
        """The draws in one sample."""
        return self.sets * (1 + self.mirrored)

    def inner_rows(self, sampler: NormalSampler, level: int) -> int:
        """All the normals of a function; for a path, the four that best describe each Brownian motion."""
        return min(sampler.dimension(level), 4 * sampler.factors, _MAX_INNER) if self.inner else 0

    def control_means(self, sampler: NormalSampler, level: int) -> Floats:
        """The outer controls come last."""
        inner = np.repeat([0.0, 1.0], self.inner_rows(sampler, level))
        return np.concatenate([inner, *(control.mean for control in self.outer)])

    def draws(
        self,
        sampler: NormalSampler,
        level: int,
        u: Floats,
        tilt: Tilt | None,
        coupled: bool,
        given: Floats | None = None,
    ) -> Draws:
        """From coordinates of shape (dimension · sets, n), which are overwritten. A guide's have `given` weights."""
        n, dimension = u.shape[1], len(u) // self.sets
        if self.mirrored:
            single, u = u, np.empty((len(u), 2 * n))
            u[:, :n] = single
            np.negative(single, out=u[:, n:])
        u, shape = u.reshape(dimension, -1), (self.size, n)
        shares = np.repeat(np.diff(self.strata.cuts) if self.strata else 1.0, 1 + self.mirrored) / (1 + self.mirrored)
        weights, controls = np.broadcast_to(shares[:, None], shape) if given is None else given, [np.empty((0, n))]
        if self.strata:
            self.strata.move(u, tilt.shift if tilt else np.ones(sampler.factors))
        if self.inner:
            first = u[: self.inner_rows(sampler, level)].reshape(-1, *shape)
            controls += [np.einsum("m,jmn->jn", shares, first), np.einsum("m,jmn,jmn->jn", shares, first, first)]
        if tilt:
            tilt.move(u)
            weights = weights * np.exp(tilt.log_ratio(u)).reshape(shape)
        z = sampler.arranged(level, u)
        controls += [np.einsum("mn,jmn->jn", weights, c.values(level, z).reshape(-1, *shape)) for c in self.outer]
        batch = sampler.on_normals(level, z, coupled=coupled)
        fine, coarse = (values.reshape(*shape, *values.shape[1:]) for values in (batch.fine, batch.coarse))
        return Draws(
            fine,
            coarse if coupled and level else None,
            weights if tilt or self.guiding or self.size > 1 else None,
            np.concatenate(controls),
            batch.cost * self.size,
        )
