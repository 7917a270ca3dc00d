"""Which positions of a file of holdings are short."""

import re

from mlmc.base.errors import InputError
from mlmc.risk.files.columns import key
from mlmc.risk.files.numbers import is_missing
from mlmc.risk.files.sheet import Row, Sheet

_HEADING = re.compile(
    r"(position|trade)?(side|direction|l(or)?s|sl|b(or)?s|long(or)?short|shortlong|buy(or)?sell)(ind|indicator|flag)?"
)
_LOOSE_HEADING = re.compile(r"position(type)?|pos")  # This could also hold amounts, or kinds of asset.
_FLAG_HEADING = re.compile(r"(is)?short(position|flag|ind|indicator)?")
_LONG, _SHORT = "l|long|b|buy|bought|kauf", "s|sh|short|sell|sold|ss|shortsell|sellshort|soldshort|shortsale|verkauf"
_SIDES = rf"{_LONG}|cash|margin|\+?1?", f"{_SHORT}|-1"
_FLAGS = "n|no|false|0|", "y|yes|true|1|x|s|short"


def _word(cell: str) -> str:
    return "" if is_missing(cell) else re.sub(r"[ ._]|(?<=[a-z])-", "", cell.lower().removesuffix(".0"))


def short_rows(table: Sheet, rows: list[Row]) -> set[int]:
    """The rows' numbers. A side that is not understood is refused, as it would otherwise count as long."""
    found: dict[int, set[int]] = {}
    unnamed = []
    for column, heading in enumerate(map(key, table.header.cells)):
        if column in table.known:
            continue
        words = {_word(cell) for cell in {row.cells[column] for row in rows}} - {""}
        has_short = any(re.fullmatch(_SHORT, word) for word in words)
        is_flag = _FLAG_HEADING.fullmatch(heading)
        if is_flag or _HEADING.fullmatch(heading) or (_LOOSE_HEADING.fullmatch(heading) and has_short):
            long, short = _FLAGS if is_flag else _SIDES
            for row in rows:
                if not re.fullmatch(f"{long}|{short}", _word(row.cells[column])):
                    advice = "yes or no" if is_flag else "long or short"
                    raise table.error(row, column, f"does not say whether the position is short; write {advice}")
            found[column] = {row.number for row in rows if re.fullmatch(short, _word(row.cells[column]))}
        elif has_short and words != {"s"} and all(re.fullmatch(f"{_LONG}|{_SHORT}", word) for word in words):
            unnamed.append(column)
    if unnamed and not found:
        raise InputError(
            f"{table.name} is ambiguous: column {table.heading(unnamed[0])} seems to say which positions are short. "
            "If so, name it 'side'; if not, remove it"
        )
    if len(set(map(frozenset, found.values()))) > 1:
        names = " and ".join(map(table.heading, found))
        raise InputError(f"{table.name} is ambiguous: {names} differ on which positions are short. Keep one column")
    table.known.update(found)
    for column, numbers in found.items():
        if numbers:
            table.notes.append(f"read {table.heading(column)} for which positions are short.")
            return numbers
    return set()
