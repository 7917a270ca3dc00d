"""A function of each value, as `Sampler.map` adds it. Samples that it is known to send to zero are only counted."""

import copy
import functools
from collections.abc import Callable, Collection

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.samplers.contract import Batch, Chunk, Sampler, require_finite
from mlmc.samplers.moments import Moments

Function = Callable[[Floats], Floats]
_ROWS = 2048  # mapped at a time, since a function may return many outputs


def require_same_law(sampler: Sampler) -> None:
    """For every `map`. Whether a function is linear cannot be known, so none is let through."""
    if not sampler.same_law:
        raise InputError(
            f"map cannot serve {sampler.name}: it averages over part of the noise (a bridge, a smoothed step or "
            "antithetic paths), so a function of its values has the wrong mean, and the levels would not telescope. "
            "Put the function inside the payoff, or use a sampler of the values themselves"
        )


def composed(first: Function | None, second: Function, zero_below: float) -> tuple[Function, float]:
    """The function and the `zero_below` of a map that may follow another. Then no raw value is known to give zero."""
    return (second, zero_below) if first is None else (functools.partial(_in_turn, first, second), -np.inf)


def _in_turn(first: Function, second: Function, values: Floats) -> Floats:
    return second(first(values))


def sparse_moments(matters: NDArray[np.bool_], values: Callable[[NDArray[np.intp]], tuple[Floats, Floats]]) -> Moments:
    """The moments of samples that are zero wherever `matters` is false. `values(rows)` gives the others."""
    rows, total = np.flatnonzero(matters), Moments.zeros()
    for part in np.array_split(rows, len(rows) // _ROWS + 1):
        total += Moments.of(*values(part))
    return total + Moments.zeros(len(matters) - len(rows), total.outputs)


class Mapped(Sampler):
    """For a sampler whose samples are single draws."""

    def __init__(self, inner: Sampler, function: Function, zero_below: float) -> None:
        require_same_law(inner)
        self._inner, self._function, self._zero_below = inner, function, zero_below
        self.declare_like(inner)
        self.beta, self.is_opaque = None, inner.is_opaque

    def repeatable(self) -> Sampler:
        twin = copy.copy(self)
        twin._inner = self._inner.repeatable()
        return twin

    def chunk_size(self, level: int, cost: float | None) -> int:
        return min(self._inner.chunk_size(level, cost), 2**17)

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        return self._inner.cost(level, coupled=coupled)

    def pilot_cost(self, levels: Collection[int]) -> float:
        return self._inner.pilot_cost(levels)

    def step(self, level: int) -> float:
        return self._inner.step(level)

    def draw(self, chunk: Chunk) -> Batch:
        raw = self._raw(chunk)
        return Batch(*self._apply(chunk, raw.fine, raw.coarse), raw.cost)

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        raw = self._raw(chunk)
        highest = np.maximum(raw.fine, raw.coarse) if chunk.coupled and chunk.level else raw.fine
        matters = (highest if highest.ndim == 1 else highest.max(axis=1)) >= self._zero_below
        return sparse_moments(matters, lambda rows: self._apply(chunk, raw.fine[rows], raw.coarse[rows])), raw.cost

    def _raw(self, chunk: Chunk) -> Batch:
        """A comparison, in the function or with `zero_below`, would hide a NaN."""
        return require_finite(self._inner.draw(chunk), chunk.level)

    def _apply(self, chunk: Chunk, fine: Floats, coarse: Floats) -> tuple[Floats, Floats]:
        fine = self._function(fine)
        return fine, self._function(coarse) if chunk.coupled and chunk.level else np.zeros_like(fine)
