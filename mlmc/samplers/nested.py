"""Nested expectations, E[f(E[X | Y])]. The level sets the number of inner samples."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers.contract import Batch, Chunk, Sampler, raised_by_sampler, require_finite, split
from mlmc.samplers.function import checked_chunk_size
from mlmc.samplers.mapping import Function, composed, sparse_moments
from mlmc.samplers.moments import Moments

_AT_ONCE = 2**16  # One call asks for this many inner samples, so that they stay in the cache.
_CHUNK_COST = 2**20


class NestedSampler(Sampler):
    """A nested expectation E[f(E[X | Y])], in which the level sets the number of inner samples of X.

    Parameters
    ----------
    outer : callable
        `outer(n, rng)` draws n scenarios Y, as an array with a row for each.
    inner : callable
        `inner(scenarios, k, rng)` draws k values of X for each scenario, in shape (len(scenarios), k).
    function : callable, optional
        The function f of the inner mean. Without it, the sample is the inner mean itself, such as a loss for
        `value_at_risk`.
    inner_samples : int
        The inner samples on level 0. Level l averages `inner_samples` · M^l of them, and that number is its cost.
    refinement : int
        The factor M.
    antithetic : bool
        The inner samples are split into M groups. If true, the coarse value is the mean of f over all the groups.
        Otherwise it uses the first group alone.
    alpha, beta : float, optional
        The bias falls as M^(−alpha · level), and the variance of fine − coarse as M^(−beta · level). Rates that are
        not given are fitted.
    chunk_size : int, optional
        The most scenarios that a worker takes at a time. Lower it if `inner` is slow. The values for a seed depend
        on it.

    Examples
    --------
    The mean absolute value of a standard normal Y is 0.798.

    >>> import numpy as np, mlmc
    >>> sampler = mlmc.NestedSampler(
    ...     outer=lambda n, rng: rng.standard_normal(n),
    ...     inner=lambda y, k, rng: y[:, None] + rng.standard_normal((len(y), k)),
    ...     function=np.abs,
    ... )
    >>> abs(mlmc.estimate(sampler, rmse=0.005, seed=1).value - 0.798) < 0.02
    True
    """

    name = "nested"
    steps: int

    def __init__(
        self,
        outer: Callable[[int, np.random.Generator], Any],
        inner: Callable[[Any, int, np.random.Generator], Any],
        *,
        function: Callable[[Floats], Any] | None = None,
        inner_samples: int = 1,
        refinement: int = 2,
        antithetic: bool = True,
        alpha: float | None = None,
        beta: float | None = None,
        chunk_size: int | None = None,
    ) -> None:
        for name, given in (("outer", outer), ("inner", inner), ("function", function or abs)):
            if not callable(given):
                raise InputError(f"{name} must be a function; got {given!r}")
        self._outer, self._inner, self._function = outer, inner, function
        self._after: Function | None = None  # The function that `map` applies to each value.
        self._zero_below = -np.inf
        self.steps = checks.whole("inner_samples", inner_samples, least=1)
        self._size = checked_chunk_size(chunk_size) or 2**16
        self.antithetic = checks.flag("antithetic", antithetic)
        self.declare(refinement=refinement, alpha=alpha, beta=beta)

    def cost(self, level: int, *, coupled: bool = True) -> float:
        return float(self.steps * self.refinement**level)

    def chunk_size(self, level: int, cost: float | None) -> int:
        return int(min(max(_CHUNK_COST // self.cost(level), 1), self._size))

    def map(self, function: Function, *, zero_below: float = -np.inf) -> Sampler:
        mapped = copy.copy(self)
        mapped._after, mapped._zero_below = composed(self._after, function, zero_below)
        mapped.beta = None
        return mapped

    def unblended(self) -> Sampler:
        """:meta private:"""
        plain = copy.copy(self)
        plain.antithetic, plain.beta = False, None
        return plain

    def draw(self, chunk: Chunk) -> Batch:
        return Batch(*self._blend(self._values(chunk)), self.cost(chunk.level))

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        values = self._values(chunk)
        matters = values.reshape(len(values), chunk.n, -1).max(axis=(0, 2)) >= self._zero_below
        return sparse_moments(matters, lambda rows: self._blend(values[:, rows])), self.cost(chunk.level)

    def _blend(self, values: Floats) -> tuple[Floats, Floats]:
        fine, *groups = map(self._after, values) if self._after else values
        return fine, sum(groups[1:], groups[0]) / len(groups) if groups else np.zeros_like(fine)

    def _values(self, chunk: Chunk) -> Floats:
        """Return one row of fine values, then one row for each group that the coarse value uses."""
        rng, groups = np.random.default_rng(chunk.entropy()), self.refinement if chunk.level else 1
        with raised_by_sampler("outer", chunk.level):
            scenarios = np.asarray(self._outer(chunk.n, rng))
        if scenarios.shape[:1] != (chunk.n,):
            raise SamplerError(f"outer must return a row for each of {chunk.n} scenarios; got shape {scenarios.shape}")
        if scenarios.dtype.kind in "fc" and np.isnan(scenarios).any():
            raise SamplerError(f"outer returned NaN on level {chunk.level}. Make it return numbers: none is dropped")
        size = int(self.cost(chunk.level)) // groups
        means = np.zeros((groups + 1, chunk.n))
        for _, start, count in split(chunk.n, max(_AT_ONCE // (groups * size), 1)):
            rows = slice(start, start + count)
            for _, _, k in split(size, _AT_ONCE):
                drawn = self._inner_values(scenarios[rows], groups * k, rng, chunk.level)
                sums = np.einsum("igk->gi", drawn.reshape(count, groups, k))
                if not np.isfinite(sums).all():  # Check now, since a comparison in the function would hide a NaN.
                    what = "NaN" if np.isnan(drawn).any() else "an infinite value, or values whose sum overflows,"
                    raise SamplerError(
                        f"inner returned {what} on level {chunk.level}. Make it return finite numbers: none is dropped"
                    )
                means[1:, rows] += sums / size
        means[0] = means[1:].mean(axis=0)
        means = means[: 1 if chunk.level == 0 else None if self.antithetic else 2]
        with raised_by_sampler("function", chunk.level):
            values = np.array([self._function(row) for row in means], dtype=float) if self._function else means
        if values.shape[:2] != means.shape or values.ndim > 3:
            raise SamplerError(f"function must return a value for each of its {chunk.n} inputs; got {values.shape[1:]}")
        require_finite(Batch(values[0], values[1:], 0.0), chunk.level, "Make function return finite numbers")
        return values

    def _inner_values(self, scenarios: Any, k: int, rng: np.random.Generator, level: int) -> Floats:
        with raised_by_sampler("inner", level):
            drawn = np.asarray(self._inner(scenarios, k, rng), dtype=float)
        if drawn.shape != (len(scenarios), k):
            raise SamplerError(
                f"inner must return shape (len(scenarios), k) = {len(scenarios), k}; on level {level} it "
                f"returned {drawn.shape}"
            )
        return drawn
