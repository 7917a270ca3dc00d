"""What a file says its rates are: par yields, zero rates, or something that no bond can be valued on."""

import re

from mlmc.base.errors import InputError
from mlmc.risk.files.sheet import Sheet
from mlmc.risk.wording import option

FORWARD = r"(?<!carried )(?<!filled )(?<!brought )\b(forwards?|fwds?)\b(?![- ]?(look|fill))|terminzins|\bif \d+[ym]"
INDEXED = r"\bindexed\b|\b(index|inflation|cpi)[- ]?(linked|protected)|\b(real|tips|linkers?)\b|indexiert"
_USABLE = {
    "par": r"\bpar\b|\bsvenpy\d|\bpy \d+[ym]",
    "zero": r"\b(zero|spot)\b|\bzc(?![a-z])|nullkupon|z[ée]ro[- ]coupon|\bsveny\d|\bsr \d+[ym]",
}
_UNUSABLE = {
    "forward rates": FORWARD,
    "discount factors": r"discount factor",
    "rates of inflation": r"implied inflation|break-?even",
}
_FITTED = r"svensson|nelson.siegel", r"term structure|zinsstruktur"
_PAYMENTS = {
    2: r"semi.?annual|half.?yearly|halbjährlich|semestriel",
    4: r"quarterly",
    1: r"(?<!semi.)(?<!half.)\b(annual|yearly|jährlich|annuel)",
}
_COUPON = r"(coupon|kupon|compound|pay|zahlung|zinszahlung|bond basis)"


def says(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text.lower().replace("_", " ")))


def kinds_named(text: str) -> tuple[str, ...]:
    return tuple(kind for kind, pattern in (_USABLE | _UNUSABLE | {"real": INDEXED}).items() if says(pattern, text))


def _option(kind: str) -> str:
    return option("curves_kind", kind, keyword="kind")


def unusable(name: str, what: str, where: str) -> InputError:
    return InputError(
        f"{name} holds {what}, to judge by {where}. Bonds are valued on par yields or zero (spot) rates; download "
        "those, or choose their sheet"
    )


def curve_kind(table: Sheet, headings: str, titles: str, given: str | None) -> str:
    """The words nearest to the figures count first: the headings, then the sheet's name, then the titles."""
    for where, text in (("its headings", headings), ("the sheet's name", table.title), ("its title", titles)):
        usable, other = ([kind for kind in kinds if says(kinds[kind], text)] for kinds in (_USABLE, _UNUSABLE))
        if other and not usable:
            raise unusable(table.name, other[0], where)
        if other and given is None:
            raise InputError(
                f"{table.name} is ambiguous: it speaks of {other[0]}, which value no bond, and also of {usable[0]} "
                f"rates. If it holds the latter, give {_option(usable[0])}"
            )
        if usable:
            break
    said = f"{headings} {table.title} {titles}"
    if says(INDEXED, said) and not says(r"\bnominal\b", said):
        table.warnings.append("the file speaks of real (inflation-linked) yields, which do not value nominal bonds.")
    if given is not None:
        if usable and given not in usable:
            table.warnings.append(
                f"the rates are read as {given} rates, as asked, but are {usable[0]} rates by {where}."
            )
        return given
    if len(usable) == 1:
        return usable[0]
    if not usable and all(says(pattern, said) for pattern in _FITTED) and not says(r"[ck]o?upon", said):
        table.notes.append(f"a fitted term structure is taken as zero rates. For par yields, give {_option('par')}.")
        return "zero"
    table.notes.append(f"the yields are taken as par yields. For zero rates, give {_option('zero')}.")
    return "par"


def curve_frequency(text: str) -> int | None:
    """The coupons or compoundings a year, if the text names just one number of them."""
    named = [
        count
        for count, word in _PAYMENTS.items()
        if says(rf"({word})\w*[- ]{_COUPON}|{_COUPON}\w*( frequency| paid)?\W{{1,3}}({word})", text)
    ]
    return named[0] if len(named) == 1 else None
