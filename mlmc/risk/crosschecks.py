"""Our valuation, held against what the holdings say of themselves: their market values and their date."""

import numpy as np

from mlmc.base.checks import Floats
from mlmc.risk.holdings import Holdings, labels, message
from mlmc.risk.wording import option

# A bond on its own curve may be priced this far from the market: a share of its value, plus a move of its yield.
_PRICE_NOISE, _YIELD_NOISE_BP = 0.0025, 20


def value_warnings(holdings: Holdings, values: Floats, accrued: Floats, dv01: Floats) -> list[str]:
    """`values` is NaN for a holding that was left out. A stated value may be with or without accrued interest."""
    stated = np.copysign(holdings.market_value, holdings.face)
    is_known = ~np.isnan(stated + values)
    stated, values, accrued, dv01 = np.where(is_known, [stated, values, accrued, dv01], 0.0)
    allowed = _PRICE_NOISE * np.abs(values) + _YIELD_NOISE_BP * np.abs(dv01) + is_known  # Values may be rounded.
    gaps = values - stated
    excess = np.minimum(np.abs(gaps), np.abs(gaps - accrued)) - allowed
    total = min(abs(gaps.sum()), abs(gaps.sum() - accrued.sum()))
    # The noise of single bonds partly cancels in their sum, so the total is allowed half as much.
    if total <= allowed.sum() / 2 and not (excess > 0).any():
        return []

    def gap(amount: float, base: float) -> str:
        size = f"{abs(amount) / base:.1%}" if base > 1e-6 * abs(amount) else "far"
        return f"{size} {'above' if amount > 0 else 'below'}"

    worst = np.argsort(-excess, kind="stable")[: np.sum(excess > 0)]
    rows = labels(holdings, worst, lambda index: f" is {gap(gaps[index], abs(stated[index]))}")
    return [
        message(
            holdings,
            f"our value is {gap(gaps.sum(), np.abs(stated).sum())} the stated market value, at {values.sum():,.0f} "
            f"against {stated.sum():,.0f}.{f' By holding, {rows}.' if rows else ''} A credit spread, another date or "
            "currency, a misread column or a bond that is not plain can cause this. VaR and ES rest on our values.",
        )
    ]


def date_warnings(holdings: Holdings, as_of: np.datetime64) -> list[str]:
    """Holdings of a weekend go with Friday's curve."""
    if holdings.as_of is None or as_of in (holdings.as_of, np.busday_offset(holdings.as_of, 0, roll="backward")):
        return []
    return [
        message(
            holdings,
            f"the holdings are as of {holdings.as_of}, but are valued on {as_of}. To value them on their own date, "
            f"{'add curves up to it' if holdings.as_of > as_of else 'give ' + option('as_of', str(holdings.as_of))}.",
        )
    ]
