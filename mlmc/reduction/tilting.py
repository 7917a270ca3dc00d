"""The pilot of importance sampling. It finds a tilt, and refuses one whose weights collapse."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import SamplerError
from mlmc.reduction.moves import Tilt

_ROUNDS = 5
_NARROWEST = 0.9  # of a fitted scale. Below √¾ the fourth moment can be infinite, and the error bar with it
_WIDEST_SEARCH = 4.0
_STRETCHES = (0.0, 0.25, 0.5, 0.7, 0.85, 1.0, 1.1)
_MIN_HITS = 10
_MAX_HARM = 100.0  # the factor by which a tilt may raise the second moment
_MIN_EFFECTIVE = 0.015

#: Draws under a tilt: their first coordinates, a column for each, and the size of the value at each.
ChunkFingerprint = Callable[[Tilt], tuple[Floats, Floats]]


@dataclass(frozen=True, eq=False)
class Tilting:
    """What is asked for. A shift or scale of None is left to the pilot."""

    shift: Floats | None
    scale: Floats | None
    pilot: int  #: draws in a round

    @property
    def draws(self) -> int:
        return self.pilot * (2 + _ROUNDS * (self.shift is None or self.scale is None))

    def tilt(self, probe: ChunkFingerprint, factors: int) -> Tilt:
        plain = Tilt(np.zeros(factors), np.ones(factors))
        tilt = Tilt(
            plain.shift if self.shift is None else self.shift, plain.scale if self.scale is None else self.scale
        )
        if self.shift is None or self.scale is None:
            tilt = self._cross_entropy(probe, tilt)
        _refuse_collapse(tilt, probe(tilt), probe(plain))
        return tilt

    def _cross_entropy(self, probe: ChunkFingerprint, tilt: Tilt) -> Tilt:
        """Match the moments of the ideal density, |value| times the normal one. Search wider while values are rare.

        The draws of all rounds are pooled, as draws from the mixture of their tilts. So a round cannot forget one of
        two directions in which the values lie.
        """
        search, trials, z, sizes = 1.0, [], np.empty((len(tilt.shift), 0)), np.empty(0)
        for _ in range(_ROUNDS):
            trials.append(Tilt(tilt.shift, tilt.scale * search))
            new_z, new_sizes = probe(trials[-1])
            z, sizes = np.hstack([z, new_z[:, new_sizes > 0]]), np.concatenate([sizes, new_sizes[new_sizes > 0]])
            if len(sizes) < (max(_MIN_HITS, len(z)) if search < _WIDEST_SEARCH else 1):
                search *= 2
                continue
            logs = np.log(sizes) - np.logaddexp.reduce([-trial.log_ratio(z) for trial in trials])
            weights = _tempered(logs, min(len(sizes) / 2, self.pilot / 20))
            shift = np.einsum("jn,n->j", z, weights) if self.shift is None else self.shift
            deviation = np.sqrt(np.einsum("jn,n->j", (z - shift[:, None]) ** 2, weights))
            tilt, search = Tilt(shift, np.maximum(deviation, _NARROWEST) if self.scale is None else self.scale), 1.0
            if self.shift is None:
                tilt = _stretched(tilt, z, logs + np.log(sizes))
        return tilt


def _stretched(tilt: Tilt, z: Floats, log_squares: Floats) -> Tilt:
    """The multiple of the shift with the least mean square. Where values lie in several directions, it is small."""
    tilts = [Tilt(stretch * tilt.shift, tilt.scale) for stretch in _STRETCHES]
    return min(tilts, key=lambda other: np.logaddexp.reduce(log_squares + other.log_ratio(z)))


def _effective_size(weights: Floats) -> float:
    """How many equal weights would give a mean as precise."""
    if not weights.any():
        return 0.0
    weights = weights / weights.max()
    return float(weights.sum() ** 2 / (weights @ weights))


def _tempered(logs: Floats, least: float) -> Floats:
    """Weights that sum to 1, flattened until they count for at least so many."""
    weights = np.exp(logs - logs.max())
    while _effective_size(weights) < least:
        logs = 0.7 * logs
        weights = np.exp(logs - logs.max())
    normalised: Floats = weights / weights.sum()
    return normalised


def _refuse_collapse(tilt: Tilt, tilted: tuple[Floats, Floats], plain: tuple[Floats, Floats]) -> None:
    """A run cannot see the rare, huge weights that it misses. Plain draws can, since they land where those are."""
    z, sizes = (np.concatenate(pair, axis=-1) for pair in zip(tilted, plain, strict=True))
    if not sizes.any():
        return
    n, sizes, ratio = len(tilted[1]), sizes / sizes.max(), np.exp(np.clip(tilt.log_ratio(z), -300, 300))
    squares = sizes**2 * ratio / (1 + ratio)  # weighed as draws from the even mixture of the two densities
    effective, unweighted = _effective_size(sizes[:n] * ratio[:n]), _effective_size(sizes[:n])
    if squares @ ratio > _MAX_HARM * squares.sum():
        symptom = f"it raises the mean square of a sample over {_MAX_HARM:g} times"
    elif np.count_nonzero(sizes[n:]) < _MIN_HITS and effective < _MIN_EFFECTIVE * unweighted:
        symptom = f"{n:,} draws count for only {effective:.1f}"
    else:
        return
    raise SamplerError(
        f"the importance weights collapse onto a few samples, so no error bar could be trusted: with a shift of length "
        f"{np.linalg.norm(tilt.shift):.3g} and scales up to {tilt.scale.max():.3g}, {symptom}. "
        "Move the shift toward 0 and the scale toward 1, or leave them to shift='pilot' with a larger pilot"
    )
