"""A sampler with a name, and with its exact value where one is known. No estimator reads that value.

`Problem` and `LossProblem` mix into any kind of sampler, whose arguments they pass on.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from mlmc.base import checks
from mlmc.samplers.contract import Sampler
from mlmc.samplers.nested import NestedSampler
from mlmc.samplers.normals import NormalSampler
from mlmc.sde.sampler import PathSampler

MONITORING = ("grid", "bridge")


def is_on_grid(monitoring: str) -> bool:
    """Whether a path is watched only at its grid points, and not along the bridges between them."""
    return checks.choice("monitoring", monitoring, MONITORING) == "grid"


class Problem(Sampler):
    """A sampler with an exact value, as `get` returns it. No estimator reads that value.

    Parameters
    ----------
    exact : callable
        Computes the exact value when it is first asked for.
    *arguments, **options
        Passed on to the kind of sampler that the problem is, such as `PathSampler`.

    Attributes
    ----------
    exact : float or None
        The limit of the levels' means, or None if no closed form or table covers the parameters.
    parameters : dict
        The value of every parameter.

    Examples
    --------
    >>> import mlmc
    >>> call = mlmc.problems.get("european", strike=105)
    >>> call.parameters["strike"], round(call.exact, 2)
    (105, 8.02)
    """

    parameters: dict[str, Any]
    remake: Callable[..., "Problem"]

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

    def parameter_values(self) -> dict[str, Any]:
        """List the parameters.

        Returns
        -------
        dict
            The value of each. Where one parameter is the whole start of the paths, "x0" is another name for it.
        """
        return {name: self.parameters[own] for name, own in self._names().items()}

    def with_parameter(self, name: str, value: Any) -> Any:
        """Make the problem again with one parameter changed, wherever it enters the model and the payoff.

        Parameters
        ----------
        name : str
            The parameter.
        value : object
            Its new value.

        Returns
        -------
        Problem
            The new problem, with its own exact value.
        """
        names = self._names()
        twin: Any = self.remake(
            **self.parameters | {names[checks.choice(f"{self.name} parameter", name, names)]: value}
        )
        if isinstance(self, NestedSampler) and self._after:  # it has been mapped
            return twin.map(self._after, zero_below=self._zero_below)
        return twin.with_generator(self.generator) if isinstance(self, NormalSampler) else twin

    def _names(self) -> dict[str, str]:
        starts = self.parameters.keys() & {"s0", "r0", "v0"}
        return {name: name for name in self.parameters} | ({"x0": starts.pop()} if len(starts) == 1 else {})


class LossProblem(Problem):
    """A problem whose samples are the losses of a portfolio, for `mlmc.value_at_risk`.

    Parameters
    ----------
    exact_risk : callable
        Computes the exact VaR and ES from a confidence, or gives None.
    value : float, optional
        The value of the portfolio today. It is also an attribute, as are the next two.
    horizon : float, optional
        The time over which the loss is taken, in years.
    confidence : float
        The confidence that is usual for this problem.
    *arguments, **options
        Passed on to the kind of sampler that the problem is.

    Examples
    --------
    >>> import mlmc
    >>> var, es = mlmc.problems.get("bond-var").exact_risk(0.99)
    >>> round(var, 2), es > var
    (4.21, True)
    """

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
        """Give the exact value at risk (VaR) and expected shortfall (ES).

        Parameters
        ----------
        confidence : float, optional
            By default, the problem's own.

        Returns
        -------
        tuple of float, or None
            VaR and ES, or None if they are not known.
        """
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
