"""A table in a file: its header, the rows above and below that, and where each cell is."""

import itertools
import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.risk.files.decoding import candidates
from mlmc.risk.files.limits import require_size
from mlmc.risk.files.workbooks import Uncomputed
from mlmc.risk.wording import counted, listed

HEADER_WITHIN = 100  # rows
_COLUMNS_SHOWN = 30
SUMMARIES = (
    r"(?i)((grand|sub|portfolio|account)[ -]?)?(totals?|sum|summe|gesamt|average|avg|mean|median|min|max)(imum)?\b"
)


class Row(NamedTuple):
    number: int  #: as a spreadsheet shows it
    cells: list[str]  #: at least as many as the header has


@dataclass(frozen=True)
class Sheet:
    name: str
    separator: str  #: empty for a workbook
    above: list[Row]
    header: Row
    rows: list[Row]  #: below the header, without the empty ones
    notes: list[str]  #: what was assumed. Whatever reads the cells adds to them
    title: str = ""  #: of a workbook's sheet
    known: set[int] = field(default_factory=set)  #: the columns accounted for. Whatever reads one adds it
    warnings: list[str] = field(default_factory=list)  #: what may make the result wrong
    #: In a pivoted table: what the file says of each column, and the row and heading that each cell came from.
    descriptions: dict[int, str] = field(default_factory=dict)
    origins: dict[tuple[int, int], tuple[int, str]] = field(default_factory=dict)

    def heading(self, column: int) -> str:
        return repr(self.header.cells[column][:60]) if self.header.cells[column] else str(column + 1)

    def error(self, row: Row, column: int, problem: str) -> InputError:
        cell = repr(row.cells[column][:60]) if row.cells[column] else "an empty cell"
        number, heading = self.origins.get((row.number, column), (row.number, self.heading(column)))
        return InputError(f"{self.name}, row {number}, column {heading}: {cell} {problem}")

    def require_computed(self, columns: Sequence[int]) -> None:
        """A row of totals is skipped anyway, so its formulas do not matter."""
        for row, column in () if self.separator else itertools.product(self.rows, columns):
            if isinstance(row.cells[column], Uncomputed) and not any(re.match(SUMMARIES, cell) for cell in row.cells):
                raise InputError(
                    f"{self.name}, row {row.number}, column {self.heading(column)}: the workbook has a formula here, "
                    "but no stored value for it. Open it in a spreadsheet, recalculate and save it, or save it as CSV"
                )

    def require_aligned(self, rows: list[Row]) -> None:
        """A separator inside a number or a name shifts every cell after it."""
        width = len(self.header.cells)
        usual = min((len(row.cells) for row in rows), default=width)  # Every row may end in a separator.
        for row in rows if self.separator else ():
            if any(row.cells[width:]) or len(row.cells) > usual:
                raise InputError(
                    f"{self.name}, row {row.number} has {len(row.cells)} cells, but the header has {width}. "
                    f"Put quotation marks around any value that holds {self.separator!r}, or name every column"
                )

    def note_skipped(self, numbers: list[int], reason: str) -> None:
        if numbers:
            self.notes.append(f"skipped {counted(len(numbers), 'row')} {reason} ({listed(numbers)}).")

    def note_ignored(self, which: str) -> None:
        names = [self.heading(c) for c, cell in enumerate(self.header.cells) if cell and c not in self.known]
        if names:
            self.notes.append(f"ignored {which} ({listed(names, _COLUMNS_SHOWN)}).")

    def remarks(self) -> dict[str, Any]:
        """The notes and warnings, each under the file's name, as keywords for `Curves` and `Holdings`."""
        found = {"notes": self.notes, "warnings": self.warnings}
        return {kind: [f"{Path(self.name).name}: {text}" for text in texts] for kind, texts in found.items()}


def read_sheet(
    path: str | os.PathLike[str], score: Callable[[list[str]], float], *, encoding: str | None, sheet: str | None
) -> Sheet | None:
    """The table whose header is the first row with the highest score, or None if no row scores above 0."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be the name of a file; got a {type(path).__name__}")
    ways, notes = candidates(Path(path), encoding)
    if sheet is not None and ways and ways[0].sheet:
        checks.choice(f"sheet of {path}", sheet, [way.sheet for way in ways])
        ways = [way for way in ways if way.sheet == sheet]
    tops, failures = [], []
    for way in ways:
        try:
            top = list(itertools.islice(way.rows, HEADER_WITHIN))
        except InputError as error:  # Under the wrong separator, quotation marks need not pair.
            failures.append(error)
            continue
        scores = [score(row) for row in top]
        if any(scores):
            tops.append((max(scores), scores.index(max(scores)), top, way))
    if not tops and failures:
        raise failures[0]
    if not tops:
        return None
    best, index, top, way = max(tops, key=lambda found: found[0])
    if way.sheet and len(rivals := [other.sheet for found, _, _, other in tops if found >= min(best, 3)]) > 1:
        raise InputError(
            f"{path} has such a table on the sheets {listed(rivals)}; choose one with --sheet NAME for holdings or "
            f"--curves-sheet NAME for yields (in Python, sheet=)"
        )
    width = len(top[index])
    rows = [Row(number, cells) for number, cells in enumerate(itertools.chain(top, way.rows), start=1) if any(cells)]
    require_size(str(path), len(rows), width)
    for row in rows:
        row.cells.extend([""] * (width - len(row.cells)))
    at = sum(row.number <= index for row in rows)
    if way.sheet:
        notes.append(f"read the sheet {way.sheet!r}.")
    return Sheet(str(path), way.separator, rows[:at], rows[at], rows[at + 1 :], notes, way.sheet)
