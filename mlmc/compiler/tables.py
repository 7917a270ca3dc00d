"""Look-ups by a computed index: in arrays, in sorted knots, and between them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mlmc.compiler import vmath
from mlmc.compiler.control import loop
from mlmc.compiler.memory import Pointer, Variable, data, table
from mlmc.compiler.tracing import fail
from mlmc.compiler.values import LANES, Number, Untraceable, Value, as_value, current, where

_CELLS = 4096  # of the even grid that tells where to start a search among uneven knots


def read(index: Number, offset: int) -> Value:
    """A number of the kernel's data, which remembers where it came from."""
    value: Value = (data() + offset)[index]
    value.home = index, offset
    return value


def take(array: Any, index: Value) -> Any:
    """array[index], along the first axis. As in Python, a negative index counts from the end."""
    count, row = len(array), array[0].size if array.ndim > 1 else 1
    index = as_value(index)
    index = where(index < 0, index + count, index)
    inside = (index >= 0) & (index < count)
    fail(~inside, IndexError("index is out of bounds"))
    if (home := _home(array)) is None:
        chosen = array[0]
        for k in range(1, count):
            chosen = np.frompyfunc(lambda a, b, k=k: where(index == k, a, b), 2, 1)(array[k], chosen)
        return chosen
    place = where(inside, index, 0.0).to("i32") * row + home[0]
    found = np.fromiter((read(place, home[1] + k) for k in range(row)), object, row)
    return found.reshape(array.shape[1:]).view(type(array)) if array.ndim > 1 else found[0]


def element(array: Any, indices: Sequence[Number]) -> Any:
    """array[i, j, ...], with an index for each axis, in one look-up."""
    flat: Number = 0
    for index, count in zip(indices, array.shape, strict=True):
        index = where(index < 0, index + count, index)
        fail((index < 0) | (index >= count), IndexError("index is out of bounds"))
        flat = flat * count + index
    return take(array.ravel(), flat)


def count_below(knots: Any, x: Number, *, or_equal: bool) -> Number:
    """How many of the sorted knots lie below x, by bisection."""
    if len(knots) <= 16 or (place := _pointer(knots)) is None:
        return sum(knot <= x if or_equal else knot < x for knot in knots.tolist())
    low, size = as_value(0, "i32"), len(knots)
    while size > 1:
        middle, size = low + size // 2, size - size // 2
        low = where(place[middle] <= x if or_equal else place[middle] < x, middle, low)
    return low.to("double") + (place[low] <= x if or_equal else place[low] < x)


def interpolate(x: Number, knots: Any, values: Any, left: Number = None, right: Number = None) -> Number:
    """As numpy.interp, at one point."""
    if knots.ndim != 1 or knots.shape != values.shape or not len(knots):
        raise ValueError("np.interp needs as many values as knots, each in one row")
    result = values[0]
    if len(knots) > 1:
        cell, share = _cell(as_value(x), knots)
        before, after = _neighbours(values, cell)
        result = before + share * (after - before)
    if left is not None:
        result = where(x < knots[0], left, result)
    return result if right is None else where(x > knots[-1], right, result)


def summed(term: Callable[..., Number], *columns: Any) -> Number:
    """Σ term(a[j], b[j], ...). Over parameters it is a loop, so that thousands of terms compile as quickly as one."""
    places: list[Any] = [_pointer(np.array(column, dtype=object)) for column in columns]
    if not all(places):
        return sum(itertools.starmap(term, zip(*columns, strict=True)))
    total, effort = Variable(0.0, width=LANES), current().effort
    for j in loop(len(columns[0])):
        total.value += term(*(place[j] for place in places))
    current().effort += (current().effort - effort) * len(columns[0])
    return total.value


def _cell(x: Value, knots: Any) -> tuple[Value, Number]:
    """The first of the two knots around x, and the share of the way from it to the second; NaN if x is."""
    count, is_fixed = len(knots), knots.dtype != object
    if is_fixed and not ((gaps := np.diff(knots)) >= 0).all():
        raise Untraceable("it calls np.interp with knots that do not increase, which gives meaningless values")
    if is_fixed and 0 < gaps.min() > gaps.max() * (1 - 1e-13 * count):
        position = vmath.clip((x - knots[0]) * ((count - 1) / (knots[-1] - knots[0])), 0.0, count - 1.0)
        cell = where(position < count - 2.0, position, count - 2.0).to("i32")
        return cell, position - cell
    if is_fixed and (cells := _guide(knots)) is not None:
        position = (x - knots[0]) * ((len(cells) - 1) / (knots[-1] - knots[0]))
        position = where(position > 0.0, where(position < len(cells) - 1.0, position, len(cells) - 1.0), 0.0)
        cell, following = (data() + table(cells)).pairs(position.to("i32") * 2)
        cell = (cell + (x >= following)).to("i32")
    else:
        cell = as_value(count_below(knots[1:-1], x, or_equal=True), "i32")
    low, high = _neighbours(knots, cell)
    return cell, where(x >= high, 1.0, where(x <= low, 0.0, (x - low) / (high - low)))


def _guide(knots: Any) -> Any:
    """For even steps that each hold at most one knot: the cell in which a step starts, and the knot that ends it."""
    if not 0 < (knots[-1] - knots[0]) / _CELLS < (closest := np.diff(knots).min()):
        return None
    starts = np.linspace(knots[0], knots[-1], math.ceil((knots[-1] - knots[0]) / closest) + 2)
    cells = np.searchsorted(knots[1:-1], starts, "right")
    return np.column_stack([cells, np.append(knots[1:-1], np.nan)[cells]])


def _neighbours(array: Any, index: Value) -> tuple[Number, Number]:
    place = _pointer(array)
    return (take(array, index), take(array, index + 1)) if place is None else place.pairs(index)


def _pointer(array: Any) -> Pointer | None:
    home = _home(array)
    return None if home is None or isinstance(home[0], Value) else data() + sum(home)


def _home(array: Any) -> tuple[Number, int] | None:
    """Where the array lies in the kernel's data, as an index and an offset. None if its numbers are computed."""
    items = array.ravel().tolist() if array.dtype == object else ()
    if not any(isinstance(x, Value) for x in items):
        return 0, table(array)
    homes: list[Any] = [getattr(x, "home", None) for x in items]
    is_run = all(home and home[0] is homes[0][0] and home[1] == homes[0][1] + k for k, home in enumerate(homes))
    return homes[0] if is_run else None
