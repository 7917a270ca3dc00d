"""The one accumulator: centred moments of d = fine − coarse and c = coarse, to fourth order.

Working with d and c, each centred, means that nothing cancels when fine and coarse are nearly equal or far from zero.

The state of one output is a 5 × 5 array S, with S[i, j] = Σ (d − d̄)^i (c − c̄)^j for i + j ≤ 4. So S[0, 0] is the count.
The two first-order sums are zero by definition, and their places hold the means d̄ and c̄.
"""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.control import loop, spans, when
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Span, Variable, on_stack
from mlmc.compiler.values import Number, Value, where

BLOCK = 1024  # samples reduced at a time, in cache
_BINOMIAL = np.array([[math.comb(n, k) for k in range(5)] for n in range(5)], dtype=float)
_ORDERS = [(i, j) for i in range(5) for j in range(5 - i) if i + j > 1]


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of some samples, for each of k outputs. Adding two gives the moments of both sets together."""

    state: Floats  # shape (k, 5, 5)

    @classmethod
    def of(cls, fine: Floats, coarse: Floats) -> "Moments":
        """From values of shape (n,) or (n, k)."""
        fine, coarse = (np.ascontiguousarray(np.atleast_2d(values.T), dtype=float) for values in (fine, coarse))
        if fine.shape != coarse.shape:
            raise ValueError(f"fine values of shape {fine.shape} need coarse ones of that shape; got {coarse.shape}")
        state = np.zeros((len(fine), 5, 5))
        has_coarse = coarse[:, :1].any() or np.count_nonzero(coarse.view(np.int64))
        accumulate(state, fine, coarse if has_coarse else 0, *fine.shape, fine.shape[1])
        return cls(state)

    @classmethod
    def zeros(cls, n: int = 0, outputs: int = 1) -> "Moments":
        """Of n samples that are all zero."""
        state = np.zeros((outputs, 5, 5))
        state[:, 0, 0] = n
        return cls(state)

    def __add__(self, other: "Moments") -> "Moments":
        if self.n == 0 or other.n == 0:
            return self if self.n else other
        if self.outputs != other.outputs:
            raise ValueError(f"cannot merge the moments of {self.outputs} outputs with those of {other.outputs}")
        state = np.array(self.state, dtype=float, order="C")
        _merge(state, np.ascontiguousarray(other.state, dtype=float), len(state), 25)
        return Moments(state)

    @property
    def n(self) -> int:
        return int(self.state.item(0))

    @property
    def outputs(self) -> int:
        return len(self.state)

    def pooled(self, outputs: slice) -> "Moments":
        """Of one output, whose samples are those of all these outputs."""
        total, states = Moments.zeros(), np.ascontiguousarray(self.state[outputs], dtype=float)
        _merge(total.state, states, len(states) if self.n else 0, 0)
        return total

    def of_fine(self) -> "Moments":
        """As if every coarse value were zero. Only in this form can they be merged with fine values drawn alone."""
        state = np.zeros_like(self.state)
        for order in range(5):
            state[:, order, 0] = sum(_BINOMIAL[order, j] * self.state[:, order - j, j] for j in range(order + 1))
        state[:, 2, 0] = np.maximum(state[:, 2, 0], 0.0)
        return Moments(state)

    def means(self, theta: float) -> Floats:
        """The mean of fine − θ coarse, for every output."""
        return self.state[:, 1, 0] + (1 - theta) * self.state[:, 0, 1]

    def covariance(self, output: int = 0) -> tuple[float, float, float]:
        """Var d, Cov(d, c) and Var c."""
        s, degrees = self.state[output], max(self.n - 1, 1)
        return s.item(2, 0) / degrees, s.item(1, 1) / degrees, s.item(0, 2) / degrees

    def describe(self, theta: float, output: int = 0) -> tuple[float, float, float]:
        """The mean, sample variance and kurtosis of fine − θ coarse. With no variance, the kurtosis is given as 0."""
        s, t = self.state[output].tolist(), 1 - theta
        mean = s[1][0] + t * s[0][1]
        second = s[2][0] + t * (2 * s[1][1] + t * s[0][2])
        if second <= 1e-13 * (s[2][0] + t * t * s[0][2]):  # nothing but rounding is left
            return mean, 0.0, 0.0
        fourth = s[4][0] + t * (4 * s[3][1] + t * (6 * s[2][2] + t * (4 * s[1][3] + t * s[0][4])))
        n = s[0][0]
        return mean, second / (n - 1), min(max(n * fourth / second / second, 1.0), n)


def _shifted(sums: dict[tuple[int, int], Number], by_d: Number, by_c: Number) -> list[Number]:
    """The sums of the `_ORDERS` about another centre, by the binomial theorem. Those that are not given are zero."""
    d, c = ([math.prod([by] * power) for power in range(5)] for by in (by_d, by_c))
    return [
        sum(
            x * (d[i - a] * c[j - b]) * (math.comb(i, a) * math.comb(j, b))
            for (a, b), x in sums.items()
            if a <= i and b <= j
        )
        for i, j in _ORDERS
    ]


def _central(state: Pointer) -> dict[tuple[int, int], Number]:
    return {(i, j): state[5 * i + j] for i, j in [(0, 0), *_ORDERS]}


@functools.partial(Kernel, is_brief=True)
def _merge(states: Pointer, others: Pointer, count: Value, stride: Value) -> None:
    """The pairwise update, of each state with one of the others. With a stride of 0, one state takes them all."""
    for k in loop(count):
        state, other = states + k * stride, others + k * 25
        share = other[0] / (state[0] + other[0])
        gaps = other[5] - state[5], other[1] - state[1]
        first = _shifted(_central(state), *(where(share < 1, -share * gap, 0.0) for gap in gaps))
        second = _shifted(_central(other), *((1 - share) * gap for gap in gaps))
        for (i, j), a, b in zip(_ORDERS, first, second, strict=True):
            state[5 * i + j] = a + b
        state[0], state[5], state[1] = state[0] + other[0], state[5] + share * gaps[0], state[1] + share * gaps[1]


def _sums(count: Value, width: int, size: int, terms: Callable[[Span], list[Number]]) -> list[Number]:
    """Of `size` kinds of term. Each is added up in `width` lanes, so that no addition waits for the last."""
    totals = {lanes: [Variable(0.0, width=lanes) for _ in range(size)] for lanes in (width, 1)}
    for span in spans(count, width):
        for total, term in zip(totals[span.width], terms(span), strict=True):
            total.value += term
    return [lanes.value.across_lanes() + rest.value for lanes, rest in zip(totals[width], totals[1], strict=True)]


def _reduce(block: Pointer, state: Pointer, fine: Pointer, coarse: Pointer | None, count: Value) -> None:
    """The sums are taken about the means so far, where there are enough samples for those to be near the final ones.

    Otherwise a first pass finds the block's means. It measures from the first sample, so that a constant has exactly
    its value for its mean.
    """

    def centred(i: Number, centres: list[Number]) -> list[Number]:
        values = [fine[i] - coarse[i], coarse[i]] if coarse else [fine[i]]
        return [x - centre for x, centre in zip(values, centres, strict=False)]

    def powers(span: Span) -> list[Number]:
        values = centred(span, centres)
        factors = [values[:1] * i + values[1:] * j for i, j in orders]
        return [math.prod(each[:2]) * math.prod(each[2:]) for each in factors]

    origins, orders = centred(0, [0.0, 0.0]), [(i, j) for i, j in [(1, 0), (0, 1), *_ORDERS] if coarse or not j]
    means = [Variable(state[place]) for place in (5, 1)[: len(origins)]]
    with when(state[0] < count):
        totals = _sums(count, 16, len(origins), lambda span: centred(span, origins))
        for mean, origin, total in zip(means, origins, totals, strict=True):
            mean.value = origin + total / count
    centres = [mean.value for mean in means]
    sums = dict(zip(orders, _sums(count, 4 if coarse else 8, len(orders), powers), strict=True))
    gaps = [sums.get(order, 0) / count.to("double") for order in ((1, 0), (0, 1))]
    block[0], block[5], block[1] = count, centres[0] + gaps[0], centres[1] + gaps[1] if coarse else 0.0
    for (i, j), total in zip(
        _ORDERS, _shifted(sums | {(0, 0): block[0]}, -gaps[0], -gaps[1] if coarse else 0), strict=True
    ):
        block[5 * i + j] = total


@Kernel
def accumulate(states: Pointer, fine: Pointer, coarse: Pointer, outputs: Value, n: Value, stride: Value) -> None:
    """Take n samples into each output's state. Their rows start `stride` apart. `coarse` may be 0, if all of it is."""
    block = on_stack(25)
    for k in loop(outputs):
        for start in loop(n, step=BLOCK):
            state, first, count = states + k * 25, k * stride + start, where(n - start < BLOCK, n - start, BLOCK)
            with when(coarse.address == 0):
                _reduce(block, state, fine + first, None, count)
            with when(coarse.address != 0):
                _reduce(block, state, fine + first, coarse + first, count)
            _merge.within(state, block, 1, 0)
