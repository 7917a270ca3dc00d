"""Which column of a file of holdings is which."""

import re
import unicodedata

from mlmc.base.errors import InputError
from mlmc.risk.files.sheet import Sheet

REQUIRED = ("face", "coupon", "maturity")
DATES = ("accrual_start", "first_coupon", "ex_dividend")
_COUNTS = "quantity|qty|shares|units"
# Each field's names, best first, without case, spaces, punctuation or units.
_NAMES = {
    "face": "face|facevalue|faceamount|currentface|par|parvalue|paramount|nominal|nominalvalue|nominalamount|nennwert|"
    f"principal|principalamount|sharesparvalue|notional|notionalamount|{_COUNTS}|amount|position|notionalvalue",
    "coupon": "coupon|couponrate|cpn|cpnrate|annualcoupon|kupon|interestrate|fixedrate|rate",
    "maturity": "maturity|maturitydate|matdate|finalmaturity|matures|redemptiondate|fälligkeit|échéance|duedate|due|"
    "enddate|expiry|expirydate|yearstomaturity|timetomaturity|maturityyears|ttm|years|term|tenor|mat",
    "frequency": "frequency|freq|couponfrequency|couponfreq|cpnfreq|paymentfrequency|payfreq|couponsperyear|"
    "paymentsperyear",
    "name": "name|securityname|bondname|holdingname|securitydescription|description|security|bond|holding|instrument|"
    "issue|issuer|isin|cusip|id|ticker|symbol",
    # Beside a market or local currency, "Currency" is the one that the fund reports in.
    "currency": "marketcurrency|localcurrency|currency|ccy|currencycode|crncy|curr|währung",
    "symbol": "symbol|ticker",
    "value": "marketvaluelocal|localmarketvalue|marketvalue|mktval|mktvalue|marketval|mv|fairvalue|currentvalue|value|"
    "marktwert|kurswert",
    "accrual_start": "dateddate|dated|accrualstart|accrualstartdate|accrualdate|interestaccrualdate|intaccdt|"
    "firstissuedate|issuedate",
    "first_coupon": "firstcoupondate|firstcoupon|firstcpndt|firstcpndate|firstinterestpaymentdate|firstpaymentdate",
    "ex_dividend": "exdividenddate|exdividend|exdivdate|exdate|nextexdividenddate|currentnextexdividenddate",
    "as_of": "asof|asofdate|asat|asatdate|valuationdate|holdingsdate|positiondate|reportdate|stichtag|date",
    "class": "assetclass|assettype|securitytype|instrumenttype|type",
}
_UNIT = re.compile(r"[(\[].*|[\W_](in[\W_])?(pct|percent|years|yrs|usd|eur|gbp|jpy|chf|cad|aud)$")
_SCALED = re.compile(r"(?i)000|thousand|illion|(?<![a-z/-])(k|m|mm|mn|mio|bn)[)\]]")


def key(heading: str) -> str:
    return re.sub(r"[\W_]", "", _UNIT.sub("", unicodedata.normalize("NFKC", heading[:200]).lower()))


def _matches(headings: list[str]) -> dict[str, list[int]]:
    """The columns that each field might be, best first."""
    keys = [key(heading) for heading in headings]
    return {
        field: [column for name in names.split("|") if name in keys for column, own in enumerate(keys) if own == name]
        for field, names in _NAMES.items()
    }


def header_score(headings: list[str]) -> float:
    return sum(
        1 if field in REQUIRED else 0.1 for field, found in _matches(headings).items() if found and field != "as_of"
    )


def find_columns(table: Sheet) -> dict[str, int]:
    headings, matches = table.header.cells, _matches(table.header.cells)
    if missing := [field for field in REQUIRED if not matches[field]]:
        raise InputError(
            f"{table.name} has no column for {' or '.join(missing)} in row {table.header.number}. Holdings need a "
            "header with face, coupon and maturity, as in: name,face,coupon,maturity"
        )
    for field in (*REQUIRED, "frequency"):
        for other in matches[field][1:]:
            best, name = matches[field][0], key(headings[other])
            # Beside a quantity, a face may be that of one bond or of the whole position.
            is_rival = name == key(headings[best]) or re.fullmatch(_COUNTS, name)
            if is_rival and any(row.cells[best] != row.cells[other] for row in table.rows):
                raise InputError(
                    f"{table.name} is ambiguous: {table.heading(best)} and {table.heading(other)} differ, and either "
                    f"may be the {field} of the whole position. Keep one column, and rename or remove the other"
                )
    columns = {field: found[0] for field, found in matches.items() if found}
    if "value" in columns and _SCALED.search(headings[columns["value"]]):
        del columns["value"]
    table.known.update(column for field, column in columns.items() if field not in ("symbol", "as_of"))
    if _SCALED.search(headings[columns["face"]]):
        raise table.error(table.header, columns["face"], "is scaled; write the amounts in full, under 'face'")
    if re.search(r"(?i)[(\[](in )?(months?|days?)[)\]]", headings[columns["maturity"]]):
        raise table.error(table.header, columns["maturity"], "is not in years; write dates, years or terms such as 6M")
    said = {field: columns[field] for field in (*REQUIRED, *DATES) if field in columns}
    if renamed := [
        f"{table.heading(c)} as {f.replace('_', ' ')}" for f, c in said.items() if key(headings[c]) != key(f)
    ]:
        table.notes.append(f"read {', '.join(renamed)}.")
    return columns
