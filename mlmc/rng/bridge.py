"""The Brownian-bridge construction: a rotation that gives the largest features of a path to the first normals."""

import math

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.jit import helper, kernel


@helper
def _halve(left: Floats, right: Floats, normal: Floats, first: int, second: int) -> None:
    """`left` is the standardised increment over first + second steps. Split it into one for each part."""
    a, b = math.sqrt(first / (first + second)), math.sqrt(second / (first + second))
    for i in range(len(left)):
        whole = left[i]
        left[i], right[i] = a * whole + b * normal[i], b * whole - a * normal[i]


@helper
def _copy(target: Floats, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@kernel
def brownian_bridge(coordinates: Floats, steps: int, motions: int) -> Floats:
    """The normals of each step, a row for each, from as many rows of coordinates.

    The first `motions` coordinates set the final values of the Brownian motions, the next their midpoints, and so on by
    bisection, for any number of steps. Inputs that a step has beyond its increments come last.
    """
    z, inputs = np.empty_like(coordinates), len(coordinates) // steps
    for j in range(motions):
        _copy(z[j], coordinates[j])
    used, parts = motions, 1
    while parts < steps:
        for part in range(parts):
            low, high = part * steps // parts, (part + 1) * steps // parts
            middle = (2 * part + 1) * steps // (2 * parts)
            for j in range(motions if low < middle < high else 0):
                _halve(z[low * inputs + j], z[middle * inputs + j], coordinates[used], middle - low, high - middle)
                used += 1
        parts *= 2
    for step in range(steps):
        for j in range(motions, inputs):
            _copy(z[step * inputs + j], coordinates[used])
            used += 1
    return z
