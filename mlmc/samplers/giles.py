"""A sampler from a level function in the convention of Giles's codes."""

import contextlib
import math
import random
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers.contract import Batch, Chunk, Sampler, raised_by_sampler
from mlmc.samplers.function import LevelFunctionSampler
from mlmc.samplers.moments import Moments

_SUMS = "the six sums ΣY, ΣY², ΣY³, ΣY⁴, ΣP and ΣP², where Y = fine − coarse and P = fine"
_ROUNDING = 16 * sys.float_info.epsilon
_UNDERFLOW = 1e-37  # In single precision, fourth powers below this are lost.
_ONE_AT_A_TIME = threading.Lock()  # Such functions keep their random state in globals.


def from_giles(
    function: Callable[[int, int], Any],
    *,
    refinement: int = 2,
    alpha: float | None = None,
    beta: float | None = None,
    last_level: int | None = None,
    last_is_exact: bool = False,
    chunk_size: int | None = None,
) -> Sampler:
    """Make a sampler from a level function in the convention of Giles's codes, which returns sums.

    The sums hold no values and no cross moment, and the function takes no seed. So the sampler serves "mc", "mlmc"
    and "ml2r", but not the weighted methods, VaR or variance reduction. Its runs do not repeat, and the function is
    called from one thread at a time. A function that seeds itself on every call is refused.

    On other processes, or with a checkpoint, `numpy.random` and `random` are seeded for each call, so that no samples
    come twice. A function that takes its random numbers from elsewhere is refused there.

    Parameters
    ----------
    function : callable
        `function(level, n)` returns `(sums, cost)`. `sums` holds ΣY, ΣY², ΣY³, ΣY⁴, ΣP and ΣP² over n samples, where
        Y = fine − coarse and P = fine. `cost` is that of all n samples.
    refinement, alpha, beta, last_level, last_is_exact, chunk_size
        As for `from_function`.

    Returns
    -------
    Sampler
        A sampler for `estimate`, `plan` and `diagnose`.

    Examples
    --------
    Here the fine value is Z² (1 + 2^−level) for a standard normal Z, so its mean tends to 1.

    >>> import numpy as np, mlmc
    >>> def mlmc_l(level, n):
    ...     squares = np.random.standard_normal(n) ** 2
    ...     fine = squares * (1 + 2.0**-level)
    ...     y = -squares * 2.0**-level if level else fine
    ...     return [*(np.sum(y**k) for k in (1, 2, 3, 4)), np.sum(fine), np.sum(fine**2)], n * 2**level
    >>> abs(mlmc.estimate(mlmc.from_giles(mlmc_l), rmse=0.02).value - 1) < 0.15
    True
    """
    return _SumsSampler(function, refinement, alpha, beta, last_level, last_is_exact, chunk_size)


class _SumsSampler(LevelFunctionSampler):
    _NEEDS = "from_giles needs a function (level, n) -> (sums, cost)"
    sums_only = True

    def chunk_size(self, level: int, cost: float | None) -> int:
        return min(max(2**16 // self.refinement ** max(level - 4, 0), 64), self._size or 2**16)

    def repeatable(self) -> Sampler:
        """Check that seeding the global generators decides the sums, and that the function does not reseed them."""

        def trial(seed: int) -> tuple[bytes, Any]:
            with _ONE_AT_A_TIME, _seeded(chunk := Chunk(seed, 0, 0, 2)):
                before = _global_states()
                sums = self._moments(chunk)[0].state.tobytes()
                used = [now for now, then in zip(_global_states(), before, strict=True) if now != then]
                return sums, used

        first, again, other = trial(0), trial(0), trial(1)
        if first != again or first[1] == other[1]:
            raise InputError(
                "seeding numpy.random and random does not control this from_giles function, so other processes, and a "
                "run that continues a checkpoint, could repeat its samples. Draw from those modules without seeding "
                "them in the function, or use mlmc.from_function and its rng"
            )
        return super().repeatable()

    def draw(self, chunk: Chunk) -> Batch:
        raise InputError(
            "this needs the samples themselves, but a from_giles sampler gives only their sums. "
            "Return the fine and coarse values through mlmc.from_function"
        )

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        with _ONE_AT_A_TIME, _seeded(chunk) if self._must_repeat else contextlib.nullcontext():
            return self._moments(chunk)

    def _moments(self, chunk: Chunk) -> tuple[Moments, float]:
        with raised_by_sampler("the sampler", chunk.level):
            returned = self._function(chunk.level, chunk.n)
        try:
            sums, cost = returned
            sums = checks.array("sums", np.ravel(sums))
            if len(sums) != 6:
                raise InputError(f"sums holds {len(sums)} numbers")
            moments, cost = _centred(sums / chunk.n, chunk), checks.positive("cost", cost)
            _require_sums(float(sums[1]), float(sums[3]), chunk.n)
            return moments, cost / chunk.n
        except (TypeError, ValueError) as error:
            raise SamplerError(
                f"on level {chunk.level}, {error}. The sampler must return (sums, cost), with {_SUMS}"
            ) from None


@contextlib.contextmanager
def _seeded(chunk: Chunk) -> Iterator[None]:
    """Seed the global generators from the chunk, and restore their states afterwards."""
    numpy_state, python_state = np.random.get_state(), random.getstate()  # noqa: NPY002
    words = chunk.entropy().generate_state(8)
    np.random.seed(words[:4])  # noqa: NPY002
    random.seed(words[4:].tobytes())
    try:
        yield
    finally:
        np.random.set_state(numpy_state)  # noqa: NPY002
        random.setstate(python_state)


def _global_states() -> tuple[Any, Any]:
    return [np.asarray(part).tolist() for part in np.random.get_state()], random.getstate()  # noqa: NPY002


def _require_sums(squares: float, fourths: float, n: int) -> None:
    """Any n numbers have (ΣY²)²/n ≤ ΣY⁴ ≤ (ΣY²)². Means, unlike sums, break the second bound if |Y| varies."""
    if fourths > 1.001 * squares * squares + _UNDERFLOW:
        raise InputError("ΣY⁴ is over (ΣY²)², as it is for means but never for sums; do not divide by n")
    if squares * squares / n > 1.1 * fourths + _UNDERFLOW:
        raise InputError("ΣY⁴ is too small for ΣY²")


def _centred(means: Floats, chunk: Chunk) -> Moments:
    """Only the sum Var d + 2 Cov(d, c) + Var c = Var fine is known, so it is split as if Var c = Var fine."""
    d1, d2, d3, d4, p1, p2 = means.tolist()
    var_d, var_fine = _variance(d1, d2), _variance(p1, p2)
    if chunk.level == 0 and not math.isclose(d1, p1, rel_tol=1e-5, abs_tol=1e-5 * math.sqrt(p2)):
        raise InputError("ΣY differs from ΣP, though there is no coarse value")
    state = np.zeros((5, 5))
    state[2, 0] = var_d
    state[3, 0] = d3 - 3 * d1 * d2 + 2 * d1**3
    state[4, 0] = d4 - 4 * d1 * d3 + 6 * d1**2 * d2 - 3 * d1**4
    if _ROUNDING * d4 > 0.1 * var_d**2:  # Rounding has destroyed the higher moments, so use a normal law's.
        state[3, 0], state[4, 0] = 0.0, 3 * var_d**2
    if chunk.level:
        state[1, 1], state[0, 2] = -var_d / 2, var_fine
    state *= chunk.n
    state[0, 0], state[1, 0], state[0, 1] = chunk.n, d1, p1 - d1 if chunk.level else 0.0
    return Moments(state[None])


def _variance(mean: float, mean_square: float) -> float:
    """Raw sums cancel if the mean is far larger than the spread, so the variance is at least the rounding error."""
    variance = mean_square - mean * mean
    if variance < -1e-5 * mean * mean:
        raise InputError("a sum of squares is too small for its sum")
    return max(variance, -variance, _ROUNDING * mean_square)
