"""The pilot runs of a stack. They have their own random streams, so what they fit does not bias the estimate."""

import threading
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.reduction.controls import Coefficients, refuse_wrong_means, regress, varying
from mlmc.reduction.importance import ImportancePilot
from mlmc.reduction.tail import TailSampling
from mlmc.reduction.tail_pilot import TailPilot
from mlmc.reduction.techniques import Techniques
from mlmc.reduction.transforms import Tilt
from mlmc.samplers.contract import Chunk, split
from mlmc.samplers.mapping import Function
from mlmc.samplers.normals import NormalSampler, joined, random_normals, samples_in_cache

T = TypeVar("T")

_TILT_STREAMS, _CONTROL_STREAMS = 2**30, 2**31
_TILT_LEVEL = 2  # The tilt is fitted on this level, which is still cheap, and on level 0, which has most variance.
_CONTROL_DRAWS = 4000  # on level 0
_PER_COEFFICIENT = 30  # With this many samples for each, noise in the coefficients adds about 1/30 to the variance.
_MAX_CACHED = 256


class Pilots:
    """Each fit depends only on the seed, the stream and the level, so every worker makes the same one."""

    def __init__(self, sampler: NormalSampler, techniques: Techniques, function: Function | None) -> None:
        self._sampler, self._techniques, self._function = sampler, techniques, function
        finest = _TILT_LEVEL if sampler.last_level is None else min(_TILT_LEVEL, sampler.last_level)
        self._tilt_levels = sorted({0, finest})
        # A quadratic that is given is only checked, for which the cheapest level will do.
        self._tail_level = 0 if techniques.tail and techniques.tail.quadratic else finest
        self._fits: dict[tuple[int, int, int], Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Pilots, (self._sampler, self._techniques, self._function)

    def cost(self, levels: Collection[int]) -> float:
        techniques, unit_cost = self._techniques, self._unit_cost
        controlled = levels if techniques.inner or techniques.outer else ()
        cost = sum(self._control_samples(level) * techniques.size * unit_cost(level, True) for level in controlled)
        if levels and isinstance(techniques.importance, ImportancePilot):
            cost += techniques.importance.draws * sum(unit_cost(level, False) for level in self._tilt_levels)
        if levels and techniques.tail:
            cost += techniques.tail.draws(self._sampler.factors) * unit_cost(self._tail_level, False)
        return float(cost)

    def tail_sampling(self, chunk: Chunk) -> TailSampling | None:
        tail = self._techniques.tail
        pilot = Chunk(chunk.seed, self._tail_level, 0, 0, stream=_TILT_STREAMS + chunk.stream)
        return self._cached(pilot, lambda: self._fit_tail(pilot, tail)) if tail else None

    def tilt(self, chunk: Chunk) -> Tilt | None:
        importance = self._techniques.importance
        if not isinstance(importance, ImportancePilot):
            return importance
        pilot = Chunk(chunk.seed, self._tilt_levels[-1], 0, importance.pilot, stream=_TILT_STREAMS + chunk.stream)
        return self._cached(pilot, lambda: self._fit_tilt(pilot, importance))

    def coefficients(self, chunk: Chunk) -> Coefficients | None:
        n = self._control_samples(chunk.level) if self._techniques.inner or self._techniques.outer else 0
        pilot = Chunk(chunk.seed, chunk.level, 0, n, stream=_CONTROL_STREAMS + chunk.stream)
        return self._cached(pilot, lambda: self._regress(pilot, self.tilt(chunk))) if n else None

    def _cached(self, pilot: Chunk, fit: Callable[[], T]) -> T:
        key = pilot.seed, pilot.stream, pilot.level
        with self._lock:
            if key not in self._fits:
                if len(self._fits) >= _MAX_CACHED:
                    del self._fits[next(iter(self._fits))]
                self._fits[key] = fit()
            found: T = self._fits[key]
            return found

    def _unit_cost(self, level: int, coupled: bool) -> float:
        """The cost of one draw. If the sampler declares none, it is read from a draw at the origin."""
        sampler = self._sampler
        declared = sampler.cost(level, coupled=coupled)
        return declared or sampler.on_normals(level, np.zeros((sampler.dimension(level), 1)), coupled=coupled).cost

    def _control_samples(self, level: int) -> int:
        """The size of the regression's pilot. It falls with the level, because samples get more expensive."""
        techniques, controls = self._techniques, len(self._techniques.control_means(self._sampler, level))
        first = techniques.control_pilot or _CONTROL_DRAWS / techniques.size
        wanted = int(first * self._sampler.refinement ** (-level / 2))
        return controls and max(wanted, _PER_COEFFICIENT * (controls + 1))

    def _regress(self, pilot: Chunk, tilt: Tilt | None) -> Coefficients:
        sampler, techniques, level, normals = (
            self._sampler,
            self._techniques,
            pilot.level,
            random_normals(pilot, self._sampler.generator),
        )
        dimension, means = sampler.dimension(level), techniques.control_means(sampler, level)
        pieces = [
            techniques.draws(sampler, level, normals(dimension * techniques.n_strata, n), tilt, True)
            for _, _, n in split(pilot.n, samples_in_cache(dimension * techniques.size, techniques.size))
        ]
        controls, inner = np.hstack([piece.controls for piece in pieces]), 2 * techniques.inner_rows(sampler, level)
        sizes = [np.abs(control.values(level, normals(dimension, 8))).max(axis=1) for control in techniques.outer]
        varies = varying(controls, np.concatenate([np.ones(inner), *sizes]))
        outer = np.flatnonzero(varies[inner:]) + inner
        refuse_wrong_means(controls[outer], means[outer], level)
        return regress(joined(piece.averaged(self._function) for piece in pieces), controls, varies)

    def _fine(self, level: int, u: Floats) -> Floats:
        """The fine value at each column of coordinates. The level uses as many of them as it needs."""
        z = self._sampler.arranged(level, u[: self._sampler.dimension(level)].copy())
        return self._sampler.on_normals(level, z, coupled=False).fine

    def _fit_tail(self, pilot: Chunk, tail: TailPilot) -> TailSampling:
        sampler, level = self._sampler, pilot.level

        def losses(u: Floats) -> Floats:
            values = self._fine(level, u)
            if values.size != u.shape[1]:
                raise InputError(f"a tail needs one loss a sample, but the sampler returns {values.shape[1]}")
            return values.ravel()

        return tail.fit(
            losses, random_normals(pilot, self._sampler.generator), sampler.factors, sampler.dimension(level)
        )

    def _fit_tilt(self, pilot: Chunk, importance: ImportancePilot) -> Tilt:
        sampler, level, normals = self._sampler, pilot.level, random_normals(pilot, self._sampler.generator)
        dimension = sampler.dimension(level)

        def size(on: int, u: Floats) -> Floats:
            values = self._fine(on, u)
            values = self._function(values) if self._function else values
            sizes: Floats = np.abs(values).reshape(u.shape[1], -1).sum(axis=1)
            return sizes

        def piece(tilt: Tilt, pairs: int) -> tuple[Floats, Floats]:
            """The draws are antithetic, so that a nearly constant value gives a shift near 0 instead of noise."""
            half = normals(dimension, pairs)
            u = np.hstack([half, -half])
            tilt.apply(u)
            return u[: sampler.factors], np.sum([size(on, u) for on in self._tilt_levels], axis=0)

        def draw_round(tilt: Tilt) -> tuple[Floats, Floats]:
            pieces = [piece(tilt, pairs) for _, _, pairs in split(pilot.n // 2, samples_in_cache(2 * dimension, 2))]
            return np.hstack([first for first, _ in pieces]), np.concatenate([sizes for _, sizes in pieces])

        return importance.fit(draw_round, sampler.factors)
