"""The package's own threads. Unlike a ThreadPoolExecutor's, they do not keep an interrupted program from ending."""

import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

_JOIN_SECONDS = 0.2  # A run that ends early waits this long for the chunks that are running.


class Threads:
    def __init__(self, count: int) -> None:
        self._count = count
        self._jobs: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads: list[threading.Thread] = []

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        future: Future[Any] = Future()
        self._jobs.put((future, function, arguments))
        if len(self._threads) < self._count:
            thread = threading.Thread(target=self._serve, name="mlmc", daemon=True)
            thread.start()
            self._threads.append(thread)
        return future

    def close(self) -> None:
        self._jobs.put(None)
        deadline = time.monotonic() + _JOIN_SECONDS
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0.0))

    def _serve(self) -> None:
        for future, function, arguments in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(function(*arguments))
                except BaseException as error:
                    future.set_exception(error)
        self._jobs.put(None)  # Pass the signal to stop on to the next thread.
