"""Cutting requests for samples into chunks. The values depend on the cuts, so the cuts never depend on the workers."""

import heapq
from collections.abc import Iterator, Sequence
from operator import itemgetter

from mlmc.execution.draws import Draw, SampleRequest
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, Seconds
from mlmc.samplers.levels import LevelMoments

_SHARES = 32  # A round of an opaque sampler is cut so that it can keep this many workers busy.
_MIN_SHARE = 1 / 256  # No chunk needs to cost less than this fraction of what the run has spent.
_MAX_IN_GROUP = 2**16  # The values of a group's chunk are all held at once.


def chunk_sizes(
    sampler: Sampler, requests: Sequence[SampleRequest], costs: Sequence[float | None], spent: float
) -> tuple[int, ...]:
    """The chunk size for each request: the sampler's own, unless its cost says nothing of its running time.

    In that case a chunk holds a small share of the round's cost, and a few samples on the finest level go one by one.
    """
    sizes = [sampler.chunk_size(request.level, cost) for request, cost in zip(requests, costs, strict=True)]
    sizes = [min(size, _MAX_IN_GROUP) if r.group else size for r, size in zip(requests, sizes, strict=True)]
    if not abilities.is_opaque(sampler) or any(isinstance(cost, Seconds) for cost in costs):
        return tuple(sizes)
    share = sum(request.n * (cost or 0.0) for request, cost in zip(requests, costs, strict=True)) / _SHARES
    share = max(share, _MIN_SHARE * spent)
    finest = max((request.level for request in requests), default=0)

    def max_size(request: SampleRequest, cost: float | None) -> float:
        if request.level == finest and request.n <= _SHARES:
            return 1
        return max(share / cost if cost else request.n / _SHARES, 1)

    return tuple(int(min(size, max_size(r, cost))) for r, cost, size in zip(requests, costs, sizes, strict=True))


def chunks_left(
    sampler: Sampler, draw: Draw, before: Sequence[LevelMoments], *, seed: int, stream: int
) -> Iterator[Chunk]:
    """The chunks that a draw still lacks.

    The levels advance together, so that a run cut short has some of each. Short remainders come last, longest first, so
    that the workers finish together. The order changes no value.
    """

    def chunks_of(request: SampleRequest, size: int, first: int, start: int) -> Iterator[tuple[float, Chunk]]:
        level, n = request.level, request.n
        coupled = request.coupled or level == 0 or not sampler.fine_alone
        for offset in range(max(draw.moments[level].chunks - first, 0) * size, n, size):
            index = first + offset // size
            if index >= draw.moments[level].chunks and (level, index) not in draw.unmerged:
                length = min(size, n - offset)
                rank = 2 - length / size if length < size and index else offset / n
                yield rank, Chunk(seed, level, index, length, coupled, stream, start + offset, request.group)

    next_index = {request.level: before[request.level].chunks for request in draw.requests}
    drawn = {level: before[level].count(False) for level in next_index}
    queues = []
    for request, size in zip(draw.requests, draw.chunk_sizes, strict=True):
        queues.append(chunks_of(request, size, next_index[request.level], drawn[request.level]))
        next_index[request.level] += -(-request.n // size)
        drawn[request.level] += request.n
    return map(itemgetter(1), queues[0] if len(queues) == 1 else heapq.merge(*queues, key=itemgetter(0)))
