"""What the driver estimates: one or more outputs, each read from the weighted sums of a sampler's columns."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from mlmc.core.checks import Floats
from mlmc.core.errors import InputError
from mlmc.estimators.methods import products
from mlmc.runtime.ledger import Ledger


class Output(NamedTuple):
    value: float
    column: int = 0  #: the sampler's output whose error decides this one's
    scale: float = 1.0  #: the error here for a unit of error there
    slack: float = 0.0  #: a bias that no level or sample removes


#: From the weighted sums and a function that gives any column's standard error. The first output sets the weights.
Quantity = Callable[[Floats, Callable[[int], float]], list[Output]]


def weighted_sums(ledger: Ledger, theta: Sequence[float]) -> Floats:
    """Σ_l Θ_l mean(fine − θ_l coarse), for every column."""
    terms = zip(ledger.tallies, theta, products(theta), strict=True)
    first, *rest = (product * tally.usable(t).means(t) for tally, t, product in terms if product)
    return sum(rest, first)


def mean(sums: Floats, std_error: Callable[[int], float]) -> list[Output]:
    if len(sums) != 1:
        raise InputError(
            f"estimate needs one output, but the sampler returns {len(sums)}; estimate each in its own run"
        )
    return [Output(float(sums[0]))]
