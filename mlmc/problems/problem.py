"""A sampler with a name, and with its exact value where one is known. No estimator reads that value.

`Problem` and `LossProblem` mix into any kind of sampler, whose arguments they pass on.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from mlmc.base import checks
from mlmc.samplers.contract import Sampler
from mlmc.samplers.nested import NestedSampler
from mlmc.sde.sampler import PathSampler

MONITORING = ("grid", "bridge")


def is_on_grid(monitoring: str) -> bool:
    """Whether a path is watched only at its grid points, and not along the bridges between them."""
    return checks.choice("monitoring", monitoring, MONITORING) == "grid"


class Problem(Sampler):
    """What `mlmc.problems.get` returns."""

    parameters: dict[str, Any]

    def __init__(self, *arguments: Any, exact: Callable[[], float | None], **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._exact = exact

    @functools.cached_property
    def exact(self) -> float | None:
        """The limit of the level means, or None where no closed form or table covers the parameters."""
        return self._exact()

    @property
    def rel_rmse(self) -> float:
        """A customary relative error, which a run reaches in a second or so."""
        return 0.015 if self.alpha == 0.5 else 0.002


class LossProblem(Problem):
    """A problem whose samples are a portfolio's losses, for `value_at_risk`."""

    def __init__(
        self,
        *arguments: Any,
        exact_risk: Callable[[float], tuple[float, float] | None],
        value: float | None = None,
        horizon: float | None = None,
        confidence: float = 0.99,
        **options: Any,
    ) -> None:
        super().__init__(*arguments, exact=lambda: None, **options)
        self.value = value  #: of the portfolio today
        self.horizon = horizon  #: in years
        self.confidence = confidence  #: the customary one
        self._exact_risk = exact_risk

    def exact_risk(self, confidence: float | None = None) -> tuple[float, float] | None:
        """VaR and ES, by default at the customary confidence; or None where they are not known."""
        return self._exact_risk(self.confidence if confidence is None else confidence)

    @property
    def rel_rmse(self) -> float:
        return 0.01


class PathProblem(Problem, PathSampler):
    pass


class PathLossProblem(LossProblem, PathSampler):
    pass


class NestedProblem(Problem, NestedSampler):
    pass


class NestedLossProblem(LossProblem, NestedSampler):
    pass


class Entry(NamedTuple):
    description: str
    build: Callable[..., Problem]
    defaults: dict[str, Any]
