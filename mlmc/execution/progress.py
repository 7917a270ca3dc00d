"""A progress bar on standard error."""

from typing import Any

from rich.console import Console


class Bar:
    """Does nothing unless `shown`."""

    def __init__(self, shown: bool) -> None:
        self._display = None
        if shown:
            from rich import progress  # only a visible bar pays for the import

            self._display = progress.Progress(
                progress.SpinnerColumn("line"),
                progress.TextColumn("{task.description}", markup=False),
                progress.BarColumn(),
                progress.TaskProgressColumn(),
                progress.TimeRemainingColumn(),
                console=Console(stderr=True),
                transient=True,
                redirect_stdout=False,
            )
            self._task = self._display.add_task("starting", total=None)

    def __enter__(self) -> "Bar":
        if self._display:
            self._display.start()
        return self

    def __exit__(self, *exception: Any) -> None:
        if self._display:
            self._display.stop()

    def expect(self, description: str, *, done: float, total: float) -> None:
        if self._display:
            self._display.update(self._task, description=description, completed=done, total=total)

    def advance(self, amount: float) -> None:
        if self._display:
            self._display.advance(self._task, amount)
