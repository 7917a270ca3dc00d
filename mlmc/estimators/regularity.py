"""Where the rates of convergence begin to hold, judged from the sizes of the corrections.

A few samples say little about the mean of a correction, but they measure its root mean square well, and that bounds
the mean. Two signs show a grid to be too coarse. Its correction varies more than the value itself, because the scheme
is unstable there. Or a finer level's correction is larger than its own, because it has missed a feature of the problem.
"""

from collections.abc import Sequence

import numpy as np

from mlmc.base.checks import Floats
from mlmc.samplers.moments import Moments

_RISE = 4.0  # a mean square that is this many times what the coarser levels allow has risen
_SLOWEST_FALL = 0.5  # the least rate at which mean squares fall; that of a barrier or a digital payoff
_ROUNDING = 1e-5  # the part of a size that may be mere rounding
_BINOMIAL = np.array([1.0, 4.0, 6.0, 4.0, 1.0])


class Sizes:
    """Of the levels from `first` on. Arrays have a row for each level, and a column for each output."""

    def __init__(self, moments: Sequence[Moments], first: int, first_is_coupled: bool) -> None:
        self._first, self._first_is_coupled = first, first_is_coupled
        sums = np.array([level.state for level in moments])
        n, mean = sums[..., 0, 0], sums[..., 1, 0]
        second, third, fourth = (sums[..., order, 0] / n for order in (2, 3, 4))
        self.mean_fine = mean + sums[..., 0, 1]
        self.variance = second  #: of the correction
        self.variance_fine = np.maximum(second + (2 * sums[..., 1, 1] + sums[..., 0, 2]) / n, 0.0)
        self.variance_fine[self.variance_fine < 1e-9 * second] = 0.0  # lost to rounding beside an exploding coarse path
        self.square = second + mean**2
        self._doubt = _doubt(second, fourth, n)
        self._doubt_fine = _doubt(self.variance_fine, sums[..., range(5), range(4, -1, -1)] @ _BINOMIAL / n, n)
        self._doubt_square = _doubt(self.square, fourth + mean * (4 * third + mean * (6 * second + mean**2)), n)

    @property
    def rounding(self) -> Floats:
        """For each output, a size of correction that may be mere rounding."""
        size: Floats = _ROUNDING * (np.abs(self.mean_fine[-1]) + np.sqrt(self.variance_fine[-1]))
        return size

    def last_unstable(self, negligible: Floats, suspects: int = 0) -> int | None:
        """The last level whose correction varies more than the value does, there or one level further on.

        That must be so beyond doubt, except on the first `suspects` levels, which follow an unstable one.
        """
        is_suspect = np.arange(len(self.variance))[:, None] < suspects
        doubt, doubt_fine = np.where(is_suspect, 1.0, [self._doubt, self._doubt_fine])
        varies = self.variance_fine > (_ROUNDING * negligible) ** 2  # if not, the level has seen none of its events
        value = np.where(varies, self.variance_fine * doubt_fine, np.inf)
        value[:-1] = np.minimum(value[:-1], value[1:])
        correction = self.variance / doubt
        correction[0] *= self._first_is_coupled
        # On the first level in use, only the fine values may have had enough samples to meet a rare explosion.
        spread = np.maximum(correction, self.variance_fine / self._doubt_fine / _RISE)
        return self._last((spread > value) & (spread > negligible**2))

    def last_rise(self, refinement: int, negligible: Floats) -> int | None:
        """The last level whose correction is far larger than those of all the levels before it allow."""
        fall = float(refinement) ** (-_SLOWEST_FALL * np.arange(len(self.square)))[:, None]
        allowed = np.maximum.accumulate(self.square[1:] / fall[1:]) * fall[1:]
        risen = np.zeros_like(self.square, dtype=bool)
        least = (self.square / self._doubt_square)[2:]
        risen[2:] = (least > _RISE * allowed[:-1]) & (least > negligible**2)
        return self._last(risen)

    def _last(self, found: np.typing.NDArray[np.bool_]) -> int | None:
        levels = np.flatnonzero(found.any(axis=1))
        return self._first + int(levels[-1]) if levels.size else None


def _doubt(second: Floats, fourth: Floats, n: Floats) -> Floats:
    """The factor by which a second moment may be off: three standard errors, and more if a few events make it up."""
    divisor = np.where(second > 0, second, np.inf)
    relative = np.clip((fourth / divisor / divisor - 1) / n, 0.0, 1.0)
    factor: Floats = np.exp(3 * np.sqrt(relative) + 2 * relative + 2 / n)
    return factor
