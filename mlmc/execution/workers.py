"""Where chunks run: in this thread, on threads, or on an executor. Nothing here can change what a chunk gives."""

import queue
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from mlmc.base import checks
from mlmc.base.errors import SamplerError
from mlmc.execution.cores import usable_cores
from mlmc.execution.executors import Pool, checked_executor
from mlmc.execution.tasks import ChunkResult, PickledFunction, TaskResult, run_chunk, run_remote_task, run_task
from mlmc.execution.threads import Threads
from mlmc.samplers.contract import Chunk

__all__ = ["Workers", "usable_cores"]

_LOCAL_TASK_SECONDS = (0.001, 0.05)  # The shortest task that is worth handing over, and the longest that is needed.
_REMOTE_TASK_SECONDS = (0.05, 0.5)
_MAX_IN_TASK = 128  # chunks
_TASKS_PER_WORKER = 3  # So many tasks are kept ready for each worker.
_MAX_QUEUED = 2048  # The most tasks that are queued to make a cluster grow.
_MAX_UNMERGED = 512  # For each worker, so many chunks may finish while an earlier one is still running.
_SMALL_PICKLE = 2**16  # A function of more bytes than this is sent only to a worker that asks for it.
_IDLE_SECONDS = 0.1
_GRACE_SECONDS = 1.0  # After an error, the running tasks have this long to finish.


class _Task(NamedTuple):
    position: int  #: The number of chunks in earlier tasks.
    chunks: list[Chunk]
    seconds: float  #: How long it is expected to take.


class Workers:
    """`count` is the number of threads or, with an executor, how many of its workers to keep busy."""

    def __init__(self, count: int | None, executor: Any = None) -> None:
        self._count = usable_cores() if count is None else checks.whole("workers", count, least=1)
        self._threads = Threads(self._count)
        self._pool = Pool(self._threads, lambda: self._count) if executor is None else checked_executor(executor)
        if count is not None:
            self._pool = Pool(self._pool.executor, lambda: self._count)
        self.is_remote = executor is not None and type(executor) is not ThreadPoolExecutor
        self._sample_seconds: dict[int, float] = {}  # by level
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
        count: int = 0,
        here: bool = False,
        idle: Callable[[], None] = lambda: None,
    ) -> Generator[ChunkResult, None, None]:
        """Yield the results as they come. Few chunks are held at a time, so memory does not grow with their number.

        `count` is roughly the number of chunks, if that is known. `here` runs them in this thread, unless the user
        gave an executor. `idle` is called during a long wait.
        """
        if self._pool.executor is self._threads and (here or self._count == 1):
            for chunk in chunks:
                yield run_chunk(function, chunk)
            return
        tasks = self._tasks(chunks, count)
        pending: dict[Future[Any], _Task] = {}
        arrived: queue.SimpleQueue[Future[Any]] = queue.SimpleQueue()
        failure, deadline = None, 0.0
        finished_chunks, queued_seconds = 0, 0.0

        def send(task: _Task, *, in_full: bool = False) -> None:
            future = self._submit(function, task.chunks, in_full)
            pending[future] = task
            future.add_done_callback(arrived.put)

        def has_room() -> bool:
            width = self._pool.width()
            if pending and finished_chunks - next(iter(pending.values())).position >= _MAX_UNMERGED * width:
                return False
            is_short_of_backlog = queued_seconds < self._pool.backlog * width and len(pending) < _MAX_QUEUED
            return len(pending) < _TASKS_PER_WORKER * width or (self._pool.backlog > 0 and is_short_of_backlog)

        try:
            while True:
                while not failure and has_room() and (task := next(tasks, None)):
                    send(task)
                    queued_seconds += task.seconds
                if not pending or (failure and time.monotonic() > deadline):
                    break
                try:
                    future = arrived.get(timeout=_IDLE_SECONDS)
                except queue.Empty:
                    idle()
                    continue
                task = pending.pop(future)
                if (reply := _result(future, task.chunks)) is None:
                    send(task, in_full=True)
                    continue
                finished_chunks += len(task.chunks)
                queued_seconds -= task.seconds
                for result in reply.results:
                    self._sample_seconds[result.chunk.level] = result.seconds / result.chunk.n
                    yield result
                if reply.error and not failure:
                    failure, deadline = reply, time.monotonic() + _GRACE_SECONDS
        finally:
            for future in reversed(pending):  # The last are the least likely to have started.
                future.cancel()
        if failure and failure.error:
            raise failure.error from failure.trace or failure.error.__cause__

    def _tasks(self, chunks: Iterable[Chunk], count: int) -> Iterator[_Task]:
        """Group the chunks into tasks, which shrink toward the end so that the workers finish together.

        This is guided self-scheduling. A chunk whose running time is unknown ends its task.
        """
        shortest, longest = _REMOTE_TASK_SECONDS if self.is_remote else _LOCAL_TASK_SECONDS
        group: list[Chunk] = []
        position, seconds = 0, 0.0
        for chunk in chunks:
            group.append(chunk)
            known = self._sample_seconds.get(chunk.level)
            seconds += longest if known is None else chunk.n * known
            has_its_share = (len(group) + 1) * _TASKS_PER_WORKER * self._pool.width() > count - position
            if seconds >= (shortest if has_its_share else longest) or len(group) == _MAX_IN_TASK:
                yield _Task(position, group, seconds)
                group, position, seconds = [], position + len(group), 0.0
        if group:
            yield _Task(position, group, seconds)

    def _submit(self, function: Callable[[Chunk], Any], chunks: list[Chunk], in_full: bool) -> Future[Any]:
        if self.is_remote and (self._pickled is None or self._pickled[0] != function):
            self._pickled = function, PickledFunction.of(function)
        future: Future[Any]
        try:
            if self._pickled is None:
                future = self._pool.executor.submit(run_task, function, chunks)
            else:
                pickled = self._pickled[1]
                if len(pickled.content) > _SMALL_PICKLE and not in_full:
                    pickled = PickledFunction(pickled.digest, b"")
                future = self._pool.executor.submit(run_remote_task, pickled, chunks)
        except Exception as error:  # The executor is broken, or has been shut down.
            future = Future()
            future.set_exception(error)
        return future


def _result(future: Future[Any], chunks: list[Chunk]) -> TaskResult | None:
    try:
        result: TaskResult | None = future.result()
    except Exception as error:
        lost = SamplerError(f"the executor failed on level {chunks[0].level}, with {type(error).__name__}: {error}")
        lost.__cause__ = error
        return TaskResult([], lost)
    return result
