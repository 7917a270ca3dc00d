"""A made-up book and history, for trying things out."""

import numpy as np

from mlmc.risk.curves import Curves
from mlmc.risk.holdings import Holdings

_TENORS = np.array([0.25, 0.5, 1, 2, 3, 5, 7, 10, 20, 30])
_BOOK = (
    ("Bill 2025", 2e6, 0.0, "2025-06-26"),
    ("Note 4.25% 2026", 3e6, 4.25, "2026-11-30"),
    ("Note 3.5% 2029", 4e6, 3.5, "2029-09-30"),
    ("Short 4% 2031", -2e6, 4.0, "2031-07-31"),
    ("Note 4.25% 2034", 3e6, 4.25, "2034-11-15"),
    ("Bond 4.5% 2044", 1e6, 4.5, "2044-02-15"),
    ("Bond 4.625% 2054", 1e6, 4.625, "2054-05-15"),
    ("Cash", 5e5, 0.0, 0),
)


def example() -> tuple[Holdings, Curves]:
    """Made-up holdings and curves, for trying `portfolio_risk` without files.

    Returns
    -------
    holdings : Holdings
        Seven bonds, one of them short, and cash.
    curves : Curves
        Par yields at ten tenors on 251 days. Their level, slope and curvature follow random walks.

    Examples
    --------
    >>> holdings, curves = example()
    >>> len(holdings), curves.yields.shape
    (8, (251, 10))
    """
    rng, days = np.random.default_rng(2024), 251
    decay = np.exp(-_TENORS / 2.5)
    slope = (1 - decay) / (_TENORS / 2.5)
    shapes = np.array([np.ones_like(_TENORS), slope, slope - decay])
    steps = rng.standard_normal((days, 3)) @ np.array([[5e-4, -4e-4, 3e-4], [0, 3e-4, 0], [0, 0, 1e-3]])
    walk = np.cumsum(steps, axis=0) - steps.sum(axis=0) + (0.047, -0.004, -0.01)
    yields = (walk @ shapes + 5e-5 * rng.standard_normal((days, len(_TENORS)))).round(4)
    dates = np.busday_offset(np.array(["2024-12-31"], "datetime64[D]"), np.arange(1 - days, 1))
    name, face, coupon, maturity = zip(*_BOOK, strict=True)
    note = "The holdings and curves are synthetic: made up, and no market's data. Yields are decimals."
    return Holdings(face, coupon, maturity, name=name), Curves(dates, _TENORS, yields, notes=[note])
