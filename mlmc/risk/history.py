"""From a history of yields to the as-of date's zero curve, and the changes of zero rates that led up to it."""

from typing import Any, NamedTuple

import numpy as np

from mlmc.core import checks
from mlmc.core.checks import Floats
from mlmc.core.errors import InputError
from mlmc.risk.bootstrap import filled, zero_rates
from mlmc.risk.curves import Curves, Dates, as_date
from mlmc.risk.horizon import row_days
from mlmc.risk.wording import counted, listed, tenor_label

FEWEST_CHANGES = 10
_LONGEST_HOLIDAY = 14  # days
_UNEVEN = 1.75  # a gap that is this many times longer or shorter than the usual one belongs to another frequency
_SUSPECT = 0.02  # a day's move in a yield


class History(NamedTuple):
    as_of: np.datetime64
    tenors: Floats  #: those quoted on the as-of date
    zeros: Floats  #: the zero rates there
    changes: Floats  #: of those rates, a row for each period, oldest first
    first: np.datetime64  #: the date that the oldest change starts from
    period: float  #: the trading days that one change spans
    notes: list[str]
    warnings: list[str]


def history(curves: Curves, as_of: Any, window: int) -> History:
    """A change is taken on the tenors that both its dates quote, so that a tenor's coming or going is no move."""
    window = checks.whole("window", window, least=FEWEST_CHANGES)
    asked = curves.dates[-1] if as_of is None else as_date("as_of", as_of)
    end = int(np.searchsorted(curves.dates, asked, side="right"))
    if not end:
        raise InputError(f"the as-of date {asked} is before the first curve, of {curves.dates[0]}; choose a later one")
    dates, yields = curves.dates[:end], curves.yields[:end]
    _require_enough(end - 1, dates[-1])
    gaps = np.diff(dates).astype(int)
    usual = float(np.median(gaps[-window:]))
    longest, notes = max(_UNEVEN * usual, _LONGEST_HOLIDAY if usual < 5 else 0), []
    if (asked - dates[-1]).astype(int) > longest:
        raise InputError(f"the last curve up to the as-of date {asked} is of {dates[-1]}; choose that, or add curves")
    if asked != dates[-1]:
        notes.append(f"There is no curve on {asked}, so the as-of date is {dates[-1]}.")

    is_shared = ~np.isnan(yields[1:] + yields[:-1])
    is_usable = is_shared.any(axis=1) & (gaps <= longest) & (gaps >= usual / _UNEVEN * (usual >= 5))
    used = np.flatnonzero(is_usable)[-window:]
    _require_enough(len(used), dates[-1])
    if len(odd := used[0] + np.flatnonzero(~is_usable[used[0] :])):
        spans = listed([f"{dates[i]} to {dates[i + 1]}" for i in odd])
        notes.append(f"Left out {counted(len(odd), 'change')} over an unusual span or with no common tenor: {spans}.")
    is_quoted = ~np.isnan(yields[-1])
    if len(dropped := curves.tenors[~is_quoted]):
        notes.append(f"Not quoted on the as-of date, and so not a factor: {listed(list(map(tenor_label, dropped)))}.")
    missing = zip(curves.tenors[is_quoted], (~is_shared[used][:, is_quoted]).sum(axis=0), strict=True)
    if gapped := [f"{tenor_label(tenor)} in {counted(count, 'change')}" for tenor, count in missing if count]:
        notes.append(f"Missing yields follow the neighbouring tenors: {listed(gapped)}.")

    before, after = (np.where(is_shared[used], yields[used + step], np.nan) for step in (0, 1))
    period = row_days(dates[used[0] :])
    changes = _zeros(curves, after, is_quoted, dates[used + 1]) - _zeros(curves, before, is_quoted, dates[used])
    jumps = [
        f"{tenor_label(curves.tenors[column])} on {dates[used[row] + 1]}"
        for row, column in np.argwhere(np.abs(after - before) > _SUSPECT * max(period, 1) ** 0.25)
    ]
    warnings = [f"Yields jump by over {100 * _SUSPECT:g} points, and are used as they stand: {listed(jumps)}."]
    today = _zeros(curves, yields[-1:], is_quoted, dates[-1:])[0]
    tenors = curves.tenors[is_quoted]
    return History(dates[-1], tenors, today, changes, dates[used[0]], period, notes, warnings if jumps else [])


def _require_enough(changes: int, as_of: np.datetime64) -> None:
    if changes < FEWEST_CHANGES:
        raise InputError(
            f"the curves give {counted(changes, 'change')} up to {as_of}, and at least {FEWEST_CHANGES} are needed; "
            "use a longer history or a later as-of date"
        )


def _zeros(curves: Curves, yields: Floats, is_quoted: Any, dates: Dates) -> Floats:
    tenors, rates = curves.tenors[is_quoted], filled(yields, curves.tenors)[:, is_quoted]
    zeros = rates if curves.kind == "zero" else zero_rates(rates, tenors)
    for row, column in np.argwhere(np.isnan(zeros))[:1]:
        raise InputError(
            f"no zero curve fits the par yields of {dates[row]}: the {tenor_label(tenors[column])} yield, "
            f"{rates[row, column]:.2%}, is too far above the shorter ones. Correct that row"
        )
    return zeros
