"""Values at and beyond the range of floating point.

Moments hold fourth powers, so they overflow or vanish for values beyond about 1e±77. Such values are divided by a power
of two, which is exact.
"""

from typing import cast

import numpy as np

from mlmc.base.checks import Floats
from mlmc.samplers.abilities import DrawsGroups
from mlmc.samplers.contract import Chunk, NotFinite, Sampler
from mlmc.samplers.groups import group_moments
from mlmc.samplers.moments import Moments

FAR_FROM_ONE = 2.0**200


def moments_or_fault(sampler: Sampler, unit: Floats | None, chunk: Chunk) -> tuple[Moments, float] | NotFinite:
    """The moments of a chunk and the cost of one sample. A fault is returned, so that the other levels can go on."""
    try:
        if unit is None:
            moments, cost = sampler.chunk_moments(chunk)
        elif chunk.group:
            grouped, levels = cast(DrawsGroups, sampler), chunk.group.levels
            moments, cost = group_moments(grouped.draw_group(chunk, levels) / unit), grouped.group_cost(levels)
        else:
            batch = sampler.draw(chunk)
            with np.errstate(over="ignore"):
                moments, cost = Moments.of(batch.fine / unit, batch.coarse / unit), batch.cost
        if np.isfinite(moments.state).all():
            return moments, cost
        fault = NotFinite(
            f"the values on level {chunk.level} are too large beside those of the other levels: their fourth powers "
            "overflow. Raise steps= if the coarsest grid is unstable"
        )
        magnitude = np.abs(sampler.draw(chunk).fine).reshape(chunk.n, -1).max(axis=0)
        if np.isfinite(magnitude).all() and (unit is None or (magnitude / FAR_FROM_ONE > unit).any()):
            fault.magnitude = magnitude
    except NotFinite as error:
        fault = error
    fault.level = chunk.level
    return fault


def unit_for(magnitude: Floats, copies: int) -> Floats:
    """A power of two for each output, which is 1 for those of ordinary size. The `copies` of an output share theirs."""
    magnitude = np.tile(magnitude.reshape(copies, -1).max(axis=0), copies)
    is_ordinary = (magnitude == 0) | ((magnitude > 1 / FAR_FROM_ONE) & (magnitude < FAR_FROM_ONE))
    return np.where(is_ordinary, 1.0, np.ldexp(0.5, np.frexp(magnitude)[1]))
