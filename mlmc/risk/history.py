"""From a history of yields to the as-of date's zero curve, and the changes of zero rates that led up to it."""

from typing import Any, NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.risk.bootstrap import filled, zero_rates
from mlmc.risk.curves import Curves, Dates, as_date
from mlmc.risk.spacing import spacing, spans
from mlmc.risk.wording import counted, listed, tenor_label

MIN_CHANGES = 10
_MANY_LEFT_OUT = 0.1  # of the changes used
_TENORS_SHOWN = 20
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
    window = checks.whole("window", window, least=MIN_CHANGES)
    asked = curves.dates[-1] if as_of is None else as_date("as_of", as_of)
    end = int(np.searchsorted(curves.dates, asked, side="right"))
    if not end:
        raise InputError(f"the as-of date {asked} is before the first curve, of {curves.dates[0]}; choose a later one")
    dates, yields = curves.dates[:end], curves.yields[:end]
    _require_enough(end - 1, dates[-1])
    rows = spacing(dates, window)
    if (asked - dates[-1]).astype(int) > rows.longest:
        raise InputError(f"the last curve up to the as-of date {asked} is of {dates[-1]}; choose that, or add curves")

    is_shared = ~np.isnan(yields[1:] + yields[:-1])
    is_usable = is_shared.any(axis=1) & rows.is_usual
    used = np.flatnonzero(is_usable)[-window:]
    _require_enough(len(used), dates[-1], " over a like span")
    notes, warnings = rows.holidays(used)
    if asked != dates[-1]:
        notes.insert(0, f"There is no curve on {asked}, so the as-of date is {dates[-1]}.")
    start = min(used[0], max(len(is_usable) - window, 0))
    if len(odd := start + np.flatnonzero(~is_usable[start:])):
        (warnings if len(odd) > _MANY_LEFT_OUT * len(used) else notes).append(
            f"Left out {counted(len(odd), 'change')} over an unusual span or with no common tenor: {spans(dates, odd)}."
        )
    is_quoted = ~np.isnan(yields[-1])
    labels = list(map(tenor_label, curves.tenors[is_quoted]))
    shown = labels if len(labels) <= _TENORS_SHOWN else [*labels[:6], "...", *labels[-2:]]
    notes.append(f"Tenors used: {', '.join(shown)}.")
    if len(dropped := curves.tenors[~is_quoted]):
        notes.append(f"Not quoted on the as-of date, and so not a factor: {listed(list(map(tenor_label, dropped)))}.")
    missing = zip(curves.tenors[is_quoted], (~is_shared[used][:, is_quoted]).sum(axis=0), strict=True)
    if gapped := [f"{tenor_label(tenor)} in {counted(count, 'change')}" for tenor, count in missing if count]:
        notes.append(f"Missing yields follow the neighbouring tenors: {listed(gapped)}.")

    before, after = (np.where(is_shared[used], yields[used + step], np.nan) for step in (0, 1))
    period = rows.period(used)
    changes = _zeros(curves, after, is_quoted, dates[used + 1]) - _zeros(curves, before, is_quoted, dates[used])
    jumps = [
        f"{tenor_label(curves.tenors[column])} on {dates[used[row] + 1]}"
        for row, column in np.argwhere(np.abs(after - before) > _SUSPECT * max(period, 1) ** 0.25)
    ]
    if jumps:
        warnings.append(f"Yields jump by over {100 * _SUSPECT:g} points, and are used as they stand: {listed(jumps)}.")
    today = _zeros(curves, yields[-1:], is_quoted, dates[-1:])[0]
    tenors = curves.tenors[is_quoted]
    return History(dates[-1], tenors, today, changes, dates[used[0]], period, notes, warnings)


def _require_enough(changes: int, as_of: np.datetime64, which: str = "") -> None:
    if changes < MIN_CHANGES:
        raise InputError(
            f"the curves give {counted(changes, 'change')}{which} up to {as_of}, and at least {MIN_CHANGES} are "
            "needed; use a longer history or a later as-of date"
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
