"""The public wrappers. Each checks its arguments and adds one technique, so their order makes no difference."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.reduction.controls import Control
from mlmc.reduction.importance import ImportancePilot
from mlmc.reduction.stack import Stack, base_of
from mlmc.reduction.transforms import MAX_DRAWS, Strata, unit
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler

Numbers = float | Sequence[float] | Floats

_MAX_SHIFT = 30.0  # It also bounds the scale. The normal density underflows soon after.
_MAX_PILOT = 10**7
_MIN_PROBABILITY = 1e-12  # of a stratum


class Antithetic(Stack):
    """Antithetic variates: average the values at the normals z and −z.

    The pair is one sample, at twice the cost. It helps most where the value is monotone in z.

    Parameters
    ----------
    sampler : Sampler
        A `PathSampler`, a sampler from `from_normals`, or one of those in other wrappers.

    Examples
    --------
    >>> import numpy as np, mlmc
    >>> plain = mlmc.from_normals(lambda z: np.exp(0.3 * z[:, 0]), dimension=1)
    >>> def error(sampler):
    ...     return mlmc.estimate(sampler, budget=50_000, seed=1).std_error
    >>> error(mlmc.Antithetic(plain)) < error(plain) / 2
    True
    """

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler, antithetic=True)


class InnerControl(Stack):
    """Control variates that need no knowledge of the problem: the normals and their squares.

    For a path they are the first four normals of each Brownian bridge. Each level fits its own coefficients, by
    least squares on a pilot run.

    Parameters
    ----------
    sampler : Sampler
        A `PathSampler`, a sampler from `from_normals`, or one of those in other wrappers.
    pilot : int, optional
        The samples in the pilot run on level 0. Finer levels take fewer. By default it holds 4,000 draws.

    Examples
    --------
    >>> import numpy as np, mlmc
    >>> plain = mlmc.from_normals(lambda z: np.exp(0.3 * z[:, 0]), dimension=1)
    >>> def error(sampler):
    ...     return mlmc.estimate(sampler, budget=50_000, seed=1).std_error
    >>> error(mlmc.InnerControl(plain)) < error(plain) / 10
    True
    """

    def __init__(self, sampler: Sampler, *, pilot: int | None = None) -> None:
        super().__init__(sampler, inner=True, control_pilot=_pilot(pilot))


class OuterControl(Stack):
    """A control variate of your own: subtract b (control(z) − mean) from each value.

    Each level fits b by least squares on a pilot run, together with any other controls of the stack.

    Parameters
    ----------
    sampler : Sampler
        A `PathSampler`, a sampler from `from_normals`, or one of those in other wrappers.
    control : callable, optional
        Takes the normals z, of shape (n, sampler.dimension(level)), and returns n values, or an array of shape
        (n, k) for k controls. Leave out `control` and `mean` to use the control that a catalogue problem comes with.
    mean : float or sequence of float, optional
        The exact mean of each control, which must be the same on every level. A wrong mean biases the estimate.
    pilot : int, optional
        The samples in the pilot run on level 0. Finer levels take fewer. By default it holds 4,000 draws.

    Examples
    --------
    >>> import numpy as np, mlmc
    >>> plain = mlmc.from_normals(lambda z: np.exp(0.3 * z[:, 0]), dimension=1)
    >>> def error(sampler):
    ...     return mlmc.estimate(sampler, budget=50_000, seed=1).std_error
    >>> error(mlmc.OuterControl(plain, control=lambda z: z[:, 0], mean=0)) < error(plain) / 2
    True
    """

    def __init__(
        self,
        sampler: Sampler,
        *,
        control: Callable[[Floats], Any] | None = None,
        mean: Numbers | None = None,
        pilot: int | None = None,
    ) -> None:
        base = base_of(sampler, "OuterControl")
        if control is None and mean is None:
            if isinstance(base, abilities.Controlled):
                control, mean = base.control, base.control_mean
            if control is None:
                raise InputError(f"{base.name} comes with no control; in Python, give OuterControl control= and mean=")
        if not callable(control):
            raise InputError(f"control must be a function of z, an array of shape (n, dimension); got {control!r}")
        if mean is None:
            raise InputError("OuterControl needs mean, the exact mean of the control")
        super().__init__(sampler, outer=(Control(control, checks.array("mean", mean)),), control_pilot=_pilot(pilot))


class Importance(Stack):
    """Importance sampling: draw the normals from N(shift, scale²), and weight each draw by its likelihood ratio.

    For a path, the shift and the scale apply to W(T)/√T of each independent Brownian motion W, where T is the
    maturity. They are the same on every level. A pilot run always checks that the weights are not degenerate.

    Parameters
    ----------
    sampler : Sampler
        A `PathSampler`, a sampler from `from_normals`, or one of those in other wrappers.
    shift : float, sequence of float or "pilot"
        One mean for all the normals, or one for each. "pilot" fits them by the cross-entropy method.
    scale : float, sequence of float or "pilot"
        The standard deviations, given in the same way. They must be above √½.
    pilot : int, optional
        The draws in each round of the pilot run. By default it is 1,000, or 50 for each fitted normal if that is more.

    Examples
    --------
    A standard normal exceeds 4 with probability 3.17e-5.

    >>> import mlmc
    >>> rare = mlmc.from_normals(lambda z: z[:, 0] > 4, dimension=1)
    >>> result = mlmc.estimate(mlmc.Importance(rare, shift=4), budget=50_000, seed=1)
    >>> abs(result.value - 3.17e-5) < 2e-6
    True
    """

    def __init__(
        self, sampler: Sampler, *, shift: Numbers | str = "pilot", scale: Numbers | str = 1.0, pilot: int | None = None
    ) -> None:
        factors = base_of(sampler, "Importance").factors
        shifts, scales = _or_pilot("shift", shift, factors), _or_pilot("scale", scale, factors)
        if scales is not None and scales.min() <= math.sqrt(0.5):
            raise InputError(
                f"scale must be above √½ = 0.7071, or the weights have infinite variance; got {scales.min():g}. "
                "Prefer 0.9 or more"
            )
        is_fitted = shifts is None or scales is None
        draws = _pilot(pilot) or max(1000, 50 * factors * is_fitted)
        if is_fitted and draws * factors > 2 * _MAX_PILOT:
            raise InputError(f"a pilot of {draws:,} draws cannot hold {factors:,} normals each; give shift and scale")
        super().__init__(sampler, importance=ImportancePilot(shifts, scales, draws + draws % 2))


class Stratified(Stack):
    """Stratified sampling along one direction of the normals.

    One sample holds the fewest draws that give each stratum its share, and costs as much as they do.

    Parameters
    ----------
    sampler : Sampler
        A `PathSampler`, a sampler from `from_normals`, or one of those in other wrappers.
    edges : int or sequence of float
        The number of strata of equal probability, or their edges as cumulative probabilities that rise from 0 to 1.
    shares : sequence of float, optional
        The fraction of the draws in each stratum. By default they are equal.
    direction : sequence of float, optional
        A number for each normal, or for each Brownian motion of a path. By default it is the shift of the stack's
        `Importance`, or else (1, ..., 1).

    Examples
    --------
    >>> import numpy as np, mlmc
    >>> plain = mlmc.from_normals(lambda z: np.exp(0.3 * z[:, 0]), dimension=1)
    >>> def error(sampler):
    ...     return mlmc.estimate(sampler, budget=50_000, seed=1).std_error
    >>> error(mlmc.Stratified(plain, edges=32)) < error(plain) / 4
    True
    """

    def __init__(
        self,
        sampler: Sampler,
        *,
        edges: Numbers = 16,
        shares: Numbers | None = None,
        direction: Numbers | None = None,
    ) -> None:
        cuts = _edges(edges)
        along = None if direction is None else _each("direction", direction, base_of(sampler, "Stratified").factors)
        if along is not None and not along.any():
            raise InputError("direction must not be all zeros")
        strata = Strata.sharing(cuts, _shares(shares, len(cuts) - 1), None if along is None else unit(along))
        super().__init__(sampler, strata=strata)


def _pilot(pilot: Any) -> int | None:
    return None if pilot is None else checks.whole("pilot", pilot, least=100, most=_MAX_PILOT)


def _each(name: str, value: Any, factors: int) -> Floats:
    values = checks.array(name, value)
    if len(values) != factors and np.ndim(value):
        raise InputError(
            f"{name} must be one number, or {factors}: one for each normal, or each independent Brownian motion of a "
            f"path; got {len(values)}"
        )
    return np.broadcast_to(values, factors).copy()


def _or_pilot(name: str, value: Any, factors: int) -> Floats | None:
    if isinstance(value, str):
        if value != "pilot":
            raise InputError(f"{name} must be 'pilot', a number or a sequence of numbers; got {value!r}")
        return None
    values = _each(name, value, factors)
    checks.real(name, float(values[np.argmax(np.abs(values))]), least=-_MAX_SHIFT, most=_MAX_SHIFT)
    return values


def _edges(edges: Any) -> Floats:
    if np.isscalar(edges):
        return np.linspace(0.0, 1.0, checks.whole("edges, as a number of strata,", edges, least=1, most=MAX_DRAWS) + 1)
    values = checks.array("edges", edges)
    if len(values) > MAX_DRAWS + 1:
        raise InputError(f"there may be up to {MAX_DRAWS:,} strata; edges gives {len(values) - 1:,}")
    if max(abs(values[0]), abs(values[-1] - 1)) > _MIN_PROBABILITY or (np.diff(values) < _MIN_PROBABILITY).any():
        raise InputError(f"edges are probabilities that rise from 0 to 1, as in [0, 0.9, 1]; got {edges!r}")
    values[[0, -1]] = 0.0, 1.0
    return values


def _shares(shares: Any, strata: int) -> Floats:
    values = np.full(strata, 1 / strata) if shares is None else checks.array("shares", shares)
    if len(values) != strata:
        raise InputError(f"shares needs one number for each of the {strata} strata between edges; got {len(values)}")
    if values.min() < 1 / MAX_DRAWS:
        raise InputError(f"every share must be at least {1 / MAX_DRAWS:g}, to get any draws; got {values.min():g}")
    if abs(values.sum() - 1) > 1e-6:
        raise InputError(f"shares must sum to 1, but they sum to {values.sum():.7g}; divide them by that")
    return values
