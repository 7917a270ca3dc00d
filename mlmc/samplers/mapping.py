"""A function of each value, as `Sampler.map` adds it. Samples that it is known to send to zero are only counted."""

import functools
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.samplers.moments import Moments

Function = Callable[[Floats], Floats]
_ROWS = 2048  # mapped at a time, since a function may return many outputs


def composed(first: Function | None, second: Function, zero_below: float) -> tuple[Function, float]:
    """The function and the `zero_below` of a map that may follow another. Then no raw value is known to give zero."""
    return (second, zero_below) if first is None else (functools.partial(_in_turn, first, second), -np.inf)


def _in_turn(first: Function, second: Function, values: Floats) -> Floats:
    return second(first(values))


def sparse_moments(
    matters: NDArray[np.bool_],
    values: Callable[[NDArray[np.intp]], Sequence[Floats]],
    moments_of: Callable[[Sequence[Floats]], Moments] = lambda pair: Moments.of(*pair),
) -> Moments:
    """The moments of samples that are zero wherever `matters` is false. `values(rows)` gives the others."""
    rows, total = np.flatnonzero(matters), Moments.zeros()
    for part in np.array_split(rows, len(rows) // _ROWS + 1):
        total += moments_of(values(part))
    return total + Moments.zeros(len(matters) - len(rows), total.outputs)
