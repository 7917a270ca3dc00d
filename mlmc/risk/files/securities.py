"""What a row of holdings is: cash, a bill, a fixed-coupon bond, or something that can only be valued as one."""

import re

from mlmc.risk.files.columns import key
from mlmc.risk.files.dates import readings
from mlmc.risk.files.numbers import is_missing, parse_number
from mlmc.risk.files.sheet import Row, Sheet
from mlmc.risk.files.tenors import term
from mlmc.risk.wording import listed

_FUND = re.compile(r"(?i)\b(money[- ]?(market|mkt)|mmf|sweep)\b|geldmarkt")
_CASH = re.compile(rf"{_FUND.pattern}|\bcash\b")
_BILL = re.compile(r"(?i)\b(t?bills?|bubill|btf|cmb|zero|strips?|commercial paper|disc(ount)? notes?)\b")
_SECURITY = re.compile(rf"{_BILL.pattern}|\b(notes?|bonds?|gilts?)\b")
_NO = re.compile(r"(?i)n|no|false|0[.,]?0*%?|1[.,]0+")  # An index ratio or a pool factor of 1.0 changes nothing.
_ROWS_NAMED = 20

# For each kind: the words in a row that show it, the headings of columns that only it fills, and what goes wrong.
_UNSUPPORTED = {
    "inflation-linked": (
        r"tips|tii|ukti|linkers?|cpi|rpi|hicp|i/l|ilb|(oat|btp|dbr|bund)[€e]?i|inflation\w*|infl|indexed|index.linked",
        r"indexratio|inflation(factor|linked|indexed)|indexlinked|(base|ref)cpi",
        "Their indexation is ignored, and they need a curve of real yields",
    ),
    "floating-rate": (
        r"frns?|vrn|float(er|ers|ing)?|fltg?|variable|var rate|adjustable|sofr|sonia|[€e]str|euribor|libor|cct(eu)?",
        r"(is)?float(er|ing)(rate)?|(next)?reset(date|frequency)?|quotedmargin|reference(rate|index)",
        "That overstates their rate risk, which ends at the next reset",
    ),
    "callable, puttable or convertible": (
        r"callable|called|putt?able|convertible|perp(etual)?|\d+nc\d+",
        r"(is)?(callable|putt?able|convertible)|(next|first)?(call|put)(date|price)|yieldtocall",
        "The option is ignored, so they are taken to run to maturity",
    ),
    "amortising or step-up": (
        r"amorti[sz]ing|sink(ing|able)|step.?(up|down|coupon|cpn)|[cru]?mbs|abs|cmo|clo|tba|pass.?through",
        r"poolfactor|sinkable|sinkingfund",
        "They are taken to pay one coupon rate, and to repay everything at maturity",
    ),
    "derivative": (
        r"futures?|swaps?|swaptions?|irs|cds|forwards?|fwd",
        r"strike(price)?",
        "Their notional is taken as a face amount held",
    ),
}


def field(row: Row, columns: dict[str, int], name: str) -> str:
    return row.cells[columns[name]] if name in columns else ""


def label(row: Row, columns: dict[str, int]) -> str:
    return " ".join(field(row, columns, name) for name in ("name", "symbol", "class"))


def is_cash(row: Row, columns: dict[str, int]) -> bool:
    """Funds class their bills as cash, and give their cash a maturity, so neither the class nor the date decides."""
    maturity, name = field(row, columns, "maturity"), field(row, columns, "name")
    if maturity.lower() == "cash":
        return sum(map(bool, row.cells)) > 1  # Alone in its row, the word is the title of a section.
    if not _CASH.search(label(row, columns)) or (_SECURITY.search(name) and not _FUND.search(name)):
        return False
    if field(row, columns, "class").lower() != "cash":
        return is_missing(maturity) and bool(field(row, columns, "face"))
    matures = readings(maturity, future=True) or term(maturity) or any(parse_number(maturity, mark) for mark in ".,")
    return bool(_CASH.search(name) if matures else sum(map(bool, row.cells)) > 1)


def is_fund(row: Row, columns: dict[str, int]) -> bool:
    return is_cash(row, columns) and bool(_FUND.search(label(row, columns)))


def is_bill(row: Row, columns: dict[str, int]) -> bool:
    """Whether the row's words show that it pays no coupon."""
    words = f"{label(row, columns)} {field(row, columns, 'frequency')}"
    return bool(_BILL.search(words) or (_CASH.search(words) and not _SECURITY.search(words)))


def warn_of_unsupported(table: Sheet, columns: dict[str, int], bonds: list[Row], coupons: dict[int, float]) -> None:
    """Words can mislead, so the rows stay in the book, and the user decides."""

    def warn(rows: list[Row], what: str, effect: str) -> None:
        if rows:
            names = [f"row {r.number} ({field(r, columns, 'name')[:60]})".removesuffix(" ()") for r in rows]
            table.warnings.append(f"{what}: {listed(names, _ROWS_NAMED)}. {effect}.")

    keys = [key(heading) for heading in table.header.cells]
    texts = {cell for row in bonds for cell in row.cells if not cell[-1:].isdigit() or " " in cell or cell[0].isalpha()}
    for kind, (words, headings, effect) in _UNSUPPORTED.items():
        pattern = re.compile(rf"(?<!non-)(?<!non )(?<!not )(?<![^\W_])({words})(?![^\W_])")
        telling = {text for text in texts if pattern.search(text.lower())}
        flags = [column for column, heading in enumerate(keys) if re.fullmatch(headings, heading)]
        table.known.update(flags)
        warn(
            [row for row in bonds if not telling.isdisjoint(row.cells) or any(_is_set(row.cells[c]) for c in flags)],
            f"these look like {kind} holdings, but are valued as plain fixed-coupon bonds",
            f"{effect}. Remove the rows to leave them out",
        )
    warn(
        [row for row in bonds if coupons.get(row.number) and _BILL.search(label(row, columns))],
        "these look like bills or zero-coupon bonds, but have a coupon, which is counted",
        "If that is a yield or a discount rate, write 0 in its place",
    )


def _is_set(cell: str) -> bool:
    return not (is_missing(cell) or _NO.fullmatch(cell))
