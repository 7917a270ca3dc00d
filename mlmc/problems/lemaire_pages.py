"""The four problems of Lemaire and Pagès, "Multilevel Richardson-Romberg extrapolation" (2017)."""

import math
from functools import partial
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.problems import closed_forms
from mlmc.problems.market import GRID, Market
from mlmc.problems.options import above_minimum, european, knock_out
from mlmc.problems.problem import Entry, NestedProblem, Problem, is_on_grid


def partial_lookback(*, factor: float, monitoring: str, **rest: Any) -> Problem:
    market, on_grid = Market.take(rest), is_on_grid(monitoring)
    payoff = above_minimum(market, checks.positive("factor", factor), on_grid=on_grid)
    return market.problem(
        payoff, lambda: closed_forms.partial_lookback(*market, factor), 0.5 if on_grid else 1.0, **rest
    )


def put_on_call(*, put_strike: float, put_maturity: float, strike: float, **rest: Any) -> Problem:
    """The outer scenario is the price when the put expires, and an inner sample is the call's payoff from there."""
    s0, rate, sigma, maturity = Market.take(rest)
    strikes = checks.real("put_strike", put_strike, least=0), checks.real("strike", strike, least=0)
    if checks.positive("put_maturity", put_maturity) >= maturity:
        raise InputError(f"put_maturity must be before the call's maturity, {maturity:g}; got {put_maturity!r}")

    def growth(t: float, shape: Any, rng: np.random.Generator) -> Floats:
        logs: Floats = rng.normal((rate - sigma**2 / 2) * t, sigma * math.sqrt(t), shape)
        return np.exp(logs, out=logs)

    return NestedProblem(
        lambda n, rng: s0 * growth(put_maturity, n, rng),
        lambda s, k, rng: np.maximum(s[:, None] * growth(maturity - put_maturity, (len(s), k), rng) - strike, 0.0),
        function=lambda call: np.maximum(put_strike - call, 0.0),
        exact=lambda: closed_forms.put_on_call(s0, rate, sigma, (put_maturity, maturity), strikes),
        alpha=1.0,
        **rest,
    )


_MARKET: dict[str, Any] = {"s0": 100, "maturity": 1}
_WATCHED = {"monitoring": "grid"} | GRID
ENTRIES = {
    "lp-call": Entry("Call, deep in the money", european, _MARKET | {"strike": 80, "rate": 0.06, "sigma": 0.4} | GRID),
    "partial-lookback": Entry(
        "Call struck at a multiple of the lowest price",
        partial_lookback,
        _MARKET | {"factor": 1.1, "rate": 0.15, "sigma": 0.1} | _WATCHED,
    ),
    "up-and-out": Entry(
        "Call that is void at an upper barrier",
        partial(knock_out, -1),
        _MARKET | {"strike": 100, "barrier": 120, "rate": 0, "sigma": 0.15} | _WATCHED,
    ),
    "put-on-call": Entry(
        "Put on a call, by nested sampling; undiscounted",
        put_on_call,
        {"s0": 100, "strike": 100, "maturity": 0.5, "put_strike": 6.5, "put_maturity": 1 / 12}
        | {"rate": 0.03, "sigma": 0.2, "inner_samples": 1, "refinement": 2, "antithetic": True},
    ),
}
