"""A table with a row for each date and tenor, turned into one with a column for each tenor."""

import dataclasses
import functools
import re

from mlmc.risk.files.columns import key
from mlmc.risk.files.dates import readings
from mlmc.risk.files.headings import DATE_HEADING, date_column
from mlmc.risk.files.kinds import kinds_named
from mlmc.risk.files.limits import require_size
from mlmc.risk.files.numbers import is_number, parse_number
from mlmc.risk.files.sheet import SUMMARIES, Row, Sheet
from mlmc.risk.files.tenors import tenor

_VALUE = re.compile(r"(obs|observation|par|zero|spot|interest|mid)?(value|yield|rate)|wert|rendite|valeur|taux|close")
_TENOR = re.compile(r"(?i)tenor|matur|term|laufzeit|^(years|months)$")
_NO_TENOR = re.compile(r"(?i)freq|format")  # "P1D" there says that the rows are daily.


def long_header_score(cells: list[str]) -> float:
    return len(cells) > 2 and any(map(DATE_HEADING.search, cells)) and any(_VALUE.fullmatch(key(c)) for c in cells)


def pivoted(table: Sheet) -> Sheet | None:
    """The wide table, whose errors still name the file's own rows. None if no column holds tenors."""
    headings = table.header.cells
    value, *rivals = (column for column, cell in enumerate(headings) if _VALUE.fullmatch(key(cell)))
    labels = {c: _labels(table, c) for c, cell in enumerate(headings) if c != value and not _NO_TENOR.search(cell)}
    counts = {column: len({tenor(label) for label in found.values()} - {None}) for column, found in labels.items()}
    if not any(counts.values()):
        return None
    for rival in rivals:
        raise table.error(table.header, rival, f"may hold the yields, and so may {table.heading(value)}; keep one")
    term = max(counts, key=lambda column: (counts[column] and bool(_TENOR.search(headings[column])), counts[column]))
    date = date_column(table, [value, term])
    table.require_computed([date, term, value])
    rows: list[Row] = []
    skipped: list[Row] = []
    for row in table.rows:
        is_data = readings(row.cells[date]) or (is_number(row.cells[value]) and not re.match(SUMMARIES, row.cells[0]))
        (rows if is_data else skipped).append(row)
    table.require_aligned(rows)
    table.note_skipped([row.number for row in skipped], "of notes")

    # A series is a tenor and a kind of rate, so that spot and forward rates of one tenor stay apart.
    kinds = functools.cache(kinds_named)
    series: dict[tuple[str, tuple[str, ...]], tuple[int, str]] = {}
    by_date: dict[str, dict[int, Row]] = {}
    for row in rows:
        if not (label := labels[term][row.cells[term]]):
            raise table.error(row, term, "is not a tenor; write one such as 3M or 10Y")
        words = " ".join(cell for column, cell in enumerate(row.cells) if column not in (date, value))
        column, _ = series.setdefault((label, kinds(words)), (len(series) + 1, f"{headings[value]} {words}"))
        first = by_date.setdefault(row.cells[date], {0: row}).setdefault(column, row)
        if first.cells[value] != row.cells[value]:
            raise table.error(
                row, value, f"differs from row {first.number}, of the same date and tenor; keep one curve"
            )
    require_size(table.name, len(by_date), len(series))
    table.notes.append(
        f"read a row for each date and tenor, from {', '.join(map(table.heading, (date, term, value)))}."
    )
    wide = [
        Row(found[0].number, [day, *(found[c].cells[value] if c in found else "" for c in range(1, len(series) + 1))])
        for day, found in by_date.items()
    ]
    return dataclasses.replace(
        table,
        header=Row(table.header.number, [headings[date], *(label for label, _ in series)]),
        above=[Row(row.number, row.cells + [""] * len(series)) for row in table.above],
        rows=wide,
        descriptions=dict(series.values()),
        origins={
            (found[0].number, column): (row.number, table.heading(value))
            for found in by_date.values()
            for column, row in found.items()
            if column
        },
    )


def _labels(table: Sheet, column: int) -> dict[str, str]:
    """Each cell of a column as a heading. Under a heading such as "Tenor", a bare number gets that heading's unit."""
    heading, cells = table.header.cells[column], {row.cells[column] for row in table.rows}
    if not _TENOR.search(heading):
        return {cell: cell for cell in cells}
    unit = "M" if re.search(r"(?i)month", heading) else "D" if re.search(r"(?i)days", heading) else "Y"
    counts = {cell: parse_number(cell, ".") or parse_number(cell, ",") for cell in cells}
    return {cell: f"{count:g}{unit}" if count else cell for cell, count in counts.items()}
