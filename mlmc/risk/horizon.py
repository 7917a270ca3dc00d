"""The length of a year, and spans of time in trading days."""

import numbers
import re
from typing import Any

from mlmc.base.errors import InputError

YEAR = 365.25  # calendar days
TRADING_DAYS = 252
_UNITS = {"d|days?": 1, "w|weeks?": 5, "m|mo|months?": 21, "y|yr|years?": TRADING_DAYS}


def horizon_days(horizon: Any) -> float:
    """From text such as "10d", "2w", "1m" or "1y", or from a whole number of trading days."""
    days = 0.0
    if isinstance(horizon, numbers.Real) and not isinstance(horizon, bool) and float(horizon).is_integer():
        days = float(horizon)
    elif isinstance(horizon, str) and (match := re.fullmatch(r"(\d*\.?\d+) ?([a-z]+)|(\d+)", horizon.strip().lower())):
        size = next((size for pattern, size in _UNITS.items() if re.fullmatch(pattern, match[2] or "d")), 0)
        days = float(match[1] or match[3]) * size
    if not 0 < days <= 10 * TRADING_DAYS:
        raise InputError(f"horizon must be a span such as 1d, 10d, 2w, 1m or 1y, up to 10y; got {horizon!r}")
    return days
