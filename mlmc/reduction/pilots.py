"""What a stack fits before it draws. Pilots have random streams of their own, so they bias nothing that they weigh."""

import threading
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.reduction.controls import Coefficients, refuse_wrong_means, regress, varying
from mlmc.reduction.guide import Guide
from mlmc.reduction.guiding import Guiding
from mlmc.reduction.moves import Tilt
from mlmc.reduction.recipe import Recipe
from mlmc.reduction.tilting import Tilting
from mlmc.samplers.contract import Chunk, split
from mlmc.samplers.mapping import Function
from mlmc.samplers.normals import NormalSampler, joined, random_normals, samples_in_cache

T = TypeVar("T")

_TILT_STREAMS, _CONTROL_STREAMS = 2**30, 2**31
_TILT_LEVEL = 2  # shows where the values lie, and is still cheap. Level 0, which holds most variance, is probed too
_CONTROL_DRAWS = 4000  # on level 0
_PER_COEFFICIENT = 30  # samples, which makes the fit cost about a thirtieth more variance
_REMEMBERED = 256


class Pilots:
    """Each fit depends only on the seed, the stream and the level. So any worker may make it, and all agree."""

    def __init__(self, sampler: NormalSampler, recipe: Recipe, function: Function | None) -> None:
        self._sampler, self._recipe, self._function = sampler, recipe, function
        finest = _TILT_LEVEL if sampler.last_level is None else min(_TILT_LEVEL, sampler.last_level)
        self._tilt_levels = sorted({0, finest})
        # A quadratic that is given is only checked, for which the cheapest level will do.
        self._guide_level = 0 if recipe.guiding and recipe.guiding.quadratic else finest
        self._fits: dict[tuple[int, int, int], Any] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Pilots, (self._sampler, self._recipe, self._function)

    def cost(self, levels: Collection[int]) -> float:
        cost = sum(self._control_samples(level) * self._recipe.size * self._unit_cost(level, True) for level in levels)
        if levels and isinstance(self._recipe.tilting, Tilting):
            cost += self._recipe.tilting.draws * sum(self._unit_cost(level, False) for level in self._tilt_levels)
        if levels and self._recipe.guiding:
            cost += self._recipe.guiding.draws(self._sampler.factors) * self._unit_cost(self._guide_level, False)
        return float(cost)

    def guide(self, chunk: Chunk) -> Guide | None:
        guiding = self._recipe.guiding
        pilot = Chunk(chunk.seed, self._guide_level, 0, 0, stream=_TILT_STREAMS + chunk.stream)
        return self._once(pilot, lambda: self._find_guide(pilot, guiding)) if guiding else None

    def tilt(self, chunk: Chunk) -> Tilt | None:
        tilting = self._recipe.tilting
        if not isinstance(tilting, Tilting):
            return tilting
        pilot = Chunk(chunk.seed, self._tilt_levels[-1], 0, tilting.pilot, stream=_TILT_STREAMS + chunk.stream)
        return self._once(pilot, lambda: self._find_tilt(pilot, tilting))

    def coefficients(self, chunk: Chunk) -> Coefficients | None:
        n = self._control_samples(chunk.level)
        pilot = Chunk(chunk.seed, chunk.level, 0, n, stream=_CONTROL_STREAMS + chunk.stream)
        return self._once(pilot, lambda: self._regress(pilot, self.tilt(chunk))) if n else None

    def _once(self, pilot: Chunk, fit: Callable[[], T]) -> T:
        key = pilot.seed, pilot.stream, pilot.level
        with self._lock:
            if key not in self._fits:
                if len(self._fits) >= _REMEMBERED:
                    del self._fits[next(iter(self._fits))]
                self._fits[key] = fit()
            found: T = self._fits[key]
            return found

    def _unit_cost(self, level: int, coupled: bool) -> float:
        """Of one draw. A sampler that declares no cost shows it on a draw at the origin."""
        sampler = self._sampler
        declared = sampler.cost(level, coupled=coupled)
        return declared or sampler.on_normals(level, np.zeros((sampler.dimension(level), 1)), coupled=coupled).cost

    def _control_samples(self, level: int) -> int:
        """They fall with the level, as its samples get dearer."""
        recipe, controls = self._recipe, len(self._recipe.control_means(self._sampler, level))
        first = recipe.control_pilot or _CONTROL_DRAWS / recipe.size
        return controls and max(
            int(first * self._sampler.refinement ** (-level / 2)), _PER_COEFFICIENT * (controls + 1)
        )

    def _regress(self, pilot: Chunk, tilt: Tilt | None) -> Coefficients:
        sampler, recipe, level, normals = self._sampler, self._recipe, pilot.level, random_normals(pilot)
        dimension, means = sampler.dimension(level), recipe.control_means(sampler, level)
        pieces = [
            recipe.draws(sampler, level, normals(dimension * recipe.sets, n), tilt, True)
            for _, _, n in split(pilot.n, samples_in_cache(dimension * recipe.size, recipe.size))
        ]
        controls, inner = np.hstack([piece.controls for piece in pieces]), 2 * recipe.inner_rows(sampler, level)
        sizes = [np.abs(control.values(level, normals(dimension, 8))).max(axis=1) for control in recipe.outer]
        varies = varying(controls, np.concatenate([np.ones(inner), *sizes]))
        outer = np.flatnonzero(varies[inner:]) + inner
        refuse_wrong_means(controls[outer], means[outer], level)
        return regress(joined(piece.blended(self._function) for piece in pieces), controls, varies)

    def _fine(self, level: int, u: Floats) -> Floats:
        """At each column of coordinates, of which the level takes the first."""
        z = self._sampler.arranged(level, u[: self._sampler.dimension(level)].copy())
        return self._sampler.on_normals(level, z, coupled=False).fine

    def _find_guide(self, pilot: Chunk, guiding: Guiding) -> Guide:
        sampler, level = self._sampler, pilot.level

        def losses(u: Floats) -> Floats:
            values = self._fine(level, u)
            if values.size != u.shape[1]:
                raise InputError(f"a tail needs one loss a sample, but the sampler returns {values.shape[1]}")
            return values.ravel()

        return guiding.guide(losses, random_normals(pilot), sampler.factors, sampler.dimension(level))

    def _find_tilt(self, pilot: Chunk, tilting: Tilting) -> Tilt:
        sampler, level, normals = self._sampler, pilot.level, random_normals(pilot)
        dimension = sampler.dimension(level)

        def size(on: int, u: Floats) -> Floats:
            values = self._fine(on, u)
            values = self._function(values) if self._function else values
            sizes: Floats = np.abs(values).reshape(u.shape[1], -1).sum(axis=1)
            return sizes

        def piece(tilt: Tilt, pairs: int) -> tuple[Floats, Floats]:
            """Mirrored, so that values which hardly vary give a shift of nearly 0, and not one of noise."""
            half = normals(dimension, pairs)
            u = np.hstack([half, -half])
            tilt.move(u)
            return u[: sampler.factors], np.sum([size(on, u) for on in self._tilt_levels], axis=0)

        def probe(tilt: Tilt) -> tuple[Floats, Floats]:
            pieces = [piece(tilt, pairs) for _, _, pairs in split(pilot.n // 2, samples_in_cache(2 * dimension, 2))]
            return np.hstack([first for first, _ in pieces]), np.concatenate([sizes for _, sizes in pieces])

        return tilting.tilt(probe, sampler.factors)
