"""Ctrl-C."""

from pathlib import Path
from typing import Any


class Interrupted(KeyboardInterrupt):
    """What Ctrl-C raises in a run. It stops a loop of runs like any KeyboardInterrupt, and prints the result so far.

    `result` is that result, or None if there is none yet. `checkpoint` is the file that was saved, or None.
    """

    def __init__(self, result: Any = None, checkpoint: Path | None = None) -> None:
        super().__init__(result, checkpoint)
        self.result, self.checkpoint = result, checkpoint

    def __str__(self) -> str:
        saved = f" Repeat the call to continue from {self.checkpoint}." if self.checkpoint else ""
        return f"The run is unfinished.{saved}" + ("" if self.result is None else f" So far:\n{self.result}")


def is_interrupt(error: BaseException | None) -> bool:
    """Numba turns a Ctrl-C that falls inside a call of compiled code into the cause of another error."""
    return error is not None and (isinstance(error, KeyboardInterrupt) or is_interrupt(error.__cause__))
