"""Tenors as headings and maturities spell them."""

import functools
import re
import unicodedata

from mlmc.risk.horizon import YEAR

_UNITS = {
    r"y|yrs?|years?|j|jahre?|a|ans?|años?|anni|年": 1.0,
    r"m|mos?|mths?|mons?|months?|mois|monate?|mes|meses|[ヶか]月": 12.0,
    r"w|wks?|weeks?": YEAR / 7,
    r"d|days?": YEAR,
}
_WORDS = {"one": 1, "two": 2, "three": 3, "four": 4, "five": 5, "six": 6, "seven": 7, "eight": 8, "nine": 9, "ten": 10}
_WORDS |= {"fifteen": 15, "twenty": 20, "thirty": 30, "forty": 40, "fifty": 50}
_TERM = re.compile(rf"(\d{{1,4}}(?:[.,]\d+)?)[-_ ]*({'|'.join(_UNITS)})(?![^\W\d_])")
_WHOLE_TERM = re.compile(rf"(?:{_TERM.pattern} ?){{1,2}}")
# Codes that put the unit first or leave it out: Y10 and M3, and the series of constant-maturity and fitted yields.
_CODE = re.compile(r"(?:(?:.*riflgfc|svenp?)?(?P<unit>y|m|year|month)|[dw]?gs)[-_ ]?(?P<count>\d{1,3})(?:_n\.\w+)?")
_NOT_YIELDS = re.compile(r"spread|change|\bchg|forward|\bfwd|break-?even|volume|minus|price|volatil|\bvs\b")
_UNIT = "|".join(_UNITS)
_RANGE = re.compile(
    rf"(?:(?<![\w.,])\d{{1,2}} ?[-–~/]|\d[-_ ]?(?:{_UNIT})?[-_ .]?(?:to|bis|à))[-_ .]?\d+[-_ ]*(?:{_UNIT})(?![^\W\d_])"
    rf"|(?:(?<![a-z])(?:over|above|under|below|up to|than|über)|[<>≤≥]=?)[-_ .]?\d+[-_ ]*(?:{_UNIT})(?![^\W\d_])"
    rf"|\d[-_ ]*(?:{_UNIT})(?:\+| (?:and|or) (?:over|more|above|longer))"
)
# Years and months that make one term. Other pairs are spreads or forwards: T10Y3M, 10Y-3M, 5Y5Y.
_COMPOUND = re.compile(r"(\d+)[- ]?years?,? (?:and )?(\d+)[- ]?months?|(?<=[_.(])(\d+)y(\d+)m(?![a-z])")
_PAIR = re.compile(r"\d[ymw]\d+[ymw](?![a-z])")


def _plain(text: str) -> str:
    text = unicodedata.normalize("NFKC", text[:500]).lower()
    text = re.sub(r"\b(twenty|thirty)[- ]five\b", lambda match: str(_WORDS[match[1]] + 5), text)
    return re.sub(r"[a-z]+", lambda match: str(_WORDS.get(match[0], match[0])), text)


def _years(count: str, unit: str) -> float:
    return float(count.replace(",", ".")) / next(n for pattern, n in _UNITS.items() if re.fullmatch(pattern, unit))


@functools.lru_cache(2**14)
def term(text: str) -> float | None:
    """The years in a cell that holds a term and nothing else, such as "6M" or "1y 6m"."""
    text = _plain(text)
    if not _WHOLE_TERM.fullmatch(text):
        return None
    first, *rest = _TERM.findall(text)
    if rest and _years("1", rest[0][1]) >= _years("1", first[1]):  # as in 10Y2Y, a spread
        return None
    return sum(_years(*part) for part in (first, *rest))


def tenor(heading: str) -> float | None:
    """The years that a heading names, if it names one term, not a range, and is about a yield."""
    text = _plain(heading)
    if _NOT_YIELDS.search(text) or _RANGE.search(text):
        return None
    if code := _CODE.fullmatch(re.sub(r" ?\(.*\)$", "", text)):
        return _years(code["count"], code["unit"] or "y") or None
    if (years := term(text)) is None:
        text = _COMPOUND.sub(lambda match: f"{12 * int(match[1] or match[3]) + int(match[2] or match[4])}m", text)
        named = {_years(*found.groups()) for found in _TERM.finditer(text) if not text[: found.start()][-1:].isdigit()}
        years = named.pop() if len(named) == 1 and not _PAIR.search(text) else None
    return years if years and years < 1000 else None  # 2024年 is a date
