"""Each holding's part in a result."""

import math
from dataclasses import dataclass

import numpy as np

from mlmc.risk.model import Model
from mlmc.risk.shares import Shares


@dataclass(frozen=True)
class Position:
    """One holding's part in a `PortfolioRisk`. A figure is None if the holding was left out, or if it does not exist.

    Attributes
    ----------
    row : int
        The holding's row in its file, or else its place in the arrays, counted from 1.
    name : str
        As in the holdings.
    face : float
        As in the holdings.
    value, accrued : float or None
        Its value on the valuation date, and the accrued interest that the value includes.
    es : float or None
        Its part of the quoted expected shortfall (ES). It is negative for a hedge.
    es_share, es_share_std_error : float or None
        That part as a fraction of the ES, and the standard error of the fraction if it was simulated.
    left_out : str or None
        Why the holding was left out, if it was.
    dv01 : float or None
        What it loses if every zero rate rises by one basis point.
    market_value : float or None
        The value that the holdings state for it.

    Examples
    --------
    >>> from mlmc.risk import example, portfolio_risk
    >>> hedge = portfolio_risk(*example(), method="historical").holdings[3]
    >>> hedge.name, hedge.es_share < 0
    ('Short 4% 2031', True)
    """

    row: int
    name: str
    face: float
    value: float | None
    accrued: float | None
    es: float | None
    es_share: float | None
    es_share_std_error: float | None
    left_out: str | None
    dv01: float | None = None
    market_value: float | None = None


def positions(model: Model, shares: Shares, total_es: float) -> tuple[Position, ...]:
    holdings, left_out = model.holdings, model.flows.left_out
    columns = model.holding_values, model.flows.accrued, shares.share * total_es, *shares, model.holding_dv01
    table = np.column_stack([*columns, holdings.market_value]) + 0.0  # Adding 0.0 turns -0.0 into 0.0.
    table[list(left_out), :-1] = np.nan
    found = []
    for index, row in enumerate(table.tolist()):
        value, accrued, es, share, error, dv01, stated = (None if math.isnan(x) else x for x in row)
        held = holdings.rows[index], holdings.name[index], float(holdings.face[index])
        found.append(Position(*held, value, accrued, es, share, error, left_out.get(index), dv01, stated))
    return tuple(found)
