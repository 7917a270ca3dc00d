"""The time that a run will take here, from small copies of it."""

import time
from collections.abc import Sequence
from dataclasses import dataclass

from mlmc.adaptive.opening import MIN_SAMPLES
from mlmc.checkpoint.session import Session
from mlmc.execution.progress import Bar
from mlmc.execution.run import Run, SampleRequest
from mlmc.samplers import abilities

_SMALLEST = 64  # samples in the shortest rehearsal
# A rehearsal lasts this share of the run, within these seconds, and so many times as long as the shortest.
_SHARE, _SHORTEST, _LONGEST, _ENOUGH = 0.02, 0.06, 1.0, 3


@dataclass(frozen=True)
class Rehearsal:
    session: Session
    samples: Sequence[int]
    theta: Sequence[float]
    costs: Sequence[float]  #: of one sample on each level

    def seconds(self, whole_cost: float) -> float:
        """A fixed overhead, and a time for each unit of cost, from ever larger parts of the run."""
        part = (_SMALLEST + 1) / max(self.samples)
        self._timed(part)  # this one pays for any compilation
        overhead, least = seconds, cost = self._timed(part)
        if overhead > _LONGEST:  # slow samples, beside which the rest is nothing
            return seconds * whole_cost / cost
        predicted = 0.0
        while part < 1 and seconds < max(_ENOUGH * overhead, min(_SHARE * predicted, _LONGEST / 2), _SHORTEST):
            part *= 3 if seconds > 2 * overhead else 10
            seconds, cost = self._timed(part)
            predicted = seconds + max(seconds - overhead, 0.0) * (whole_cost - cost) / max(cost - least, 1e-300)
        return max(predicted, seconds)

    def _timed(self, part: float) -> tuple[float, float]:
        """The seconds and the cost of this part of the samples."""
        sampler, counts = self.session.sampler, [int(min(part, 1) * n) for n in self.samples]
        if not abilities.is_opaque(sampler):  # a few vectorised paths take as long as many, so they would not scale
            counts = [n * (n >= min(_SMALLEST, whole)) for n, whole in zip(counts, self.samples, strict=True)]
        begin = time.perf_counter()
        run = Run(sampler, self.session.workers, Bar(False), seed=self.session.seed)
        if sampler.cost(0) is None:  # as in a run, the first samples show the cost, which sets the size of the chunks
            run.draw(SampleRequest(level, min(n, MIN_SAMPLES)) for level, n in enumerate(counts))
        run.draw(SampleRequest(level, n, self.theta[level] != 0) for level, n in enumerate(counts))
        return time.perf_counter() - begin, sum(n * cost for n, cost in zip(counts, self.costs, strict=True))
