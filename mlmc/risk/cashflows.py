"""What holdings pay, and when. Flows are gathered by date, so that revaluing costs no more for more bonds."""

import collections
import itertools
import re
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.risk.curves import Dates
from mlmc.risk.holdings import MAX_YEARS, WHOLE_MONTH, Holdings, add_months, labels, maturity_dates, message, place
from mlmc.risk.horizon import YEAR
from mlmc.risk.wording import counted, option

MAX_FLOWS = 30_000_000
_AT_ONCE = 4096  # holdings whose schedules are laid out together
_GILT_EX_DIVIDEND_DAYS = 7  # business days before a coupon
_OFF_SCHEDULE = np.timedelta64(4, "D")  # A coupon date that was moved past a weekend and a holiday is still the same.


class CashFlows(NamedTuple):
    times: Floats  #: in years from the as-of date, ascending. Cash is at 0
    amounts: Any  #: sparse, with a row for each holding and a column for each time
    accrued: Floats  #: each holding's accrued interest
    left_out: dict[int, str]  #: the reason, by index. These holdings have no flows
    warnings: list[str]
    currency: str | None


class _Schedule:
    """Coupon dates. Those of a maturity in years count from the as-of date, so that 2.5 years hold five half-years
    whichever day of the month they end on."""

    def __init__(self, holdings: Holdings, as_of: np.datetime64, due: Dates) -> None:
        years = np.array([value if isinstance(value, float) else 0.0 for value in holdings.maturity])
        self.due, self.step = due, 12 // holdings.frequency
        self.anchor, self.months = np.where(years != 0, as_of, due), np.rint(12 * years).astype(int)
        rest = 12 * years - self.months
        days = np.sign(rest) * np.ceil(np.maximum(np.abs(rest) - WHOLE_MONTH, 0) * YEAR / 12)
        self.days = days.astype("timedelta64[D]")

    def periods_left(self, dates: Any) -> tuple[Any, Floats]:
        """For each holding: the coupon dates after its date here, and the share of the period that has passed then."""
        months = (self.anchor.astype("datetime64[M]") - dates.astype("datetime64[M]")).astype(int) + self.months
        periods = months // self.step
        periods += self.date(periods) > dates
        last, following = self.date(periods), self.date(periods - 1)
        return periods, (dates - last) / (following - last)

    def date(self, back: Any, owner: Any = slice(None)) -> Dates:
        """So many periods before maturity."""
        dates = add_months(self.anchor[owner], self.months[owner] - back * self.step[owner]) + self.days[owner]
        paid: Dates = np.where(back == 0, self.due[owner], dates)
        return paid


def cash_flows(holdings: Holdings, as_of: np.datetime64, currency: str | None = None) -> CashFlows:
    """Coupon dates run back from maturity. Interest accrues by actual days over those of the period."""
    from scipy import sparse  # slow to import

    is_cash = np.array([isinstance(value, float) and value == 0 for value in holdings.maturity])
    due, currency = maturity_dates(holdings, as_of), _currency(holdings.currency, is_cash, currency)
    is_foreign = np.array([code not in ("", currency) for code in holdings.currency])
    reasons = {f"not in {currency}": is_foreign, f"matured by {as_of}": (due <= as_of) & ~is_cash & ~is_foreign}
    left_out = {index: reason for reason, where in reasons.items() for index in np.flatnonzero(where).tolist()}
    warnings = [
        message(holdings, f"left out {counted(where.sum(), 'holding')} {reason}: {labels(holdings, where)}.")
        for reason, where in reasons.items()
        if where.any()
    ]
    if len(left_out) == len(holdings):
        raise InputError(f"no holding is left to value. {' '.join(warnings)} Check the as-of date and the currency")
    is_kept = ~np.logical_or(*reasons.values())
    for index in np.flatnonzero(is_kept & (due > add_months(as_of, 12 * MAX_YEARS)))[:1].tolist():
        raise InputError(f"{place(holdings, index)}: the maturity {due[index]} is past the limit of {MAX_YEARS} years")

    schedule = _Schedule(holdings, as_of, due)
    coupon = np.where(is_kept & ~is_cash, holdings.face * holdings.coupon / (100 * holdings.frequency), 0.0)
    periods, earned, next_size, is_unclear = _next_coupons(holdings, schedule, as_of, coupon != 0)
    accrued = coupon * earned
    if is_unclear.any():
        problem = "lacks its accrual start, or is not a whole number of periods before maturity"
        text = f"the first coupon may be valued wrongly where it {problem}: {labels(holdings, is_unclear)}."
        warnings.append(message(holdings, text))
    warnings += _ex_dividend(holdings, as_of, schedule.date(periods), schedule.date(periods - 1), coupon * next_size)
    counts = np.where(coupon != 0, periods, is_kept)
    if counts.sum() > MAX_FLOWS:
        raise InputError(f"the holdings have {counts.sum():,} cash flows, past the limit of {MAX_FLOWS:,}; merge some")

    starts = np.concatenate([[0], np.cumsum(counts)])
    days: NDArray[np.int32] = np.empty(starts[-1], np.int32)
    amounts = np.empty(starts[-1])
    for first in range(0, len(holdings), _AT_ONCE):
        block = np.arange(first, min(first + _AT_ONCE, len(holdings)))
        owner, flows = np.repeat(block, counts[block]), slice(starts[first], starts[block[-1] + 1])
        back = starts[owner + 1] - 1 - np.arange(flows.start, flows.stop)
        days[flows] = (schedule.date(back, owner) - as_of).astype(int)
        amounts[flows] = coupon[owner] + (back == 0) * holdings.face[owner]
    amounts[starts[:-1][coupon != 0]] += (coupon * (next_size - 1))[coupon != 0]
    is_paid = np.bincount(days) > 0
    columns = (np.cumsum(is_paid, dtype=np.int32) - 1)[days]
    matrix = sparse.csr_matrix((amounts, columns, starts), shape=(len(holdings), is_paid.sum()))
    return CashFlows(np.flatnonzero(is_paid) / YEAR, matrix, accrued, left_out, warnings, currency)


def _next_coupons(
    holdings: Holdings, schedule: _Schedule, as_of: np.datetime64, pays: Any
) -> tuple[Any, Floats, Floats, Any]:
    """The coupons to come; the accrued interest and the next coupon, in regular coupons; and where they are unclear.

    A short or long first coupon is in proportion to the regular periods that it spans (actual/actual, ICMA).
    """
    periods, passed = schedule.periods_left(as_of)
    start, first = (
        np.where(pays, dates, np.datetime64("NaT", "D")) for dates in (holdings.accrual_start, holdings.first_coupon)
    )
    for index in np.flatnonzero((start >= schedule.due) | (first > schedule.due + _OFF_SCHEDULE) | (start >= first))[
        :1
    ]:
        raise InputError(f"{place(holdings, index)}: the accrual start, first coupon and maturity are out of order")
    has_start, has_first = ~np.isnat(start), ~np.isnat(first)
    at_start, unearned = schedule.periods_left(np.where(has_start, start, as_of))
    at_first, beyond = schedule.periods_left(np.where(has_first, first, as_of))
    at_first += beyond < 0.5  # This counts the first coupon itself, at the nearest regular date.
    is_off = has_first & (np.abs(schedule.date(at_first - 1) - first) > _OFF_SCHEDULE)
    in_all = np.where(has_first & ~is_off, np.minimum(at_first, at_start), at_start)
    is_new = has_start & (in_all <= periods)
    earned = np.where(is_new, np.maximum(at_start - periods + passed - unearned, 0.0), passed)
    size = np.where(is_new, at_start - in_all + 1 - unearned, 1.0)
    return np.where(is_new, in_all, periods), earned, size, is_off | (~has_start & (first > as_of))


def _ex_dividend(holdings: Holdings, as_of: np.datetime64, last: Dates, following: Dates, coupon: Floats) -> list[str]:
    """A warning of the bonds that trade without their next coupon. Gilts do so whether or not the file says it."""
    start = np.where(holdings.ex_dividend > last, holdings.ex_dividend, np.datetime64("NaT", "D"))
    usual = np.busday_offset(following, -_GILT_EX_DIVIDEND_DAYS, roll="forward")
    for index in np.flatnonzero(np.isnat(start) & (usual <= as_of)):
        if holdings.currency[index] == "GBP" or re.search(r"(?i)\b(gilts?|ukt)\b", holdings.name[index]):
            start[index] = usual[index]
    if not len(found := np.flatnonzero((start <= as_of) & (coupon != 0))):
        return []
    bonds = labels(holdings, found, lambda i: f" with {coupon[i]:,.0f}, ex-dividend from {start[i]}")
    text = f"the value includes coupons that only a holder from before the ex-dividend date gets: {bonds}."
    return [message(holdings, text)]


def _currency(held: list[str], is_cash: NDArray[np.bool_], given: str | None) -> str | None:
    """That of the curves: as given, or else that of most bonds."""
    if given is not None:
        return str(given).strip().upper()
    of_bonds = [code for code in itertools.compress(held, ~is_cash) if code]
    ranked = collections.Counter(of_bonds or filter(None, held)).most_common(2)
    if len(ranked) == 2 and ranked[0][1] == ranked[1][1]:
        advice = option("currency", ranked[0][0], ranked[1][0])
        raise InputError(f"as many holdings are in one currency as in another. Name that of the curves with {advice}")
    return ranked[0][0] if ranked else None
