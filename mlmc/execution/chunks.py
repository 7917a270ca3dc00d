"""How orders are cut into chunks. The values depend on the cuts, so those never depend on the workers."""

import heapq
from collections.abc import Iterator, Sequence

from mlmc.execution.draws import Draw, SampleRequest
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, Seconds
from mlmc.samplers.levels import LevelMoments

_SHARES = 32  # workers that a round of an opaque sampler can keep busy
_NEGLIGIBLE = 1 / 256  # of what has been spent. A round is not cut finer


def chunk_sizes(
    sampler: Sampler, orders: Sequence[SampleRequest], costs: Sequence[float | None], spent: float
) -> tuple[int, ...]:
    """The sampler's own sizes, unless a sample could take any time at all.

    Then a chunk holds a small share of the round's cost, and a few samples on its finest level go one by one.
    """
    sizes = [sampler.chunk_size(order.level, cost) for order, cost in zip(orders, costs, strict=True)]
    if not abilities.is_opaque(sampler) or any(isinstance(cost, Seconds) for cost in costs):
        return tuple(sizes)
    share = sum(order.n * (cost or 0.0) for order, cost in zip(orders, costs, strict=True)) / _SHARES
    share = max(share, _NEGLIGIBLE * spent)
    finest = max((order.level for order in orders), default=0)

    def most(order: SampleRequest, cost: float | None) -> float:
        if order.level == finest and order.n <= _SHARES:
            return 1
        return max(share / cost if cost else order.n / _SHARES, 1)

    return tuple(int(min(size, most(order, cost))) for order, cost, size in zip(orders, costs, sizes, strict=True))


def chunks_left(
    sampler: Sampler, draw: Draw, before: Sequence[LevelMoments], *, seed: int, stream: int
) -> Iterator[Chunk]:
    """The chunks that a draw still lacks. The levels advance together, so that a run cut short has some of each."""

    def of(order: SampleRequest, size: int, first: int, start: int) -> Iterator[tuple[float, Chunk]]:
        level, n = order.level, order.n
        coupled = order.coupled or level == 0 or not sampler.fine_alone
        for offset in range(max(draw.moments[level].chunks - first, 0) * size, n, size):
            index = first + offset // size
            if index >= draw.moments[level].chunks and (level, index) not in draw.early:
                yield offset / n, Chunk(seed, level, index, min(size, n - offset), coupled, stream, start + offset)

    named, drawn = [tally.chunks for tally in before], [tally.count(False) for tally in before]
    queues = []
    for order, size in zip(draw.orders, draw.sizes, strict=True):
        queues.append(of(order, size, named[order.level], drawn[order.level]))
        named[order.level] += -(-order.n // size)
        drawn[order.level] += order.n
    return (chunk for _, chunk in heapq.merge(*queues, key=lambda item: item[0]))
