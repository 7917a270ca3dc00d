"""The wrappers. Each checks its arguments and adds one thing to a recipe, so their order makes no difference."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.reduction.controls import Control
from mlmc.reduction.moves import MAX_DRAWS, Strata, unit
from mlmc.reduction.stack import Stack, base_of
from mlmc.reduction.tilting import Tilting
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler

Numbers = float | Sequence[float] | Floats

_FARTHEST = 30.0  # shift or scale. The normal density underflows soon after
_MAX_PILOT = 10**7
_THINNEST = 1e-12  # stratum


class Antithetic(Stack):
    """Average over the normals z and −z. The pair is one sample, at twice the cost."""

    def __init__(self, sampler: Sampler) -> None:
        super().__init__(sampler, mirrored=True)


class InnerControl(Stack):
    """Regress on the normals and their squares. For a path, those are the first four of its Brownian bridge.

    Each level fits its coefficients on a pilot: `pilot` samples on level 0, and fewer above.
    """

    def __init__(self, sampler: Sampler, *, pilot: int | None = None) -> None:
        super().__init__(sampler, inner=True, control_pilot=_pilot(pilot))


class OuterControl(Stack):
    """Regress on `control(z)`, whose exact `mean` is known. z has shape (n, sampler.dimension(level)).

    The control returns n values, or shape (n, k) with k means. Leave both out to use the one that a problem comes
    with. `pilot` is as for `InnerControl`; all the controls of a stack are fitted together.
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
    """Draw from N(shift, scale²), and weigh each draw by its likelihood ratio.

    `shift` and `scale` are each a number for all the normals, one for each, or "pilot" to have them found in rounds
    of `pilot` draws. For a path they apply to W(T)/√T of each independent Brownian motion, alike on every level.
    A pilot always checks that the weights do not collapse.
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
        super().__init__(sampler, tilting=Tilting(shifts, scales, draws + draws % 2))


class Stratified(Stack):
    """Split one direction of the normals into bands of probability, between `edges` that rise from 0 to 1.

    A whole number for `edges` gives that many bands of equal probability.
    `shares` are the bands' parts of the draws, by default equal. One sample holds the fewest draws that meet them.
    `direction` has a number for each normal, or for each Brownian motion of a path. By default it is the shift of the
    stack's `Importance`, or else (1, ..., 1).
    """

    def __init__(
        self,
        sampler: Sampler,
        *,
        edges: Numbers = 16,
        shares: Numbers | None = None,
        direction: Numbers | None = None,
    ) -> None:
        bands = _edges(edges)
        along = None if direction is None else _each("direction", direction, base_of(sampler, "Stratified").factors)
        if along is not None and not along.any():
            raise InputError("direction must not be all zeros")
        strata = Strata.sharing(bands, _shares(shares, len(bands) - 1), None if along is None else unit(along))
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
    checks.real(name, float(values[np.argmax(np.abs(values))]), least=-_FARTHEST, most=_FARTHEST)
    return values


def _edges(edges: Any) -> Floats:
    if np.isscalar(edges):
        return np.linspace(0.0, 1.0, checks.whole("edges, as a number of bands,", edges, least=1, most=MAX_DRAWS) + 1)
    values = checks.array("edges", edges)
    if len(values) > MAX_DRAWS + 1:
        raise InputError(f"there may be up to {MAX_DRAWS:,} strata; edges gives {len(values) - 1:,}")
    if abs(values[0]) > _THINNEST or abs(values[-1] - 1) > _THINNEST or (np.diff(values) < _THINNEST).any():
        raise InputError(f"edges are probabilities that rise from 0 to 1, as in [0, 0.9, 1]; got {edges!r}")
    values[[0, -1]] = 0.0, 1.0
    return values


def _shares(shares: Any, bands: int) -> Floats:
    values = np.full(bands, 1 / bands) if shares is None else checks.array("shares", shares)
    if len(values) != bands:
        raise InputError(f"shares must hold one number for each of the {bands} bands between edges; got {len(values)}")
    if values.min() < 1 / MAX_DRAWS:
        raise InputError(
            f"every share must be at least {1 / MAX_DRAWS:g}, so that no band is left out; got {values.min():g}"
        )
    if abs(values.sum() - 1) > 1e-6:
        raise InputError(f"shares must sum to 1, but they sum to {values.sum():.7g}; divide them by that")
    return values
