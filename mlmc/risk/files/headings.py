"""Which columns of a file of curves hold yields, and for which tenors."""

import itertools
import re
from collections.abc import Collection

from mlmc.base.errors import InputError
from mlmc.risk.files.dates import readings
from mlmc.risk.files.kinds import FORWARD, INDEXED, kinds_named, says, unusable
from mlmc.risk.files.numbers import is_number, parse_number
from mlmc.risk.files.sheet import HEADER_WITHIN, Sheet
from mlmc.risk.files.tenors import tenor
from mlmc.risk.wording import listed, tenor_label

DATE_HEADING = re.compile(r"(?i)date|datum|fecha|period|time|^day$|^month$|as.?of|日")
_YEAR_CODE = re.compile(r"(?i)(?:[a-z][a-z_. ]*)?(\d{1,5})[-_ ]?(?:y|yrs?|years?)(?:[_. ]\D*)?|y(?:ear)?_?(\d{1,3})")


def _bare_tenors(cells: list[str]) -> dict[int, float]:
    """A header of rising numbers, under a label at most."""
    found = {c: x for c, cell in enumerate(cells) if (x := parse_number(cell, ".") or parse_number(cell, ","))}
    is_rising = len(found) > 1 and all(0 < a < b for a, b in itertools.pairwise(found.values()))
    is_labelled = re.search(r"(?i)^$|year|month|tenor|matur", cells[0]) or DATE_HEADING.search(cells[0])
    return found if is_rising and is_labelled and not any(map(readings, cells)) else {}


def header_score(cells: list[str]) -> float:
    if len(cells) < 2:
        return 0
    named = sum(tenor(cell) is not None for cell in cells)
    has_date = any(DATE_HEADING.search(cell) and tenor(cell) is None for cell in cells)
    return named + 0.5 * has_date if named else 1.25 * bool(_bare_tenors(cells))


def find_tenors(table: Sheet, kind: str | None) -> tuple[dict[int, float], str]:
    """The years by column, and all that the file says of those columns. `kind` chooses between two curves."""
    headings = table.header.cells
    tenors = {column: years for column, cell in enumerate(headings) if (years := tenor(cell))}
    tenors |= _hundredths(table, tenors)
    if not tenors:
        unit, per_year = ("months", 12) if re.search(r"(?i)months", headings[0]) else ("years", 1)
        tenors = {column: count / per_year for column, count in _bare_tenors(headings).items()}
        table.notes.append(f"the tenors have no unit, and are taken as {unit}.")
    described = _descriptions(table, list(tenors))
    tenors = {column: years for column, years in tenors.items() if not says(FORWARD, described[column])}
    if not tenors:
        raise unusable(table.name, "forward rates", "its headings")
    tenors = {column: years for column, years in tenors.items() if not says(INDEXED, described[column])} or tenors
    kinds = {column: set(kinds_named(described[column])) for column in tenors}
    if {"par"} in kinds.values() and {"zero"} in kinds.values():
        # Bills are often quoted as zero rates at the short end of a par curve, with no tenor that stands twice.
        unwanted = {"par"} if kind == "zero" else {"zero"}
        if len(set(tenors.values())) < len(tenors):
            tenors = {column: years for column, years in tenors.items() if kinds[column] != unwanted}
    seen: dict[float, int] = {}
    for column, years in tenors.items():
        if (other := seen.setdefault(round(years, 6), column)) != column:
            raise InputError(
                f"{table.name} is not one yield curve: the tenor {tenor_label(years)} stands twice, as "
                f"{table.heading(other)} and {table.heading(column)}. Download par yields, or keep one column a tenor"
            )
    for column, years in tenors.items():
        if "discount" in headings[column].lower():
            raise table.error(table.header, column, "is a discount rate or factor, not a yield; download par yields")
        if years > 100:
            raise table.error(table.header, column, "is over 100 years; give each tenor its unit, as in 120M")
    if others := [table.heading(column) for column in described if column not in tenors]:
        table.notes.append(f"ignored the columns of other kinds of rate ({listed(others)}).")
    table.known.update(described)
    return tenors, " ".join(described[column] for column in tenors)


def has_tenors_down(table: Sheet) -> bool:
    rows = table.rows[:HEADER_WITHIN]
    return any(
        2 * sum(not is_number(cell := row.cells[column]) and bool(tenor(cell)) for row in rows) > len(rows)
        for column, heading in enumerate(table.header.cells)
        if tenor(heading)
    )


def date_column(table: Sheet, taken: Collection[int]) -> int:
    def merit(column: int) -> tuple[bool, bool, int]:
        dated = [row for row in table.rows[: 2 * HEADER_WITHIN] if readings(row.cells[column])]
        distinct = len({row.cells[column] for row in dated})
        return distinct > 0, distinct > 1 and bool(DATE_HEADING.search(table.header.cells[column])), distinct

    column = max((c for c in range(len(table.header.cells)) if c not in taken), key=merit, default=None)
    if column is None or not merit(column)[0]:
        table.require_computed(range(len(table.header.cells)))
        raise InputError(f"{table.name} has no dates below its header in row {table.header.number}, such as 2024-12-31")
    return column


def _hundredths(table: Sheet, tenors: dict[int, float]) -> dict[int, float]:
    """Codes may leave out a decimal point: 025Y is 0.25, 2.5 or 25 years. One above 1000 leaves only the first."""
    matches = {column: _YEAR_CODE.fullmatch(cell[:100]) for column, cell in enumerate(table.header.cells)}
    codes = {c: m[1] or m[2] for c, m in matches.items() if m and (c in tenors or len(m[1] or "") > 3)}
    shortest = min(map(len, codes.values()), default=0)
    if len(codes) > 1 and shortest > 2 and max(map(int, codes.values())) > 1000:
        table.notes.append(f"the tenors count hundredths of a year, as in {table.heading(min(codes))}.")
        return {column: int(digits) / 100 for column, digits in codes.items()}
    for column, digits in codes.items():
        is_padding = len(digits) == shortest == 2  # as in 01Y, 05Y, 10Y
        if (digits[0] == "0" and not is_padding) or (int(digits) > 100 and shortest > 2):
            cause = "its leading zero" if digits[0] == "0" else "its size"
            raise table.error(
                table.header,
                column,
                f"is ambiguous: {cause} suggests a decimal point left out, so it may be {int(digits) / 100:g}, "
                f"{int(digits) / 10:g} or {int(digits)} years. Write the tenors plainly, as in 0.25Y, 3M or 25Y",
            )
    return {}


def _descriptions(table: Sheet, columns: list[int]) -> dict[int, str]:
    """A column's heading, with its cells in the rows around the header that have words for every column."""
    below = itertools.takewhile(lambda row: not any(map(readings, row.cells[:1])), table.rows[:HEADER_WITHIN])
    rows = [row for row in (*table.above, table.header, *below) if all(row.cells[c] for c in columns)]
    return {c: table.descriptions.get(c) or " ".join(row.cells[c] for row in rows) for c in columns}
