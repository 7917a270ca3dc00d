"""Scrambled Sobol points, in vector code.

The points are SciPy's, in its order, from the direction numbers of Joe and Kuo that it ships. Each scramble is nested,
in Owen's sense: whether a binary digit flips depends on all the digits before it. With the digits reversed, carries do
that, so a few additions and multiplications by random words make a scramble (the idea is Laine and Karras's).
"""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numba import types
from numba.extending import intrinsic

from mlmc.base.checks import Floats
from mlmc.compiler.jit import helper, inlined, kernel
from mlmc.compiler.lanes import offset, pointer
from mlmc.compiler.vmath import U
from mlmc.rng.generator import split_mix

BITS = 32
W = np.uint32


@functools.cache
def direction_numbers() -> Any:
    """A row for each dimension, with the digits reversed. The table is read directly: scipy.stats is slow to import."""
    with np.load(Path(scipy.__file__).parent / "stats" / "_sobol_direction_numbers.npz") as table:
        return _recurrence(
            np.ascontiguousarray(table["poly"], np.int64), np.ascontiguousarray(table["vinit"], np.int64)
        )


@intrinsic  # type: ignore[untyped-decorator]
def _reversed(typing: Any, word: Any) -> Any:
    return types.uint32(types.uint32), lambda context, builder, signature, args: builder.bitreverse(args[0])


@kernel
def _recurrence(polynomials: Any, first: Any) -> Any:
    numbers, m = np.empty((len(polynomials), BITS), W), np.ones(BITS, np.int64)
    for j in range(len(polynomials)):
        degree = 0
        while polynomials[j] >> (degree + 1):
            degree += 1
        for k in range(BITS):
            if k < degree:
                m[k] = first[j, k]
            elif degree:
                m[k] = m[k - degree]
                for back in range(1, degree + 1):
                    m[k] ^= (polynomials[j] >> (degree - back) & 1) * (m[k - back] << back)
            numbers[j, k] = _reversed(W(m[k] << (BITS - 1 - k)))
    return numbers


@inlined
def _uniform(word: Any) -> float:
    """The middle of one of 2^32 cells, so never 0 or 1."""
    return float(np.int32(word)) * 2.0**-BITS + (0.5 + 2.0 ** -(BITS + 1))


@helper
def _fill_points(points: Any, directions: Any, start: int) -> None:
    """One dimension, from point `start` on. In Gray's order, one direction number leads to the next point."""
    point = W(0)
    for k in range(BITS):
        point = W(point ^ directions[k] * ((start ^ start >> 1) >> k & 1))
    for i in range(len(points)):
        points[i], changed = point, 0
        while (start + i) >> changed & 1 and changed < BITS - 1:
            changed += 1
        point = W(point ^ directions[changed])


@inlined
def _scrambled(point: Any, a: Any, b: Any, c: Any) -> Any:
    """Each half of the random words a, b and c serves one step. The first makes x uniform, and the rest permute it."""
    x = W(point + W(a))
    x = W(x ^ W(x * W(a >> U(BITS) << U(1))))
    x = W(W(x + W(b)) * W(b >> U(BITS) | U(1)))
    x = W(x ^ W(x * W(c << U(1))))
    x = W(x + W(c >> U(BITS)))
    return _reversed(W(x ^ W(x * W(0x9E3779B8))))


@kernel
def sobol_uniforms(directions: Any, key: Any, rows: int, start: int, n: int, scrambles: int) -> Floats:
    """Shape (rows, scrambles · n): each scramble of n points from `start` on. Rows with no directions are random."""
    u, points = np.empty((rows, scrambles * n)), np.empty(n, W)
    for j in range(rows):
        seed = split_mix(key, j)
        if j < len(directions):
            _fill_points(points, directions[j], start)
        for r in range(scrambles):
            target = offset(pointer(u), (j * scrambles + r) * n)
            a, b, c = split_mix(seed, 3 * r), split_mix(seed, 3 * r + 1), split_mix(seed, 3 * r + 2)
            if j < len(directions):
                for i in range(n):
                    target[i] = _uniform(_scrambled(points[i], a, b, c))
            else:
                for i in range(n):
                    target[i] = _uniform(W(split_mix(a, start + i)))
    return u
