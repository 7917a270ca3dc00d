"""A sampler from a plain Python function."""

import copy
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers.contract import Batch, Chunk, Sampler, Seconds, raised_by_sampler, require_finite

LevelFunction = Callable[[int, int, np.random.Generator], Any]

_CHUNK_SAMPLES = 2**15
_CHUNK_COST = 2**20
_CHUNK_SECONDS = 0.02
_OWN_GENERATOR = (
    "the level function did not use the rng that it was given, so the seed cannot repeat this run. "
    "If it seeds a generator of its own, every call gives the same samples and the error bar is wrong"
)
_OWN_GENERATOR_REFUSED = (
    "on level {level}, the function did not use the rng that it was given. Other processes, and a run that continues a "
    "checkpoint, could then repeat its samples. Take all randomness from rng, or seed your generator from it"
)


def from_function(
    function: LevelFunction,
    *,
    refinement: int = 2,
    alpha: float | None = None,
    beta: float | None = None,
    last_level: int | None = None,
    last_is_exact: bool = False,
    chunk_size: int | None = None,
) -> Sampler:
    """Make a sampler from a Python function that draws the fine and coarse values of a level.

    Parameters
    ----------
    function : callable
        `function(level, n, rng)` returns `(fine, coarse, cost)`. `fine` and `coarse` hold n values each, made from the
        same random numbers, and `coarse` is ignored on level 0. `cost` is that of one sample, in any unit. If it is
        left out, time is measured instead, and runs no longer repeat bit for bit. Take all randomness from `rng`, a
        NumPy Generator. Several threads call the function at once, unless the run has `workers=1`.
    refinement : int
        The factor M by which the step shrinks from one level to the next.
    alpha, beta : float, optional
        The bias falls as M^(−alpha · level), and the variance of fine − coarse as M^(−beta · level). Rates that are
        not given are fitted.
    last_level : int, optional
        The finest level that exists, if the levels end.
    last_is_exact : bool
        Whether `last_level` has no bias. Runs then always go to that level.
    chunk_size : int, optional
        The largest n of a call. By default each round of a run is cut into about 32 calls, or into calls of 20 ms if
        time is measured. Give 1 for samples that take minutes. The values for a seed depend on it.

    Returns
    -------
    Sampler
        A sampler for `estimate`, `value_at_risk` and the other functions that take one.

    Examples
    --------
    Estimate E[U²] = 1/3 for a uniform U, which is rounded to the middle of one of 2^level cells.

    >>> import mlmc
    >>> def midpoint(level, n, rng):
    ...     u = rng.random(n)
    ...     fine, coarse = (((u * m) // 1 + 0.5) / m for m in (2.0**level, 2.0 ** (level - 1)))
    ...     return fine**2, coarse**2, 2**level
    >>> abs(mlmc.estimate(mlmc.from_function(midpoint), rmse=0.001, seed=1).value - 1 / 3) < 0.004
    True
    """
    return _FunctionSampler(function, refinement, alpha, beta, last_level, last_is_exact, chunk_size)


def checked_chunk_size(size: int | None) -> int | None:
    return None if size is None else checks.whole("chunk_size", size, least=1)


class LevelFunctionSampler(Sampler):
    """What `from_function` and `from_giles` share: a user's function, and its options."""

    _NEEDS: str

    def __init__(
        self,
        function: Callable[..., Any],
        refinement: int,
        alpha: float | None,
        beta: float | None,
        last_level: int | None,
        last_is_exact: bool,
        size: int | None,
    ) -> None:
        if not callable(function):
            raise InputError(f"{self._NEEDS}; got {function!r}")
        self._function, self._size, self._must_repeat = function, checked_chunk_size(size), False
        self.name, self.is_opaque = getattr(function, "__name__", "sampler"), size is None
        self.declare(refinement=refinement, alpha=alpha, beta=beta, last_level=last_level, last_is_exact=last_is_exact)

    def repeatable(self) -> Sampler:
        twin = copy.copy(self)
        twin._must_repeat = True
        return twin


class _FunctionSampler(LevelFunctionSampler):
    _NEEDS = "from_function needs a function (level, n, rng) -> (fine, coarse, cost)"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._without_rng: dict[int, Floats] = {}  # For each level, a value that was drawn without the given rng.

    def chunk_size(self, level: int, cost: float | None) -> int:
        if cost is None:
            size = max(_CHUNK_SAMPLES >> max(level - 5, 0), 64.0)
        else:
            size = max(_CHUNK_SECONDS / cost, 1) if isinstance(cost, Seconds) else max(_CHUNK_COST / cost, 64)
        return int(min(size, _CHUNK_SAMPLES, self._size or size))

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
        if _state(rng) == untouched and np.isfinite(fine).all() and self._varies(chunk.level, fine):
            if self._must_repeat:
                raise SamplerError(_OWN_GENERATOR_REFUSED.format(level=chunk.level))
            warnings.warn(_OWN_GENERATOR, UserWarning, stacklevel=1)
        is_timed = len(returned) == 2 or returned[2] is None
        cost = Seconds(seconds / chunk.n) if is_timed else _cost(returned[2], chunk)
        return require_finite(Batch(fine, coarse, cost), chunk.level)

    def _varies(self, level: int, fine: Floats) -> bool:
        """Whether the values vary within this call, or differ from those of an earlier one."""
        first = self._without_rng.setdefault(level, fine[0].copy())
        return first.shape == fine.shape[1:] and bool((fine != first).any())


def _state(rng: np.random.Generator) -> tuple[Any, Any]:
    return rng.bit_generator.state, getattr(rng.bit_generator.seed_seq, "n_children_spawned", 0)


def _values(returned: Any, side: str, chunk: Chunk) -> Floats:
    try:
        values = np.asarray(returned)
    except ValueError:  # The rows have unequal lengths.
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
