"""What a command gives back, and how it is printed."""

import json
import math
import sys
from typing import Any, NamedTuple

JSON_VERSION = 1


class Report(NamedTuple):
    data: dict[str, Any]  #: for --json
    parts: list[Any]  #: otherwise: lines of plain text, and results that have a table
    missed: str | None = None  #: why the target was missed, if it was


def show(report: Report, *, as_json: bool) -> None:
    if as_json:
        print(
            json.dumps(_finite({"format_version": JSON_VERSION} | report.data), indent=2, allow_nan=False), flush=True
        )
        return
    from rich.console import Console

    console = Console(markup=False, highlight=False, emoji=False, width=None if sys.stdout.isatty() else 120)
    for part in report.parts:
        console.print(part, soft_wrap=isinstance(part, str))


def _finite(value: Any) -> Any:
    """JSON has no infinity, so an unknown bias is null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
