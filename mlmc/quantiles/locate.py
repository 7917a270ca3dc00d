"""The pilots that find where a quantile or a whole distribution lies, before any grid exists.

An indicator cannot show a shift from level to level that is wider than the tail itself: its correction saturates. So
the pilot climbs the levels until the shift is small beside the tail, and the driver can take over. If the bias is
within its limit before that, as for a loss with hardly any spread, the pilot settles the finest level itself.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mlmc.adaptive.driver import survey
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Survey
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.checkpoint.session import Session
from mlmc.estimators.rates import MIN_RATE
from mlmc.execution.chunks import chunk_sizes
from mlmc.execution.draws import SampleRequest
from mlmc.quantiles.grid import Grid
from mlmc.quantiles.tail import Tail, atoms_of, quantiles
from mlmc.quantiles.values import batches
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, split

STREAM = 1
MIN_IN_TAIL = 10  # losses that can show where the quantile is
_TAIL_SAMPLES = 100
_CAP_SHARE = 0.1  # the most that one level's pilot takes of a cap on cost; all of them stop near twice that
_SAMPLES_PER_ERROR, _MIN_SAMPLES, _MAX_SAMPLES = 20, 1000, 2 * 10**6  # An atom that matters is then seen five times.
_MAX_DISTANCE = 0.1  # between the distribution functions of two levels, from which the driver can take over
_PATIENCE, _PROGRESS = 3, 0.7  # Over this many levels, what keeps two levels apart must fall by this factor.
_CENTRAL = np.linspace(0.02, 0.98, 49)
_UNSETTLED = (
    "the distribution does not settle as the levels get finer: by level {level}, it still gathers at a point near "
    "{x:.6g} that differs from level to level, so the CDF has no error bar there. Give finest_level to take one "
    "level's law, round the values with sampler.map, or use estimate for the mean"
)


class Located(NamedTuple):
    grid: Tail | Grid
    settings: Settings  #: for the driver
    survey: Survey
    spent: float


def require_law(sampler: Sampler) -> None:
    if not sampler.same_law:
        raise InputError(
            "this sampler averages over part of the noise (a bridge, a smoothed step or antithetic paths), or takes a "
            "derivative, so its values have the right mean but not the right quantiles. Sample the loss itself"
        )


def locate(q: float, session: Session, settings: Settings) -> Located:
    sampler, is_fixed = abilities.unblended(session.sampler), settings.finest_level is not None
    found, ahead = survey(session, settings)  # on the losses, since few samples reach the tail
    level, spent, correction = _first_level(sampler, found, settings), ahead.spent, 0.0
    decay = sampler.refinement ** -(sampler.alpha or MIN_RATE)
    while True:
        fine, coarse, cost = _values(sampler, level, lambda cost: _TAIL_SAMPLES / min(q, 1 - q), settings, session)
        low, var, high = quantiles(fine, q)
        spent, shift = spent + cost, abs(var - quantiles(coarse, q)[1]) if level else 0.0
        if shift <= (high - low) / 2 or len(fine) * min(q, 1 - q) < MIN_IN_TAIL:
            bias, onward = 0.0, dataclasses.replace(settings, min_level=level)
            break
        correction = max(shift, decay * correction)
        bias = 0.0 if is_fixed else correction * decay / (1 - decay)
        is_small = not is_fixed and bias <= settings.bias_share**0.5 * settings.tolerance(var)
        if is_small or level == settings.deepest or spent > _CAP_SHARE * settings.cap:
            onward = settings if is_fixed else dataclasses.replace(settings, finest_level=level)
            break
        level += 1
    return Located(Tail.around(fine, q, settings.tolerance, bias), onward, found, spent)


def locate_law(session: Session, settings: Settings) -> Located:
    """Climb the levels until two in a row have nearly the same distribution, and the same atoms."""
    sampler = abilities.unblended(session.sampler)
    found, spent = _survey_law(session, settings)
    level, history = _first_level(sampler, found, settings), []

    def wanted(cost: float) -> float:
        """A budget, or a count of samples, gives an error that is only guessed."""
        error = settings.rmse or max(settings.samples or [(settings.budget or 0.0) / cost]) ** -0.5
        return min(max(_SAMPLES_PER_ERROR / error, _MIN_SAMPLES), _MAX_SAMPLES)

    while True:
        fine, coarse, cost = _values(sampler, level, wanted, settings, session)
        spent, error = spent + cost, _SAMPLES_PER_ERROR / max(len(fine), 4 * _SAMPLES_PER_ERROR)
        if level == settings.deepest or spent > _CAP_SHARE * settings.cap:
            break
        history.append(apart := _apart(np.sort(fine), np.sort(coarse), error))
        if not (apart.shift or apart.stray):
            break
        if len(history) > _PATIENCE and not apart.is_well_below(history[-1 - _PATIENCE]):
            if settings.finest_level is None:
                raise InputError(_UNSETTLED.format(level=level, x=apart.place))
            level = settings.finest_level - 1
        level += 1
    return Located(Grid.over(fine, error), dataclasses.replace(settings, min_level=level), found, spent)


def _first_level(sampler: Sampler, found: Survey, settings: Settings) -> int:
    return min(found.least_finest, settings.deepest) if sampler.levels_converge else settings.deepest


def _survey_law(session: Session, settings: Settings) -> tuple[Survey, float]:
    """Look ahead on the values. The target is a probability, so it counts as that part of their size, then spread."""
    found, run = survey(session, dataclasses.replace(settings, rmse=None, rel_rmse=settings.rmse))
    if settings.rmse and run.count(level := found.least_finest):
        spread = float(run.unit(1)[0]) * math.sqrt(run.moments[level].usable(0).describe(0.0)[1])
        found = survey(session, dataclasses.replace(settings, rmse=settings.rmse * spread), run)[0] if spread else found
    return found, run.spent


class _Apart(NamedTuple):
    """What keeps the distributions of two levels apart. Both sizes are 0 if nothing does."""

    shift: float  #: of the quantiles, over their spread
    stray: float  #: the mass of the heaviest atom that only the finer level has
    place: float

    def is_well_below(self, earlier: "_Apart") -> bool:
        return self.shift < _PROGRESS * earlier.shift or self.stray < _PROGRESS * earlier.stray


def _apart(fine: Floats, coarse: Floats, error: float) -> _Apart:
    """From sorted values."""
    here, below = (side[(_CENTRAL * len(side)).astype(int)] for side in (fine, coarse))
    distance = np.abs(np.searchsorted(fine, here, "right") - np.searchsorted(coarse, here, "right")).max() / len(fine)
    middle, shift = float(np.median(here)), 0.0
    if distance > _MAX_DISTANCE:
        spread = float(np.abs(here - middle).mean())
        shift = float(np.abs(here - below).mean()) / spread if spread else math.inf
    atoms, masses = atoms_of(fine, error / 2)
    strays = np.flatnonzero(~np.isin(atoms, coarse))
    return _Apart(shift, masses[strays[0]], atoms[strays[0]]) if strays.size else _Apart(shift, 0.0, middle)


def _values(
    sampler: Sampler, level: int, wanted: Callable[[float], float], settings: Settings, session: Session
) -> tuple[Floats, Floats, float]:
    """Fine and coarse values, and their cost. `wanted` gives their number from the cost of one."""
    (first,) = batches(session, sampler, [Chunk(settings.seed, level, 0, 2, stream=STREAM)])
    if first.fine.shape != (2, 1):
        raise InputError(
            f"a quantile needs one loss or value a sample, but the sampler returns {first.fine.shape[1]}; choose one, "
            "as in sampler.map(lambda values: values[:, 0])"
        )
    n = int(min(wanted(first.cost), _CAP_SHARE * settings.cap / first.cost))
    pieces = split(n, *chunk_sizes(sampler, [SampleRequest(level, n)], [first.cost], 0.0))
    chunks = [Chunk(settings.seed, level, index + 1, count, stream=STREAM) for index, _, count in pieces]
    drawn = [first, *batches(session, sampler, chunks)]
    fine, coarse = np.concatenate([(batch.fine.ravel(), batch.coarse.ravel()) for batch in drawn], axis=1)
    return fine, coarse, sum(batch.cost * len(batch.fine) for batch in drawn)
