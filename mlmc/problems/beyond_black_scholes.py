"""Calls with jumps, with a table of volatilities, and with a barrier that is watched on dates."""

import math
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.problems.closed_forms import black
from mlmc.problems.market import GRID, Market, call, call_terms
from mlmc.problems.problem import Entry, PathProblem, Problem
from mlmc.sde.grid import MAX_DATES
from mlmc.sde.models import SDE, Jumps
from mlmc.sde.noise import most_jumps
from mlmc.sde.payoffs import PathPayoff, Terminal

_MAX_EXACT_DATES = 1000  # beyond which the quadrature would take many seconds


def merton(*, strike: float, jump_rate: float, jump_mean: float, jump_sigma: float, **rest: Any) -> Problem:
    """A jump multiplies the price by exp(jump_mean + jump_sigma z). The drift makes up for the mean of the jumps."""
    s0, rate, sigma, maturity = market = Market.take(rest)
    jumps = Jumps(
        checks.real("jump_rate", jump_rate, least=0),
        lambda t, s, z, jump_mean, jump_sigma: s * math.exp(jump_mean + jump_sigma * z),
    )
    growth = checks.real("jump_mean", jump_mean) + checks.real("jump_sigma", jump_sigma, least=0) ** 2 / 2
    drift = rate - jumps.rate * math.expm1(growth)
    model = SDE(
        lambda t, s, drift: drift * s,
        lambda t, s, sigma: sigma * s,
        x0=s0,
        jumps=jumps,
        parameters={"drift": drift, "sigma": sigma, "jump_mean": jump_mean, "jump_sigma": jump_sigma},
    )

    def exact() -> float:
        """Merton's series (1976): given the number of jumps, the price is lognormal."""
        mean, total = jumps.rate * maturity, 0.0
        for n in range(most_jumps(mean * max(math.exp(growth), 1.0))):
            log_chance = n * math.log(mean or 1.0) - mean - math.lgamma(n + 1)
            forward = s0 * math.exp(drift * maturity + n * growth + log_chance)
            if forward > 0:
                total += black(forward, strike * math.exp(log_chance), sigma**2 * maturity + n * jump_sigma**2)
        return math.exp(-rate * maturity) * total

    payoff = Terminal(call, parameters=market.terms(strike))
    return PathProblem(model, payoff, exact=exact, maturity=maturity, alpha=1.0, **rest)


def local_volatility(
    *, s0: float, strike: float, rate: float, maturity: float, prices: Any, volatilities: Any, **grid: Any
) -> Problem:
    """dS = rate S dt + σ(S) S dW, where σ is linear between the `prices`, and constant beyond them."""
    knots, values = checks.array("prices", prices), checks.array("volatilities", volatilities)
    if len(knots) != len(values) or (np.diff(knots) <= 0).any() or (values <= 0).any():
        raise InputError("prices must increase, and volatilities must hold a positive number for each of them")
    terms, s0 = call_terms(rate, maturity, strike), checks.positive("s0", s0)
    model = SDE(
        lambda t, s, rate: rate * s,
        lambda t, s, volatilities: s * np.interp(s, knots, volatilities),
        x0=s0,
        parameters={"rate": rate, "volatilities": values},
    )

    def exact() -> float | None:
        """By put-call parity. It is None unless two grids agree."""
        if strike == 0:
            return s0
        rough, fine = (_put(s0, strike, rate, maturity, knots, values, nodes) for nodes in (4000, 16000))
        return fine + s0 - strike * terms["discount"] if abs(fine - rough) < 1e-6 * s0 else None

    return PathProblem(model, Terminal(call, parameters=terms), exact=exact, maturity=maturity, alpha=1.0, **grid)


def _put(s0: float, strike: float, rate: float, t: float, knots: Floats, values: Floats, nodes: int) -> float:
    """The pricing PDE in log S, by central differences, and by a Laplace transform in time on Talbot's contour."""
    from scipy.linalg import solve_banded  # slow to import

    spot, terms = math.log(s0 / strike), 16
    h = (abs(spot) + abs(rate) * t + 6 * values.max() * math.sqrt(t)) / nodes
    x = h * np.arange(-nodes, nodes + 1)
    s = strike * np.exp(x)
    spread = np.interp(s, knots, values) ** 2 / 2
    below, above = (spread / h**2 + side * (rate - spread) / (2 * h) for side in (-1, 1))
    above[0] = below[-1] = below[0] = above[-1] = 0.0  # at the two ends, the put is only discounted
    angles = np.arange(1, terms) * math.pi / terms
    cot, radius = 1 / np.tan(angles), 2 * terms / (5 * t)
    points, weights = radius * np.append(1, angles * (cot + 1j)), np.append(0.5, 1 + 1j * (angles * (1 + cot**2) - cot))
    put = np.zeros(len(x))
    for point, weight in zip(points, weights, strict=True):
        bands = [np.roll(-above, 1), point + below + above, np.roll(-below, -1)]
        put += (weight * np.exp(point * t) * solve_banded((1, 1), bands, np.maximum(strike - s, 0.0) + 0j)).real
    return math.exp(-rate * t) * radius / terms * float(np.interp(spot, x, put))


def discrete_barrier(*, strike: float, barrier: float, dates: int, **rest: Any) -> Problem:
    """A call that is void if the price is at or above the barrier on any of some evenly spaced dates."""
    market, dates = Market.take(rest), checks.whole("dates", dates, least=1, most=MAX_DATES)
    payoff = PathPayoff(
        start=lambda s0: 1.0,
        update=lambda alive, step, barrier: 0.0 if step.date >= 0 and step.end >= barrier else alive,
        finish=lambda alive, s, discount, strike: alive * call(s, discount, strike),
        parameters=market.terms(strike) | {"barrier": checks.positive("barrier", barrier)},
    )
    times = market.maturity * np.arange(1, dates + 1) / dates
    return market.problem(payoff, lambda: _watched_call(market, strike, barrier, dates), dates=times, **rest)


def _watched_call(market: Market, strike: float, barrier: float, dates: int) -> float | None:
    """Back from date to date, by Gauss-Legendre quadrature over log S below the barrier. The last step is closed."""
    s0, rate, sigma, t = market
    if dates > _MAX_EXACT_DATES:
        return None
    mean, deviation = (rate - sigma**2 / 2) * t / dates, sigma * math.sqrt(t / dates)
    reach = abs(mean) * dates + 8 * sigma * math.sqrt(t)
    low, high = -reach, max(min(math.log(barrier / s0), reach + sigma**2 * t), -reach)
    nodes, weights = np.polynomial.legendre.leggauss(int(2 * (high - low) / deviation) + 32)
    x = np.append(low + (high - low) * (nodes + 1) / 2, 0.0)  # the last is the start, and has no weight
    densities = np.exp(-(((x - x[:, None] - mean) / deviation) ** 2) / 2) / (deviation * math.sqrt(2 * math.pi))
    step = densities * np.append(weights * (high - low) / 2, 0.0)
    forwards, variance = (s0 * np.exp(x + rate * t / dates)).tolist(), deviation**2
    value = np.array([black(f, strike, variance) - black(f, strike, variance, above=barrier) for f in forwards])
    for _ in range(dates - 1):
        value = step @ value
    return math.exp(-rate * t) * float(value[-1])


_CALL: dict[str, Any] = {"s0": 100, "strike": 100, "rate": 0.05, "sigma": 0.2, "maturity": 1}
ENTRIES = {
    "merton": Entry(
        "Call under lognormal jumps", merton, _CALL | {"jump_rate": 1, "jump_mean": 0.1, "jump_sigma": 0.2} | GRID
    ),
    "local-volatility": Entry(
        "Call under a table of volatilities by price",
        local_volatility,
        {"s0": 100, "strike": 100, "rate": 0, "maturity": 1, "prices": (50, 200), "volatilities": (0.3, 0.15)} | GRID,
    ),
    "discrete-barrier": Entry(
        "Call that is void at an upper barrier, on monthly dates",
        discrete_barrier,
        _CALL | {"barrier": 125, "dates": 12} | GRID,
    ),
}
