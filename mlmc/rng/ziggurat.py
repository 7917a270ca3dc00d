"""Normals and exponentials in double precision, by a ziggurat whose layers lie wholly under the density.

The method is McFarland's (2016). The area under f(x) = exp(−x^p/p), for x ≥ 0, is cut into LAYERS equal shares. All but
a few are rectangles, stacked from the axis up, so a draw is nearly always a uniform times a width from a table, with no
test. The few other shares are the slivers beside the rectangles, and the tail. They are drawn one by one, by rejection.
Nothing is approximated.

This was the only generator of version 0.1.0, whose checkpoints need its stream. There, 128 xoshiro256++ generators
(Blackman and Vigna) serve 256 paths at a time, and in each tile of 64 paths, generator i serves paths i and i + 32.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler import vmath
from mlmc.compiler.control import as_long_as, lanes_of, loop, when
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Span, Variable, data, table
from mlmc.compiler.values import LANES, Number, Value, any_lane, where
from mlmc.rng import sources
from mlmc.rng.sources import OWN, Source

LAYERS = 1024  # chosen by a word's low bits, which its uniform does not use
BANK, TILE = 128, 64
_WORDS = 8 * BANK + 8  # of the state: the bank, a copy of it, and one more than the last path that asked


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


@functools.cache
def ziggurat(is_normal: bool) -> Ziggurat:
    return _ziggurat(2, math.sqrt(math.pi / 2)) if is_normal else _ziggurat(1, 1.0)


def split_mix(seed: Any, index: Any) -> Any:
    """Any term of the SplitMix64 sequence that starts at `seed`."""
    z = seed + (index + 1) * 0x9E3779B97F4A7C15
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9
    z = (z ^ (z >> 27)) * 0x94D049BB133111EB
    return z ^ (z >> 31)


def next_two(generators: Pointer, width: int = 1) -> list[Value]:
    """Two words from each of the neighbouring generators that start at this place in the bank."""
    places, words = [Span(k * BANK, width) for k in range(4)], []
    s0, s1, s2, s3 = (generators[place] for place in places)
    for _ in range(2):
        words.append((((s0 + s3) << 23) | ((s0 + s3) >> 41)) + s0)
        t2, t3 = s2 ^ s0, s3 ^ s1
        s0, s1, s2, s3 = s0 ^ t3, s1 ^ t2, t2 ^ (s1 << 17), (t3 << 45) | (t3 >> 19)
    for place, word in zip(places, (s0, s1, s2, s3), strict=True):
        generators[place] = word
    return words


def _one_to_two(word: Value) -> Number:
    """A uniform on [1, 2), from the top 52 bits."""
    return ((word >> 12) | vmath.ONE).view("double")


def leftover(is_normal: bool, generator: Pointer) -> Number:
    """A draw from what the rectangles leave: a uniform point of a box, or of the tail's cover, that is under f."""
    z, result = ziggurat(is_normal), Variable(math.nan)
    xs, ys, shares, guide = (data() + table(each) for each in (z.x, z.y, z.shares, z.guide))
    for _ in as_long_as(lambda: result.value != result.value):
        (choice, sign), (first, second) = next_two(generator), next_two(generator)
        w, u, v = _one_to_two(choice) - 1.0, 2.0 - _one_to_two(first), _one_to_two(second) - 1.0
        box = Variable(guide[w * LAYERS].to("i64"))
        for _ in as_long_as(lambda box=box, w=w: shares[box.value] <= w):  # type: ignore[misc]
            box.value += 1
        k = box.value
        x = where(k > 0, xs[k] + u * (xs[k - 1] - xs[k]), z.x[0] - vmath.log_of_normal(u) / z.slope)
        y = where(k > 0, ys[k - 1] + v * (ys[k] - ys[k - 1]), v * u * z.y[0])
        with when(y < vmath.exp(-0.5 * x * x if is_normal else -x)):
            result.value = where(sign < 0, -x, x) if is_normal else x
    return result.value


def _row(is_normal: bool, generators: Pointer, is_second: Number, target: Pointer) -> None:
    """LANES generators each make two draws, of which the first or the second is kept."""
    widths, words = ziggurat(is_normal).widths, next_two(generators, LANES)
    layers = [word & LAYERS - 1 for word in words]
    uniform = _one_to_two(where(is_second, words[1], words[0]))
    width = (data() + table(widths))[where(is_second, layers[1], layers[0])]
    target[0] = ((uniform - 1.5) * 2.0 if is_normal else uniform - 1.0) * width
    missing = [layer >= int(np.isfinite(widths).sum()) for layer in layers]
    with when(any_lane(missing[0] | missing[1]), rarely=True):
        for turn in loop(2):
            for lane in lanes_of(where(turn == 0, *missing)):
                x = leftover(is_normal, generators + lane)
                with when((turn == 1) == is_second):
                    target.of("double")[lane] = x


@Kernel
def _next_rows(state: Pointer, path: Value, row: Value, steps: Value, normals: Value, exponentials: Value) -> None:
    """The first half of a tile runs on a copy of the generators, so that the second half can run them again."""
    bank, targets = (state + OWN).of("i64"), sources.rooms(state, _WORDS)
    own, is_second = bank + ((path & 2 * BANK - TILE) / 2 + (path & TILE // 2 - 1)), (path & TILE // 2) != 0
    with when(bank[8 * BANK] != path + 1):
        bank[8 * BANK] = path + 1
        for word in range(4):
            own[Span((4 + word) * BANK, LANES)] = own[Span(word * BANK, LANES)]
    generators = own + where(is_second, 0, 4 * BANK)
    for step in loop(steps):
        for k in loop(normals):
            _row(True, generators, is_second, targets[0] + (step * normals + k))
        with when(exponentials != 0):
            _row(False, generators, is_second, targets[1] + step)
    for kind, target in enumerate(targets):
        sources.announce(state, kind, target)


@Kernel
def _fill(state: Pointer, target: Pointer, count: Value) -> None:
    state.of("i64")[OWN + 8 * BANK] = 0
    for path in loop(count, step=LANES):
        _next_rows.within(state, path, 0, 1, 1, 0)
        target[Span(path, LANES)] = sources.rooms(state, _WORDS)[0][0]


def source(entropy: np.random.SeedSequence, rows: int) -> Source:
    """Each of four words of the seed starts a SplitMix64 sequence along the bank."""
    bank = split_mix(entropy.generate_state(4, np.uint64)[:, None], np.arange(BANK, dtype=np.uint64))
    return Source(_next_rows, sources.new_state(bank.tobytes().ljust(8 * _WORDS, b"\0"), rows))


def normals(entropy: np.random.SeedSequence) -> Callable[[int], Floats]:
    """A function that gives the next normals of a stream."""
    state = source(entropy, 1).state

    def draw(count: int) -> Floats:
        z = np.empty(count + -count % (2 * BANK))
        _fill(state, z, len(z))
        return z[:count]

    return draw
