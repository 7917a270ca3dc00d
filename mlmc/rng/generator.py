"""Random bits: a bank of xoshiro256++ generators (Blackman and Vigna), which advance side by side."""

from typing import Any

import numpy as np

from mlmc.compiler.jit import inlined, kernel
from mlmc.compiler.lanes import LANES, TILE, Pointer, offset
from mlmc.compiler.vmath import ONE, U, as_float

PAIRS = LANES // 2  # generators in the bank; each serves two lanes of a tile, _HALF apart
_HALF = TILE // 2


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
def next_two(generator: Pointer) -> Any:
    """Two words from the generator that starts at this place in the bank."""
    g = generator
    first, s0, s1, s2, s3 = _xoshiro(g[0], g[PAIRS], g[2 * PAIRS], g[3 * PAIRS])
    second, g[0], g[PAIRS], g[2 * PAIRS], g[3 * PAIRS] = _xoshiro(s0, s1, s2, s3)
    return first, second


@inlined
def generator_of(bank: Pointer, start: int, lane: int) -> Pointer:
    """The one that serves a lane of the tile at `start`."""
    return offset(bank, start // 2 + lane % _HALF)


@inlined
def fill_bits(width: int, bank: Pointer, target: Pointer) -> None:
    for start in range(0, width, TILE):
        generators, tile = generator_of(bank, start, 0), offset(target, start)
        for i in range(_HALF):
            first, second = next_two(offset(generators, i))
            tile[i], tile[_HALF + i] = as_float(first), as_float(second)


@inlined
def one_to_two(bits: Any) -> float:
    """A uniform on [1, 2), from the top 52 bits."""
    uniform: float = as_float((bits >> U(12)) | ONE)
    return uniform
