"""A sampler from a function of standard normals, and the checks on what such functions return."""

from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers import abilities
from mlmc.samplers.contract import Batch, Sampler, raised_by_sampler, require_finite
from mlmc.samplers.normals import MAX_NORMALS, NormalSampler


def from_normals(function: Callable[[Floats], Any], *, dimension: int) -> "FunctionOfNormals":
    """Make a sampler from a function of standard normals, so that variance reduction can be applied to it.

    Parameters
    ----------
    function : callable
        Takes an array z of shape (n, dimension), and returns a value for each row. For k outputs it returns an
        array of shape (n, k).
    dimension : int
        The number of standard normals in one sample.

    Returns
    -------
    Sampler
        It has one level, which has no bias. A sample costs 1.

    Examples
    --------
    The mean length of a standard normal vector in the plane is √(π/2) = 1.253.

    >>> import numpy as np, mlmc
    >>> length = mlmc.from_normals(lambda z: np.hypot(z[:, 0], z[:, 1]), dimension=2)
    >>> abs(mlmc.estimate(length, rmse=0.002, seed=1).value - 1.253) < 0.01
    True
    """
    return FunctionOfNormals(function, dimension)


class FunctionOfNormals(NormalSampler):
    def __init__(self, function: Callable[[Floats], Any], dimension: int) -> None:
        if not callable(function):
            raise InputError(f"from_normals needs a function of z, an array of shape (n, dimension); got {function!r}")
        self._function = function
        self._dimension = checks.whole("dimension", dimension, least=1, most=MAX_NORMALS)
        self.name = getattr(function, "__name__", "sampler")
        self.declare(last_level=0, last_is_exact=True)

    def dimension(self, level: int) -> int:
        return self._dimension

    def cost(self, level: int, *, coupled: bool = True) -> float:
        return 1.0

    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        values = called(self._function, "the function", level, z)
        return Batch(values, np.zeros(values.shape), 1.0)


def called(function: Callable[[Floats], Any], who: str, level: int, z: Floats) -> Floats:
    """Call a user's function on z, which has a column for each draw, and check that it returns a row for each."""
    with raised_by_sampler(who, level):
        returned = function(z.T)
        values = np.asarray(returned)
    if values.dtype.kind not in "biuf" or np.ma.is_masked(returned):
        raise SamplerError(
            f"{who} must return an array of real numbers; got {type(returned).__name__} of {values.dtype}"
        )
    if values.ndim not in (1, 2) or len(values) != z.shape[1] or values.size == 0:
        raise SamplerError(
            f"{who} must return a value for each row of z, which had shape {z.T.shape} on level {level}; "
            f"it returned shape {values.shape}"
        )
    values = np.ascontiguousarray(values, dtype=float)
    return require_finite(Batch(values, values[:0], 0.0), level, f"Make {who} return finite numbers").fine


def as_function_of_normals(sampler: Any, wrapper: str) -> NormalSampler:
    if isinstance(sampler, NormalSampler):
        return sampler
    if not isinstance(sampler, Sampler):
        raise InputError(f"{wrapper} takes a sampler, such as mlmc.from_normals(q, dimension=3); got {sampler!r}")
    if not isinstance(sampler, abilities.FunctionOfNormals):
        raise InputError(
            f"{wrapper} must choose the normals that a sampler uses, but {sampler.name} draws its own random numbers. "
            "Use mlmc.from_normals, a PathSampler, or a Sampler with dimension(level) and evaluate(level, z)"
        )
    return _Adapted(sampler)


class _Adapted(NormalSampler):
    """Any sampler that has `dimension` and `evaluate`."""

    def __init__(self, sampler: Any) -> None:
        self._sampler = sampler
        self.declare_like(sampler)
        self.fine_alone = False

    def dimension(self, level: int) -> int:
        return checks.whole(f"dimension({level})", self._sampler.dimension(level), least=1)

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        cost: float | None = self._sampler.cost(level)
        return cost

    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        with raised_by_sampler("evaluate", level):
            batch: Batch = self._sampler.evaluate(level, z.T)
        return require_finite(batch, level, "Make evaluate return finite numbers")

    def step(self, level: int) -> float:
        return abilities.step_size(self._sampler, level)

    def unblended(self) -> Sampler:
        plain: Sampler = abilities.unblended(self._sampler)
        return plain
