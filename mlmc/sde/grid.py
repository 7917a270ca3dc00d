"""Time grids. The dates cut the time to maturity into intervals, and each interval is cut into equal steps."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.rng.bridge import principal_axes

MAX_DATES = 20_000
_MAX_STEPS = 2**40
_BLOCK_ROWS = 64  # of noise that are drawn at a time, few enough to stay in the fastest cache
_ROUNDING = 1e-12


class Grid(NamedTuple):
    maturity: float
    dates: tuple[float, ...]
    steps: int  #: on level 0, if there are no dates
    given_steps: int  #: the value that `steps` had at first. A multiple of it cuts each step of that grid evenly
    refinement: int


class Interval(NamedTuple):
    """As one path steps through it. The loop reads these fields, in this order."""

    start: Any
    h: Any
    root: Any  #: of the finest path's step, which turns a sum of its standard normals into a Brownian increment
    steps: Any
    date: Any  #: the index of the date on which it ends, or −1


class Path(NamedTuple):
    """One of the paths that share their noise. The finest comes first, then its twin if any, and the coarsest last."""

    ratio: Any  #: how many steps of the path before make one of its own
    stride: Any  #: and how many of the finest path
    is_twin: Any  #: whether it takes the finest path's noise, reversed within each coarse step
    place: Any  #: among the results, counted from the finest
    intervals: Any  #: where its intervals start in the table


class Plan(NamedTuple):
    """All that the loop needs to know of some levels."""

    paths: int
    steps: int  #: of the finest path
    block: int  #: steps whose noise is drawn at a time: a power of the refinement
    refinement: int
    table: Floats  #: the paths, as whole numbers, and then the intervals of each


def checked_dates(dates: Any) -> tuple[float, ...]:
    times = checks.array("dates", dates)
    if len(times) > MAX_DATES:
        raise InputError(f"there may be up to {MAX_DATES:,} dates; got {len(times):,}")
    if times[0] < 0:
        raise InputError(f"dates are times from the start, so none may be negative; got {times[0]:g}")
    if (wrong := np.flatnonzero(np.diff(times) <= 0)).size:
        k = int(wrong[0])
        raise InputError(
            f"dates must be in increasing order, with none repeated; dates[{k + 1}] is {times[k + 1]:g}, "
            f"but dates[{k}] is {times[k]:g}"
        )
    return tuple(times.tolist())


def up_to(maturity: float, dates: tuple[float, ...]) -> tuple[float, ...]:
    """The dates, of which the last may have missed the maturity by rounding, as a sum of twelve months does."""
    if dates and math.isclose(dates[-1], maturity, rel_tol=_ROUNDING):
        dates = checked_dates((*dates[:-1], maturity))
    if dates and dates[-1] > maturity:
        raise InputError(f"the last date, {dates[-1]:g}, is past the maturity of {maturity:g}; pass a later maturity=")
    return dates


@functools.lru_cache(maxsize=64)
def _intervals(grid: Grid) -> tuple[Floats, Any]:
    """Their edges, and their steps on level 0: the fewest that are no longer than maturity/steps."""
    edges = np.unique([0.0, *grid.dates, grid.maturity])
    given = np.ceil(np.diff(edges) / grid.maturity * grid.given_steps * (1 - 1e-9)) if grid.dates else grid.given_steps
    return edges, np.atleast_1d(np.ceil(given * (grid.steps / grid.given_steps) * (1 - 1e-14)))


@functools.lru_cache(maxsize=1024)
def step_count(grid: Grid, level: int) -> int:
    steps: int = int(_intervals(grid)[1].sum()) * grid.refinement**level
    if steps > _MAX_STEPS:
        raise InputError(f"level {level} has {steps:.3g} steps a path, over the limit of 2^40; use a lower level")
    return steps


def times(grid: Grid, level: int) -> Floats:
    edges, counts = _intervals(grid)
    ends = np.concatenate([[0], counts.cumsum()]) * grid.refinement**level
    return np.interp(np.arange(ends[-1] + 1), ends, edges)


@functools.lru_cache(maxsize=256)
def axes(grid: Grid, level: int) -> Floats:
    return principal_axes(times(grid, level))


@functools.lru_cache(maxsize=256)
def plan(grid: Grid, levels: tuple[int, ...], has_twin: bool, inputs: int) -> Plan:
    """For paths on these ascending levels, whose steps each take so many rows of noise."""
    steps, m, finest = step_count(grid, levels[-1]), grid.refinement, levels[-1]
    order = [finest] * has_twin + list(reversed(levels))
    edges, counts = _intervals(grid)
    dates = np.searchsorted(grid.dates, edges[1:])
    dates[dates == len(grid.dates)] = -1
    paths, intervals = [], []
    for k, level in enumerate(order):
        start = len(order) * len(Path._fields) + k * len(counts) * len(Interval._fields)
        ratio = m ** (order[max(k - 1, 0)] - level)
        paths.append(Path(ratio, m ** (finest - level), has_twin and k == 1, max(k - has_twin, 0), start))
        own, root = counts * float(m**level), np.sqrt(np.diff(edges) / (counts * float(m**finest)))
        intervals.append(np.column_stack(Interval(edges[:-1], np.diff(edges) / own, root, own, dates)).ravel())
    block = m
    while block * m * inputs <= _BLOCK_ROWS:
        block *= m
    table = np.concatenate([np.array(paths, np.int64).ravel().view(float), *intervals])
    return Plan(len(order), steps, min(block, steps), m, table)
