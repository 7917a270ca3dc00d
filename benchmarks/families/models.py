"""The models and payoffs that several families share. Every number is a parameter, so each compiles once."""

import math

import mlmc

RATE = 0.05


def call(strike: float, maturity: float) -> mlmc.Terminal:
    terms = {"strike": strike, "discount": math.exp(-RATE * maturity)}
    return mlmc.Terminal(lambda s, strike, discount: discount * max(s - strike, 0.0), parameters=terms)


def call_on_first(strike: float, maturity: float) -> mlmc.Terminal:
    terms = {"strike": strike, "discount": math.exp(-RATE * maturity)}
    return mlmc.Terminal(lambda x, strike, discount: discount * max(x[0] - strike, 0.0), parameters=terms)


def call_on_log(strike: float) -> mlmc.Terminal:
    """A one-year call, for a state that is the log price."""
    return mlmc.Terminal(
        lambda x, strike: math.exp(-RATE) * max(math.exp(x) - strike, 0), parameters={"strike": strike}
    )


def caplet(strike: float) -> mlmc.Terminal:
    """In basis points."""
    return mlmc.Terminal(lambda r, strike: 1e4 * max(r - strike, 0.0), parameters={"strike": strike})


def double_well(x0: float, sigma: float, tilt: float = 0.0) -> mlmc.SDE:
    terms = {"sigma": sigma, "tilt": tilt}
    return mlmc.SDE(lambda t, x, tilt: tilt + x - x * x * x, lambda t, x, sigma: sigma, x0=x0, parameters=terms)


def double_well_rate(sigma: float) -> float:
    """The pull |drift| / x at the furthest x that paths reach, where the stationary density has fallen by e^25."""
    return sigma * math.sqrt(50)
