"""Zero curves from par yields.

A curve is its continuously compounded zero rates at the tenors: linear in between, and flat beyond the ends. A par bond
of tenor T pays its yield in coupons whose dates run back from T, with a short first coupon, and is worth 1.
"""

import math

import numpy as np

from mlmc.base.checks import Floats

_NEWTON_STEPS = 50


def interpolation(times: Floats, tenors: Floats) -> Floats:
    """W, with a row for each time, such that W @ (rates at the tenors) are the rates at the times."""
    return np.column_stack([np.interp(times, tenors, unit) for unit in np.eye(len(tenors))])


def filled(yields: Floats, tenors: Floats) -> Floats:
    """Missing yields are read off the line between their neighbours on the same date."""
    result = yields.copy()
    for row in np.flatnonzero(np.isnan(yields).any(axis=1)):
        is_known = ~np.isnan(yields[row])
        result[row] = np.interp(tenors, tenors[is_known], yields[row, is_known])
    return result


def continuous(rates: Floats, frequency: int | None) -> Floats:
    """Rates that are compounded so many times a year, as continuously compounded ones."""
    return rates if frequency is None else frequency * np.log1p(rates / frequency)


def zero_rates(par: Floats, tenors: Floats, frequency: int = 2) -> Floats:
    """For each row of par yields, the zero rates that price every par bond at 1. NaN where none do."""
    zeros = np.zeros_like(par)
    for j, tenor in enumerate(tenors):
        times = tenor - np.arange(max(math.ceil(frequency * tenor - 1e-9), 1)) / frequency
        flows = par[:, j, None] * np.minimum(times, 1 / frequency) + (times == tenor)
        exposure = times[:, None] * interpolation(times, tenors[: j + 1])
        known, own = flows * np.exp(-zeros[:, :j] @ exposure[:, :j].T), exposure[:, j]
        rate = continuous(par[:, j], frequency)
        with np.errstate(all="ignore"):  # The rate diverges if the earlier coupons alone are worth over 1.
            for _ in range(_NEWTON_STEPS):
                values = known * np.exp(-rate[:, None] * own)
                excess = values.sum(axis=1) - 1
                rate = rate + excess / (values @ own)
                if not (np.abs(excess) > 1e-13).any():
                    break
        zeros[:, j] = np.where(np.abs(excess) <= 1e-13, rate, np.nan)
    return zeros
