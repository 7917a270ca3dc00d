"""The pilot run of importance sampling. It fits a tilt, and refuses one whose weights are degenerate."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import SamplerError
from mlmc.reduction.transforms import Tilt

_ROUNDS = 5
_MIN_SCALE = 0.9  # of a fitted scale. Below √¾ the fourth moment can be infinite, and the error bar with it
_MAX_WIDENING = 4.0
_SHIFT_MULTIPLES = (0.0, 0.25, 0.5, 0.7, 0.85, 1.0, 1.1)
_MIN_HITS = 10  # draws whose value is not zero
_MAX_MOMENT_RATIO = 100.0  # the factor by which a tilt may raise the second moment
_MIN_EFFECTIVE = 0.015  # the least effective sample size, as a fraction of that without the weights

#: Draws under a tilt: their first coordinates, a column for each, and the size of the value at each.
PilotRound = Callable[[Tilt], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class ImportancePilot:
    """The settings of the pilot run. A shift or scale of None is fitted."""

    shift: Floats | None
    scale: Floats | None
    pilot: int  #: draws in a round

    @property
    def draws(self) -> int:
        return self.pilot * (2 + _ROUNDS * (self.shift is None or self.scale is None))

    def fit(self, draw_round: PilotRound, factors: int) -> Tilt:
        plain = Tilt(np.zeros(factors), np.ones(factors))
        tilt = Tilt(
            plain.shift if self.shift is None else self.shift, plain.scale if self.scale is None else self.scale
        )
        if self.shift is None or self.scale is None:
            tilt = self._cross_entropy(draw_round, tilt)
        _refuse_collapse(tilt, draw_round(tilt), draw_round(plain))
        return tilt

    def _cross_entropy(self, draw_round: PilotRound, tilt: Tilt) -> Tilt:
        """The cross-entropy method (Rubinstein and Kroese, 2004): match the moments of the optimal density.

        That density is proportional to |value| times the normal one. While nonzero values are rare, the scale is
        widened. All rounds are pooled, as draws from the mixture of their tilts, so that a later round cannot lose
        one of two regions that matter.
        """
        widening, trials, z, sizes = 1.0, [], np.empty((len(tilt.shift), 0)), np.empty(0)
        for _ in range(_ROUNDS):
            trials.append(Tilt(tilt.shift, tilt.scale * widening))
            new_z, new_sizes = draw_round(trials[-1])
            z, sizes = np.hstack([z, new_z[:, new_sizes > 0]]), np.concatenate([sizes, new_sizes[new_sizes > 0]])
            if len(sizes) < (max(_MIN_HITS, len(z)) if widening < _MAX_WIDENING else 1):
                widening *= 2
                continue
            logs = np.log(sizes) - np.logaddexp.reduce([-trial.log_ratio(z) for trial in trials])
            weights = _tempered(logs, min(len(sizes) / 2, self.pilot / 20))
            shift = np.einsum("jn,n->j", z, weights) if self.shift is None else self.shift
            deviation = np.sqrt(np.einsum("jn,n->j", (z - shift[:, None]) ** 2, weights))
            tilt, widening = Tilt(shift, np.maximum(deviation, _MIN_SCALE) if self.scale is None else self.scale), 1.0
            if self.shift is None:
                tilt = _best_multiple(tilt, z, logs + np.log(sizes))
        return tilt


def _best_multiple(tilt: Tilt, z: Floats, log_squares: Floats) -> Tilt:
    """The multiple of the shift with the least second moment. It is small if values lie in several directions."""
    tilts = [Tilt(multiple * tilt.shift, tilt.scale) for multiple in _SHIFT_MULTIPLES]
    return min(tilts, key=lambda other: np.logaddexp.reduce(log_squares + other.log_ratio(z)))


def _effective_size(weights: Floats) -> float:
    """The effective sample size (Σw)² / Σw²: the number of equal weights that give a mean as precise."""
    if not weights.any():
        return 0.0
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / (weights @ weights))


def _tempered(logs: Floats, least: float) -> Floats:
    """Weights that sum to 1, raised to a power below 1 until their effective sample size is `least` or more."""
    weights = np.exp(logs - logs.max())
    while _effective_size(weights) < least:
        logs = 0.7 * logs
        weights = np.exp(logs - logs.max())
    normalised: Floats = weights / weights.sum()
    return normalised


def _refuse_collapse(tilt: Tilt, tilted: tuple[Floats, Floats], plain: tuple[Floats, Floats]) -> None:
    """Tilted draws rarely land where the weights are huge. Untilted draws do, so the check uses both."""
    z, sizes = (np.concatenate(pair, axis=-1) for pair in zip(tilted, plain, strict=True))
    if not sizes.any():
        return
    n, sizes, ratio = len(tilted[1]), sizes / sizes.max(), np.exp(np.clip(tilt.log_ratio(z), -300, 300))
    squares = sizes**2 * ratio / (1 + ratio)  # weighed as draws from the even mixture of the two densities
    effective, unweighted = _effective_size(sizes[:n] * ratio[:n]), _effective_size(sizes[:n])
    if squares @ ratio > _MAX_MOMENT_RATIO * squares.sum():
        symptom = f"it raises the mean square of a sample over {_MAX_MOMENT_RATIO:g} times"
    elif np.count_nonzero(sizes[n:]) < _MIN_HITS and effective < _MIN_EFFECTIVE * unweighted:
        symptom = f"{n:,} draws count for only {effective:.1f}"
    else:
        return
    raise SamplerError(
        f"the importance weights collapse onto a few samples, so no error bar could be trusted: with a shift of length "
        f"{np.linalg.norm(tilt.shift):.3g} and scales up to {tilt.scale.max():.3g}, {symptom}. "
        "Move the shift toward 0 and the scale toward 1, or leave them to shift='pilot' with a larger pilot"
    )
