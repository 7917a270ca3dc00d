"""The noise of a step, and how the fine steps' noise adds up to the coarse step's.

With m Brownian motions, one step's noise is 2m + 1 rows: the increments ΔW, the areas I = ∫(W − its chord) dt, and an
exponential. The last two are drawn only for a payoff that uses them.
"""

import math
from typing import NamedTuple

from mlmc.compiler.jit import helper, inlined
from mlmc.compiler.lanes import Pointer, add, assign, assign_sum, fill, offset, row
from mlmc.compiler.vmath import log_of_normal, normal_cdf
from mlmc.rng.ziggurat import fill_exponentials, fill_normals
from mlmc.sde.program import Program


class Source(NamedTuple):
    """Where random rows come from."""

    is_given: bool
    given: Pointer  #: the caller's own rows of standard normals, in the order they are used
    stride: int  #: from one given row to the next
    length: int  #: given numbers in a row, which may fall short of a whole tile
    bank: Pointer  #: the generators, if none are given
    loadings: Pointer
    spare: Pointer  #: one row


def inputs_per_step(p: Program) -> int:
    return p.rank * (2 if p.area else 1) + (1 if p.bridge.code else 0)


@helper
def _exponentials_of(count: int, target: Pointer, z: Pointer) -> None:
    for i in range(count):
        target[i] = -log_of_normal(normal_cdf(z[i]) + 2.0**-1022)


@inlined
def draw_noise(width: int, p: Program, source: Source, taken: int, h: float, noise: Pointer) -> int:
    """Fill in one step's noise. `taken` counts the random rows used so far, and the new count is returned."""
    m = p.blocks * p.drivers
    for kind in range(2 if p.area else 1):
        target, deviation = row(noise, kind * m), math.sqrt(h * h * h / 12 if kind else h)
        for j in range(p.rank):
            z = row(target, j) if p.independent else source.spare
            if source.is_given:
                assign(source.length, z, deviation, offset(source.given, (taken + j) * source.stride))
            else:
                fill_normals(width, source.bank, z, deviation)
            for i in range(0 if p.independent else m):
                loading = source.loadings[i * p.rank + j]
                if j == 0:
                    assign(width, row(target, i), loading, z)
                elif loading != 0.0:
                    add(width, row(target, i), loading, z)
        taken += p.rank
    if p.bridge.code == 0:
        return taken
    if source.is_given:
        _exponentials_of(source.length, row(noise, 2 * m), offset(source.given, taken * source.stride))
    else:
        fill_exponentials(width, source.bank, row(noise, 2 * m))
    return taken + 1


@inlined
def add_up(width: int, p: Program, pieces: Pointer, count: int, h: float, total: Pointer) -> None:
    """The coarse step's noise: ΔW = Σ ΔW_k, and I = Σ I_k + h ((M − 1)/2 − k) ΔW_k."""
    m = p.blocks * p.drivers
    stride = 2 * m + 1
    for i in range(m):
        increment, area = row(total, i), row(total, m + i)
        assign_sum(width, increment, row(pieces, i), row(pieces, stride + i))
        for k in range(2, count):
            add(width, increment, 1.0, row(pieces, k * stride + i))
        if p.area:
            fill(width, area, 0.0)
            for k in range(count):
                add(width, area, 1.0, row(pieces, k * stride + m + i))
                add(width, area, h * ((count - 1) / 2 - k), row(pieces, k * stride + i))
