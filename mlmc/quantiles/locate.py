"""The pilot that finds where a quantile lies, before any grid exists.

An indicator cannot show a shift from level to level that is wider than the tail itself: its correction saturates. So
the pilot climbs the levels until the shift is small beside the tail, and the driver can take over. If the bias is
within its limit before that, as for a loss with hardly any spread, the pilot settles the finest level itself.
"""

import dataclasses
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
from mlmc.quantiles.tail import Tail, quantiles
from mlmc.quantiles.values import batches
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, split

STREAM = 1
MIN_IN_TAIL = 10  # losses that can show where the quantile is
_TAIL_SAMPLES = 100
_CAP_SHARE = 0.1  # the most that one level's pilot takes of a cap on cost; all of them stop near twice that


class Located(NamedTuple):
    grid: Tail
    settings: Settings  #: for the driver
    survey: Survey
    spent: float


def locate(session: Session, q: float, settings: Settings) -> Located:
    sampler, is_fixed = abilities.unblended(session.sampler), settings.finest_level is not None
    found = survey(ahead := session.run(sampler), settings)  # on the losses, since few samples reach the tail
    level, spent, correction = min(found.least_finest, settings.deepest), ahead.spent, 0.0
    decay = sampler.refinement ** -(sampler.alpha or MIN_RATE)
    while True:
        fine, coarse, cost = _losses(sampler, level, q, settings, session)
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


def _losses(
    sampler: Sampler, level: int, q: float, settings: Settings, session: Session
) -> tuple[Floats, Floats, float]:
    """Fine and coarse losses, and their cost."""
    (first,) = batches(session, sampler, [Chunk(settings.seed, level, 0, 2, stream=STREAM)])
    if first.fine.shape != (2, 1):
        raise InputError(f"value_at_risk needs one loss a sample, but the sampler returns {first.fine.shape[1]}")
    n = int(min(_TAIL_SAMPLES / min(q, 1 - q), _CAP_SHARE * settings.cap / first.cost))
    pieces = split(n, *chunk_sizes(sampler, [SampleRequest(level, n)], [first.cost], 0.0))
    chunks = [Chunk(settings.seed, level, index + 1, count, stream=STREAM) for index, _, count in pieces]
    drawn = [first, *batches(session, sampler, chunks)]
    fine, coarse = np.concatenate([(batch.fine.ravel(), batch.coarse.ravel()) for batch in drawn], axis=1)
    return fine, coarse, sum(batch.cost * len(batch.fine) for batch in drawn)
