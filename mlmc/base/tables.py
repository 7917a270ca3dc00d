"""Results as text. Every cell is literal, so a user's names are never read as markup."""

import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text


class Printable:
    """A result that shows as its table in a terminal and in a notebook."""

    def __rich__(self) -> RenderableType:
        raise NotImplementedError

    def __str__(self) -> str:
        buffer = io.StringIO()
        Console(file=buffer, width=100, force_jupyter=False, color_system=None).print(self.__rich__())
        return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        """Not `_repr_pretty_`, which IPython passes over for the `__repr__` of a dataclass that inherits it."""
        return {"text/plain": str(self)}


def table(headers: Sequence[str], rows: Iterable[Sequence[str]], *, left: int = 0) -> Table:
    """The first `left` columns hold words, and the rest numbers."""
    result = Table(box=None, pad_edge=False)
    for index, header in enumerate(headers):
        result.add_column(Text(header), justify="left" if index < left else "right", overflow="fold")
    for row in rows:
        result.add_row(*(Text(cell) for cell in row))
    return result


def rounded(value: float, error: float) -> str:
    """The value, as far as the second digit of its error."""
    if not 0 < error < math.inf:
        return f"{value:.10g}"
    places = 1 - math.floor(math.log10(error))
    if -6 <= places <= 10:
        return f"{value:.{max(places, 0)}f}"
    return f"{value:.{min(max(places + math.floor(math.log10(abs(value) or error)), 1), 16)}e}"


def with_error(value: float, error: float) -> str:
    return f"{rounded(value, error)} +/- {rounded(error, error)}"
