"""The Brownian-bridge construction: a rotation that gives the largest features of a path to the first normals."""

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.control import as_long_as, loop, spans, when
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Variable
from mlmc.compiler.values import Value
from mlmc.compiler.vmath import sqrt


def brownian_bridge(coordinates: Floats, steps: int, motions: int) -> Floats:
    """The normals of each step, a row for each, from as many rows of coordinates.

    The first `motions` coordinates set the final values of the Brownian motions, the next their midpoints, and so on by
    bisection, for any number of steps. Inputs that a step has beyond its increments come last.
    """
    (rows, n), coordinates = coordinates.shape, np.ascontiguousarray(coordinates, dtype=float)
    z, inputs = np.empty((rows, n)), rows // steps
    z[:motions] = coordinates[:motions]
    z.reshape(steps, inputs, n)[:, motions:] = coordinates[steps * motions :].reshape(steps, inputs - motions, n)
    _bisect(z, coordinates[motions:], steps, inputs * n, motions * n)
    return z


@Kernel
def _bisect(z: Pointer, coordinates: Pointer, steps: Value, stride: Value, count: Value) -> None:
    """Step `low` holds the standardised increment up to step `high`. Split it into one for each half."""
    parts, used = Variable(1, "i64"), Variable(0, "i64")
    for _ in as_long_as(lambda: parts.value < steps):
        for part in loop(parts.value):
            low, middle, high = ((2 * part + k) * steps / (2 * parts.value) for k in range(3))
            with when((low < middle) & (middle < high)):
                a, b = (sqrt(length.to("double") / (high - low)) for length in (middle - low, high - middle))
                left, right, normals = z + low * stride, z + middle * stride, coordinates + used.value
                for i in spans(count, 8):
                    whole, normal = left[i], normals[i]
                    left[i], right[i] = a * whole + b * normal, b * whole - a * normal
                used.value += count
        parts.value *= 2
