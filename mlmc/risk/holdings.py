"""Positions in fixed-coupon bonds and cash."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.risk.curves import Dates, as_date
from mlmc.risk.horizon import YEAR

LONGEST = 100  # years to maturity
WHOLE_MONTH = 1e-3  # years that come this close to whole months are whole months
_FREQUENCIES = (1, 2, 3, 4, 6, 12)
_LARGEST_FACE = 1e18


def add_months(dates: Any, months: Any) -> Dates:
    """The same day so many months on. The end of a month goes to the end of a month."""
    month = dates.astype("datetime64[M]")
    step, day = np.timedelta64(1, "M"), np.timedelta64(1, "D")
    start, end = ((month + (months + later) * step).astype("datetime64[D]") for later in (0, 1))
    is_last = (dates + day).astype("datetime64[M]") != month
    moved: Dates = np.where(is_last, end - day, np.minimum(start + (dates - month.astype("datetime64[D]")), end - day))
    return moved


class Holdings:
    """Each argument has an entry for each holding, or one value for all.

    face: the amount repaid at maturity; negative for a short position.
    coupon: in percent a year.
    maturity: a date, or the years from the as-of date. A maturity of 0 years is cash.
    frequency: coupons a year.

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
        source: tuple[str, Sequence[int]] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self.face = checks.array("face", face)
        self.file, self.rows = source or ("", range(1, len(self) + 1))  #: each holding's row there; else from 1
        self.notes = tuple(notes)  #: what reading the file assumed or skipped
        self.coupon = checks.array("coupon", self._each("coupon", coupon))
        counts = checks.array("frequency", self._each("frequency", frequency))
        counts[(counts == 0) & (self.coupon == 0)] = 2
        self.name = [str(text) for text in self._each("name", name)]
        self.currency = [str(code).strip().upper() for code in self._each("currency", currency)]
        self.maturity: list[float | np.datetime64] = [
            checks.real(f"maturity[{index}]", value, least=-LONGEST, most=LONGEST)
            if isinstance(value, numbers.Real)
            else as_date(f"maturity[{index}]", value)
            for index, value in enumerate(self._each("maturity", maturity))
        ]
        for field, values, is_wrong, rule in (
            ("face", self.face, np.abs(self.face) > _LARGEST_FACE, f"be at most {_LARGEST_FACE:g} in size"),
            ("coupon", self.coupon, (self.coupon < 0) | (self.coupon > 100), "be in percent, from 0 to 100"),
            ("frequency", counts, ~np.isin(counts, _FREQUENCIES), "be 1, 2, 3, 4, 6 or 12 coupons a year"),
        ):
            for index in np.flatnonzero(is_wrong)[:1].tolist():
                raise InputError(f"{self.where(index)}: {field} must {rule}; got {values[index]:g}")
        self.frequency = counts.astype(int)

    def __len__(self) -> int:
        return len(self.face)

    def __repr__(self) -> str:
        return f"<Holdings: {len(self):,}, with a net face of {self.face.sum():,.0f}>"

    def _each(self, name: str, value: Any) -> list[Any]:
        is_one = isinstance(value, str) or not np.iterable(value)
        values = [value] * len(self) if is_one else list(value)
        if len(values) != len(self):
            raise InputError(f"{name} has {len(values):,} entries, but face has {len(self):,}; give one a holding")
        return values

    def label(self, index: int) -> str:
        name = f" ({self.name[index][:60]})" if self.name[index] else ""
        return f"{'row' if self.file else 'holding'} {self.rows[index]}{name}"

    def where(self, index: int) -> str:
        return f"{self.file}, {self.label(index)}" if self.file else self.label(index)

    def due(self, as_of: np.datetime64) -> Dates:
        """The dates of maturity. Years count as calendar months if they are whole months, and otherwise as days."""
        years = np.array([value if isinstance(value, float) else np.nan for value in self.maturity])
        dates = np.array([as_of if isinstance(value, float) else value for value in self.maturity], "datetime64[D]")
        counted = years[is_term := ~np.isnan(years)]
        months, days = np.rint(12 * counted).astype(int), np.sign(counted) * np.maximum(np.rint(YEAR * abs(counted)), 1)
        is_whole = (np.abs(12 * counted - months) < WHOLE_MONTH) & (months != 0)
        dates[is_term] = np.where(is_whole, add_months(as_of, months), as_of + days.astype("timedelta64[D]"))
        return dates
