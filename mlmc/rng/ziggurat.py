"""Rows of normals and exponentials, by a ziggurat whose layers lie wholly under the density (McFarland, 2016).

The area under f(x) = exp(−x^p/p), for x ≥ 0, is cut into LAYERS equal shares. All but a few are rectangles, stacked
from the axis up, so a draw is nearly always a uniform times a width from a table, with no test. The few other shares
are the slivers beside the rectangles, and the tail. They are drawn one by one, by rejection. Nothing is approximated.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.jit import helper, inlined, kernel
from mlmc.compiler.lanes import LANES, TILE, Pointer, nan_lanes, next_lane, offset, pointer
from mlmc.compiler.vmath import U, as_bits
from mlmc.rng.generator import fill_bits, generator_of, next_two, one_to_two

LAYERS = 1024  # chosen by a word's low bits, which its uniform does not use


class Ziggurat(NamedTuple):
    widths: Floats  #: of each layer; NaN for a share that is not a rectangle
    x: Floats  #: the rectangles' corners on the curve, from the lowest up, and then its top
    y: Floats
    slope: float  #: of −log f where the tail starts; the exponential that falls at this rate covers the tail
    shares: Floats  #: cumulative, of the areas of that cover and of the box round each sliver
    guide: Any  #: where to start a search of `shares`


def _ziggurat(p: int, area: float) -> Ziggurat:
    share, corners = area / LAYERS, [(40.0, 0.0)]
    while corner := _next_corner(p, share, *corners[-1]):
        corners.append(corner)
    x, y = np.array([*corners[1:], (0.0, 1.0)]).T.copy()
    widths, slope = np.append(x[:-1], np.full(LAYERS + 1 - len(x), np.nan)), float(x[0] ** (p - 1))
    areas = np.cumsum([y[0] / slope, *(-np.diff(x) * np.diff(y))])
    shares = areas / areas[-1]
    return Ziggurat(widths, x, y, slope, shares, np.searchsorted(shares, np.arange(LAYERS) / LAYERS))


def _next_corner(p: int, share: float, x: float, floor: float) -> tuple[float, float] | None:
    """The largest root of x (f(x) − floor) = share, by iteration from above. None if no more rectangles fit."""
    while (y := floor + share / x) < 1:
        before, x = x, (-p * math.log(y)) ** (1 / p)
        if x >= before:
            return x, y
    return None


NORMAL, EXPONENTIAL = _ziggurat(2, math.sqrt(math.pi / 2)), _ziggurat(1, 1.0)
_WIDTHS = np.array([EXPONENTIAL.widths, NORMAL.widths])  # one constant, which LLVM knows that no row overlaps


@helper
def _leftover(is_normal: bool, generator: Pointer) -> float:
    """A draw from what the rectangles leave: a uniform point of a box, or of the tail's cover, that is under f."""
    z = NORMAL if is_normal else EXPONENTIAL
    while True:
        (choice, sign), (first, second) = next_two(generator), next_two(generator)
        w, u, v = one_to_two(choice) - 1.0, 2.0 - one_to_two(first), one_to_two(second) - 1.0
        k = z.guide[int(w * LAYERS)]
        while z.shares[k] <= w:
            k += 1
        if k:
            x, y = z.x[k] + u * (z.x[k - 1] - z.x[k]), z.y[k - 1] + v * (z.y[k] - z.y[k - 1])
        else:
            x, y = z.x[0] - math.log(u) / z.slope, v * u * z.y[0]
        if y < math.exp(-0.5 * x * x if is_normal else -x):
            return float(x * (1.0 - 2.0 * (sign >> U(63))) if is_normal else x)


@helper
def _fill(is_normal: bool, width: int, bank: Pointer, target: Pointer, scale: float) -> None:
    fill_bits(width, bank, target)
    centre, stretch = (1.5, 2.0 * scale) if is_normal else (1.0, scale)
    for i in range(width):
        bits = as_bits(target[i])
        target[i] = (one_to_two(bits) - centre) * stretch * _WIDTHS[U(is_normal), bits & U(LAYERS - 1)]
    for start in range(0, width, TILE):
        missing = nan_lanes(offset(target, start))
        while missing:
            lane, missing = next_lane(missing)
            target[start + lane] = scale * _leftover(is_normal, generator_of(bank, start, lane))


@inlined
def fill_normals(width: int, bank: Pointer, target: Pointer, deviation: float) -> None:
    _fill(True, width, bank, target, deviation)


@inlined
def fill_exponentials(width: int, bank: Pointer, target: Pointer) -> None:
    _fill(False, width, bank, target, 1.0)


@kernel
def next_normals(bank: Any, count: int) -> Floats:
    """The bank's next `count` standard normals."""
    z = np.empty(count + -count % LANES)
    for start in range(0, count, LANES):
        fill_normals(LANES, pointer(bank), offset(pointer(z), start), 1.0)
    return z[:count]
