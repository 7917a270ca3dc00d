"""`Weighted`: weighted MLMC with a user's own weights."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.estimators.methods import METHODS, Method, require_covariance
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.terms import Terms
from mlmc.samplers.contract import Sampler


class LevelArrays(NamedTuple):
    """What a rule sees. Each array has an entry for every level."""

    sigma_fine: Floats
    sigma_coarse: Floats
    rho: Floats
    cost: Floats
    cost_fine: Floats
    n: Floats


@dataclass(frozen=True, init=False)
class Weighted(Method):
    """Weighted MLMC with your own rule for the weights, or with fixed ones.

    Level l contributes θ_{l+1} ··· θ_L · mean(fine − θ_l coarse). Whatever the θ_l are, the sum has the mean of the
    finest level L (Li and Ware, arXiv:2405.03453), so a rule changes only the cost. Pass the object as `method` to
    `estimate`, `value_at_risk` or `plan`, or among the `methods` of `compare`.

    Parameters
    ----------
    rule : callable or sequence of float
        A function ``rule(s)`` that returns one θ for each level. It is called again as samples and levels are added.
        `s` holds arrays by level: ``sigma_fine`` and ``sigma_coarse``, the standard deviations of the two values;
        ``rho``, their correlation; ``cost`` and ``cost_fine``, the cost of a sample with and without its coarse value;
        and ``n``, the number of samples. On level 0, ``sigma_coarse`` and ``rho`` are 0, and the θ is ignored.
        A sequence gives fixed weights from level 0 on, and later levels take 1.
    name : str, optional
        What results, tables and checkpoints call the method. By default it is the function's name.

    Examples
    --------
    >>> import mlmc
    >>> method = mlmc.Weighted(lambda s: s.rho**2, name="squared")
    >>> result = mlmc.estimate(mlmc.problems.get("european"), rmse=0.05, method=method, seed=1)
    >>> result.method, result.converged
    ('squared', True)
    """

    rule: Callable[[LevelArrays], ArrayLike] | tuple[float, ...] = field(default=(), hash=False)

    def __init__(self, rule: Callable[[Any], ArrayLike] | ArrayLike, *, name: str | None = None) -> None:
        if name is None:
            name = getattr(rule, "__name__", "")
            name = name if name.isidentifier() and name not in METHODS else "weighted"
        if not isinstance(name, str) or not name.strip() or name in METHODS:
            raise InputError(f"name must be some text that is not the name of a built-in method; got {name!r}")
        super().__init__(name)
        object.__setattr__(self, "rule", rule if callable(rule) else tuple(checks.array("rule", rule).tolist()))

    @property
    def is_fitted(self) -> bool:
        return callable(self.rule)

    def terms(self, levels: Sequence[Statistics], decay: float | None = None) -> Terms:
        if not self.is_fitted:
            return self.fixed_terms(len(levels))
        arrays = LevelArrays(*np.array([(*level.pair(), level.n) for level in levels]).T)
        arrays.sigma_coarse[0] = arrays.rho[0] = 0.0
        return Terms.telescoping(self._theta(arrays))

    def fixed_terms(self, size: int, decay: float | None = None) -> Terms:
        given = () if callable(self.rule) else self.rule[1:]
        return Terms.telescoping([0.0, *given, *[1.0] * size][:size])

    def require_support(self, sampler: Sampler) -> None:
        require_covariance(self, sampler)

    def stored(self) -> dict[str, Any]:
        """A rule is known by what it gives for some made-up levels, so an edited one does not get old results."""
        if not callable(self.rule):
            return super().stored() | {"theta": list(self.rule)}
        answers, rng = [], np.random.default_rng(0)
        for size in range(1, 17):
            fine, coarse, rho = rng.uniform(0.5, 1.0, (3, size))
            cost: Any = 2.0 ** np.arange(size)
            with contextlib.suppress(InputError):
                answers += self._theta(LevelArrays(fine, coarse, rho, 1.5 * cost, cost, 1e5 // cost))
        return super().stored() | {"theta": [f"{theta:.9g}" for theta in answers]}

    def _theta(self, arrays: LevelArrays) -> list[float]:
        assert callable(self.rule)
        who, size = f"the weight rule {self.name!r}", len(arrays.n)
        try:
            with np.errstate(all="ignore"):  # a rule may divide by level 0's sigma_coarse
                returned = self.rule(arrays)
        except Exception as error:
            raise InputError(f"{who} raised {type(error).__name__} on {size} levels: {error}") from error
        theta = np.asarray(returned, dtype=object)
        if theta.shape != (size,):
            raise InputError(f"{who} must return one theta for each of the {size} levels; it returned {returned!r}")
        return [0.0] + [checks.real(f"the theta of {who} on level {k}", theta[k]) for k in range(1, size)]
