"""From a history of yields to the as-of date's zero curve, and the changes of zero rates that led up to it."""

from typing import Any, NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.risk.bootstrap import continuous, filled, zero_rates
from mlmc.risk.curves import Curves, Dates, as_date
from mlmc.risk.spacing import spacing, spans
from mlmc.risk.wording import counted, listed, option, tenor_label

MIN_CHANGES = 10
_MANY_LEFT_OUT = 0.1  # of the changes used
_TENORS_SHOWN = 20
_MAX_DAILY_MOVE = 0.02  # A yield that moves by more in a day is probably mistyped.
_FAR_FROM_ZERO = 0.0025  # A yield does not go from this far to exactly zero and back.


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
    given = curves
    is_filler = _fillers(given)
    if is_filler.any():
        yields = np.where(is_filler, np.nan, given.yields)
        curves = Curves(given.dates, given.tenors, yields, kind=given.kind, frequency=given.frequency)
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
    is_in_window = (given.dates >= dates[used[0]]) & (given.dates <= (given.dates[-1] if as_of is None else asked))
    if len(zeroed := given.dates[is_filler.any(axis=1) & is_in_window]):
        warnings.append(
            f"Left out yields of exactly 0 that seem to mark a holiday or a gap, on {listed(list(zeroed))}."
        )
    is_quoted = ~np.isnan(yields[-1])
    warnings += _thin_curve(curves.tenors, dates[used[0] :], ~np.isnan(yields[used[0] :]))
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
        for row, column in np.argwhere(np.abs(after - before) > _MAX_DAILY_MOVE * max(period, 1) ** 0.25)
    ]
    if jumps:
        warnings.append(
            f"Yields jump by over {100 * _MAX_DAILY_MOVE:g} points, and are used as they stand: {listed(jumps)}."
        )
    today = _zeros(curves, yields[-1:], is_quoted, dates[-1:])[0]
    tenors = curves.tenors[is_quoted]
    return History(dates[-1], tenors, today, changes, dates[used[0]], period, notes, warnings)


def _fillers(curves: Curves) -> Any:
    """The zeros that stand for missing yields: a whole curve of them, or one whose neighbours in time are far away."""
    is_zero, is_other = curves.yields == 0, np.abs(curves.yields) > 0
    # Bills did yield 0.00% together, so a curve of zeros must reach a year.
    is_curve = (is_zero.sum(axis=1) > 1) & is_zero[:, curves.tenors >= 1].any(axis=1) & ~is_other.any(axis=1)
    is_filler = is_zero & is_curve[:, None] & is_other.any()
    for column in np.flatnonzero(is_zero.any(axis=0) & is_other.any(axis=0)):
        zeros, others = np.flatnonzero(is_zero[:, column]), np.flatnonzero(is_other[:, column])
        after = np.searchsorted(others, zeros)
        neighbours = curves.yields[others[np.clip([after - 1, after], 0, len(others) - 1)], column]
        is_filler[zeros, column] |= (neighbours.min(axis=0) > _FAR_FROM_ZERO) | (
            neighbours.max(axis=0) < -_FAR_FROM_ZERO
        )
    return is_filler


def _thin_curve(tenors: Floats, dates: Dates, is_quoted: Any) -> list[str]:
    """A warning if the last date lacks tenors that the date before it has, or that most dates have."""
    is_lacking = ~is_quoted[-1] & (is_quoted[-2] | (is_quoted.mean(axis=0) > 0.5))
    if not is_lacking.any():
        return []
    fuller = dates[is_quoted[:, is_lacking].all(axis=1)]
    advice = f", or give {option('as_of', str(fuller[-1]))}" if len(fuller) else ""
    return [
        f"The curve of {dates[-1]} lacks the tenors {listed(list(map(tenor_label, tenors[is_lacking])), _TENORS_SHOWN)}"
        f", so the value and the risk rest on its other tenors alone. Complete that row{advice}."
    ]


def _require_enough(changes: int, as_of: np.datetime64, which: str = "") -> None:
    if changes < MIN_CHANGES:
        raise InputError(
            f"the curves give {counted(changes, 'change')}{which} up to {as_of}, and at least {MIN_CHANGES} are "
            "needed; use a longer history or a later as-of date"
        )


def _zeros(curves: Curves, yields: Floats, is_quoted: Any, dates: Dates) -> Floats:
    tenors, rates = curves.tenors[is_quoted], filled(yields, curves.tenors)[:, is_quoted]
    if curves.kind == "zero":
        return continuous(rates, curves.frequency)
    zeros = zero_rates(rates, tenors, curves.frequency or 2)
    for row, column in np.argwhere(np.isnan(zeros))[:1]:
        raise InputError(
            f"no zero curve fits the par yields of {dates[row]}: the {tenor_label(tenors[column])} yield, "
            f"{rates[row, column]:.2%}, is too far above the shorter ones. Correct that row"
        )
    return zeros
