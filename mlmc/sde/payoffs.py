"""Payoffs: what a path is worth."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.sde.models import named_parameters


class Step(NamedTuple):
    """One step of a path, as a payoff sees it. `start`, `end` and `area` have the shape of the state."""

    t: float  #: the time at the start
    h: float  #: the length
    start: Any
    end: Any
    diffusion: Any  #: the model's diffusion at the start of the path's own step
    area: Any  #: with `area=True`, the integral of the state over the step, less the trapezoid rule's; otherwise 0
    exponential: float  #: in `bridge`, a standard exponential that fine and coarse share, to sample an extreme


class PathPayoff:
    """A payoff with a memory: a number, or a tuple of numbers, that each path carries along.

    `start(x0)` gives the first memory, `update(memory, step)` the next after each `Step`, and `finish(memory, x)` the
    payoff from the last memory and the final state. `parameters` work as they do for an `SDE`.

    Two options give the coarse path a recipe of its own, which follows the fine path more closely and so raises β:

    - `area=True` fills in `step.area`. The coarse path's area is put together from the fine path's noise.
    - `bridge(memory, step)` watches the path between grid points, as a Brownian bridge from `step.start` to
      `step.end` with `step.diffusion`. The coarse path is interpolated to the fine grid for it. It must give the same
      mean however finely a step is cut, as an exact minimum or crossing probability does.

    >>> running_maximum = PathPayoff(
    ...     start=lambda x0: x0, update=lambda top, step: max(top, step.end), finish=lambda top, x: top - x
    ... )
    """

    def __init__(
        self,
        *,
        start: Callable[..., Any],
        finish: Callable[..., Any],
        update: Callable[..., Any] | None = None,
        bridge: Callable[..., Any] | None = None,
        area: bool = False,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        area = checks.flag("area", area)
        if area and bridge is not None:
            raise InputError("choose area=True or bridge, not both: together, their levels would not telescope")
        self.start, self.update, self.bridge, self.finish, self.area = start, update, bridge, finish, area
        self._parameters = named_parameters(parameters, start, update, bridge, finish)


class Terminal:
    """A payoff `function(x)` of the final state. `parameters` work as they do for an `SDE`.

    >>> call = Terminal(lambda s, strike: max(s - strike, 0.0), parameters={"strike": 100})
    """

    def __init__(self, function: Callable[..., Any], *, parameters: Mapping[str, Any] | None = None) -> None:
        self.finish = function
        self._parameters = named_parameters(parameters, function)


class Smoothed(Terminal):
    """A payoff `function(step)` that is averaged over the last fine increment in closed form, which smooths a jump.

    Given all the noise before it, the final state of an Euler step is normal, with mean `step.end` and deviation
    |`step.diffusion`| √`step.h`.
    """


Payoff = PathPayoff | Terminal
