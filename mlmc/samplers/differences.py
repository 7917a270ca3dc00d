"""Finite differences in one parameter of a sampler, and the pilot that chooses their width."""

import functools
import math
import operator
import re
import threading
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler, require_finite

# The weight of the value at each multiple of the width, in order of preference. All err by the square of the width.
# The last two leave out the parameter's own value, for a correlation of ±1, at which a path takes fewer normals.
_CENTRAL, _ONE_SIDED = {-1: -0.5, 1: 0.5}, ({0: -1.5, 1: 2.0, 2: -0.5}, {1: -2.5, 2: 4.0, 3: -1.5})
_STENCILS = (_CENTRAL, *({side * k: side * w for k, w in one.items()} for one in _ONE_SIDED for side in (1, -1)))
_MAKING = threading.RLock()
_WIDEST = 2**-0.5  # of the parameter's size. It is irrational, so a parameter that must be whole is found out at once
_MAX_HALVINGS = 28
_COMPARED = 6  # narrower differences that each one is held against
_DOUBT, _TOLERANCE = 3.0, 0.01  # They may differ by this many standard errors, and this part of their size.
_WEAK = 0.02  # of the values' spread. A smaller change would seldom cross a jump
_MIN_COST, _MAX_COST = 16, 4096  # of one sample of the pilot
_PILOT_COST, _MIN_SAMPLES = 2**17, 1024  # for each value of the parameter


class Parameter:
    """One number that a sampler depends on. "s0[1]" names an item of a sequence."""

    def __init__(self, sampler: Any, name: str) -> None:
        self.sampler, self.name, values = sampler, name, sampler.parameter_values()
        parts = re.fullmatch(r"(.*?)((?:\[\d+\])*)", name, re.DOTALL) if isinstance(name, str) else None
        self._key = checks.choice(f"parameter of {sampler.name}", parts[1] if parts else name, values)
        self._index = tuple(map(int, re.findall(r"\d+", parts[2] if parts else "")))
        try:
            self._whole = np.asarray(values[self._key])
        except ValueError:  # rows of unequal length
            self._whole = np.asarray(None)
        if self._whole.dtype.kind not in "iuf":
            raise InputError(f"{self._key} is {values[self._key]!r:.60}, which is not a number and has no derivative")
        shape = self._whole.shape
        if len(self._index) != len(shape) or any(np.greater_equal(self._index, shape)):
            first, last = (self._key + "".join(f"[{(n - 1) * end}]" for n in shape) for end in (0, 1))
            choices = f"{first!r} to {last!r}" if shape else repr(first)
            raise InputError(f"{name!r} is not one number of {sampler.name}; choose from {choices}")
        self.value = checks.real(name, self._whole[self._index].item())
        self._moved: dict[float, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_moved": {}}

    def moved(self, by: float) -> Any:
        """The sampler with the parameter moved. Each is made once."""
        with _MAKING:
            if by and by not in self._moved:
                whole = self._whole.astype(float)
                whole[self._index] += by
                self._moved[by] = self.sampler.with_parameter(self._key, whole.tolist())
            return self._moved[by] if by else self.sampler


class Difference(NamedTuple):
    """The formula Σ weight · value(parameter + multiple · width) / width."""

    stencil: dict[int, float]
    width: float

    def of(self, values: Callable[[float], Floats]) -> Floats:
        """`values` gives the values for a move of the parameter. Equal values give exactly 0."""
        first, *others = (values(multiple * self.width) for multiple in self.stencil)
        weights = list(self.stencil.values())[1:]
        terms = (weight / self.width * (other - first) for weight, other in zip(weights, others, strict=True))
        return functools.reduce(operator.add, terms)


def allowed_difference(parameter: Parameter, width: float, attempt: Callable[[float], Any]) -> Difference:
    """A central difference, or a one-sided one where `attempt` refuses a move or the parameter would change sign.

    The mean often has a kink at 0, as it has for a volatility. A central difference there would give 0.
    """
    refusal: Any = None
    for stencil in _STENCILS:
        moves = [multiple * width for multiple in stencil]
        crosses_zero = min(move / parameter.value for move in moves) <= -1 if parameter.value else stencil is _CENTRAL
        if crosses_zero:
            continue
        try:
            twins = [parameter.moved(move) for move in moves]
            if isinstance(twins[0], abilities.FunctionOfNormals) and len({twin.dimension(0) for twin in twins}) > 1:
                raise InputError("the number of normals in a sample changes with it")
            for move in moves:
                attempt(move)
            return Difference(stencil, width)
        except InputError as error:
            refusal = refusal or error
    raise InputError(f"{parameter.name} cannot be moved from {parameter.value:g} to either side: {refusal}")


def chosen_difference(parameter: Parameter) -> Difference:
    """Half the widest difference whose mean agrees with those of narrower ones, on a pilot with a fixed seed.

    A narrow difference seldom crosses a jump of the payoff, and a wide one may straddle a barrier. This is Lepski's
    rule for a bandwidth: take the widest whose bias does not show.
    """
    level, first = _pilot(parameter.sampler)
    scale = float(np.abs(first).max()) or 1.0  # so that no square overflows or underflows

    @functools.cache
    def values(move: float) -> Floats:
        return _values(parameter.moved(move), level, len(first)) / scale

    def narrowing(size: float) -> Iterator[tuple[Difference, Floats]]:
        """Each difference that is allowed, with its samples."""
        for halvings in range(_MAX_HALVINGS):
            try:
                difference = allowed_difference(parameter, _WIDEST * size / 2**halvings, values)
                yield difference, difference.of(values)
            except InputError:  # Either the parameter's range is narrow, or it cannot move at all.
                if halvings > _MAX_HALVINGS / 2:
                    raise

    size = abs(parameter.value)
    if not size or (size < 1 and _is_weak(*next(narrowing(size)), values(0.0))):  # so near 0 that it sets no scale
        size = 1.0
    recent: deque[tuple[Difference, Floats]] = deque(maxlen=_COMPARED + 1)
    for latest in narrowing(size):
        recent.append(latest)
        wide, *narrower = recent
        if len(narrower) == _COMPARED and all(_agree(*wide, *narrow, values(0.0)) for narrow in narrower):
            return narrower[0][0]
    raise InputError(
        f"the mean of {parameter.sampler.name} shows no derivative by {parameter.name} at {parameter.value:g}: its "
        "differences keep changing as they narrow. It may jump there, as when a path starts on a barrier. "
        "If it is smooth on some scale, give that as width"
    )


def _values(sampler: Sampler, level: int, n: int) -> Floats:
    return require_finite(sampler.sample(level, n, seed=0, coupled=False), level).fine.reshape(n, -1)


def _pilot(sampler: Sampler) -> tuple[int, Floats]:
    """The first level that has a few steps and does not break down, and its values."""
    level, last = 0, math.inf if sampler.last_level is None else sampler.last_level
    while True:
        cost = sampler.cost(level, coupled=False) or float(sampler.refinement**level)
        is_last = level == last or max(cost, sampler.refinement**level) >= _MAX_COST
        if cost >= _MIN_COST or is_last:
            try:
                return level, _values(sampler, level, int(max(_PILOT_COST / max(cost, _MIN_COST), _MIN_SAMPLES)))
            except SamplerError:
                if is_last:
                    raise
        level += 1


def _is_weak(difference: Difference, slopes: Floats, values: Floats) -> bool:
    spread = np.abs(values - values.mean(axis=0)).mean(axis=0) + 1e-6 * np.abs(values).mean(axis=0)
    return bool((2 * difference.width * np.abs(slopes).mean(axis=0) < _WEAK * spread).all())


def _agree(wide: Difference, slopes: Floats, narrow: Difference, closer: Floats, values: Floats) -> bool:
    """For every output. The narrow difference may have missed a jump as large as any that the wide one crossed."""
    gap = (slopes - closer) * narrow.width
    missed = np.abs(slopes * wide.width).max(axis=0) / len(gap)
    noise = np.hypot(gap.std(axis=0) / math.sqrt(len(gap)), missed)
    allowed = _TOLERANCE * np.abs(slopes.mean(axis=0)) * narrow.width + 1e-13 * np.abs(values).mean(axis=0)
    return bool((np.abs(gap.mean(axis=0)) <= _DOUBT * noise + allowed).all())
