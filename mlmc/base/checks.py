"""Checks of arguments. Each returns the value in its plain type, or raises an error that names the argument."""

import difflib
import math
import numbers
import secrets
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlmc.base.errors import InputError

Floats = NDArray[np.float64]


def _is_real(value: Any) -> bool:
    try:
        return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)
    except OverflowError:  # It is a whole number beyond the range of floats.
        return False


def real(name: str, value: Any, *, least: float = -math.inf, most: float = math.inf) -> float:
    if not (_is_real(value) and least <= value <= most):
        raise InputError(f"{name} must be a finite number{_range(least, most)}; got {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    if not (_is_real(value) and value > 0):
        raise InputError(f"{name} must be a positive, finite number; got {value!r}")
    return float(value)


def whole(name: str, value: Any, *, least: int = 0, most: float = math.inf) -> int:
    """A float such as 1e6 is accepted if it is a whole number."""
    if not (_is_real(value) and value == int(value) and least <= value <= most):
        raise InputError(f"{name} must be a whole number{_range(least, most)}; got {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}")
    return bool(value)


def array(name: str, value: Any, *, ndim: int = 1) -> Floats:
    """A finite array of `ndim` dimensions. A single number is accepted as a vector of one."""
    shape = "a number or a sequence of numbers" if ndim == 1 else "a matrix of numbers, with rows of equal length"
    try:
        values = np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be {shape}; got {value!r}") from None
    if values.ndim != ndim or values.size == 0:
        raise InputError(f"{name} must be {shape}; got shape {values.shape}")
    if not np.isfinite(values).all():
        raise InputError(f"{name} must be finite; it holds {values[~np.isfinite(values)][0]}")
    return values


def choice(kind: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if isinstance(value, str) and value in known:
        return value
    spellings = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(value).lower(), spellings, n=1, cutoff=0.5)
    hint = f" Did you mean {spellings[nearest[0]]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(known)}" if known else "There are none to choose from"
    raise InputError(f"unknown {kind} {value!r}.{hint} {choices}")


def seed(value: Any) -> int:
    """The given seed, or a fresh one that is small enough to survive any JSON reader."""
    return secrets.randbits(48) if value is None else whole("seed", value)


def _range(least: float, most: float) -> str:
    if math.isfinite(most):
        return f" from {least:g} to {most:g}"
    return f", {least:g} or more" if math.isfinite(least) else ""
