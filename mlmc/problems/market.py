"""What the options on one asset share."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from mlmc.base import checks
from mlmc.problems.problem import PathProblem, Problem
from mlmc.sde.models import GBM
from mlmc.sde.payoffs import Payoff

GRID: dict[str, Any] = {"scheme": "euler", "steps": 1, "refinement": 2}


class Market(NamedTuple):
    s0: float
    rate: float
    sigma: float
    maturity: float

    @classmethod
    def take(cls, parameters: dict[str, Any]) -> "Market":
        """Take the market's parameters out, which leaves the grid's."""
        return cls(*((checks.real if n == "rate" else checks.positive)(n, parameters.pop(n)) for n in cls._fields))

    def terms(self, strike: float) -> dict[str, float]:
        return call_terms(self.rate, self.maturity, strike)

    def problem(self, payoff: Payoff, exact: Callable[[], float | None], alpha: float = 1.0, **grid: Any) -> Problem:
        model = GBM(s0=self.s0, rate=self.rate, sigma=self.sigma)
        return PathProblem(model, payoff, exact=exact, maturity=self.maturity, alpha=alpha, **grid)


def discount_factor(rate: float, maturity: float) -> float:
    return math.exp(-checks.real("rate", rate) * checks.positive("maturity", maturity))


def call_terms(rate: float, maturity: float, strike: float) -> dict[str, float]:
    return {"discount": discount_factor(rate, maturity), "strike": checks.real("strike", strike, least=0)}


def call(s: float, discount: float, strike: float) -> float:
    return discount * max(s - strike, 0.0)
