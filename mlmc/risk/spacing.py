"""Which changes of a history span the same time, and how long that is.

A holiday is a gap with daily rows around it. Gaps that follow one another are rows of another frequency.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc.risk.curves import Dates
from mlmc.risk.horizon import TRADING_DAYS, YEAR
from mlmc.risk.wording import counted, listed

Indices = NDArray[np.intp]
_MAX_HOLIDAY = 14  # days
_WEEK = 5  # weekdays
_UNEVEN = 1.75  # A gap this many times longer or shorter than the usual one belongs to another frequency.
_HOLIDAYS_PER_CHANGE = 0.1  # Holidays can close this many weekdays for each change,
_EXTRA_HOLIDAYS = 10  # and this many more.
# The least and the most calendar days, and the trading days that they stand for.
_USUAL_GAPS = ((1, 3, 1), (6, 8, 5), (27, 33, 21), (88, 94, 63), (360, 370, TRADING_DAYS))


def _runs(indices: Indices) -> list[Indices]:
    return np.split(indices, np.flatnonzero(np.diff(indices) > 1) + 1)


def spans(dates: Dates, changes: Indices) -> str:
    """Changes that follow one another make one span."""
    return listed([f"{dates[run[0]]} to {dates[run[-1] + 1]}" for run in _runs(changes)])


def _row_days(dates: Dates) -> float:
    """The trading days from one row of a history to the next."""
    gap = float(np.median(np.diff(dates).astype(int)))
    if np.mean(~np.is_busday(dates)) < 0.25 or gap > 1:  # Otherwise weekends have rows, and a row is under a day.
        for least, most, days in _USUAL_GAPS:
            if least <= gap <= most:
                return days
    return gap * TRADING_DAYS / YEAR


class Spacing(NamedTuple):
    dates: Dates
    weekdays: Indices  #: that each change spans
    is_usual: NDArray[np.bool_]  #: for each change
    is_daily: bool
    longest: float  #: the most days from one row to the next

    def period(self, used: Indices) -> float:
        """The trading days that one of these changes spans."""
        if not self.is_daily and (mean := float(self.weekdays[used].mean())) < _WEEK - 1:  # a few rows a week
            return mean
        run = max(_runs(used), key=len)
        return _row_days(self.dates[run[0] : run[-1] + 2])

    def holidays(self, used: Indices) -> tuple[list[str], list[str]]:
        """Notes and warnings. Dates alone cannot tell one holiday from lost rows, but they can tell too many."""
        if not self.is_daily:
            return [], []
        skipped = int(np.maximum(self.weekdays[used] - 1, 0).sum())
        if skipped > _HOLIDAYS_PER_CHANGE * len(used) + _EXTRA_HOLIDAYS:
            return [], [
                f"The daily curves skip {counted(skipped, 'weekday')} in {counted(len(used), 'change')}, more than "
                f"holidays explain. Each change counts as one day, so risk may be "
                f"{math.sqrt(1 + skipped / len(used)) - 1:.0%} too high; add the missing rows."
            ]
        long = used[self.weekdays[used] >= _WEEK]
        return [f"Taken as holidays, and so as one day's change: {spans(self.dates, long)}."] if len(long) else [], []


def spacing(dates: Dates, window: int) -> Spacing:
    """The frequency is that of most of the last `window` changes."""
    gaps, weekdays = np.diff(dates).astype(int), np.busday_count(dates[:-1], dates[1:])
    is_sparse = np.zeros(len(gaps), dtype=bool)
    for least, in_a_row in ((2, 3), (_WEEK, 2)):  # Two short holidays may have one trading day between them.
        for run in _runs(np.flatnonzero(weekdays >= least)):
            is_sparse[run] |= len(run) >= in_a_row
    is_long = weekdays[-window:] > 1
    if is_long.mean() <= 0.5:
        return Spacing(dates, weekdays, ~is_sparse & (gaps <= _MAX_HOLIDAY), True, _MAX_HOLIDAY)
    if np.median(weekdays[-window:][is_long]) < _WEEK - 1:  # a few rows a week, which cannot be evenly spaced
        return Spacing(dates, weekdays, weekdays <= _WEEK, False, _MAX_HOLIDAY)
    usual = float(np.quantile(gaps[-window:][is_long], 0.5, method="lower"))
    is_usual = is_sparse & (gaps <= _UNEVEN * usual) & (gaps >= usual / _UNEVEN)
    return Spacing(dates, weekdays, is_usual, False, _UNEVEN * usual)
