"""A sampler from a set of models of one quantity, as in multifidelity Monte Carlo."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.reduction.function import called
from mlmc.samplers.contract import Batch, Chunk, Sampler, split
from mlmc.samplers.normals import MAX_NORMALS, NormalSampler, random_normals, samples_in_cache

MAX_MODELS = 32
_MAX_RATIO, _TO_SHOW_SPREAD = 100_000, 100  # between two models' spreads, as so many samples show them


def from_models(models: Sequence[Callable[[Floats], Any]], *, costs: Sequence[float], dimension: int) -> Sampler:
    """Make a sampler from a target model and some cheaper models of the same inputs.

    The models become levels: first the cheaper ones in the order of their costs, and last the target. Use
    ``method="blue"``, which finds out which of them help. "mlmc" and the weighted methods compare each model only with
    the next, so one poor model spoils them.

    Parameters
    ----------
    models : sequence of callable
        Up to 32 functions. Each takes an array z of shape (n, dimension) of standard normals, and returns a value for
        each row, or an array of shape (n, k) for k outputs. The last is the target, whose mean is estimated without
        bias. The others may come in any order, and need not have its mean. Their spreads must be within a
        factor of 100,000 of each other.
    costs : sequence of float
        The cost of one evaluation of each model, in any unit.
    dimension : int
        The number of standard normals in one sample.

    Returns
    -------
    Sampler
        Its attribute `order` gives, for each level, the index of its model in `models`.

    Examples
    --------
    The mean of exp(Z/2) is exp(1/8) = 1.133, and two Taylor polynomials serve as the cheap models.

    >>> import numpy as np, mlmc
    >>> models = [lambda z: z[:, 0] ** 2, lambda z: z[:, 0], lambda z: np.exp(z[:, 0] / 2)]
    >>> sampler = mlmc.from_models(models, costs=[0.002, 0.001, 1], dimension=1)
    >>> sampler.order
    (1, 0, 2)
    >>> abs(mlmc.estimate(sampler, rmse=0.001, method="blue", seed=1).value - 1.133) < 0.005
    True
    """
    return ModelSet(models, costs, dimension)


class ModelSet(NormalSampler):
    name = "models"
    levels_converge = False
    fine_alone = offers_groups = is_opaque = True

    def __init__(self, models: Any, costs: Any, dimension: int) -> None:
        if not isinstance(models, list | tuple) or not 0 < len(models) <= MAX_MODELS:
            raise InputError(f"models must be a list of 1 to {MAX_MODELS} functions, the target last; got {models!r}")
        if not isinstance(costs, list | tuple | np.ndarray) or np.shape(costs)[:1] != (len(models),):
            raise InputError(f"costs must be a list with a number for each of the {len(models)} models; got {costs!r}")
        for index, model in enumerate(models):
            if not callable(model):
                raise InputError(f"models[{index}] must be a function of z, of shape (n, dimension); got {model!r}")
        prices = [checks.positive(f"costs[{index}]", cost) for index, cost in enumerate(costs)]
        if prices[-1] < max(prices):
            message = "the last model is taken as the target, but another costs more; is the list the wrong way round?"
            warnings.warn(message, stacklevel=3)
        self.order = (*sorted(range(len(models) - 1), key=prices.__getitem__), len(models) - 1)
        self._models, self._costs = [models[k] for k in self.order], [prices[k] for k in self.order]
        self._dimension = checks.whole("dimension", dimension, least=1, most=MAX_NORMALS)
        self.declare(last_level=len(models) - 1, last_is_exact=True)

    def dimension(self, level: int) -> int:
        return self._dimension

    def cost(self, level: int, *, coupled: bool = True) -> float:
        return self.group_cost(_levels(level, coupled))

    def group_cost(self, levels: tuple[int, ...]) -> float:
        return sum(self._costs[level] for level in levels)

    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        *coarse, fine = self._values(_levels(level, coupled), z)
        return Batch(fine, coarse[0] if coarse else np.zeros_like(fine), self.cost(level, coupled=coupled))

    def draw_group(self, chunk: Chunk, levels: tuple[int, ...]) -> Floats:
        normals, pieces = random_normals(chunk), split(chunk.n, samples_in_cache(self._dimension))
        return np.concatenate([self._values(levels, normals(self._dimension, n)) for _, _, n in pieces], axis=1)

    def _values(self, levels: tuple[int, ...], z: Floats) -> list[Floats]:
        """Each model has its own copy of z, in case it writes to it."""
        values = [called(self._models[k], f"models[{self.order[k]}]", k, z.copy()) for k in levels]
        values = [each[:, 0] if each.shape[1:] == (1,) else each for each in values]
        for level, each in zip(levels, values, strict=True):
            if each.shape != values[0].shape:
                raise SamplerError(
                    f"models[{self.order[level]}] returned shape {each.shape}, but models[{self.order[levels[0]]}] "
                    f"returned {values[0].shape}. Give every model the same outputs"
                )
        spreads = np.array([np.ptp(each, axis=0) for each in values])
        if len(z[0]) >= _TO_SHOW_SPREAD and ((spreads > 0) & (_MAX_RATIO * spreads < spreads.max(axis=0))).any():
            raise InputError(
                f"the spreads of the models {[self.order[k] for k in levels]} differ by a factor of over "
                f"{_MAX_RATIO:,}, so the smaller would be lost to rounding. Multiply the cheap models by constants"
            )
        return values


def _levels(level: int, coupled: bool) -> tuple[int, ...]:
    return (level - 1, level) if coupled and level else (level,)
