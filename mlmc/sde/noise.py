"""The noise of the steps, how the fine steps' noise adds up to a coarse step's, and the times of jumps.

With m Brownian motions a step has m rows for the increments ΔW. If the payoff asks for them, m more are for the areas
I = ∫(W − its chord) dt. They are kept in units of the finest step h, which are √h and √(h³/12).
"""

import math
from collections.abc import Callable

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.control import UNROLLED, as_long_as, loop, unrolled, when
from mlmc.compiler.memory import Pointer, Span, Variable, data, stored
from mlmc.compiler.values import LANES, Value, any_lane, as_value, vector, where
from mlmc.sde.grid import Path


def correlate(target: Pointer, normals: Pointer, count: Value, loadings: Floats) -> None:
    """Multiply each of `count` sets of independent normals by the loadings."""
    (motions, rank), weights = loadings.shape, data() + stored(loadings)
    lengths = data() + stored([np.flatnonzero(row)[-1] + 1 for row in loadings])  # a Cholesky factor is triangular
    for k in loop(count):
        z = normals + k * rank
        for i in unrolled(motions):
            if motions <= UNROLLED:
                target[k * motions + i] = sum(weights[i * rank + j] * z[j] for j in range(rank) if loadings[i, j])
                continue
            total = Variable(0.0, width=LANES)
            for j in loop(lengths[i].to("i64")):
                total.value += weights[i * rank + j] * z[j]
            target[k * motions + i] = total.value


def add_up(
    target: Pointer, source: Pointer, count: Value, carried: Pointer, phase: Value, path: Path, motions: int, kinds: int
) -> tuple[Value, Value]:
    """The noise of a path's steps, from that of `count` shorter ones. Gives the count of whole steps, and a phase.

    The sums are ΔW = Σ ΔW_k and I = Σ I_k + h ((M − 1)/2 − k) ΔW_k. `carried` holds them for a step that so far has
    `phase` of its parts. The target may be the source.
    """
    made, parts = Variable(0, "i64"), Variable(0, "i64")
    unit = (path.stride.to("double") / path.ratio) * math.sqrt(12.0)
    for i in range(1) if motions == 1 else loop(motions):
        rows = [i + kind * motions for kind in range(kinds)]
        sums, made.value, parts.value = [Variable(carried[row]) for row in rows], 0, phase
        for k in loop(count):
            terms = [source[k * (kinds * motions) + row] for row in rows]
            if kinds == 2:
                terms[1] += unit * ((path.ratio - 1 - 2 * parts.value).to("double") * 0.5) * terms[0]
            for total, term in zip(sums, terms, strict=True):
                total.value += term
            parts.value += 1
            with when(parts.value == path.ratio):
                for row, total in zip(rows, sums, strict=True):
                    target[made.value * (kinds * motions) + row], total.value = total.value, 0.0
                made.value, parts.value = made.value + 1, 0
        for row, total in zip(rows, sums, strict=True):
            carried[row] = total.value
    return made.value, parts.value


def most_jumps(mean: float) -> int:
    """A count that a Poisson variable of this mean passes with a probability below 1e-16, by Chernoff's bound."""
    count = math.floor(mean) + 1
    while mean and count * math.log(count / mean) - count + mean < 37:
        count += 1
    return count


def draw_jumps(
    jumps: Pointer, draw: Callable[..., tuple[Pointer, Pointer]], row: Value, rate: Value, most: Value, maturity: Value
) -> Value:
    """The jumps of LANES paths, which all levels share. Gives the time of the first.

    Entry k of a lane is a pair: the normal of jump k, and the time of the jump after it. From `row` on, the source
    gives each jump's normal, and the exponential that sets the wait for it.
    """
    time, normal, k = Variable(0.0, width=LANES), Variable(0.0, width=LANES), Variable(0, "i64")
    pairs, order = jumps.of("double", 2 * LANES), [lane + side for lane in range(LANES) for side in (0, LANES)]
    for _ in as_long_as(lambda: any_lane(time.value <= maturity)):
        z, wait = draw(row + 2 * where(k.value < most, k.value, most - 1), 1, 1, 1)
        time.value = where(k.value < most, time.value + wait[0] * (1.0 / rate), math.inf)
        pairs[k.value] = normal.value.shuffled(order, time.value)
        normal.value, k.value = z[0], k.value + 1
    return pairs[0].shuffled(range(1, 2 * LANES, 2))  # type: ignore[no-any-return]


def next_jump(jumps: Pointer, lanes: Span, count: Value) -> tuple[Value, Value]:
    """After so many jumps in each of these lanes: the normal of the last, and the time of the next."""
    offsets = vector([as_value(2 * lane, "i32") for lane in range(lanes.width)], lanes.width)
    pairs: Pointer = jumps.of("double") + 2 * lanes.start
    return pairs.pairs(count.to("i32") * (2 * LANES) + offsets)
