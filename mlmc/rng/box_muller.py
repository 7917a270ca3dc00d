"""The default normals and exponentials: Box and Muller's transform in single precision, of bits from SFC64.

Single precision has twice the lanes of double and half the terms in its polynomials. A pair of normals takes 64 bits:
31 for the radius, which ends at 6.66, and 33 for the angle. Every rounding is written out, so that every processor with
a fused multiply-add gives the same bits.
"""

import hashlib
import math
from collections.abc import Callable

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.control import loop, when
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Span, Variable
from mlmc.compiler.values import LANES, Number, Value, where
from mlmc.compiler.vmath import horner, multiply_add, sqrt
from mlmc.rng import sources
from mlmc.rng.sources import OWN, Source

GENERATORS = 4  #: that advance side by side
BATCH = 64  #: numbers made at a time; fewer would leave the processor waiting for its own results
_AHEAD = 64  # rows that are made before they are needed, so that short paths share the cost of a call
_STREAM = 4 * GENERATORS + 8  # words: the generators, and where their unused rows start and end
_ROOT_HALF = 0x3F3504F3  # the bits of √½

# Chebyshev interpolants, lowest power first.
# fmt: off
_LOG = (  # −2 log(1 + m)/m, for √½ ≤ 1 + m ≤ √2
    -1.99999995, 0.999999928, -0.666683866, 0.500027044, -0.399118667, 0.331559858, -0.299548026, 0.285385164,
    -0.170666261,
)
_SIN = (3.14159264, -5.16771008, 2.55007739, -0.598290411, 0.0776559122)  # sin(πt)/t, in t², for |t| ≤ ½
_COS = (0.999999953, -4.9347928, 4.05841079, -1.33187297, 0.219682424)  # cos(πt), likewise
# fmt: on


class Bits:
    """Doty-Humphrey's SFC64 generators, the same as NumPy's, held in registers while they run."""

    def __init__(self, state: Pointer) -> None:
        self._home = state.of("i64", GENERATORS)
        self._words = [Variable(self._home[k]) for k in range(4)]

    def next(self, count: int) -> Value:
        """So many words of 32 bits."""
        if count > 2 * GENERATORS:
            return self.next(count // 2).shuffled(range(count), self.next(count // 2))
        a, b, c, counter = (word.value for word in self._words)
        output = a + b + counter
        following = b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + output, counter + 1
        for word, x in zip(self._words, following, strict=True):
            word.value = x
        return output.view("i32")  # type: ignore[no-any-return]

    def put_back(self) -> None:
        for k, word in enumerate(self._words):
            self._home[k] = word.value


def minus_twice_log(bits: Value, power: int = 0) -> Number:
    """−2 log u, from the bits of 2^power u in single precision."""
    shifted = bits - (_ROOT_HALF + (power << 23))
    m = ((shifted & 0x007FFFFF) + _ROOT_HALF).view("float") - 1.0  # u = 2^exponent (1 + m)
    exponent = (shifted & 0xFF800000).to("float")  # times 2^23
    return multiply_add(m, horner(_LOG, m), exponent * (-2 * math.log(2) / 2**23))


def _twice_exponential(word: Value) -> tuple[Number, Number]:
    """−2 log u, where u is the middle of one of 2^31 cells of (0, 1); and the sign bit, which that leaves unused."""
    signed = (word.to("float") + 0.5).view("i32")
    return minus_twice_log(signed & 0x7FFFFFFF, 31), signed & 0x80000000


def normal_batch(bits: Bits) -> list[Number]:
    """The angle is drawn in half a turn, and the radius has either sign."""
    square, sign = _twice_exponential(bits.next(BATCH // 2))
    radius, t = (sqrt(square).view("i32") ^ sign).view("float"), bits.next(BATCH // 2).to("float") * 2.0**-32
    return [radius * horner(_COS, t * t), radius * t * horner(_SIN, t * t)]


def _exponential_batch(bits: Bits) -> list[Number]:
    return [0.5 * _twice_exponential(bits.next(BATCH // 2))[0] for _ in range(2)]


def _filler(batch: Callable[[Bits], list[Number]]) -> Kernel:
    def fill(generators: Pointer, target: Pointer, count: Value) -> None:
        bits = Bits(generators)
        for start in loop(count, step=BATCH):
            for k, half in enumerate(batch(bits)):
                target[Span(start + k * BATCH // 2, BATCH // 2)] = half
        bits.put_back()

    return Kernel(fill)


_FILLERS = _filler(normal_batch), _filler(_exponential_batch)


def _seeded(key: object, rows: int) -> Floats:
    """A hash fills in the generators, so neighbouring keys give unrelated streams with no need to warm up."""
    digest, unused = hashlib.shake_128(repr(key).encode()).digest(64 * GENERATORS), bytes(64)
    return sources.new_state(digest[: 32 * GENERATORS] + unused + digest[32 * GENERATORS :] + unused, rows)


def source(key: object, rows: int) -> Source:
    """For requests of up to this many rows."""
    return Source(_next_rows, _seeded(key, max(rows, _AHEAD) + BATCH // LANES))


def normals(key: object) -> Callable[[int], Floats]:
    """A function that gives the next normals of a stream."""
    generators = _seeded(key, 0)[OWN:]

    def draw(count: int) -> Floats:
        z = np.empty(count + -count % BATCH)
        _FILLERS[0](generators, z, count)
        return z[:count]

    return draw


@Kernel
def _next_rows(state: Pointer, path: Value, row: Value, steps: Value, normals: Value, exponentials: Value) -> None:
    """Each kind is one sequence of rows, whatever the sizes of the requests."""
    for kind, room in enumerate(sources.rooms(state, 2 * _STREAM)):
        generators, count = state + (OWN + kind * _STREAM), steps * (normals, exponentials)[kind]
        unused = (generators + 4 * GENERATORS).of("i64")
        with when((left := unused[1] - unused[0]) < count, rarely=True):
            for k in loop(left):
                room[k] = room[unused[0] + k]
            more = ((where(count > _AHEAD, count, _AHEAD) - left) * LANES + (BATCH - 1)) & -BATCH
            _FILLERS[kind].within(generators, room + left, more)
            unused[0], unused[1] = 0, left + more / LANES
        sources.announce(state, kind, room + unused[0])
        unused[0] += count
