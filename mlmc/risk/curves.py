"""A history of yield curves."""

import datetime
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.risk.wording import tenor_label

Dates = NDArray[np.datetime64]
MIN_YIELD, MAX_YIELD = -0.2, 1.0  # yields
MAX_TENORS = 200
FREQUENCIES = (1, 2, 3, 4, 6, 12)


def as_date(name: str, value: Any) -> np.datetime64:
    """From a date of Python, NumPy or pandas, or from text such as "2024-12-31"."""
    try:
        if isinstance(value, str):
            value = datetime.date.fromisoformat(value.strip())
        if isinstance(value, datetime.date | np.datetime64):
            date = np.datetime64(str(value)[:10], "D")  # A time zone must not move the day.
            if not np.isnat(date):
                return date
    except ValueError:
        pass
    raise InputError(f"{name} must be a date, written as 2024-12-31; got {value!r}")


class Curves:
    """A history of yield curves.

    Dates and tenors may come in any order, and are kept ascending. Dates without any yield are dropped. Every argument
    is kept as an attribute of the same name.

    Parameters
    ----------
    dates : sequence of dates
        Dates of Python, NumPy or pandas, or text such as "2024-12-31".
    tenors : array_like
        The times to maturity, in years.
    yields : array_like
        ``yields[i, j]`` is the yield on ``dates[i]`` for ``tenors[j]``, as a decimal, or NaN where it is missing.
    kind : {"par", "zero"}, default "par"
        Whether these are the yields of bonds that are priced at par, or zero rates.
    frequency : int, optional
        For par yields, the coupons a year; by default 2. For zero rates, the times a year that they are compounded;
        by default they are compounded continuously.
    notes, warnings : sequence of str, optional
        What reading the file assumed, and what may make a result wrong. `portfolio_risk` passes them on.

    Examples
    --------
    >>> Curves(["2024-01-03", "2024-01-02"], [2, 10], [[0.0433, 0.0391], [0.0433, 0.0395]]).yields[0].tolist()
    [0.0433, 0.0395]
    """

    def __init__(
        self,
        dates: Any,
        tenors: Any,
        yields: Any,
        *,
        kind: str = "par",
        frequency: int | None = None,
        notes: Sequence[str] = (),
        warnings: Sequence[str] = (),
    ) -> None:
        if np.ndim(dates) != 1:
            raise InputError(f"dates must be a sequence of dates; got {dates!r}")
        days = np.array([as_date(f"dates[{index}]", date) for index, date in enumerate(dates)], dtype="datetime64[D]")
        years = checks.array("tenors", tenors)
        if years.min() <= 0 or years.max() > 100 or len(set(years)) < len(years) or len(years) > MAX_TENORS:
            raise InputError(f"tenors must be at most {MAX_TENORS} different numbers of years, above 0 and up to 100")
        try:
            values = np.array(yields, dtype=float)
        except (TypeError, ValueError):
            raise InputError("yields must be a matrix of numbers, with NaN where one is missing") from None
        if values.shape != (len(days), len(years)):
            raise InputError(f"yields must have shape (dates, tenors) = {len(days), len(years)}; got {values.shape}")
        for row, column in np.argwhere((values < MIN_YIELD) | (values > MAX_YIELD))[:1]:
            raise InputError(
                f"yields must be decimals from {MIN_YIELD:g} to {MAX_YIELD:g}, such as 0.045 for 4.5%; "
                f"the {tenor_label(years[column])} on {days[row]} is {values[row, column]:g}"
            )
        rows = np.array([row for row in np.argsort(days, kind="stable") if not np.isnan(values[row]).all()], dtype=int)
        if not len(rows):
            raise InputError("yields holds no number")
        self.dates: Dates = days[rows]
        self.tenors = np.sort(years)
        self.yields = values[rows][:, np.argsort(years)]
        self.kind = checks.choice("kind", kind, ("par", "zero"))
        if frequency is not None and checks.whole("frequency", frequency) not in FREQUENCIES:
            raise InputError(f"the frequency of the curves must be 1, 2, 3, 4, 6 or 12 times a year; got {frequency!r}")
        self.frequency = int(frequency) if frequency else 2 if kind == "par" else None
        self.notes, self.warnings = tuple(notes), tuple(warnings)
        for date in self.dates[1:][self.dates[1:] == self.dates[:-1]][:1]:
            raise InputError(f"dates holds {date} twice; keep one row")

    def __repr__(self) -> str:
        tenors = " ".join(map(tenor_label, self.tenors))
        return (
            f"<Curves: {self.kind} yields on {len(self.dates):,} dates, {self.dates[0]} to {self.dates[-1]}; {tenors}>"
        )
