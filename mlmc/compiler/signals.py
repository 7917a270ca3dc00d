"""Ctrl-C and SIGTERM while code is compiled."""

import contextlib
import signal
import threading
import traceback
from collections.abc import Iterator
from types import FrameType
from typing import Any


@contextlib.contextmanager
def never_lost() -> Iterator[None]:
    """LLVM calls back into Python, where an exception is printed and dropped. A signal that falls there waits."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    handlers: dict[int, Any] = {number: given for number in numbers if callable(given := signal.getsignal(number))}
    waiting: set[int] = set()

    def handle(number: int, frame: FrameType | None) -> None:
        modules = (caller.f_globals.get("__name__", "") for caller, _ in traceback.walk_stack(frame))
        if any(module.startswith("llvmlite.binding") for module in modules):
            waiting.add(number)
        else:
            waiting.discard(number)
            handlers[number](number, frame)

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number in waiting:
            signal.raise_signal(number)
