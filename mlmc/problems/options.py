"""The option problems, on geometric Brownian motion or Heston's model. Payoffs are discounted."""

import math
from functools import partial
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.compiler.vmath import normal_cdf
from mlmc.problems import closed_forms
from mlmc.problems.market import GRID, Market, call, call_terms, discount_factor
from mlmc.problems.problem import Entry, PathProblem, Problem, is_on_grid
from mlmc.problems.recipes import bridge_minimum, bridge_survival
from mlmc.sde.models import GBM, Heston
from mlmc.sde.payoffs import PathPayoff, Payoff, Smoothed, Step, Terminal

_CALL: dict[str, Any] = {"s0": 100, "strike": 100, "rate": 0.05, "sigma": 0.2, "maturity": 1}
# By market and strike, from the pricing PDE.
_ASIAN_VALUES: dict[tuple[float, ...], float] = {(100, 0.05, 0.2, 1, 100): 5.763088}


def european(*, strike: float, **rest: Any) -> Problem:
    market = Market.take(rest)
    payoff = Terminal(call, parameters=market.terms(strike))
    return market.problem(payoff, lambda: closed_forms.european(*market, strike), **rest)


def asian(*, strike: float, **rest: Any) -> Problem:
    market = Market.take(rest)
    payoff = PathPayoff(
        start=lambda s0: 0.0,
        update=lambda integral, step: integral + step.h * (step.start + step.end) / 2 + step.area,
        finish=lambda integral, s, maturity, discount, strike: call(integral / maturity, discount, strike),
        area=True,
        parameters=market.terms(strike) | {"maturity": market.maturity},
    )
    return market.problem(payoff, lambda: _ASIAN_VALUES.get((*market, strike)), **rest)


def _integrate_log(integral: float, step: Step) -> float:
    if min(step.start, step.end) <= 0.0:  # a coarse step can overshoot zero, and then the geometric mean is zero
        return -math.inf
    area: float = step.h * math.log(step.start * step.end) / 2 + step.area / step.start
    return integral + area


def geometric_asian(*, strike: float, **rest: Any) -> Problem:
    market = Market.take(rest)
    payoff = PathPayoff(
        start=lambda s0: 0.0,
        update=_integrate_log,
        finish=lambda integral, s, maturity, discount, strike: call(math.exp(integral / maturity), discount, strike),
        area=True,
        parameters=market.terms(strike) | {"maturity": market.maturity},
    )
    return market.problem(payoff, lambda: closed_forms.geometric_asian(*market, strike), **rest)


def above_minimum(market: Market, factor: float, *, on_grid: bool) -> PathPayoff:
    """(S_T − factor · min S)⁺."""
    return PathPayoff(
        start=lambda s0: s0,
        update=(lambda low, step: min(low, step.end)) if on_grid else None,
        bridge=None if on_grid else lambda low, step: min(low, bridge_minimum(step)),
        finish=lambda low, s, discount, factor: call(s, discount, factor * low),
        parameters={"discount": discount_factor(market.rate, market.maturity), "factor": factor},
    )


def lookback(*, monitoring: str, **rest: Any) -> Problem:
    market, on_grid = Market.take(rest), is_on_grid(monitoring)
    payoff = above_minimum(market, 1.0, on_grid=on_grid)
    return market.problem(payoff, lambda: closed_forms.lookback(*market), 0.5 if on_grid else 1.0, **rest)


def _chance_in_the_money(step: Step, discount: float, strike: float) -> float:
    chance: float = normal_cdf((step.end - strike) / (abs(step.diffusion) * math.sqrt(step.h)))
    return discount * chance


def digital(*, strike: float, **rest: Any) -> Problem:
    market = Market.take(rest)
    payoff: Payoff
    if rest["scheme"] == "milstein":
        payoff, beta = Smoothed(_chance_in_the_money, parameters=market.terms(strike)), 1.5
    else:
        payoff, beta = (
            Terminal(lambda s, discount, strike: discount * (s > strike), parameters=market.terms(strike)),
            0.5,
        )
    return market.problem(payoff, lambda: closed_forms.digital(*market, strike), beta=beta, **rest)


def _survive_grid(alive: float, step: Step, barrier: float, side: float) -> float:
    return alive if side * (step.end - barrier) > 0 else 0.0


def _survive_bridge(alive: float, step: Step, barrier: float, side: float) -> float:
    return alive * bridge_survival(side * (step.start - barrier), side * (step.end - barrier), step)


def knock_out(side: int, *, strike: float, barrier: float, monitoring: str, **rest: Any) -> Problem:
    """A call that lives above its barrier (side +1), or below it (−1)."""
    market, on_grid = Market.take(rest), is_on_grid(monitoring)
    payoff = PathPayoff(
        start=lambda s0, barrier, side: side * (s0 - barrier) > 0,
        update=_survive_grid if on_grid else None,
        bridge=None if on_grid else _survive_bridge,
        finish=lambda alive, s, discount, strike: alive * call(s, discount, strike),
        parameters=market.terms(strike) | {"barrier": checks.positive("barrier", barrier), "side": side},
    )
    rates = {"alpha": 0.5, "beta": 0.5} if on_grid else {}
    price = closed_forms.down_and_out if side > 0 else closed_forms.up_and_out
    return market.problem(payoff, lambda: price(*market, strike, barrier), **rates, **rest)


def heston(*, strike: float, maturity: float, scheme: str, steps: int, refinement: int, **model: Any) -> Problem:
    terms = call_terms(model["rate"], maturity, strike)
    return PathProblem(
        Heston(**model),
        Terminal(lambda x, discount, strike: call(x[0], discount, strike), parameters=terms),
        exact=lambda: closed_forms.heston(**model, t=maturity, strike=strike),
        maturity=maturity,
        scheme=scheme,
        steps=steps,
        refinement=refinement,
        antithetic=scheme == "milstein",
        alpha=1.0 if 2 * model["kappa"] * model["mean"] >= model["xi"] ** 2 else None,
    )


def exchange(*, s0: Any, sigma: Any, rho: float, rate: float, maturity: float, **grid: Any) -> Problem:
    for name, value in (("s0", s0), ("sigma", sigma)):
        if len(checks.array(name, value)) != 2:
            raise InputError(f"{name} must hold two numbers, one for each asset; got {value!r}")
    model = GBM(s0=s0, rate=rate, sigma=sigma, correlation=checks.real("rho", rho, least=-1, most=1))
    payoff = Terminal(
        lambda s, discount: call(s[0], discount, s[1]), parameters={"discount": discount_factor(rate, maturity)}
    )
    variance = (sigma[0] ** 2 - 2 * rho * sigma[0] * sigma[1] + sigma[1] ** 2) * maturity  # Margrabe's formula
    return PathProblem(
        model, payoff, exact=lambda: closed_forms.black(s0[0], s0[1], variance), maturity=maturity, alpha=1.0, **grid
    )


def _basket_call(s: Any, discount: float, strike: float) -> float:
    return call(sum(s) * (1 / len(s)), discount, strike)


def basket(
    *, s0: Any, strike: float, rate: float, sigma: Any, correlation: Any, maturity: float, **grid: Any
) -> Problem:
    is_single = all(np.isscalar(value) for value in (s0, sigma, correlation))
    model = GBM(s0=[s0] if is_single else s0, rate=rate, sigma=sigma, correlation=correlation)
    assets = np.size(model.x0)
    payoff = Terminal(_basket_call, parameters=call_terms(rate, maturity, strike))

    def exact() -> float | None:
        moves_as_one = assets == 1 or (np.ptp(sigma) == 0 and np.all(np.asarray(correlation) == 1))
        spot, volatility = float(np.mean(model.x0)), float(np.mean(sigma))
        return closed_forms.european(spot, rate, volatility, maturity, strike) if moves_as_one else None

    return PathProblem(model, payoff, exact=exact, maturity=maturity, alpha=1.0, **grid)


def _without(name: str) -> dict[str, Any]:
    return {key: value for key, value in _CALL.items() if key != name}


_BRIDGE = {"monitoring": "bridge"}
_VARIANCE = {"v0": 0.04, "mean": 0.04, "kappa": 5, "xi": 0.25, "rho": -0.5}
ENTRIES = {
    name: Entry(description, build, defaults | GRID)
    for name, description, build, defaults in (
        ("european", "Call", european, _CALL),
        ("asian", "Call on the continuous arithmetic mean", asian, _CALL),
        ("geometric-asian", "Call on the continuous geometric mean", geometric_asian, _CALL),
        ("lookback", "Final price less the lowest price", lookback, _without("strike") | _BRIDGE),
        ("digital", "Pays 1 above the strike", digital, _CALL),
        (
            "down-and-out",
            "Call that is void at a lower barrier",
            partial(knock_out, 1),
            _CALL | {"barrier": 85} | _BRIDGE,
        ),
        ("heston", "Call under stochastic volatility", heston, _without("sigma") | _VARIANCE),
        (
            "exchange",
            "Right to swap the second asset for the first",
            exchange,
            _without("strike") | {"s0": (100, 95), "sigma": (0.2, 0.3), "rho": 0.5},
        ),
        ("basket", "Call on the mean of several assets", basket, _CALL | {"s0": (100, 100, 100), "correlation": 0.5}),
    )
}
