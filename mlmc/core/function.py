"""A sampler from a plain Python function."""

import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.core import checks
from mlmc.core.checks import Floats
from mlmc.core.errors import InputError, SamplerError
from mlmc.core.sampler import Batch, Chunk, Sampler, raised_by_sampler, require_finite

LevelFunction = Callable[[int, int, np.random.Generator], Any]

_CHUNK_SAMPLES = 2**15
_CHUNK_COST = 2**20
_CHUNK_SECONDS = 0.02
_OWN_GENERATOR = (
    "the level function did not use the rng that it was given, so the seed cannot repeat this run. "
    "If it seeds a generator of its own, every call gives the same samples and the error bar is wrong"
)


def from_function(
    function: LevelFunction,
    *,
    refinement: int = 2,
    alpha: float | None = None,
    beta: float | None = None,
    last_level: int | None = None,
    last_is_exact: bool = False,
) -> Sampler:
    """Make a sampler of `function(level, n, rng) -> (fine, coarse, cost)`.

    `fine` and `coarse` hold n values each, made from the same random numbers; `coarse` is ignored on level 0.
    `cost` is that of one sample, in any unit. Leave it out to have time measured, at the price of runs that no longer
    repeat bit for bit. Take all randomness from `rng`, a NumPy Generator. Several threads call the function at once,
    unless the run has `workers=1`.

    The bias falls as refinement^(−alpha · level), and the variance of fine − coarse as refinement^(−beta · level).
    Rates that are not given are fitted. If the levels end, give `last_level`. With `last_is_exact`, runs go to that
    level and have no bias.

    >>> import mlmc
    >>> def midpoint(level, n, rng):  # E[U²] for a uniform U, rounded to the middle of one of 2^level cells
    ...     u = rng.random(n)
    ...     fine, coarse = (((u * m) // 1 + 0.5) / m for m in (2.0**level, 2.0 ** (level - 1)))
    ...     return fine**2, coarse**2, 2**level
    >>> round(mlmc.estimate(mlmc.from_function(midpoint), rmse=0.001, seed=1).value, 2)
    0.33
    """
    if not callable(function):
        raise InputError(f"from_function needs a function (level, n, rng) -> (fine, coarse, cost); got {function!r}")
    sampler = _FunctionSampler(function)
    sampler.declare(refinement=refinement, alpha=alpha, beta=beta, last_level=last_level, last_is_exact=last_is_exact)
    return sampler


class _FunctionSampler(Sampler):
    def __init__(self, function: LevelFunction) -> None:
        self._function = function
        self._timed = False
        self.name = getattr(function, "__name__", "sampler")

    def chunk_size(self, level: int, cost: float | None) -> int:
        if cost is None:
            return max(_CHUNK_SAMPLES >> max(level - 5, 0), 64)
        return int(min(max((_CHUNK_SECONDS if self._timed else _CHUNK_COST) / cost, 64), _CHUNK_SAMPLES))

    def draw(self, chunk: Chunk) -> Batch:
        rng = np.random.default_rng(chunk.entropy())
        untouched, begin = _state(rng), time.perf_counter()
        with raised_by_sampler("the sampler", chunk.level):
            returned = self._function(chunk.level, chunk.n, rng)
        seconds = max(time.perf_counter() - begin, 1e-9)
        if not isinstance(returned, tuple | list) or len(returned) not in (2, 3):
            raise SamplerError(
                f"the sampler must return (fine, coarse, cost) or (fine, coarse); on level {chunk.level} "
                f"it returned a {type(returned).__name__}"
                + (f" of {len(returned)} items" if isinstance(returned, tuple | list) else "")
            )
        fine = _values(returned[0], "fine", chunk)
        coarse = _values(returned[1], "coarse", chunk) if chunk.level and chunk.coupled else np.zeros_like(fine)
        if coarse.shape != fine.shape:
            raise SamplerError(f"on level {chunk.level}, fine has shape {fine.shape} but coarse has {coarse.shape}")
        if _state(rng) == untouched and np.isfinite(fine).all() and np.ptp(fine, axis=0).any():
            warnings.warn(_OWN_GENERATOR, UserWarning, stacklevel=1)
        self._timed = len(returned) == 2 or returned[2] is None
        cost = seconds / chunk.n if self._timed else _cost(returned[2], chunk)
        return require_finite(Batch(fine, coarse, cost), chunk.level, "Make it return finite numbers: none is dropped")


def _state(rng: np.random.Generator) -> tuple[Any, Any]:
    return rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)


def _values(returned: Any, side: str, chunk: Chunk) -> Floats:
    try:
        values = np.asarray(returned)
    except ValueError:  # rows of unequal length
        values = np.asarray(None)
    if values.dtype.kind not in "biuf" or np.ma.is_masked(returned):
        raise SamplerError(f"the sampler's {side} values on level {chunk.level} must be an array of real numbers")
    if values.ndim not in (1, 2) or len(values) != chunk.n or values.size == 0:
        raise SamplerError(
            f"the sampler returned {side} values of the wrong length on level {chunk.level}: "
            f"shape {values.shape} when asked for n = {chunk.n}. Return one value for each sample"
        )
    return values.astype(float)


def _cost(returned: Any, chunk: Chunk) -> float:
    try:
        return checks.positive(f"the cost of one sample on level {chunk.level}", returned)
    except InputError as error:
        raise SamplerError(str(error)) from None
