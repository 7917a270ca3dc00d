"""A path sampler with a name, and with its exact value where one is known. No estimator reads that value."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from mlmc.paths.models import SDE
from mlmc.paths.payoffs import Payoff
from mlmc.paths.sampler import PathSampler

MONITORING = ("grid", "bridge")


class Problem(PathSampler):
    """What `mlmc.problems.get` returns."""

    parameters: dict[str, Any]

    def __init__(self, model: SDE, payoff: Payoff, *, exact: Callable[[], float | None], **options: Any) -> None:
        super().__init__(model, payoff, **options)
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
        model: SDE,
        payoff: Payoff,
        *,
        value: float,
        exact_risk: Callable[[float], tuple[float, float] | None],
        **options: Any,
    ) -> None:
        super().__init__(model, payoff, exact=lambda: None, **options)
        self.value = value  #: of the portfolio today
        self._exact_risk = exact_risk

    def exact_risk(self, confidence: float = 0.99) -> tuple[float, float] | None:
        """VaR and ES, or None where the rate's distribution is degenerate."""
        return self._exact_risk(confidence)

    @property
    def rel_rmse(self) -> float:
        return 0.01


class Entry(NamedTuple):
    description: str
    build: Callable[..., Problem]
    defaults: dict[str, Any]
