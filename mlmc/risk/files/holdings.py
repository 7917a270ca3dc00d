"""`read_holdings`: bonds and cash, with a row for each position."""

import datetime
import os
import re

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.risk.files.columns import REQUIRED, find_columns, header_score
from mlmc.risk.files.dates import read_dates, readings
from mlmc.risk.files.numbers import UNITS, Numbers, is_missing, is_number, parse_number, stated_units
from mlmc.risk.files.sheet import HEADER_WITHIN, SUMMARIES, Row, Sheet, read_sheet
from mlmc.risk.files.sides import short_rows
from mlmc.risk.files.tenors import term
from mlmc.risk.holdings import LONGEST, Holdings
from mlmc.risk.wording import listed, option

_FREQUENCIES = {
    r"a|annual(ly)?|yearly|12m|1y": 1,
    r"s|sa|semi|semiannual(ly)?|halfyearly|6m": 2,
    r"q|quarterly|3m": 4,
    r"m|monthly|1m": 12,
    r"z|zero|zerocoupon": 0,
}
_LOW_PERCENT = 0.1  # coupons that are all below this may as well be decimals
_FUND = re.compile(r"(?i)\b(money[- ]?(market|mkt)|mmf|sweep)\b|geldmarkt")
_CASH = re.compile(rf"{_FUND.pattern}|\bcash\b")
_NO_COUPON = re.compile(rf"{_CASH.pattern}|\b(t?bills?|zero|strips?|commercial paper)\b")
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
    """Read holdings from a CSV file or an Excel workbook. What was assumed or skipped is in the result's `notes`.

    It needs columns for face, coupon and maturity, and may have name, frequency, currency and side.

    coupon_units: "percent", "decimal" or "bp". By default percent, unless the heading says otherwise.
    date_order ("dmy" or "mdy"), decimal ("point" or "comma"), encoding, sheet: used where the file leaves doubt.
    """
    table = read_sheet(path, header_score, encoding=encoding, sheet=sheet)
    if table is None:
        raise InputError(
            f"{path}: none of the first {HEADER_WITHIN} rows is a header such as: name,face,coupon,maturity"
        )
    columns = find_columns(table)
    rows = _positions(table, columns)
    face, coupon, maturity = (columns[field] for field in REQUIRED)
    amounts = [_amount_column(row, columns) for row in rows]
    numbers = Numbers.of(table, rows, decimal, rates=[coupon, maturity], amounts=sorted({face, *amounts}))
    bonds = [row for row in rows if not _is_cash(row, columns)]
    bills = {r.number for r in bonds if _DASHES.fullmatch(r.cells[coupon]) and _NO_COUPON.search(_label(r, columns))}
    coupons = _coupons(numbers, [row for row in bonds if row.number not in bills], coupon, coupon_units)
    maturities = _maturities(numbers, bonds, maturity, date_order)
    frequencies = {row.number: _frequency(numbers, row, columns.get("frequency")) for row in bonds}
    faces = [numbers.read(row, c, "give the face amount held") for row, c in zip(rows, amounts, strict=True)]
    table.known.update(amounts)
    shorts = short_rows(table, rows)
    for what, found in (
        ("a dash as no coupon", sorted(bills)),
        ("money-market holdings without a maturity as cash", [r.number for r in rows if _is_fund(r, columns)]),
        ("cash at its market value", [row.number for row, c in zip(rows, amounts, strict=True) if c != face]),
    ):
        if found:
            table.notes.append(f"took {what} (row{'s' * (len(found) > 1)} {listed(found)}).")
    table.note_ignored("the other columns")
    return Holdings(
        face=[-abs(amount) if row.number in shorts else amount for row, amount in zip(rows, faces, strict=True)],
        coupon=[coupons.get(row.number, 0.0) for row in rows],
        maturity=[maturities.get(row.number, 0.0) for row in rows],
        frequency=[frequencies.get(row.number, 2) for row in rows],
        name=[_text(row, columns, "name") for row in rows],
        currency=_currencies(rows, columns),
        source=(table.name, [row.number for row in rows]),
        notes=table.named_notes(),
    )


def _text(row: Row, columns: dict[str, int], field: str) -> str:
    return row.cells[columns[field]] if field in columns else ""


def _currencies(rows: list[Row], columns: dict[str, int]) -> list[str]:
    """From their column, or else from the signs on the faces, if those differ."""
    if "currency" in columns:
        return ["" if is_missing(code := row.cells[columns["currency"]]) else code for row in rows]
    signs = ["".join(re.findall(r"[$€£¥]", row.cells[columns["face"]])) for row in rows]
    return signs if len(set(signs) - {""}) > 1 else [""] * len(rows)


def _positions(table: Sheet, columns: dict[str, int]) -> list[Row]:
    """A row with any figure of a holding is one, so that a gap in it is refused and not skipped."""
    rows, empty, skipped = [], [], [row.number for row in table.above]
    for row in table.rows:
        face, coupon, maturity = (row.cells[columns[field]] for field in REQUIRED)
        is_dated = readings(maturity, future=True) or term(maturity)
        has_maturity = is_dated or is_number(maturity)
        says = re.fullmatch if has_maturity else re.match  # a bond's name may begin with Total
        is_total = not is_dated and any(says(SUMMARIES, cell.strip(":* ")) for cell in row.cells)
        is_cash = _is_cash(row, columns)
        is_total |= is_cash and bool(re.search(r"(?i)\b(sub)?totals?\b", _label(row, columns)))
        if is_cash and not is_total and _DASHES.fullmatch(row.cells[_amount_column(row, columns)]):
            empty.append(row.number)
        elif (has_maturity or is_number(face) or is_number(coupon) or is_cash) and not is_total:
            rows.append(row)
        else:
            skipped.append(row.number)
    if not rows:
        raise InputError(f"{table.name} has no holdings below its header in row {table.header.number}")
    table.require_aligned(rows)
    table.note_skipped(skipped, "of titles, notes or totals")
    table.note_skipped(empty, "of cash without an amount")
    return rows


def _label(row: Row, columns: dict[str, int]) -> str:
    return " ".join(_text(row, columns, field) for field in ("name", "symbol", "class"))


def _is_cash(row: Row, columns: dict[str, int]) -> bool:
    maturity, kind = (_text(row, columns, field) for field in ("maturity", "class"))
    if "cash" in (maturity.lower(), kind.lower()):
        return sum(map(bool, row.cells)) > 1  # alone in its row, the word is the title of a section
    return is_missing(maturity) and bool(_CASH.search(_label(row, columns))) and bool(row.cells[columns["face"]])


def _is_fund(row: Row, columns: dict[str, int]) -> bool:
    return _is_cash(row, columns) and bool(_FUND.search(_label(row, columns)))


def _amount_column(row: Row, columns: dict[str, int]) -> int:
    """Cash may have only a market value, and a fund's quantity counts shares."""
    is_valued = _is_cash(row, columns) and is_number(_text(row, columns, "value"))
    return columns[
        "value" if is_valued and (is_missing(row.cells[columns["face"]]) or _is_fund(row, columns)) else "face"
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
        raise table.error(bare[0], column, f"is ambiguous: every coupon is small enough to be a decimal. Give {advice}")
    table.notes.append(f"the unit of the coupons is {units or 'percent'}.")
    return values | {row.number: values[row.number] * (100 / UNITS[units or "percent"]) for row in bare}


def _maturities(
    numbers: Numbers, bonds: list[Row], column: int, date_order: str | None
) -> dict[int, float | datetime.date]:
    """Years or dates, by row."""
    found: dict[int, float | datetime.date] = {}
    dated = []
    for row in bonds:
        cell = row.cells[column]
        years = parse_number(cell, numbers.mark) if is_number(cell) else term(cell)
        if years is not None and abs(years) <= LONGEST:
            found[row.number] = years
        elif readings(cell, future=True):
            dated.append(row)
        else:
            advice = f"give a date such as 2034-12-31, up to {LONGEST} years, or the word cash"
            raise numbers.sheet.error(row, column, f"is not a maturity; {advice}")
    dates = read_dates(numbers.sheet, dated, column, date_order, future=True)
    return found | {row.number: date for row, date in zip(dated, dates, strict=True)}


def _frequency(numbers: Numbers, row: Row, column: int | None) -> float:
    if column is None or is_missing(row.cells[column]):
        return 2
    word = re.sub(r"[\W_]", "", row.cells[column].lower())
    named = [count for pattern, count in _FREQUENCIES.items() if re.fullmatch(pattern, word)]
    return named[0] if named else numbers.read(row, column, "give the coupons a year: 1, 2, 4 or 12")
