"""The one accumulator: centred moments of d = fine − coarse and c = coarse, to fourth order.

Working with d and c, each centred, means that nothing cancels when fine and coarse are nearly equal or far from zero.

The state of one output is a 5 × 5 array S, with S[i, j] = Σ (d − d̄)^i (c − c̄)^j for i + j ≤ 4. So S[0, 0] is the count.
The two first-order sums are zero by definition, and their places hold the means d̄ and c̄.
"""

import math
from dataclasses import dataclass

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.jit import helper, inlined, kernel, reduction

BLOCK = 4096  # samples reduced at a time, in cache
_BINOMIAL = np.array([[math.comb(n, k) for k in range(5)] for n in range(5)], dtype=float)


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of some samples, for each of k outputs. Adding two gives the moments of both sets together."""

    state: Floats  # shape (k, 5, 5)

    @classmethod
    def of(cls, fine: Floats, coarse: Floats) -> "Moments":
        """From values of shape (n,) or (n, k)."""
        fine, coarse = (np.ascontiguousarray(np.atleast_2d(values.T), dtype=float) for values in (fine, coarse))
        return cls(_reduce(fine, coarse))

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
        return Moments(_merged(self.state, other.state))

    @property
    def n(self) -> int:
        return int(self.state.item(0))

    @property
    def outputs(self) -> int:
        return len(self.state)

    def pooled(self, outputs: slice) -> "Moments":
        """Of one output, whose samples are those of all these outputs."""
        return Moments(_pooled(np.ascontiguousarray(self.state[outputs]))) if self.n else Moments.zeros()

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


@helper
def _shift_onto(total: Floats, part: Floats, by_d: float, by_c: float) -> None:
    """Add `part`'s sums to `total`, moved to another centre by the binomial theorem."""
    for i in range(5):
        for j in range(5 - i):
            moved, power_d = 0.0, 1.0
            for a in range(i, -1, -1):
                power_c = 1.0
                for b in range(j, -1, -1):
                    if a + b != 1:
                        moved += _BINOMIAL[i, a] * _BINOMIAL[j, b] * part[a, b] * power_d * power_c
                    power_c *= by_c
                power_d *= by_d
            total[i, j] += moved


@helper
def _merge(state: Floats, other: Floats) -> None:
    """The pairwise update: `state` becomes the moments of both sets."""
    share = other[0, 0] / (state[0, 0] + other[0, 0])
    gap_d, gap_c = other[1, 0] - state[1, 0], other[0, 1] - state[0, 1]
    total = np.zeros((5, 5))
    if share < 1:
        _shift_onto(total, state, -share * gap_d, -share * gap_c)
        _shift_onto(total, other, (1 - share) * gap_d, (1 - share) * gap_c)
    else:
        _shift_onto(total, other, 0.0, 0.0)
    total[1, 0], total[0, 1] = state[1, 0] + share * gap_d, state[0, 1] + share * gap_c
    for i in range(5):
        for j in range(5):
            state[i, j] = total[i, j]


@inlined
def _from_centre(fine: float, coarse: float, centre_d: float, centre_c: float) -> tuple[float, float]:
    """Apart from the sums that use it, since they may be reordered and this must not."""
    return (fine - coarse) - centre_d, coarse - centre_c


@reduction
def _means(fine: Floats, coarse: Floats) -> tuple[float, float, bool]:
    """d̄, c̄, and whether c varies. Measured from the first sample, a constant has exactly its value for its mean."""
    origin_d, origin_c = fine[0] - coarse[0], coarse[0]
    sum_d = sum_c = spread_c = 0.0
    for i in range(fine.size):
        x, y = _from_centre(fine[i], coarse[i], origin_d, origin_c)
        sum_d, sum_c, spread_c = sum_d + x, sum_c + y, spread_c + abs(y)
    return origin_d + sum_d / fine.size, origin_c + sum_c / fine.size, spread_c != 0.0


@reduction
def _sums_of_d(s: Floats, fine: Floats, coarse: Floats) -> None:
    mean_d, mean_c, s20, s30, s40 = s[1, 0], s[0, 1], 0.0, 0.0, 0.0
    for i in range(fine.size):
        x, _ = _from_centre(fine[i], coarse[i], mean_d, mean_c)
        xx = x * x
        s20, s30, s40 = s20 + xx, s30 + xx * x, s40 + xx * xx
    s[2, 0], s[3, 0], s[4, 0] = s20, s30, s40


@reduction
def _sums_with_c(s: Floats, fine: Floats, coarse: Floats) -> None:
    mean_d, mean_c = s[1, 0], s[0, 1]
    s11 = s02 = s21 = s12 = s03 = s31 = s22 = s13 = s04 = 0.0
    for i in range(fine.size):
        x, y = _from_centre(fine[i], coarse[i], mean_d, mean_c)
        xy, yy = x * y, y * y
        xxy = x * xy
        s11, s02, s21, s12, s03 = s11 + xy, s02 + yy, s21 + xxy, s12 + x * yy, s03 + y * yy
        s31, s22, s13, s04 = s31 + x * xxy, s22 + xy * xy, s13 + xy * yy, s04 + yy * yy
    s[1, 1], s[0, 2], s[2, 1], s[1, 2], s[0, 3] = s11, s02, s21, s12, s03
    s[3, 1], s[2, 2], s[1, 3], s[0, 4] = s31, s22, s13, s04


@helper
def accumulate(state: Floats, fine: Floats, coarse: Floats) -> None:
    """Take these samples into one output's state."""
    for start in range(0, fine.size, BLOCK):
        f, c, block = fine[start : start + BLOCK], coarse[start : start + BLOCK], np.zeros((5, 5))
        block[0, 0] = f.size
        block[1, 0], block[0, 1], c_varies = _means(f, c)
        _sums_of_d(block, f, c)
        if c_varies:  # it does not on level 0, which has the most samples
            _sums_with_c(block, f, c)
        _merge(state, block)


@kernel
def _reduce(fine: Floats, coarse: Floats) -> Floats:
    state = np.zeros((len(fine), 5, 5))
    for k in range(len(fine)):
        accumulate(state[k], fine[k], coarse[k])
    return state


@kernel
def _merged(first: Floats, second: Floats) -> Floats:
    state = first.copy()
    for k in range(len(state)):
        _merge(state[k], second[k])
    return state


@kernel
def _pooled(states: Floats) -> Floats:
    state = states[:1].copy()
    for k in range(1, len(states)):
        _merge(state[0], states[k])
    return state
