"""Positions in fixed-coupon bonds and cash."""

import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.risk.curves import FREQUENCIES, Dates, as_date
from mlmc.risk.horizon import YEAR
from mlmc.risk.wording import listed

MAX_YEARS = 100  # years to maturity
WHOLE_MONTH = 1e-3  # Years that come this close to whole months count as whole months.
_MAX_FACE = 1e18


def add_months(dates: Any, months: Any) -> Dates:
    """The same day so many months on. The end of a month goes to the end of a month."""
    month = dates.astype("datetime64[M]")
    step, day = np.timedelta64(1, "M"), np.timedelta64(1, "D")
    start, end = ((month + (months + later) * step).astype("datetime64[D]") for later in (0, 1))
    is_last = (dates + day).astype("datetime64[M]") != month
    moved: Dates = np.where(is_last, end - day, np.minimum(start + (dates - month.astype("datetime64[D]")), end - day))
    return moved


def _is_absent(value: Any) -> bool:
    """None, NaN and NaT stand for a value that is not known."""
    return value is None or str(value) in ("nan", "NaT", "<NA>")


class Holdings:
    """Positions in fixed-coupon bonds and cash.

    Each argument up to `ex_dividend` has an entry for each holding, or one value for all of them. Every argument but
    `source` is kept as an attribute of the same name.

    Parameters
    ----------
    face : array_like
        The amount repaid at maturity. It is negative for a short position.
    coupon : array_like
        The coupon rate, in percent a year.
    maturity : dates or numbers
        A date, or the years from the valuation date. A maturity of 0 years is cash.
    frequency : array_like, default 2
        The number of coupons a year: 1, 2, 3, 4, 6 or 12.
    name, currency : str, optional
        Holdings in a currency other than that of the curves are left out, with a warning.
    market_value : array_like, optional
        The value that the market gives the position, or NaN. A real gap between it and our value gives a warning.
    accrual_start, first_coupon : dates, optional
        The date from which a new bond earns interest (its dated date), and the date of its first coupon, or None.
        They set the size of a short or long first coupon.
    ex_dividend : dates, optional
        The date from which the bond trades without its next coupon, or None. A valuation after it gives a warning.
    as_of : date, optional
        The date on which these were the holdings. A valuation on another date gives a warning.
    source : (str, sequence of int), optional
        The file that they came from, and the row of each holding, for messages.
    notes, warnings : sequence of str, optional
        What reading the file assumed, and what may make a result wrong. `portfolio_risk` passes them on.

    Examples
    --------
    >>> len(Holdings(face=[1e6, -5e5, 1e4], coupon=[4.58, 0, 0], maturity=["2034-12-31", 2.5, 0]))
    3
    """

    def __init__(
        self,
        face: Any,
        coupon: Any,
        maturity: Any,
        *,
        frequency: Any = 2,
        name: Any = "",
        currency: Any = "",
        market_value: Any = np.nan,
        accrual_start: Any = None,
        first_coupon: Any = None,
        ex_dividend: Any = None,
        as_of: Any = None,
        source: tuple[str, Sequence[int]] | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        self.face = checks.array("face", face)
        self.file, self.rows = source or ("", range(1, len(self) + 1))  #: each holding's row there; else from 1
        self.notes, self.warnings = tuple(notes), tuple(warnings)
        self.as_of = None if as_of is None else as_date("as_of", as_of)
        self.accrual_start = self._dates("accrual_start", accrual_start)
        self.first_coupon = self._dates("first_coupon", first_coupon)
        self.ex_dividend = self._dates("ex_dividend", ex_dividend)
        self.market_value = np.array(
            [
                np.nan if _is_absent(x) else checks.real("market_value", x)
                for x in self._each("market_value", market_value)
            ]
        )
        self.coupon = checks.array("coupon", self._each("coupon", coupon))
        counts = checks.array("frequency", self._each("frequency", frequency))
        counts[(counts == 0) & (self.coupon == 0)] = 2
        self.name = [str(text) for text in self._each("name", name)]
        self.currency = [str(code).strip().upper() for code in self._each("currency", currency)]
        self.maturity: list[float | np.datetime64] = [
            checks.real(f"maturity[{index}]", value, least=-MAX_YEARS, most=MAX_YEARS)
            if isinstance(value, numbers.Real)
            else as_date(f"maturity[{index}]", value)
            for index, value in enumerate(self._each("maturity", maturity))
        ]
        too_large = f"be at most {_MAX_FACE:g} in size"
        for field, values, is_wrong, rule in (
            ("face", self.face, np.abs(self.face) > _MAX_FACE, too_large),
            ("market value", self.market_value, np.abs(self.market_value) > _MAX_FACE, too_large),
            ("coupon", self.coupon, (self.coupon < 0) | (self.coupon > 100), "be in percent, from 0 to 100"),
            ("frequency", counts, ~np.isin(counts, FREQUENCIES), "be 1, 2, 3, 4, 6 or 12 coupons a year"),
        ):
            for index in np.flatnonzero(is_wrong)[:1].tolist():
                raise InputError(f"{place(self, index)}: {field} must {rule}; got {values[index]:g}")
        self.frequency = counts.astype(int)

    def __len__(self) -> int:
        return len(self.face)

    def __repr__(self) -> str:
        return f"<Holdings: {len(self):,}, with a net face of {self.face.sum():,.0f}>"

    def _each(self, name: str, value: Any) -> list[Any]:
        is_one = isinstance(value, str) or not np.iterable(value)
        values = [value] * len(self) if is_one else list(value)
        if len(values) != len(self):
            raise InputError(
                f"{name} has {len(values):,} entries, but face has {len(self):,}; give one for each holding"
            )
        return values

    def _dates(self, name: str, value: Any) -> Dates:
        return np.array([None if _is_absent(x) else as_date(name, x) for x in self._each(name, value)], "datetime64[D]")


def label(holdings: Holdings, index: int) -> str:
    name = f" ({holdings.name[index][:60]})" if holdings.name[index] else ""
    return f"{'row' if holdings.file else 'holding'} {holdings.rows[index]}{name}"


def place(holdings: Holdings, index: int) -> str:
    return f"{holdings.file}, {label(holdings, index)}" if holdings.file else label(holdings, index)


def maturity_dates(holdings: Holdings, as_of: np.datetime64) -> Dates:
    """The dates of maturity. Years count as calendar months if they are whole months, and otherwise as days."""
    years = np.array([value if isinstance(value, float) else np.nan for value in holdings.maturity])
    dates = np.array([as_of if isinstance(value, float) else value for value in holdings.maturity], "datetime64[D]")
    counted = years[is_term := ~np.isnan(years)]
    months, days = np.rint(12 * counted).astype(int), np.sign(counted) * np.maximum(np.rint(YEAR * abs(counted)), 1)
    is_whole = (np.abs(12 * counted - months) < WHOLE_MONTH) & (months != 0)
    dates[is_term] = np.where(is_whole, add_months(as_of, months), as_of + days.astype("timedelta64[D]"))
    return dates


def labels(holdings: Holdings, which: Any, detail: Callable[[int], str] = lambda index: "") -> str:
    """The first few of the holdings that a mask or an array of indices picks, each with a detail."""
    return listed([label(holdings, index) + detail(index) for index in np.arange(len(holdings))[which].tolist()])


def message(holdings: Holdings, text: str) -> str:
    """A sentence about the holdings, under the name of their file if they have one."""
    return f"{holdings.file}: {text}" if holdings.file else text[0].upper() + text[1:]
