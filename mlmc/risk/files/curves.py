"""`read_curves`: a history of yields, with a row for each date and a column for each tenor."""

import itertools
import math
import os
import re

import numpy as np

from mlmc.core import checks
from mlmc.core.checks import Floats
from mlmc.core.errors import InputError
from mlmc.risk.curves import HIGHEST, LOWEST, Curves
from mlmc.risk.files.dates import read_dates, readings
from mlmc.risk.files.numbers import UNITS, Numbers, is_missing, is_number, parse_number, stated_units
from mlmc.risk.files.sheet import HEADER_WITHIN, SUMMARIES, Row, Sheet, read_sheet
from mlmc.risk.files.tenors import tenor
from mlmc.risk.wording import listed, option, tenor_label

_DATE_HEADING = re.compile(r"(?i)date|datum|fecha|period|time|^day$|^month$|as.?of|日")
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
    kind: "par" or "zero". By default par, unless the file speaks of zero-coupon or spot rates.
    date_order ("dmy" or "mdy"), decimal ("point" or "comma"), encoding, sheet: used where the file leaves doubt.
    """
    table = read_sheet(path, _header_score, encoding=encoding, sheet=sheet)
    if table is None:
        raise InputError(
            f"{path}: none of the first {HEADER_WITHIN} rows names the tenors of yields. A file of curves has a row "
            "for each date and a column for each tenor, under a header such as: Date,3M,2Y,10Y"
        )
    tenors = _tenors(table)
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
    words = [cell for row in (*table.above, *others) if row.number < rows[0].number for cell in row.cells]
    said = " ".join([*words, *(table.header.cells[c] for c in tenors)])
    yields = _as_decimals(table, rows, list(tenors), values, said, units)
    first: dict[object, int] = {}
    for index in np.flatnonzero(~is_blank).tolist():
        if not np.array_equal(yields[earlier := first.setdefault(dates[index], index)], yields[index], equal_nan=True):
            raise table.error(rows[index], column, f"is in row {rows[earlier].number} too, with other yields; keep one")
    table.note_skipped([r.number for i, r in enumerate(rows) if first.get(dates[i], i) < i], "that repeat a date")
    if kind is None:
        is_zero = re.search(r"(?i)\b(zero|spot)\b", said) and not re.search(r"(?i)\bpar\b", said)
        kind = "zero" if is_zero else "par"
    kept = list(first.values())
    return Curves([dates[i] for i in kept], list(tenors.values()), yields[kept], kind=kind, notes=table.named_notes())


def _bare_tenors(cells: list[str]) -> dict[int, float]:
    """A header of rising numbers, under a label at most."""
    found = {c: x for c, cell in enumerate(cells) if (x := parse_number(cell, ".") or parse_number(cell, ","))}
    is_rising = len(found) > 1 and all(0 < a < b for a, b in itertools.pairwise(found.values()))
    is_labelled = re.search(r"(?i)^$|year|month|tenor|matur", cells[0]) or _DATE_HEADING.search(cells[0])
    return found if is_rising and is_labelled and not any(map(readings, cells)) else {}


def _header_score(cells: list[str]) -> float:
    if len(cells) < 2:
        return 0
    named = sum(tenor(cell) is not None for cell in cells)
    has_date = any(_DATE_HEADING.search(cell) and tenor(cell) is None for cell in cells)
    return named + 0.5 * has_date if named else 1.25 * bool(_bare_tenors(cells))


def _tenors(table: Sheet) -> dict[int, float]:
    """By column."""
    headings = table.header.cells
    tenors = {column: years for column, cell in enumerate(headings) if (years := tenor(cell))}
    if not tenors:
        unit, per_year = ("months", 12) if re.search(r"(?i)months", headings[0]) else ("years", 1)
        tenors = {column: count / per_year for column, count in _bare_tenors(headings).items()}
        table.notes.append(f"the tenors have no unit, and are taken as {unit}.")
    seen: dict[float, int] = {}
    for column, years in tenors.items():
        if (other := seen.setdefault(round(years, 6), column)) != column:
            raise InputError(
                f"{table.name} is not one yield curve: the tenor {tenor_label(years)} stands twice, as "
                f"{table.heading(other)} and {table.heading(column)}. Download par yields, or keep one column a tenor"
            )
    for column, years in tenors.items():
        if "discount" in headings[column].lower():
            raise table.error(table.header, column, "is a discount rate or factor, not a yield; download par yields")
        if years > 100:
            raise table.error(table.header, column, "is over 100 years; give each tenor its unit, as in 120M")
    return tenors


def _date_column(table: Sheet, tenors: dict[int, float]) -> int:
    def merit(column: int) -> tuple[bool, bool, int]:
        dated = [row for row in table.rows[: 2 * HEADER_WITHIN] if readings(row.cells[column])]
        distinct = len({row.cells[column] for row in dated})
        return distinct > 0, distinct > 1 and bool(_DATE_HEADING.search(table.header.cells[column])), distinct

    others = [column for column in range(len(table.header.cells)) if column not in tenors]
    column = max(others, key=merit, default=None)
    if column is None or not merit(column)[0]:
        raise InputError(f"{table.name} has no dates below its header in row {table.header.number}, such as 2024-12-31")
    if ignored := [table.heading(other) for other in others if other != column and table.header.cells[other]]:
        table.notes.append(f"ignored the columns that name no tenor ({listed(ignored)}).")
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
