"""Payoffs: what a path is worth."""

import collections
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, cast

from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.sde.grid import checked_dates
from mlmc.sde.models import named_parameters


class Step(NamedTuple):
    """One step of a path, as a `PathPayoff` sees it.

    Attributes
    ----------
    t, h : float
        The time at the start of the step, and its length.
    start, end : float or tuple
        The state at its two ends. The end comes after any jumps in the step.
    diffusion : float or tuple
        The model's diffusion at the start of the path's own step.
    area : float or tuple
        With ``area=True``, the integral of the state over the step, less the trapezoid rule's; otherwise 0.
    exponential : float
        In `bridge`, a standard exponential that fine and coarse share, from which to sample an extreme.
    date : int
        The index of the sampler's date on which the step ends, or −1 if it ends on none.

    Examples
    --------
    >>> def trapezoid(integral, step):
    ...     return integral + step.h * (step.start + step.end) / 2
    >>> trapezoid(0.0, Step(t=0.0, h=0.5, start=1.0, end=3.0, diffusion=0.2, area=0.0, exponential=0.0))
    1.0
    """

    t: float
    h: float
    start: Any
    end: Any
    diffusion: Any
    area: Any
    exponential: float
    date: int = -1


# Where there are no dates, a step still unpacks into the seven fields that it has always had.
_Undated = cast(Any, collections.namedtuple)("Step", Step._fields[:-1])
_Undated.date = -1


def step_of(fields: Sequence[Any], *, has_dates: bool) -> Step:
    step: Step = Step(*fields) if has_dates else _Undated(*fields[:-1])
    return step


class PathPayoff:
    """A payoff with a memory, which each path carries along: a number, or a tuple or an array of numbers.

    Two options give the coarse path a recipe of its own, which follows the fine path more closely and so raises β.
    They are `bridge` and `area`.

    Parameters
    ----------
    start : callable
        ``start(x0)`` gives the first memory.
    finish : callable
        ``finish(memory, x)`` gives the payoff, from the last memory and the final state. A tuple or an array gives
        several outputs.
    update : callable, optional
        ``update(memory, step)`` gives the memory after each `Step`.
    bridge : callable, optional
        ``bridge(memory, step)`` watches the path between grid points, as a Brownian bridge from ``step.start`` to
        ``step.end`` with ``step.diffusion``. The coarse path is interpolated to the fine grid for it. It must give the
        same mean however finely a step is cut, as an exact minimum or crossing probability does.
    area : bool
        Whether to fill in ``step.area``. The coarse path's area is put together from the fine path's noise.
    parameters : dict, optional
        Values for the functions' further arguments, as for an `SDE`.

    Examples
    --------
    >>> import mlmc
    >>> drawdown = PathPayoff(
    ...     start=lambda x0: x0, update=lambda top, step: max(top, step.end), finish=lambda top, x: top - x
    ... )
    >>> sampler = mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.05, sigma=0.2), drawdown)
    >>> bool(sampler.sample(4, 1000, seed=1).fine.min() >= 0)
    True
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
    """A payoff that depends only on the final state.

    Parameters
    ----------
    function : callable
        ``function(x)`` gives the payoff. A tuple or an array of up to 1,000 numbers gives several outputs, which all
        come from the same paths.
    parameters : dict, optional
        Values for the function's further arguments, as for an `SDE`.

    Examples
    --------
    >>> import mlmc
    >>> import numpy as np
    >>> calls = Terminal(lambda s, strikes: np.maximum(s - strikes, 0.0), parameters={"strikes": [80, 100, 120]})
    >>> mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.05, sigma=0.2), calls).sample(2, 1000, seed=1).fine.shape
    (1000, 3)
    """

    def __init__(self, function: Callable[..., Any], *, parameters: Mapping[str, Any] | None = None) -> None:
        self.finish = function
        self._parameters = named_parameters(parameters, function)


class OnDates:
    """A payoff that depends on the state on some dates. The grid of every level holds those dates.

    Parameters
    ----------
    dates : sequence of float
        Increasing times, from 0 up to the sampler's maturity. Their number, times that of the model's components, may
        be up to 3,000. For more, give a `PathPayoff` and the sampler's `dates`.
    function : callable
        ``function(s)`` gives the payoff, where s is an array and ``s[i]`` the state on date i. A tuple or an array
        gives several outputs.
    parameters : dict, optional
        Values for the function's further arguments, as for an `SDE`.

    Examples
    --------
    >>> import mlmc
    >>> asian = OnDates([0.25, 0.5, 0.75, 1.0], lambda s: max(s.mean() - 100.0, 0.0))
    >>> mlmc.PathSampler(mlmc.GBM(s0=100, rate=0.05, sigma=0.2), asian).sample(0, 1000, seed=1).cost
    4.0
    """

    def __init__(
        self, dates: Sequence[float], function: Callable[..., Any], *, parameters: Mapping[str, Any] | None = None
    ) -> None:
        self.dates, self.finish = checked_dates(dates), function
        self._parameters = named_parameters(parameters, function)


class Smoothed(Terminal):
    """A payoff `function(step)` that is averaged over the last fine increment in closed form, which smooths a jump.

    Given all the noise before it, the final state of an Euler step is normal, with mean `step.end` and deviation
    |`step.diffusion`| √`step.h`.
    """


Payoff = PathPayoff | Terminal | OnDates
