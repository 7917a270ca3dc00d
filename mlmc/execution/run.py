"""The record of a run: for each level, the moments of its chunks, merged in the order of their names."""

import contextlib
import functools
from collections.abc import Callable, Iterable

import numpy as np

from mlmc.base.errors import SamplerError
from mlmc.checkpoint.evidence import SampledChunks
from mlmc.execution.audit import Audit
from mlmc.execution.chunks import chunk_sizes, chunks_left
from mlmc.execution.draws import Draw, SampleRequest, Track
from mlmc.execution.progress import Bar
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, Seconds
from mlmc.samplers.levels import LevelMoments
from mlmc.samplers.moments import Moments

__all__ = ["LevelMoments", "Run", "SampleRequest"]


class Run:
    def __init__(
        self,
        sampler: Sampler,
        workers: Workers,
        bar: Bar,
        *,
        seed: int,
        stream: int = 0,
        spent: float = 0.0,
        track: Track | None = None,
        keep: Callable[[bool], None] = lambda has_news: None,
        witnesses: SampledChunks | None = None,
    ) -> None:
        """`spent` is the cost of the run's earlier stages, which each have a `stream` of their own.

        Draws that `track` holds are replayed, and new ones are added to it. `keep` is told when it has grown.
        """
        self.sampler, self.bar, self.seed = sampler, bar, seed
        self._workers, self._stream, self._spent_before = workers, stream, spent
        self._track, self._keep, self._draws = track or Track(), keep, 0
        self.moments: list[LevelMoments] = list(self._track.start)
        self._outputs, self._audit, self._witnesses = 0, Audit(sampler, workers), witnesses
        self._pilot_cost = functools.cache(functools.partial(abilities.pilot_cost, sampler))

    @property
    def spent(self) -> float:
        return self._spent_before + self._pilot_cost(self._opened) + sum(tally.spent for tally in self.moments)

    def opening_cost(self, levels: Iterable[int]) -> float:
        """What the sampler will spend on pilots of its own, if these levels are drawn too."""
        return self._pilot_cost(self._opened | set(levels)) - self._pilot_cost(self._opened)

    @property
    def _opened(self) -> frozenset[int]:
        return frozenset(level for level, tally in enumerate(self.moments) if tally.chunks)

    def count(self, level: int, coupled: bool = True) -> int:
        return self.moments[level].count(coupled) if level < len(self.moments) else 0

    def cost(self, level: int, coupled: bool = True) -> float | None:
        """Of one sample: declared, or else seen so far, or else None."""
        declared = self.sampler.cost(level, coupled=coupled)
        if declared is None and self.count(level):
            tally = self.moments[level]
            return (Seconds if tally.is_timed else float)(tally.coupled_spent / tally.coupled.n)
        return declared

    def draw(self, orders: Iterable[SampleRequest]) -> None:
        if not (wanted := tuple(order for order in orders if order.n > 0)):
            return
        draw = self._next_draw(wanted)
        before = self.moments + [LevelMoments()] * (len(draw.moments) - len(self.moments))
        self.moments = draw.moments
        self.bar.advance(sum(now.spent - then.spent for now, then in zip(self.moments, before, strict=True)))
        for level in range(len(self.moments)):
            self._merge(draw, level)
        # A declared cost makes a chunk's length known. A small part of one is over before a thread could pick it up.
        is_brief = (
            self.sampler.cost(0) is not None
            and sum(order.n / size for order, size in zip(draw.orders, draw.sizes, strict=True)) < 0.2
        )
        chunks = chunks_left(self.sampler, draw, before, seed=self.seed, stream=self._stream)
        results = self._workers.finished(self.sampler.moments, chunks, here=is_brief, idle=lambda: self._keep(False))
        with contextlib.closing(results):
            for done in results:
                chunk, (moments, cost), _ = done
                tally = self._tally(chunk, moments, cost)
                self._audit.see(done)
                if self._witnesses:
                    self._witnesses.see(self.sampler, done)
                draw.early[chunk.level, chunk.index] = tally
                self._merge(draw, chunk.level)
                self.bar.advance(cost * chunk.n)
                self._keep(True)
        self._audit.warn_of_costs()

    def _next_draw(self, orders: tuple[SampleRequest, ...]) -> Draw:
        """The one on the track, if there is one, or else a new one."""
        track = self._track
        if self._draws < len(track.draws) and track.draws[self._draws].orders != orders:
            # Another machine's rounding has led elsewhere. All that was drawn is kept, and counts toward the orders.
            goals = [(level, self.count(level, coupled) + n, coupled) for level, n, coupled in orders]
            vars(track).update(vars(track.folded()))
            self.moments, self._draws = list(track.start), 0
            orders = tuple(SampleRequest(k, n - self.count(k, c), c) for k, n, c in goals if n > self.count(k, c))
        if self._draws == len(track.draws):
            # Sizes are settled before any result comes in, so they cannot depend on how far the workers have got.
            costs = [self.cost(order.level, order.coupled) for order in orders]
            sizes = chunk_sizes(self.sampler, orders, costs, sum(tally.spent for tally in self.moments))
            new_levels = max((order.level + 1 for order in orders), default=0) - len(self.moments)
            track.draws.append(Draw(orders, sizes, self.moments + [LevelMoments()] * new_levels))
        self._draws += 1
        return track.draws[self._draws - 1]

    def _merge(self, draw: Draw, level: int) -> None:
        while (name := (level, self.moments[level].chunks)) in draw.early:
            self.moments[level] += draw.early[name]
            del draw.early[name]

    def _tally(self, chunk: Chunk, moments: Moments, cost: float) -> LevelMoments:
        if not np.isfinite(moments.state).all():
            raise SamplerError(
                f"the values on level {chunk.level} are too large: their fourth powers overflow. "
                "Rescale the output to below 1e70, or raise steps= if the coarsest grid is unstable"
            )
        if self._outputs not in (0, moments.outputs):
            raise SamplerError(
                f"the sampler had {self._outputs} outputs, then {moments.outputs} on level {chunk.level}"
            )
        self._outputs = moments.outputs
        if chunk.coupled:
            return LevelMoments(
                coupled=moments, coupled_spent=cost * chunk.n, chunks=1, is_timed=isinstance(cost, Seconds)
            )
        return LevelMoments(alone=moments, alone_spent=cost * chunk.n, chunks=1, is_timed=isinstance(cost, Seconds))
