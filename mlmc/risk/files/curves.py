"""`read_curves`: a history of yields, from a file."""

import itertools
import math
import os
import re

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.risk.curves import MAX_YIELD, MIN_YIELD, Curves
from mlmc.risk.files.dates import read_date, readings, settle_order
from mlmc.risk.files.headings import date_column, find_tenors, has_tenors_down, header_score
from mlmc.risk.files.kinds import FORWARD, curve_frequency, curve_kind, unusable
from mlmc.risk.files.numbers import UNITS, Numbers, is_missing, is_number, stated_units
from mlmc.risk.files.pivot import long_header_score, pivoted
from mlmc.risk.files.sheet import HEADER_WITHIN, SUMMARIES, Row, Sheet, read_sheet
from mlmc.risk.wording import option

_HIGH_PERCENT = 60  # A typical yield above this could also be in basis points.


def read_curves(
    path: str | os.PathLike[str],
    *,
    units: str | None = None,
    kind: str | None = None,
    frequency: int | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Curves:
    """Read a history of yield curves from a text file or an Excel workbook.

    The file has a row for each date and a column for each tenor, or a row for each date and tenor. Most files need no
    option. Where a file leaves doubt, the error names the option that settles it.

    Parameters
    ----------
    path : str or path
        A CSV or other delimited text file, or an .xlsx or .xls workbook.
    units : {"percent", "decimal", "bp"}, optional
        The unit of the yields. By default it is what the file says, or what their size leaves no doubt of.
    kind : {"par", "zero"}, optional
        Whether these are par yields or zero rates. By default they are par yields, unless the file speaks of zero
        or spot rates. In a file that holds both, this chooses the columns.
    frequency : int, optional
        As for `Curves`. By default it is what the file says, as in "annual coupons".
    date_order : {"dmy", "mdy"}, optional
        Whether the day or the month comes first, if no date shows it.
    decimal : {"point", "comma"}, optional
        The decimal mark, if no number shows it.
    encoding : str, optional
        The encoding of text that is not Unicode. By default it is cp932 for Japanese text, and otherwise cp1252.
    sheet : str, optional
        The name of the sheet, if several hold yields.

    Returns
    -------
    Curves
        Its `notes` say what was assumed or skipped.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "yields.csv")
    ...     _ = path.write_text("Date,3M,10Y\\n2024-12-30,4.37,4.55\\n2024-12-31,4.37,4.58")
    ...     read_curves(path)
    <Curves: par yields on 2 dates, 2024-12-30 to 2024-12-31; 3m 10y>
    """
    table = _wide_table(path, encoding=encoding, sheet=sheet)
    tenors, headings = find_tenors(table, kind)
    column = date_column(table, tenors)
    table.require_computed([column, *tenors])
    table.known.add(column)
    table.note_ignored("the columns that name no single tenor")
    rows, others = _dated_rows(table, column, list(tenors))
    order = settle_order(table, [(row, column) for row in rows], date_order)
    dates = [read_date(row.cells[column], order) for row in rows]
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
    said = " ".join([*words, headings])
    frequency = (
        curve_frequency(f"{said} {table.title} {table.header.cells[column]}") if frequency is None else frequency
    )
    yields = _as_decimals(table, rows, list(tenors), values, said, units)
    first: dict[object, int] = {}
    for index in np.flatnonzero(~is_blank).tolist():
        if not np.array_equal(yields[earlier := first.setdefault(dates[index], index)], yields[index], equal_nan=True):
            raise table.error(rows[index], column, f"is in row {rows[earlier].number} too, with other yields; keep one")
    table.note_skipped([r.number for i, r in enumerate(rows) if first.get(dates[i], i) < i], "that repeat a date")
    kept = list(first.values())
    years = list(tenors.values())
    return Curves([dates[i] for i in kept], years, yields[kept], kind=kind, frequency=frequency, **table.remarks())


def _wide_table(path: str | os.PathLike[str], **options: str | None) -> Sheet:
    """The file's table, with a column for each tenor."""
    table = read_sheet(path, header_score, **options)
    # Where tenors run down a column, what looks like a header is a row of data.
    is_wide = table is not None and not has_tenors_down(table)
    may_be_long = table is None or not is_wide or any(map(readings, table.header.cells))
    if may_be_long and (long := read_sheet(path, long_header_score, **options)) and (wide := pivoted(long)):
        return wide
    if table and is_wide:
        return table
    if table is None and read_sheet(path, _forward_score, **options):
        raise unusable(str(path), "forward rates", "its headings")
    problem = "its tenors run down a column" if table else f"none of the first {HEADER_WITHIN} rows names the tenors"
    raise InputError(
        f"{path}: {problem}. A file of curves needs a row for each date, under a header such as Date,3M,2Y,10Y; or a "
        "row for each date and tenor, under a header such as Date,Tenor,Yield"
    )


def _forward_score(cells: list[str]) -> float:
    """One cell that speaks of a forward rate is a note, not a header."""
    return header_score([re.sub(FORWARD, "", cell.lower()) for cell in cells]) > 1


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
    for row, column in np.argwhere((yields < MIN_YIELD) | (yields > MAX_YIELD))[:1]:
        problem = f"is a yield of {yields[row, column]:.0%}, outside {MIN_YIELD:.0%} to {MAX_YIELD:.0%}"
        raise table.error(rows[row], columns[column], f"{problem}; correct it, or give {option('units', *UNITS)}")
    return yields
