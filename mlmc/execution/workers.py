"""Where chunks run: in this thread, on threads, or on an executor. Nothing here can change what a chunk gives."""

import itertools
import queue
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from mlmc.base import checks
from mlmc.base.errors import SamplerError
from mlmc.execution.executors import checked_executor
from mlmc.execution.tasks import ChunkResult, PickledFunction, TaskResult, run_chunk, run_remote_task, run_task
from mlmc.execution.threads import Threads, usable_cores
from mlmc.samplers.contract import Chunk

__all__ = ["Workers", "usable_cores"]


_TASK_SECONDS, _REMOTE_TASK_SECONDS = 0.005, 0.1  # long beside the cost of handing a task over
_MAX_IN_TASK, _MAX_AHEAD = 64, 256  # chunks; the second for each worker, beyond the oldest that is unfinished
_SMALL_PICKLE = 2**16  # bytes that go with every task. A larger pickled goes only to a worker that asks for it
_WAKE_SECONDS, _GRACE_SECONDS = 0.1, 1.0


class Workers:
    def __init__(self, count: int | None, executor: Any = None) -> None:
        """With an executor, `count` is how many of its workers to keep busy; by default all."""
        self._count = usable_cores() if count is None else checks.whole("workers", count, least=1)
        self._threads = Threads(self._count)
        self._pool: Any
        self._width: Callable[[], int]
        self._pool, self._width = (
            (self._threads, lambda: self._count) if executor is None else checked_executor(executor)
        )
        if count is not None:
            self._width = lambda: self._count
        self.is_remote = executor is not None and type(executor) is not ThreadPoolExecutor
        self._sample_seconds: dict[int, float] = {}  # seconds a sample, by level
        self._pickled: tuple[Any, PickledFunction] | None = None

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *exception: Any) -> None:
        self._threads.close()

    def finished(
        self,
        function: Callable[[Chunk], Any],
        chunks: Iterable[Chunk],
        *,
        here: bool = False,
        idle: Callable[[], None] = lambda: None,
    ) -> Generator[ChunkResult, None, None]:
        """The results as they come. Few chunks are in hand at a time, so memory does not grow with their number.

        `here` spares the package's own threads. `idle` is called during a long wait. After an error, the chunks under
        way have a moment to finish.
        """
        if self._pool is self._threads and (here or self._count == 1):
            yield from (run_chunk(function, chunk) for chunk in chunks)
            return
        tasks, sent = self._tasks(chunks), 0
        pending: dict[Future[Any], tuple[int, list[Chunk]]] = {}
        arrived: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        failure, deadline = None, 0.0

        def send(position: int, task: list[Chunk], *, in_full: bool = False) -> None:
            future = self._submit(function, task, in_full)
            pending[future] = position, task
            future.add_done_callback(arrived.put)

        def has_room() -> bool:
            width, oldest = self._width(), next(iter(pending.values()), (sent,))[0]
            return len(pending) < 3 * width and sent - oldest < _MAX_AHEAD * width

        try:
            while True:
                while not failure and has_room() and (task := next(tasks, None)):
                    send(sent, task)
                    sent += len(task)
                if not pending or (failure and time.monotonic() > deadline):
                    break
                try:
                    future = arrived.get(timeout=_WAKE_SECONDS)
                except queue.Empty:
                    idle()
                    continue
                position, task = pending.pop(future)
                if (reply := _reply(future, task)) is None:
                    send(position, task, in_full=True)
                    continue
                for result in reply.results:
                    self._sample_seconds[result.chunk.level] = result.seconds / result.chunk.n
                    yield result
                if reply.error and not failure:
                    failure, deadline = reply, time.monotonic() + _GRACE_SECONDS
        finally:
            for future in pending:
                future.cancel()
        if failure and failure.error:
            raise failure.error from failure.trace or failure.error.__cause__

    def _tasks(self, chunks: Iterable[Chunk]) -> Iterator[list[Chunk]]:
        """Short chunks travel together. One of unknown length goes alone."""
        chunks, enough = iter(chunks), _REMOTE_TASK_SECONDS if self.is_remote else _TASK_SECONDS
        for first in chunks:
            task, seconds = [], 0.0
            for chunk in itertools.chain([first], chunks):
                task.append(chunk)
                seconds += chunk.n * self._sample_seconds.get(chunk.level, enough)
                if seconds >= enough or len(task) == _MAX_IN_TASK:
                    break
            yield task

    def _submit(self, function: Callable[[Chunk], Any], task: list[Chunk], in_full: bool) -> Future[Any]:
        if self.is_remote and (self._pickled is None or self._pickled[0] != function):
            self._pickled = function, PickledFunction.of(function)
        future: Future[Any]
        try:
            if self._pickled is None:
                future = self._pool.submit(run_task, function, task)
            else:
                pickled = self._pickled[1]
                is_sent = in_full or len(pickled.content) <= _SMALL_PICKLE
                future = self._pool.submit(
                    run_remote_task, pickled if is_sent else PickledFunction(pickled.digest, b""), task
                )
        except Exception as error:  # it is broken, or shut down
            future = Future()
            future.set_exception(error)
        return future


def _reply(future: Future[Any], task: list[Chunk]) -> TaskResult | None:
    try:
        reply: TaskResult | None = future.result()
    except Exception as error:
        lost = SamplerError(f"the executor failed on level {task[0].level}, with {type(error).__name__}: {error}")
        lost.__cause__ = error
        return TaskResult([], lost)
    return reply
