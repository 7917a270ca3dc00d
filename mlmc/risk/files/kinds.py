"""What a file says its rates are: par yields, zero rates, or something that no bond can be valued on."""

import re

from mlmc.base.errors import InputError
from mlmc.risk.files.sheet import Sheet
from mlmc.risk.wording import option

FORWARD = r"(?<!carried )(?<!filled )(?<!brought )\b(forwards?|fwds?)\b(?![- ]?(look|fill))|terminzins"
INDEXED = r"\bindexed\b|\b(index|inflation|cpi)[- ]?(linked|protected)|\b(real|tips|linkers?)\b|indexiert"
_USABLE = {
    "par": r"\bpar\b|\bsvenpy\d",
    "zero": r"\b(zero|spot)\b|\bzc(?![a-z])|nullkupon|z[ée]ro[- ]coupon",
}
_UNUSABLE = {
    "forward rates": FORWARD,
    "discount factors": r"discount factor",
    "rates of inflation": r"implied inflation|break-?even",
}
_FITTED = r"svensson|nelson.siegel", r"term structure|zinsstruktur"


def says(pattern: str, text: str) -> bool:
    return bool(re.search(pattern, text.lower().replace("_", " ")))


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
        table.notes.append("the file speaks of real (inflation-linked) yields, which do not value nominal bonds.")
    if given is not None:
        return given
    if len(usable) == 1:
        return usable[0]
    if not usable and all(says(pattern, said) for pattern in _FITTED) and not says(r"[ck]o?upon", said):
        table.notes.append(f"a fitted term structure is taken as zero rates. For par yields, give {_option('par')}.")
        return "zero"
    table.notes.append(f"the yields are taken as par yields. For zero rates, give {_option('zero')}.")
    return "par"
