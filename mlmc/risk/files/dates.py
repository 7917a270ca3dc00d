"""Dates as people write them. Day or month first is settled once for a column, from the cells that show it."""

import datetime
import functools
import re
import unicodedata

from mlmc.base import checks
from mlmc.risk.files.sheet import Row, Sheet
from mlmc.risk.wording import option

_ORDERS = {"dmy": "day first", "mdy": "month first"}
_MONTHS = (
    "january januar janvier enero",
    "february februar février febrero",
    "march märz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august août agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember décembre diciembre",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? ")
_TIME = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m)? ?(z|utc|gmt|[-+]\d\d:?\d\d)?$")
# Japan counts years by era. Each has a letter, a name, and the year before its first.
_ERAS = {"s": 1925, "昭和": 1925, "h": 1988, "平成": 1988, "r": 2018, "令和": 2018}
_ERA_YEAR = re.compile(rf"^({'|'.join(_ERAS)})\.? ?(\d\d?|元)(?=[-/.年] ?\d\d?[-/.月] ?\d)")
_SERIAL_ZERO = datetime.date(1899, 12, 30)
_YEARS = range(1800, 2300)


@functools.lru_cache(2**14)
def readings(cell: str, *, future: bool = False) -> dict[str, datetime.date]:
    """The date under each order that makes one of it. It is empty for a cell that is no date.

    A maturity is in the `future`: its two-digit year is in this century, and it must have a day.
    """
    if len(cell) > 50:
        return {}
    text = _TIME.sub("", _WEEKDAY.sub("", unicodedata.normalize("NFKC", cell).lower()))
    if re.fullmatch(r"[1-9]\d{4}([.,]\d+)?", text):  # a spreadsheet's count of days
        return dict.fromkeys(_ORDERS, _SERIAL_ZERO + datetime.timedelta(int(text[:5])))
    text = _ERA_YEAR.sub(lambda match: str(_ERAS[match[1]] + int(match[2].replace("元", "1"))), text)
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    parts = re.findall(r"\d+|[^\W\d]+|[^-/., ]", re.sub(r"[年月日]|(?<=^\d{4})m(?=\d)", "-", text))
    named = [part for part in parts if not part.isdecimal()]
    numbers = [part for part in parts if part.isdecimal()]
    if len(named) > 1 or (named and not (month := _month(named[0]))):
        return {}
    if named:
        numbers.insert(1 if len(numbers) == 2 or parts[0].isdecimal() else 0, month)
    if len(numbers) == 2 and not future and 4 in map(len, numbers) and not re.fullmatch(r"-?\d+[.,]\d+", text):
        numbers = [*sorted(numbers, key=len, reverse=True), "1"]
    if len(numbers) != 3:
        return {}
    first, second, third = numbers
    if len(first) == 4:
        orders = dict.fromkeys(_ORDERS, (first, second, third))
    else:
        orders = {"dmy": (third, second, first), "mdy": (third, second, first) if named else (third, first, second)}
    return {order: date for order, fields in orders.items() if (date := _date(*fields, future=future))}


def _month(word: str) -> str:
    found = [n for n, names in enumerate(_MONTHS, start=1) if any(name.startswith(word) for name in names.split())]
    return str(found[0]) if len(found) == 1 and len(word) >= 3 else ""


def _date(year: str, month: str, day: str, *, future: bool) -> datetime.date | None:
    century = 0 if len(year) != 2 else 2000 if future or int(year) < 60 else 1900
    try:
        return datetime.date(century + int(year), int(month), int(day)) if century + int(year) in _YEARS else None
    except (ValueError, OverflowError):
        return None


def settle_order(sheet: Sheet, cells: list[tuple[Row, int]], date_order: str | None) -> str | None:
    """Whether these cells have the day or the month first, or None if neither they nor `date_order` say."""
    if date_order is not None:
        checks.choice("date_order", date_order, _ORDERS)
    order, deciding_row, doubt = None, 0, None
    for row, column in cells:
        found = readings(row.cells[column]) or readings(row.cells[column], future=True)
        if not found:
            raise sheet.error(row, column, "is not a date; write it as 2024-12-31")
        if len(found) == 1 and order is None:
            (order,), deciding_row = found, row.number
        elif order and order not in found:
            raise sheet.error(
                row, column, f"cannot have the {_ORDERS[order]}, as row {deciding_row} has; use one order"
            )
        if doubt is None and len(set(found.values())) > 1:
            doubt = row, column
    order = order or date_order
    if doubt:
        if order is None and not re.match(r"\d+\.\d+\.", doubt[0].cells[doubt[1]]):  # With dots, the day is first.
            advice = option("date_order", *_ORDERS)
            raise sheet.error(*doubt, f"is ambiguous: no date shows whether day or month is first. Give {advice}")
        order = order or "dmy"
        sheet.notes.append(f"dates have the {_ORDERS[order]}.")
    return order


def read_date(cell: str, order: str | None, *, future: bool = False) -> datetime.date | None:
    """None if the cell is no date, or is one of two."""
    found = readings(cell, future=future)
    dates = set(found.values())
    return dates.pop() if len(dates) == 1 else found.get(order or ("dmy" if "." in cell else ""))
