"""What happens when the user presses Ctrl-C."""

from pathlib import Path
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Raised when Ctrl-C stops a run.

    Like any `KeyboardInterrupt`, it also stops a loop of runs. Its message shows the result so far.

    Attributes
    ----------
    result : Estimate, Risk, Coverage or None
        The result so far, or None if there is none yet. An unfinished estimate has ``converged=False``.
    checkpoint : pathlib.Path or None
        The checkpoint that was saved. Repeat the call to continue from it.

    Examples
    --------
    >>> import mlmc
    >>> def levels(level, n, rng):
    ...     if n > 10_000:
    ...         raise KeyboardInterrupt  # as if the user had pressed Ctrl-C
    ...     return rng.random(n), None, 1
    >>> try:
    ...     mlmc.estimate(mlmc.from_function(levels), samples=[10**6], workers=1)
    ... except mlmc.Interrupted as stop:
    ...     print(stop.result.converged)
    False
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
