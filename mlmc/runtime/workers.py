"""Threads that run chunks, and hand back the results in order."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

from mlmc.core import checks
from mlmc.core.sampler import Chunk

T = TypeVar("T")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Workers:
    def __init__(self, count: int | None) -> None:
        self._count = usable_cores() if count is None else checks.whole("workers", count, least=1)
        self._pool = ThreadPoolExecutor(self._count, thread_name_prefix="mlmc")

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(
        self, function: Callable[[Chunk], T], chunks: Iterable[Chunk], *, here: bool = False
    ) -> Iterator[tuple[Chunk, T]]:
        """Few chunks are in hand at a time, so memory does not grow with their number. `here` uses no threads."""
        if here or self._count == 1:
            yield from ((chunk, function(chunk)) for chunk in chunks)
            return
        waiting: deque[tuple[Chunk, Future[T]]] = deque()
        for chunk in chunks:
            waiting.append((chunk, self._pool.submit(function, chunk)))
            if len(waiting) >= 8 * self._count:
                oldest, future = waiting.popleft()
                yield oldest, future.result()
        yield from ((chunk, future.result()) for chunk, future in waiting)
