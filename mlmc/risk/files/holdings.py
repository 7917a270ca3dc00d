"""`read_holdings`: bonds and cash, with a row for each position."""

import datetime
import math
import os
import re
import unicodedata
from collections.abc import Callable
from typing import Any

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.risk.files.columns import DATES, REQUIRED, find_columns, header_score, key
from mlmc.risk.files.dates import read_date, readings, settle_order
from mlmc.risk.files.numbers import UNITS, Numbers, is_missing, is_number, parse_number, stated_units
from mlmc.risk.files.securities import field, is_bill, is_cash, is_fund, label, warn_of_unsupported
from mlmc.risk.files.sheet import HEADER_WITHIN, SUMMARIES, Row, Sheet, read_sheet
from mlmc.risk.files.sides import short_rows
from mlmc.risk.files.tenors import term
from mlmc.risk.holdings import MAX_YEARS, Holdings
from mlmc.risk.wording import listed, option

_FREQUENCIES = {
    r"a|annual(ly)?|yearly|12m|1y": 1,
    r"s|sa|semi|semiannual(ly)?|halfyearly|6m": 2,
    r"q|quarterly|3m": 4,
    r"m|monthly|1m": 12,
    r"z|zero|zerocoupon": 0,
}
_LOW_PERCENT = 0.1  # Coupons that are all below this could also be decimals.
_AS_OF = re.compile(
    r"(?i)(?:\bas.?(?:of|at)(?: date)?|(?:valuation|holdings?|position|report) date|^date|stichtag)\b[: ]*"
)
_DASHES = re.compile(r"[-–—]+")


def read_holdings(
    path: str | os.PathLike[str],
    *,
    coupon_units: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Holdings:
    """Read bond holdings from a text file or an Excel workbook.

    The file has a row for each position, and columns for its face, coupon and maturity. It may have columns for the
    other arguments of `Holdings`, and one that says which positions are short.

    Parameters
    ----------
    path : str or path
        A CSV or other delimited text file, or an .xlsx or .xls workbook.
    coupon_units : {"percent", "decimal", "bp"}, optional
        The unit of the coupons. By default it is percent, unless their heading says otherwise.
    date_order, decimal, encoding, sheet : str, optional
        As for `read_curves`.

    Returns
    -------
    Holdings
        Its `notes` say what was assumed or skipped, and its `warnings` name the rows that are not plain bonds.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "holdings.csv")
    ...     _ = path.write_text("name,face,coupon,maturity\\nNote,1000000,4.58,2034-12-31\\nCash,25000,,")
    ...     read_holdings(path)
    <Holdings: 2, with a net face of 1,025,000>
    """
    table = read_sheet(path, header_score, encoding=encoding, sheet=sheet)
    if table is None:
        raise InputError(
            f"{path}: none of the first {HEADER_WITHIN} rows is a header such as: name,face,coupon,maturity"
        )
    columns = find_columns(table)
    face, coupon, maturity = (columns[name] for name in REQUIRED)
    table.require_computed([columns[name] for name in (*REQUIRED, "frequency", "currency", "class") if name in columns])
    rows = _positions(table, columns)
    amounts = [_amount_column(row, columns) for row in rows]
    numbers = Numbers.of(table, rows, decimal, rates=[coupon, maturity], amounts=[face, columns.get("value", face)])
    bonds = [row for row in rows if not is_cash(row, columns)]
    bills = {row.number for row in bonds if is_missing(row.cells[coupon]) and is_bill(row, columns)}
    coupons = _coupons(numbers, [row for row in bonds if row.number not in bills], coupon, coupon_units)
    maturities: dict[int, float | datetime.date | None] = {row.number: _years(numbers, row, maturity) for row in bonds}
    dated = [row for row in bonds if maturities[row.number] is None]
    cells = [(row, columns[name]) for name in DATES if name in columns for row in bonds]
    cells = [(row, maturity) for row in dated] + [(row, c) for row, c in cells if readings(row.cells[c])]
    order = settle_order(table, cells, date_order)
    maturities |= {row.number: read_date(row.cells[maturity], order, future=True) for row in dated}
    dates = {name: _optional(table, bonds, columns.get(name), lambda cell: read_date(cell, order)) for name in DATES}
    values = _optional(table, rows, columns.get("value"), lambda cell: parse_number(cell, numbers.mark))
    as_of = _own_date(table, rows, columns.get("as_of"), order)
    warn_of_unsupported(table, columns, bonds, coupons)
    frequencies = {row.number: _frequency(numbers, row, columns.get("frequency")) for row in bonds}
    faces = [numbers.read(row, c, "give the face amount held") for row, c in zip(rows, amounts, strict=True)]
    shorts = short_rows(table, rows)
    for what, found in (
        ("bills to have no coupon", sorted(bills)),
        ("money-market holdings without a maturity as cash", [r.number for r in rows if is_fund(r, columns)]),
        ("cash at its market value", [row.number for row, c in zip(rows, amounts, strict=True) if c != face]),
    ):
        if found:
            table.notes.append(f"took {what} ({_rows(found)}).")
    table.note_ignored("the other columns")
    keywords: dict[str, Any] = {name: [found.get(row.number) for row in rows] for name, found in dates.items()}
    keywords |= table.remarks()
    return Holdings(
        face=[-abs(amount) if row.number in shorts else amount for row, amount in zip(rows, faces, strict=True)],
        coupon=[coupons.get(row.number, 0.0) for row in rows],
        maturity=[maturities.get(row.number, 0.0) for row in rows],
        frequency=[frequencies.get(row.number, 2) for row in rows],
        name=[field(row, columns, "name") for row in rows],
        currency=_currencies(rows, columns),
        market_value=[values.get(row.number, math.nan) for row in rows],
        as_of=as_of,
        source=(table.name, [row.number for row in rows]),
        **keywords,
    )


def _optional(table: Sheet, rows: list[Row], column: int | None, read: Callable[[str], Any]) -> dict[int, Any]:
    """The values of an optional column, by row. A bond can be valued without them, so a bad cell is only a warning."""
    if column is None:
        return {}
    found = {row.number: read(row.cells[column]) for row in rows if not is_missing(row.cells[column])}
    if bad := [number for number, value in found.items() if value is None]:
        table.warnings.append(f"ignored what cannot be read in column {table.heading(column)} ({_rows(bad)}).")
    return {number: value for number, value in found.items() if value is not None}


def _rows(numbers: list[int]) -> str:
    return f"row{'s' * (len(numbers) > 1)} {listed(numbers)}"


def _own_date(table: Sheet, rows: list[Row], column: int | None, order: str | None) -> datetime.date | None:
    """The date of the holdings, from their column of dates, or from words such as "as of" around the table."""
    texts = []
    if column is not None:
        texts = list(dict.fromkeys(row.cells[column] for row in rows if readings(row.cells[column])))
        if len(texts) > 1 and key(table.header.cells[column]) != "date":  # A plain "Date" may be that of the trade.
            table.warnings.append(f"the rows are of several dates ({listed(texts)}), and all are added up; keep one.")
        texts = texts if len(texts) == 1 else []
    for row in (*table.above, *(row for row in table.rows[-HEADER_WITHIN:] if row.number > rows[-1].number)):
        for rest in _AS_OF.split(" ".join(filter(None, row.cells))[:500])[1:]:
            words = rest.split()
            texts += [text for count in (4, 3, 2, 1) if readings(text := " ".join(words[:count]).strip(".,;()"))][:1]
    date = read_date(texts[0], order) if texts else None
    if texts and date is None:
        advice = option("date_order", "dmy", "mdy")
        table.warnings.append(f"the holdings' date, {texts[0]}, reads both ways and is not checked. Give {advice}.")
    return date


def _currencies(rows: list[Row], columns: dict[str, int]) -> list[str]:
    """From their column, or else from the signs on the faces, if those differ."""
    if "currency" in columns:
        codes = (unicodedata.normalize("NFKC", row.cells[columns["currency"]]) for row in rows)
        return ["" if is_missing(code) else code.rstrip(".") for code in codes]
    signs = ["".join(re.findall(r"[$€£¥]", row.cells[columns["face"]])) for row in rows]
    return signs if len(set(signs) - {""}) > 1 else [""] * len(rows)


def _positions(table: Sheet, columns: dict[str, int]) -> list[Row]:
    """A row with any figure of a holding is one, so that a gap in it is refused and not skipped."""
    rows, empty, skipped = [], [], [row.number for row in table.above]
    for row in table.rows:
        face, coupon, maturity = (row.cells[columns[name]] for name in REQUIRED)
        is_dated = readings(maturity, future=True) or term(maturity)
        has_maturity = is_dated or is_number(maturity)
        says = re.fullmatch if has_maturity else re.match  # A bond's name may begin with "Total".
        is_total = not is_dated and any(says(SUMMARIES, cell.strip(":* ")) for cell in row.cells)
        cash = is_cash(row, columns)
        is_total |= cash and bool(re.search(r"(?i)\b(sub)?totals?\b", label(row, columns)))
        if cash and not is_total and _DASHES.fullmatch(row.cells[_amount_column(row, columns)]):
            empty.append(row.number)
        elif (has_maturity or is_number(face) or is_number(coupon) or cash) and not is_total:
            rows.append(row)
        else:
            skipped.append(row.number)
    if not rows:
        raise InputError(f"{table.name} has no holdings below its header in row {table.header.number}")
    table.require_aligned(rows)
    table.note_skipped(skipped, "of titles, notes or totals")
    table.note_skipped(empty, "of cash without an amount")
    return rows


def _amount_column(row: Row, columns: dict[str, int]) -> int:
    """Cash may have only a market value, and a fund's quantity counts shares."""
    is_valued = is_number(field(row, columns, "value")) and is_cash(row, columns)
    return columns[
        "value" if is_valued and (is_missing(row.cells[columns["face"]]) or is_fund(row, columns)) else "face"
    ]


def _coupons(numbers: Numbers, bonds: list[Row], column: int, units: str | None) -> dict[int, float]:
    """In percent, by row."""
    table = numbers.sheet
    values = {row.number: numbers.read(row, column, "give the coupon in percent, or 0 for none") for row in bonds}
    bare = [row for row in bonds if "%" not in row.cells[column] and values[row.number]]
    if units is not None:
        checks.choice("coupon_units", units, UNITS)
    units = units or stated_units(table.header.cells[column])
    if units is None and bare and all(abs(values[row.number]) < _LOW_PERCENT for row in bare):
        advice = option("coupon_units", "percent", "decimal")
        cause = "every coupon without a % sign is small enough to be a decimal"
        raise table.error(bare[0], column, f"is ambiguous: {cause}. Give {advice}")
    table.notes.append(f"the unit of the coupons is {units or 'percent'}.")
    return values | {row.number: values[row.number] * (100 / UNITS[units or "percent"]) for row in bare}


def _years(numbers: Numbers, row: Row, column: int) -> float | None:
    """A maturity in years, or None if it is a date."""
    cell = row.cells[column]
    years = parse_number(cell, numbers.mark) if is_number(cell) else term(cell)
    if years is not None and abs(years) <= MAX_YEARS:
        return years
    if not readings(cell, future=True):
        advice = f"give a date such as 2034-12-31, up to {MAX_YEARS} years, or the word cash"
        raise numbers.sheet.error(row, column, f"is not a maturity; {advice}")
    return None


def _frequency(numbers: Numbers, row: Row, column: int | None) -> float:
    if column is None or is_missing(row.cells[column]):
        return 2
    word = re.sub(r"[\W_]", "", row.cells[column].lower())
    named = [count for pattern, count in _FREQUENCIES.items() if re.fullmatch(pattern, word)]
    return named[0] if named else numbers.read(row, column, "give the coupons a year: 1, 2, 4 or 12")
