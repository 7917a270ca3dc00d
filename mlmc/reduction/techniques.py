"""The techniques of a stack. They are always applied in this order:

    antithetic pairs -> strata -> (inner controls) -> tilt -> the sampler's own normals -> (outer controls) -> values

Pairs come first, so that both draws stay in their stratum and follow the tilt. `TailSampling` replaces the first four
steps. A *draw* is one evaluation of the sampler, and a *sample* is a weighted average of draws, independent of others.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.reduction.controls import Control
from mlmc.reduction.importance import ImportancePilot
from mlmc.reduction.tail_pilot import TailPilot
from mlmc.reduction.transforms import Strata, Tilt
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
    controls: Floats  #: already averaged: a row for each control, and a column for each sample
    cost: float  #: of a sample

    def at_least(self, least: float) -> NDArray[np.bool_]:
        """Which samples hold a value of at least this."""
        highest = self.fine if self.coarse is None else np.maximum(self.fine, self.coarse)
        reached: NDArray[np.bool_] = highest.max(axis=(0, *range(2, highest.ndim))) >= least
        return reached

    def averaged(self, function: Function | None, rows: NDArray[np.intp] | slice = slice(None)) -> Batch:
        """The weighted sums of function(value), for these samples."""
        fine = self._average(self.fine, function, rows)
        coarse = np.zeros(fine.shape) if self.coarse is None else self._average(self.coarse, function, rows)
        return Batch(fine, coarse, self.cost)

    def _average(self, values: Floats, function: Function | None, rows: NDArray[np.intp] | slice) -> Floats:
        values = values[:, rows]
        if function:
            mapped = np.asarray(function(values.reshape(-1, *values.shape[2:])), dtype=float)
            values = mapped.reshape(*values.shape[:2], *mapped.shape[1:])
        mean: Floats = values[0] if self.weights is None else np.einsum("mn,mn...->n...", self.weights[:, rows], values)
        return mean


@dataclass(frozen=True, eq=False)
class Techniques:
    antithetic: bool = False
    strata: Strata | None = None
    importance: ImportancePilot | Tilt | None = None  #: a `Tilt` is used as it is, with no pilot to check it
    inner: bool = False
    outer: tuple[Control, ...] = ()
    control_pilot: int | None = None
    tail: TailPilot | None = None  #: it cannot be combined with the others

    @property
    def n_strata(self) -> int:
        """The independent vectors of coordinates in one sample."""
        return self.tail.n_strata if self.tail else len(self.strata) if self.strata else 1

    @property
    def size(self) -> int:
        """The draws in one sample."""
        return self.n_strata * (1 + self.antithetic)

    def inner_rows(self, sampler: NormalSampler, level: int) -> int:
        """How many normals are inner controls: all those of a function, or the first four of each Brownian bridge."""
        return min(sampler.dimension(level), 4 * sampler.factors, _MAX_INNER) if self.inner else 0

    def control_means(self, sampler: NormalSampler, level: int) -> Floats:
        """The known means: 0 for the normals, 1 for their squares, and then those of the outer controls."""
        inner = np.repeat([0.0, 1.0], self.inner_rows(sampler, level))
        return np.concatenate([inner, *(control.mean for control in self.outer)])

    def draws(
        self,
        sampler: NormalSampler,
        level: int,
        u: Floats,
        tilt: Tilt | None,
        coupled: bool,
        given: Floats | None = None,  # the weights, if the coordinates already have them
    ) -> Draws:
        """Evaluate the sampler on coordinates u of shape (dimension · n_strata, n), which are overwritten."""
        n, dimension = u.shape[1], len(u) // self.n_strata
        if self.antithetic:
            single, u = u, np.empty((len(u), 2 * n))
            u[:, :n] = single
            np.negative(single, out=u[:, n:])
        u, shape = u.reshape(dimension, -1), (self.size, n)
        repeats = 1 + self.antithetic
        shares = np.repeat(np.diff(self.strata.cuts) if self.strata else 1.0, repeats) / repeats
        weights, controls = np.broadcast_to(shares[:, None], shape) if given is None else given, [np.empty((0, n))]
        if self.strata:
            self.strata.apply(u, tilt.shift if tilt else np.ones(sampler.factors))
        if self.inner:
            first = u[: self.inner_rows(sampler, level)].reshape(-1, *shape)
            controls += [np.einsum("m,jmn->jn", shares, first), np.einsum("m,jmn,jmn->jn", shares, first, first)]
        if tilt:
            tilt.apply(u)
            weights = weights * np.exp(tilt.log_ratio(u)).reshape(shape)
        z = sampler.arranged(level, u)
        controls += [np.einsum("mn,jmn->jn", weights, c.values(level, z).reshape(-1, *shape)) for c in self.outer]
        batch = sampler.on_normals(level, z, coupled=coupled)
        fine, coarse = (values.reshape(*shape, *values.shape[1:]) for values in (batch.fine, batch.coarse))
        return Draws(
            fine,
            coarse if coupled and level else None,
            weights if tilt or self.tail or self.size > 1 else None,
            np.concatenate(controls),
            batch.cost * self.size,
        )
