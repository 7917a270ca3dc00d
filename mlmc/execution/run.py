"""One run's samples: for each level, the moments of its chunks, merged in the order of their indices."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable
from typing import Protocol, cast

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.execution.chunks import chunk_sizes, chunks_left
from mlmc.execution.draws import Draw, DrawLog, SampleRequest
from mlmc.execution.progress import Bar
from mlmc.execution.ranges import FAR_FROM_ONE, moments_or_fault, unit_for
from mlmc.execution.sampler_checks import SamplerChecks
from mlmc.execution.tasks import ChunkResult
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, NotFinite, Sampler, Seconds, split
from mlmc.samplers.levels import LevelMoments

__all__ = ["LevelMoments", "Run", "SampleRequest"]

_EMPTY = LevelMoments()
_VALUES_STREAM = 2**28  # Apart from the stream of every run.


class ChunkObserver(Protocol):
    def add(self, sampler: Sampler, result: ChunkResult) -> None: ...


class Run:
    """Draws the samples that are asked for, and holds their moments.

    `spent` is the cost of the run's earlier stages, each of which has a random `stream` of its own. The draws in
    `log` are replayed, and new ones are appended to it. `save_if_due` is called when a checkpoint could be written.
    The moments are in multiples of `unit`, if there is one.
    """

    def __init__(
        self,
        sampler: Sampler,
        workers: Workers,
        bar: Bar,
        *,
        seed: int,
        stream: int = 0,
        spent: float = 0.0,
        log: DrawLog | None = None,
        save_if_due: Callable[[bool], None] = lambda has_changed: None,
        observer: ChunkObserver | None = None,
        unit: Floats | None = None,
    ) -> None:
        self.sampler, self.bar, self.seed = sampler, bar, seed
        self._workers, self._stream, self._spent_before = workers, stream, spent
        self._log, self._draws_made = log or DrawLog(), 0
        self._save_if_due, self._observer = save_if_due, observer
        self.moments: list[LevelMoments] = list(self._log.start)
        self._outputs = 0
        self.survives_faults = False  #: Whether the caller can leave out a level whose values are not finite.
        self._unit = unit
        self._is_in_range = False
        self._draw_chunk = functools.partial(moments_or_fault, sampler, unit)
        self._checks = SamplerChecks(sampler, workers)
        self._declared_cost = functools.cache(sampler.cost)
        self._pilot_cost = functools.cache(sampler.pilot_cost) if isinstance(sampler, abilities.Piloted) else None

    @property
    def spent(self) -> float:
        return self._spent_before + self._pilots() + sum(level.spent for level in self.moments)

    def charge(self, cost: float) -> None:
        """Count a cost that was spent for this run on other samples than its own."""
        self._spent_before += cost

    def opening_cost(self, levels: Iterable[int]) -> float:
        """What the sampler will spend on pilots of its own, if these levels are drawn too."""
        return self._pilots(levels) - self._pilots()

    def _pilots(self, further_levels: Iterable[int] = ()) -> float:
        if self._pilot_cost is None:
            return 0.0
        opened = frozenset(level for level, moments in enumerate(self.moments) if moments.chunks)
        return self._pilot_cost(opened.union(further_levels))

    def count(self, level: int, coupled: bool = True) -> int:
        return self.moments[level].count(coupled) if level < len(self.moments) else 0

    def cost(self, level: int, coupled: bool = True) -> float | None:
        """The cost of one sample: as the sampler declares it, or else the mean so far, or else None."""
        declared = self._declared_cost(level, coupled=coupled)
        if declared is None and self.count(level):
            moments = self.moments[level]
            return (Seconds if moments.is_timed else float)(moments.coupled_spent / moments.coupled.n)
        return declared

    def draw(self, requests: Iterable[SampleRequest]) -> None:
        """A level whose values are not finite stops at that chunk. Its error is raised once the others are done."""
        if not (wanted := tuple(request for request in requests if request.n > 0)):
            return
        draw = self._next_draw(wanted)
        before = self.moments + [_EMPTY] * (len(draw.moments) - len(self.moments))
        self.moments = draw.moments
        for level in {level for level, _ in draw.unmerged}:
            self._merge(draw, level)
        replayed = (now.spent - then.spent for now, then in zip(self.moments, before, strict=True) if now is not then)
        self.bar.advance(sum(replayed))
        count = sum(request.n / size for request, size in zip(draw.requests, draw.chunk_sizes, strict=True))
        # With a declared cost, a chunk takes a known, short time. Threads cannot speed up one chunk, or a few scraps.
        is_brief = self._declared_cost(0) is not None and count <= (1 if len(draw.requests) == 1 else 0.2)
        faults: dict[int, NotFinite] = {}
        left = chunks_left(self.sampler, draw, before, seed=self.seed, stream=self._stream)
        chunks = (chunk for chunk in left if chunk.level not in faults)
        idle = functools.partial(self._save_if_due, False)
        results = self._workers.finished(self._draw_chunk, chunks, count=math.ceil(count), here=is_brief, idle=idle)
        with contextlib.closing(results):
            for result in results:
                if isinstance(result.value, NotFinite):
                    if not self.survives_faults and result.value.magnitude is None:
                        raise result.value
                    faults.setdefault(result.chunk.level, result.value)
                    continue
                moments = self._level_moments(result)
                self._checks.check(result)
                if self._observer and not result.chunk.group:
                    self._observer.add(self.sampler, result)
                draw.unmerged[result.chunk.level, result.chunk.index] = moments
                self._merge(draw, result.chunk.level)
                self.bar.advance(moments.spent)
                self._save_if_due(True)
        self._checks.warn_of_costs()
        if faults:
            raise faults[min(faults)]

    def values(self, level: int, n: int) -> Floats:
        """Fresh fine values themselves, of shape (n, outputs). They add to the cost, but not to the moments."""
        pieces = split(n, self.sampler.chunk_size(level, self.cost(level, coupled=False)))
        stream = self._stream + _VALUES_STREAM
        chunks = [Chunk(self.seed, level, index, count, False, stream, start) for index, start, count in pieces]
        batches = {result.chunk: result.value for result in self._workers.finished(self.sampler.draw, chunks)}
        self.charge(sum(chunk.n * batches[chunk].cost for chunk in chunks))
        return np.concatenate([batches[chunk].fine.reshape(chunk.n, -1) for chunk in chunks])

    def unit(self, outputs: int) -> Floats:
        """The unit of each output's moments. It is 1, unless fourth powers would leave the range."""
        return np.ones(outputs) if self._unit is None else self._unit[:outputs]

    def rescale_if_tiny(self, copies: int) -> bool:
        if self._is_in_range or self._unit is not None:
            return False
        magnitude = np.abs([level.usable(0).means(0.0) for level in self.moments if level.chunks]).max(axis=0)
        self._is_in_range = bool((magnitude > 1 / FAR_FROM_ONE).all())
        is_tiny = (magnitude > 0) & (magnitude < 1 / FAR_FROM_ONE)
        if is_due := bool(is_tiny.all() if self._observer else is_tiny.any()):
            self.rescale(magnitude, copies)
        return is_due

    def rescale(self, magnitude: Floats, copies: int) -> None:
        """Start again in a unit that suits values of this magnitude. The same chunks are drawn, so nothing is lost."""
        if self._observer:
            raise InputError(
                f"a checkpoint cannot keep values near {magnitude.max():.0e}; rescale the output to between 1e-60 and "
                "1e70, or leave the checkpoint out"
            )
        self._unit = unit_for(magnitude, copies)
        self._draw_chunk = functools.partial(moments_or_fault, self.sampler, self._unit)
        self.moments, self._log, self._draws_made = [], DrawLog(), 0

    def _next_draw(self, requests: tuple[SampleRequest, ...]) -> Draw:
        """The next draw in the log, if there is one, or else a new one."""
        log = self._log
        if self._draws_made < len(log.draws) and log.draws[self._draws_made].requests != requests:
            # The run has left the logged course, perhaps through rounding. The logged samples count toward the request.
            goals = [(request, self._held(request) + request.n) for request in requests]
            vars(log).update(vars(log.collapsed()))
            self.moments, self._draws_made = list(log.start), 0
            requests = tuple(r._replace(n=n - self._held(r)) for r, n in goals if n > self._held(r))
        if self._draws_made == len(log.draws):
            # Sizes are settled before any result comes in, so they cannot depend on how far the workers have got.
            costs = [self._unit_cost(request) for request in requests]
            sizes = chunk_sizes(self.sampler, requests, costs, sum(level.spent for level in self.moments))
            new_levels = max((request.level + 1 for request in requests), default=0) - len(self.moments)
            log.draws.append(Draw(requests, sizes, self.moments + [_EMPTY] * new_levels))
        self._draws_made += 1
        return log.draws[self._draws_made - 1]

    def _held(self, request: SampleRequest) -> int:
        if request.group is None:
            return self.count(request.level, request.coupled)
        held = self.moments[request.level].groups.get(request.group) if request.level < len(self.moments) else None
        return held.n if held else 0

    def _unit_cost(self, request: SampleRequest) -> float | None:
        if request.group is None:
            return self.cost(request.level, request.coupled)
        return cast(abilities.DrawsGroups, self.sampler).group_cost(request.group.levels)

    def _merge(self, draw: Draw, level: int) -> None:
        while (name := (level, self.moments[level].chunks)) in draw.unmerged:
            self.moments[level] += draw.unmerged[name]
            del draw.unmerged[name]

    def _level_moments(self, result: ChunkResult) -> LevelMoments:
        chunk, (moments, cost), _ = result
        outputs = moments.outputs // (chunk.group.pairs if chunk.group else 1)
        if self._outputs not in (0, outputs):
            raise SamplerError(f"the sampler had {self._outputs} outputs, then {outputs} on level {chunk.level}")
        self._outputs = outputs
        spent, is_timed = cost * chunk.n, isinstance(cost, Seconds)
        if chunk.group:
            return LevelMoments(groups={chunk.group: moments}, groups_spent=spent, chunks=1)
        if chunk.coupled:
            return LevelMoments(coupled=moments, coupled_spent=spent, chunks=1, is_timed=is_timed)
        return LevelMoments(alone=moments, alone_spent=spent, chunks=1, is_timed=is_timed)
