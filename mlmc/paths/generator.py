"""Random rows: a bank of xoshiro256++ generators (Blackman and Vigna), and Box-Muller normals."""

import math
from typing import Any

import numpy as np

from mlmc.core.checks import Floats
from mlmc.core.jit import helper, inlined, kernel
from mlmc.paths.lanes import LANES, TILE, Pointer, offset, pointer
from mlmc.paths.vmath import ONE, U, as_bits, as_float, log_of_normal, polynomial

PAIRS = LANES // 2  # generators in the bank; each serves two lanes of a tile, _HALF apart
_HALF = TILE // 2

# Chebyshev interpolants of sin(t)/t and cos(t), in t², for |t| ≤ π/4.
# fmt: off
_SIN = (
    1.0, -0.16666666666666616, 0.008333333333320363, -0.000198412698286503, 2.755731337640013e-06,
    -2.5050716974102745e-08, 1.5894736651849094e-10,
)
_COS = (
    1.0, -0.5, 0.04166666666666645, -0.0013888888888861095, 2.4801587283881152e-05, -2.7557313097790086e-07,
    2.0875582380663952e-09, -1.1353379638297575e-11,
)
# fmt: on


@inlined
def split_mix(seed: Any, index: int) -> Any:
    """Any term of the SplitMix64 sequence that starts at `seed`."""
    z = seed + U(index + 1) * U(0x9E3779B97F4A7C15)
    z = (z ^ (z >> U(30))) * U(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> U(27))) * U(0x94D049BB133111EB)
    return z ^ (z >> U(31))


@kernel
def seeded_bank(key: Any) -> Any:
    """The bank's state, from a key of four 64-bit words. Each word starts a SplitMix64 sequence along the bank."""
    bank = np.empty(4 * PAIRS, np.uint64)
    for word in range(4):
        for i in range(PAIRS):
            bank[word * PAIRS + i] = split_mix(key[word], i)
    return bank


@inlined
def _rotate(x: Any, by: int) -> Any:
    return (x << U(by)) | (x >> U(64 - by))


@inlined
def _xoshiro(s0: Any, s1: Any, s2: Any, s3: Any) -> Any:
    """The next output and state."""
    t2, t3 = s2 ^ s0, s3 ^ s1
    return _rotate(s0 + s3, 23) + s0, s0 ^ t3, s1 ^ t2, t2 ^ (s1 << U(17)), _rotate(t3, 45)


@inlined
def _next_two(bank: Pointer, i: int) -> Any:
    first, s0, s1, s2, s3 = _xoshiro(bank[i], bank[PAIRS + i], bank[2 * PAIRS + i], bank[3 * PAIRS + i])
    second, bank[i], bank[PAIRS + i], bank[2 * PAIRS + i], bank[3 * PAIRS + i] = _xoshiro(s0, s1, s2, s3)
    return first, second


@inlined
def _one_to_two(bits: Any) -> float:
    """A uniform on [1, 2), from the top 52 bits."""
    uniform: float = as_float((bits >> U(12)) | ONE)
    return uniform


@inlined
def _exponential(bits: Any) -> float:
    return -log_of_normal(2.0 - _one_to_two(bits))


@helper
def fill_exponentials(width: int, bank: Pointer, target: Pointer) -> None:
    for start in range(0, width, TILE):
        generators, tile = offset(bank, start // 2), offset(target, start)
        for i in range(_HALF):
            first, second = _next_two(generators, i)
            tile[i], tile[_HALF + i] = _exponential(first), _exponential(second)


@helper
def fill_normals(width: int, bank: Pointer, target: Pointer, deviation: float) -> None:
    """Normals with mean 0, out to 8.49 deviations. Two short loops overlap better in the CPU than one long one."""
    for start in range(0, width, TILE):
        generators, tile = offset(bank, start // 2), offset(target, start)
        for i in range(_HALF):
            first, second = _next_two(generators, i)
            tile[i], tile[_HALF + i] = _exponential(first), as_float(second)
    for start in range(0, width, TILE):
        tile = offset(target, start)
        for i in range(_HALF):
            radius, bits = deviation * math.sqrt(2.0) * math.sqrt(tile[i]), as_bits(tile[_HALF + i])
            # The angle is drawn within ±π/4. Two spare bits mirror it round the circle.
            t = (_one_to_two(bits) - 1.5) * (math.pi / 2)
            sine = radius * t * polynomial(_SIN, t * t)
            cosine = as_float(as_bits(radius * polynomial(_COS, t * t)) ^ ((bits >> U(10)) << U(63)))
            swap = bits & U(1 << 11)
            tile[i], tile[_HALF + i] = (sine if swap else cosine), (cosine if swap else sine)


@kernel
def next_normals(bank: Any, count: int) -> Floats:
    """The bank's next `count` standard normals."""
    z = np.empty(count + -count % LANES)
    for start in range(0, count, LANES):
        fill_normals(LANES, pointer(bank), offset(pointer(z), start), 1.0)
    return z[:count]
