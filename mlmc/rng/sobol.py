"""Scrambled Sobol points, in vector code.

The points are SciPy's, in its order, from the direction numbers of Joe and Kuo that it ships. Each scramble is nested,
in Owen's sense: whether a binary digit flips depends on all the digits before it. With the digits reversed, carries do
that, so a few additions and multiplications by random words make a scramble (the idea is Laine and Karras's).
"""

import functools
from typing import Any

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.control import loop, spans, trailing_zeros, when
from mlmc.compiler.internals import sobol_table
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Variable
from mlmc.compiler.values import Number, Value, as_value, intrinsic, vector, where
from mlmc.rng.ziggurat import split_mix

BITS = 32
_WIDTH = 16  # scrambles that are made at a time


@functools.cache
def direction_numbers() -> Any:
    """A row for each dimension, with the digits reversed."""
    polynomials, first = sobol_table()
    numbers = np.empty((len(polynomials), BITS), np.uint32)
    _recurrence(numbers, polynomials, first, *first.shape, np.ones(BITS, np.int64))
    return numbers


@Kernel
def _recurrence(numbers: Pointer, polynomials: Pointer, first: Pointer, rows: Value, given: Value, m: Pointer) -> None:
    m = m.of("i64")
    for j in loop(rows):
        polynomial = polynomials.of("i64")[j]
        degree = sum(((polynomial >> bit) != 0).to("i64") for bit in range(1, BITS))
        for k in loop(BITS):
            with when(k < degree):
                m[k] = first.of("i64")[j * given + k]
            with when((k >= degree) & (degree > 0)):
                m[k] = m[k - degree]
                for back in loop(degree + 1, 1):
                    m[k] ^= (polynomial >> (degree - back) & 1) * (m[k - back] << back)
            numbers.of("i32")[j * BITS + k] = intrinsic("bitreverse", (m[k] << (BITS - 1 - k)).to("i32"))


def _uniform(word: Value) -> Number:
    """The middle of one of 2^32 cells, so never 0 or 1."""
    return word.to("double") * 2.0**-BITS + (0.5 + 2.0 ** -(BITS + 1))


def _fill_points(points: Pointer, directions: Pointer, start: Value, n: Value) -> None:
    """One dimension, from point `start` on. In Gray's order, one direction number leads to the next point."""
    point = Variable(0, "i32")
    for k in loop(BITS):
        point.value ^= where(((start ^ start >> 1) >> k & 1) != 0, directions[k], 0)
    for i in loop(n):
        points[i] = point.value
        point.value ^= directions[trailing_zeros(~(start + i) | 1 << BITS - 1)]


def _scrambled(point: Value, words: list[Value]) -> Value:
    """Each half of three random words serves one step. The first makes x uniform, and the rest permute it."""
    (a, b, c), (d, e, f) = ([(word >> shift).to("i32") for word in words] for shift in (0, BITS))
    x = point + a
    x ^= x * (d << 1)
    x = (x + b) * (e | 1)
    x ^= x * (c << 1)
    x += f
    return intrinsic("bitreverse", x ^ x * 0x9E3779B8)


def sobol_uniforms(directions: Any, key: Any, rows: int, start: int, n: int, scrambles: int) -> Floats:
    """Shape (rows, n · scrambles): n points from `start` on, each in every scramble. Rows past Sobol's are random."""
    u = np.empty((rows, scrambles * n))
    _fill(u, np.empty(n, np.uint32), directions, len(directions), int(key), rows, start, n, scrambles)
    return u


@Kernel
def _fill(
    u: Pointer,
    points: Pointer,
    directions: Pointer,
    known: Value,
    key: Value,
    rows: Value,
    start: Value,
    n: Value,
    scrambles: Value,
) -> None:
    for j in loop(rows):
        with when(j < known):
            _fill_points(points.of("i32"), directions.of("i32") + j * BITS, start, n)
        for span in spans(scrambles, _WIDTH):
            r = span.start + (vector([as_value(k, "i64") for k in range(_WIDTH)], _WIDTH) if span.width > 1 else 0)
            target, words = u + j * n * scrambles, [split_mix(split_mix(key, j), 3 * r + k) for k in range(3)]
            for i in loop(where(j < known, n, 0)):
                (target + i * scrambles)[span] = _uniform(_scrambled(points.of("i32")[i], words))
            for i in loop(where(j < known, 0, n)):
                (target + i * scrambles)[span] = _uniform(as_value(split_mix(words[0], start + i), "i32"))
