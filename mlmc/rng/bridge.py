"""The Brownian bridge and principal components: rotations that give a path's largest features to the first normals.

See Glasserman, "Monte Carlo Methods in Financial Engineering", section 3.1.
"""

from typing import NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.control import as_long_as, loop, spans, when
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Span, Variable, on_stack
from mlmc.compiler.values import Value
from mlmc.compiler.vmath import sqrt

MAX_COMPONENTS = 8  # k of them take k² operations a path, and the bridge beyond these holds 4% of its variance
_WIDTH = 32  # paths that are rotated at a time


def brownian_bridge(coordinates: Floats, times: Floats, motions: int) -> Floats:
    """The normals of each step between these times, a row for each, from as many rows of coordinates.

    The first `motions` coordinates set the final values of the Brownian motions, the next their values after half of
    the steps, and so on by bisection. Inputs that a step has beyond its increments come last.
    """
    (rows, n), coordinates, steps = coordinates.shape, np.ascontiguousarray(coordinates, dtype=float), len(times) - 1
    z, inputs = np.empty((rows, n)), rows // steps
    z[:motions] = coordinates[:motions]
    z.reshape(steps, inputs, n)[:, motions:] = coordinates[steps * motions :].reshape(steps, inputs - motions, n)
    _bisect(z, coordinates[motions:], np.ascontiguousarray(times, dtype=float), steps, inputs * n, motions * n)
    return z


@Kernel
def _bisect(z: Pointer, coordinates: Pointer, times: Pointer, steps: Value, stride: Value, count: Value) -> None:
    """Step `low` holds the standardised increment up to step `high`. Split it into one for each half."""
    parts, used = Variable(1, "i64"), Variable(0, "i64")
    for _ in as_long_as(lambda: parts.value < steps):
        for part in loop(parts.value):
            low, middle, high = ((2 * part + k) * steps / (2 * parts.value) for k in range(3))
            with when((low < middle) & (middle < high)):
                # Steps between very close dates may have no length, after rounding.
                first, second = times[middle] - times[low] + 1e-300, times[high] - times[middle] + 1e-300
                a, b = sqrt(first / (first + second)), sqrt(second / (first + second))
                left, right, normals = z + low * stride, z + middle * stride, coordinates + used.value
                for i in spans(count, 8):
                    whole, normal = left[i], normals[i]
                    left[i], right[i] = a * whole + b * normal, b * whole - a * normal
                used.value += count
        parts.value *= 2


def principal_axes(times: Floats) -> Floats:
    """Column j holds the first coordinates of the bridge for the path's principal component j, the largest first.

    They diagonalise ∫W² dt by the trapezoid rule, among the paths that those coordinates make. With up to
    MAX_COMPONENTS steps, that is every path.
    """
    lengths = np.diff(times)
    increments = brownian_bridge(np.eye(len(lengths), min(len(lengths), MAX_COMPONENTS)), times, 1)
    paths = np.cumsum(np.sqrt(lengths)[:, None] * increments, axis=0)
    weights = (lengths + np.append(lengths[1:], 0.0)) / 2
    axes = np.linalg.eigh((weights[:, None] * paths).T @ paths)[1][:, ::-1]
    return np.ascontiguousarray(axes * np.where(increments[0] @ axes < 0, -1.0, 1.0))  # LAPACK's signs are arbitrary


class Components(NamedTuple):
    """The principal components of some Brownian motions, whose coordinates start at row `first`."""

    axes: Floats
    first: int
    motions: int

    def to_bridge(self, coordinates: Floats) -> Floats:
        """Take the rows of a contiguous array as principal components, and turn them into those of the bridge."""
        _rotate(coordinates[self.first :], self.axes, len(self.axes), self.motions * coordinates.shape[1])
        return coordinates


@Kernel
def _rotate(rows: Pointer, matrix: Pointer, size: Value, count: Value) -> None:
    """rows = matrix @ rows, with the same bits whatever BLAS and its threads would do."""
    old = on_stack(MAX_COMPONENTS * _WIDTH)
    for span in spans(count, _WIDTH):
        for j in loop(size):
            old[Span(j * _WIDTH, span.width)] = (rows + j * count)[span]
        for i in loop(size):
            total = Variable(0.0, width=span.width)
            for j in loop(size):
                total.value += matrix[i * size + j] * old[Span(j * _WIDTH, span.width)]
            (rows + i * count)[span] = total.value
