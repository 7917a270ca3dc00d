"""Telling the user how a run is getting on: a progress bar, and a notice if the run will take long.

The clock decides only what is shown, and never a value.
"""

import logging
import math
import os
import sys
import time
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from rich.console import Console

_LONG_SECONDS = 5.0  # A run that expects to need more than this says so.
_GROWTH = 4.0  # It says so again only if its forecast grows by this factor.
_WINDOW_SECONDS = 0.75  # Speed is measured over at least this long.
_REFRESH_SECONDS = 0.1

_logger = logging.getLogger("mlmc")


@dataclass
class _Call:
    """A user's call. The runs inside a study share it, so that the study gives one notice in all."""

    display: "_Display | None"
    announced: float = 0.0  #: The seconds to go, in the last notice.


_current_call: ContextVar[_Call | None] = ContextVar("mlmc call", default=None)


class Speed:
    """Recent work per second, measured so that compiling and replaying a checkpoint do not count.

    The first window of time is dropped, since it holds any replay. A window stays open until its longest wait is under
    a quarter of it, which tells a slow sampler from a pause for compiling.
    """

    def __init__(self) -> None:
        self._begin = self._last = math.nan
        self._work = self._longest_wait = 0.0
        self._is_first = True

    def add(self, work: float, now: float) -> float | None:
        """Return the speed whenever a window closes."""
        if math.isnan(self._begin):
            self._begin = self._last = now
        self._work += work
        self._longest_wait = max(self._longest_wait, now - self._last)
        self._last, seconds = now, now - self._begin
        if seconds < _WINDOW_SECONDS or not (self._is_first or self._longest_wait < seconds / 4):
            return None
        speed = None if self._is_first else self._work / seconds
        self._begin, self._work, self._longest_wait, self._is_first = now, 0.0, 0.0, False
        return speed


class Bar:
    """The progress of a run or a study, in any unit of work. The bar itself is drawn only if it is `shown`."""

    def __init__(self, shown: bool) -> None:
        self._display = _Display() if shown else None
        self._description, self._advice = "starting", ""
        self._done, self._total = 0.0, math.inf
        self._speed = Speed()
        self._is_advanced = False  # Whether work comes through `advance`, or only through `expect`.
        self._next_refresh = 0.0

    def __enter__(self) -> "Bar":
        self._token = _current_call.set(_current_call.get() or _Call(self._display))
        if self._display:
            self._display.start()
        return self

    def __exit__(self, error_type: Any, *exception: Any) -> None:
        _current_call.reset(self._token)
        if self._display:
            self._display.stop(is_complete=error_type is None)

    def expect(self, description: str, *, done: float, total: float, advice: str = "") -> None:
        """Forecast the `total` work, which may be infinite if it is unknown. `advice` is a sentence for the notice."""
        work = 0.0 if self._is_advanced else max(done - self._done, 0.0)
        self._description, self._advice = description, advice or self._advice
        self._done, self._total = done, total
        self._next_refresh = 0.0
        self._note(work)

    def advance(self, amount: float) -> None:
        self._done += amount
        self._is_advanced = True
        self._note(amount)

    def _note(self, work: float) -> None:
        now = time.monotonic()
        if self._display and now >= self._next_refresh:
            self._next_refresh = now + _REFRESH_SECONDS
            self._display.update(self._description, self._done, self._total)
        if work and (speed := self._speed.add(work, now)):
            self._announce((self._total - self._done) / speed)

    def _announce(self, seconds_left: float) -> None:
        call = _current_call.get()
        is_quiet = os.environ.get("MLMC_QUIET", "") not in ("", "0")
        if call is None or is_quiet or not _LONG_SECONDS < seconds_left < math.inf:
            return
        if seconds_left < _GROWTH * call.announced:
            return
        forecast = f"mlmc: {self._description}: about {duration(seconds_left)} to go."
        how_to_stop = (
            "Stop it with Ctrl-C, cap each run with max_cost, or give a checkpoint so that you can continue it later. "
            "Set MLMC_QUIET=1 to hide this notice."
        )
        message = " ".join(filter(None, [forecast, self._advice, "" if call.announced else how_to_stop]))
        call.announced = seconds_left
        if call.display:
            call.display.end_line()
        _logger.warning("%s", message)


def duration(seconds: float) -> str:
    """In words, to two digits."""
    units = (("years", 365.25 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))
    name, length = next((unit for unit in units if seconds >= 2 * unit[1]), ("seconds", 1))
    return f"{float(f'{seconds / length:.2g}'):,.0f} {name}"


class _Display:
    """Rich's bar, on standard error. In a notebook, where Rich needs ipywidgets, it is a line that is rewritten."""

    def __init__(self) -> None:
        from rich import progress  # Only a visible bar pays for the import.

        self._in_notebook = Console().is_jupyter
        plain: dict[str, Any] = {"width": 80, "color_system": None} if self._in_notebook else {}
        self._progress = progress.Progress(
            progress.SpinnerColumn("line"),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            console=Console(stderr=True, force_jupyter=False, **plain),
            transient=True,
            redirect_stdout=False,
        )
        self._task = self._progress.add_task("starting", total=None)

    def start(self) -> None:
        if self._in_notebook:
            self._rewrite_line()
        else:
            self._progress.start()

    def update(self, description: str, done: float, total: float) -> None:
        self._progress.update(self._task, description=description, completed=done, total=total)
        if self._in_notebook:
            self._rewrite_line()

    def end_line(self) -> None:
        if self._in_notebook:
            print(file=sys.stderr, flush=True)

    def stop(self, *, is_complete: bool) -> None:
        if not self._in_notebook:
            self._progress.stop()
        elif is_complete:
            self.update(self._progress.tasks[0].description, 1, 1)
        self.end_line()

    def _rewrite_line(self) -> None:
        console = self._progress.console
        line = console.render_lines(self._progress.get_renderable())[0]
        print("\r" + "".join(segment.text for segment in line), end="", file=sys.stderr, flush=True)
