"""What the driver estimates: one or more outputs, each read from the weighted sums of a sampler's columns."""

from collections.abc import Callable
from typing import NamedTuple

from mlmc.adaptive.window import Window
from mlmc.base.checks import Floats
from mlmc.estimators.terms import Term, Terms
from mlmc.samplers.groups import combined_means
from mlmc.samplers.levels import LevelMoments


class Output(NamedTuple):
    value: float
    column: int = 0  #: the sampler's output whose error decides this one's
    scale: float = 1.0  #: the error here for a unit of error there
    slack: float = 0.0  #: a bias that no level or sample removes
    may_lead: bool = False  #: the worst of those that may sets the weights and spends a budget; or else the first


#: From the weighted sums and a function that gives any column's standard error.
Quantity = Callable[[Floats, Callable[[int], float]], list[Output]]


def weighted_sums(window: Window, terms: Terms) -> Floats:
    """Σ_l Θ_l mean(fine − θ_l coarse), with the terms of any groups, for every column."""
    moments = window.moments
    first, *rest = (term.weight * term_means(moments[term.level], term) for term in terms if term.weight)
    return sum(rest, first) * window.run.unit(len(first))


def term_means(drawn: LevelMoments, term: Term) -> Floats:
    if term.is_group:
        return combined_means(term.group, drawn.of_group(term.group), term.coefficients[::-1])
    return drawn.usable(term.theta).means(term.theta)


def mean(sums: Floats, std_error: Callable[[int], float]) -> list[Output]:
    return [Output(value, column, may_lead=True) for column, value in enumerate(sums.tolist())]


def one_mean(column: int) -> Quantity:
    return lambda sums, std_error: [Output(float(sums[column]), column)]
