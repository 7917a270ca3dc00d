"""`read_curves`: a history of yields, with a row for each date and a column for each tenor."""

import itertools
import math
import os
import re

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.risk.curves import HIGHEST, LOWEST, Curves
from mlmc.risk.files.dates import read_dates, readings
from mlmc.risk.files.headings import DATE_HEADING, LAYOUT, find_tenors, header_score
from mlmc.risk.files.kinds import FORWARD, curve_kind, unusable
from mlmc.risk.files.numbers import UNITS, Numbers, is_missing, is_number, stated_units
from mlmc.risk.files.sheet import HEADER_WITHIN, SUMMARIES, Row, Sheet, read_sheet
from mlmc.risk.wording import option

_HIGH_PERCENT = 60  # a typical yield above this may as well be in basis points


def read_curves(
    path: str | os.PathLike[str],
    *,
    units: str | None = None,
    kind: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Curves:
    """Read yields from a CSV file or an Excel workbook. What was assumed or skipped is in the result's `notes`.

    units: "percent", "decimal" or "bp". By default, what the file says or its values leave no doubt of.
    kind: "par" or "zero". By default par, unless the file speaks of zero or spot rates, or a fitted term structure.
    date_order ("dmy" or "mdy"), decimal ("point" or "comma"), encoding, sheet: used where the file leaves doubt.
    """
    table = read_sheet(path, header_score, encoding=encoding, sheet=sheet)
    if table is None:
        if read_sheet(path, _forward_score, encoding=encoding, sheet=sheet):
            raise unusable(str(path), "forward rates", "its headings")
        raise InputError(
            f"{path}: none of the first {HEADER_WITHIN} rows names the tenors of yields. A file of curves has "
            f"{LAYOUT}. Pivot one that has a row for each date and tenor"
        )
    tenors, headings = find_tenors(table)
    column = _date_column(table, tenors)
    rows, others = _dated_rows(table, column, list(tenors))
    dates = read_dates(table, rows, column, date_order)
    numbers, advice = Numbers.of(table, rows, decimal, rates=list(tenors)), "correct it, or leave it empty if missing"
    values = np.array(
        [[math.nan if is_missing(row.cells[c]) else numbers.read(row, c, advice) for c in tenors] for row in rows]
    )
    is_blank = np.isnan(values).all(axis=1)
    if is_blank.all():
        raise InputError(f"{path} has dates but no yields; export it again")
    table.note_skipped([row.number for row in itertools.compress(rows, is_blank)], "without yields")
    top = [row for row in (*table.above, *others) if row.number < rows[0].number]
    words = [cell for row in top for cell in row.cells]
    titles = [cell for row in top if not all(row.cells[c] for c in tenors) for cell in row.cells]
    titles += [table.header.cells[column], *(row.cells[column] for row in top)]
    kind = curve_kind(table, headings, " ".join(titles), kind)
    said = " ".join([*words, *(table.header.cells[c] for c in tenors)])
    yields = _as_decimals(table, rows, list(tenors), values, said, units)
    first: dict[object, int] = {}
    for index in np.flatnonzero(~is_blank).tolist():
        if not np.array_equal(yields[earlier := first.setdefault(dates[index], index)], yields[index], equal_nan=True):
            raise table.error(rows[index], column, f"is in row {rows[earlier].number} too, with other yields; keep one")
    table.note_skipped([r.number for i, r in enumerate(rows) if first.get(dates[i], i) < i], "that repeat a date")
    kept = list(first.values())
    return Curves([dates[i] for i in kept], list(tenors.values()), yields[kept], kind=kind, notes=table.named_notes())


def _forward_score(cells: list[str]) -> float:
    return header_score([re.sub(FORWARD, "", cell.lower()) for cell in cells])


def _date_column(table: Sheet, tenors: dict[int, float]) -> int:
    def merit(column: int) -> tuple[bool, bool, int]:
        dated = [row for row in table.rows[: 2 * HEADER_WITHIN] if readings(row.cells[column])]
        distinct = len({row.cells[column] for row in dated})
        return distinct > 0, distinct > 1 and bool(DATE_HEADING.search(table.header.cells[column])), distinct

    others = [column for column in range(len(table.header.cells)) if column not in tenors]
    column = max(others, key=merit, default=None)
    if column is None or not merit(column)[0]:
        raise InputError(f"{table.name} has no dates below its header in row {table.header.number}, such as 2024-12-31")
    table.known.add(column)
    table.note_ignored("the columns that name no single tenor")
    return column


def _dated_rows(table: Sheet, column: int, columns: list[int]) -> tuple[list[Row], list[Row]]:
    """The rows of data, and the others. A row with yields is data even if its date is wrong, so that it is refused."""
    rows: list[Row] = []
    others: list[Row] = []
    for row in table.rows:
        label, figures = row.cells[column], [row.cells[c] for c in columns if is_number(row.cells[c])]
        if label.lower().startswith("multiplier") and set(figures) - {"1"}:
            raise table.error(row, column, "scales the yields; multiply them out, and remove the row")
        is_note = re.match(SUMMARIES, label) or (not rows and re.fullmatch(r"[^\d#]+", label))
        (rows if (figures and not is_note) or readings(label) else others).append(row)
    table.require_aligned(rows)
    table.note_skipped([row.number for row in (*table.above, *others)], "of titles or notes")
    return rows, others


def _as_decimals(
    table: Sheet, rows: list[Row], columns: list[int], values: Floats, said: str, units: str | None
) -> Floats:
    has_sign = np.array([["%" in row.cells[c] for c in columns] for row in rows])
    bare = np.abs(values[~has_sign & ~np.isnan(values)])
    source = "as the file says" if units is None else "as given"
    units = checks.choice("units", units, UNITS) if units is not None else stated_units(said)
    if not bare.any():
        units, source = "percent", "as the file says"
    if units is None:
        if bare.max() < 1 or np.median(bare) > _HIGH_PERCENT:
            raise InputError(
                f"{table.name} is ambiguous: it does not say whether its yields, which reach {bare.max():g}, are in "
                f"percent or {'decimals' if bare.max() < 1 else 'basis points'}. Give {option('units', *UNITS)}"
            )
        units, source = "percent", "to judge by their size"
    table.notes.append(f"the unit of the yields is {units}, {source}.")
    yields: Floats = values / np.where(has_sign, 100.0, UNITS[units])
    for row, column in np.argwhere((yields < LOWEST) | (yields > HIGHEST))[:1]:
        problem = f"is a yield of {yields[row, column]:.0%}, outside {LOWEST:.0%} to {HIGHEST:.0%}"
        raise table.error(rows[row], columns[column], f"{problem}; correct it, or give {option('units', *UNITS)}")
    return yields
