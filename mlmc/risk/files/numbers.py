"""Numbers as people write them. The decimal mark is settled once for a file, from the cells that show it."""

import functools
import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

from mlmc.base import checks
from mlmc.risk.files.sheet import Row, Sheet
from mlmc.risk.files.workbooks import Stored
from mlmc.risk.wording import option

UNITS = {"percent": 100.0, "decimal": 1.0, "bp": 10_000.0}
_MARKS = {"point": ".", "comma": ","}
_MISSING = {"", ".", "..", "...", "-", "--", "–", "—", "nd", "n.d.", "na", "n/a", "n.a.", "#n/a", "nan", "null", "none"}
_WRITTEN = re.compile(r"(?P<before>[-+(]?)(?P<digits>[.,]?\d[\d.,' ]*?)(?P<power>e[-+]?\d+)?(?P<after>[-)]?)")
_DECORATION = re.compile(r" ?[$€£¥] ?| ?%(?=[-)]?$)")
_SIGNS = {("", ""): 1, ("+", ""): 1, ("-", ""): -1, ("", "-"): -1, ("(", ")"): -1}
_GROUPED = {
    mark: re.compile(rf"(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{2,3}})*[{other}' ]\d{{3}})([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def _written(cell: str) -> re.Match[str] | None:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate({0x2212: "-", 0x2013: "-", 0x2019: "'"})
    return _WRITTEN.fullmatch(_DECORATION.sub("", cell.lower())) if len(cell) < 60 else None


@functools.lru_cache(2**14, typed=True)
def parse_number(cell: str, mark: str) -> float | None:
    """Signs of currency and percent are dropped. None if it is no finite number with this decimal mark."""
    mark = "." if isinstance(cell, Stored) else mark
    match = _written(cell)
    if not (match and (sign := _SIGNS.get((match["before"], match["after"])))):
        return None
    if not _GROUPED[mark].fullmatch(match["digits"]):
        return None
    value = sign * float(re.sub(rf"[^\d{mark}]", "", match["digits"]).replace(",", ".") + (match["power"] or ""))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def stated_units(text: str) -> str | None:
    """The units of rates, if a heading or a title names just one."""
    patterns = {
        "percent": r"[%％]|per ?cent|prozent|pct\b|\bpcpa\b",
        "decimal": r"decimals?\b(?! pl)",
        "bp": r"\bbps?\b|basis po",
    }
    named = [units for units, pattern in patterns.items() if re.search(pattern, text.lower())]
    return named[0] if len(named) == 1 else None


@dataclass(frozen=True)
class Numbers:
    """Reads the numbers of one sheet."""

    sheet: Sheet
    mark: str

    @classmethod
    def of(
        cls, sheet: Sheet, rows: list[Row], decimal: str | None, *, rates: Sequence[int], amounts: Sequence[int] = ()
    ) -> "Numbers":
        """A rate is never in thousands, so any mark in it is decimal. `decimal` serves where the cells leave doubt."""
        given = None if decimal is None else _MARKS[checks.choice("decimal", decimal, _MARKS)]
        doubt = None
        for row in rows:
            for column in (*rates, *amounts):
                cell = row.cells[column]
                if isinstance(cell, Stored) or not (match := _written(cell)):
                    continue
                if _EITHER.fullmatch(digits := match["digits"]):
                    if column in rates or match["power"]:
                        return cls(sheet, digits[-4])
                    doubt = doubt or (row, column)
                elif len(marks := [mark for mark in ".," if _GROUPED[mark].fullmatch(digits)]) == 1:
                    return cls(sheet, marks[0])
        if doubt and given is None and sheet.separator != ",":
            raise sheet.error(
                *doubt, f"is ambiguous: its mark may be for decimals or thousands. Give {option('decimal', *_MARKS)}"
            )
        return cls(sheet, given or ".")

    def read(self, row: Row, column: int, advice: str) -> float:
        value = parse_number(row.cells[column], self.mark)
        if value is None:
            mark = "point" if self.mark == "." else "comma"
            clash = f" with a decimal {mark}, as the others are" if is_number(row.cells[column]) else ""
            raise self.sheet.error(row, column, f"is not a number{clash}; {advice}")
        return value
