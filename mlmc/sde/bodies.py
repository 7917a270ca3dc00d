"""The bodies of the stages: what happens in one lane."""

from typing import Any, NamedTuple

import numpy as np

from mlmc.compiler.functions import Function
from mlmc.compiler.stage import Lane
from mlmc.compiler.trees import Tree, filled, leaves, shape_of
from mlmc.sde.payoffs import Step
from mlmc.sde.schemes import Scheme


class Block(NamedTuple):
    """The rows of a model, or of one asset where a scalar model is repeated."""

    state: Tree
    start: Tree  #: the state at the start of the step
    area: Tree
    diffusion: Tree
    trend: Tree  #: while a coarse step is interpolated, the part of its move that is not noise
    increments: Tree  #: rows of the noise
    areas: Tree  #: rows of the noise; none unless the payoff asks for them

    def matrix(self, diffusion: Tree) -> Any:
        entries = _vector(diffusion)
        is_diagonal = shape_of(self.diffusion) == shape_of(self.state)
        return np.diag(entries) if is_diagonal else entries.reshape(-1, len(self.increments))


def _vector(tree: Tree) -> Any:
    return np.array(list(leaves(tree)), dtype=object)


def advance(lane: Lane, scheme: Scheme, drift: Function, diffusion: Function, rows: Block, watched: bool) -> None:
    """One step. If the payoff watches steps, it is left what it needs."""
    state, dw = lane.load(rows.state), _vector(lane.noise(rows.increments))
    x, here = _vector(state), lane.call(diffusion, lane.t, state)

    def b(y: Any) -> Any:
        return rows.matrix(here if y is x else lane.call(diffusion, lane.t, filled(state, y)))

    rho = _vector(tuple(lane.constants)).reshape(len(dw), -1)
    lane.store(rows.state, scheme(x, lane.h, _vector(lane.call(drift, lane.t, state)), b, dw, rho))
    if watched:
        lane.store((rows.start, rows.diffusion), (state, here))
    if rows.areas:
        lane.store(rows.area, b(x) @ _vector(lane.noise(rows.areas)))


def _moved_by_noise(lane: Lane, rows: Block) -> Any:
    return rows.matrix(lane.load(rows.diffusion)) @ _vector(lane.noise(rows.increments))


def rewind(lane: Lane, rows: Block) -> None:
    """Go back to the start of a coarse step, to walk it again on the fine grid."""
    start = _vector(lane.load(rows.start))
    lane.store(rows.trend, _vector(lane.load(rows.state)) - start - _moved_by_noise(lane, rows))
    lane.store(rows.state, start)


def interpolate(lane: Lane, rows: Block) -> None:
    """The Brownian interpolant: x_{k+1} = x_k + (Δx − b ΔW)/M + b ΔW_k. Here `lane.h` is 1/M."""
    x = _vector(lane.load(rows.state))
    lane.store(rows.state, x + _vector(lane.load(rows.trend)) * lane.h + _moved_by_noise(lane, rows))
    lane.store(rows.start, x)


def _step(lane: Lane, rows: Step) -> Step:
    paths = lane.load((rows.start, rows.end, rows.diffusion, rows.area))
    return Step._make((lane.t, lane.h, *paths, lane.noise(rows.exponential)))


def begin(lane: Lane, function: Function, memory: Tree, state: Tree) -> None:
    lane.store(memory, lane.call(function, lane.load(state)))


def remember(lane: Lane, function: Function, memory: Tree, step: Step) -> None:
    lane.store(memory, lane.call(function, lane.load(memory), _step(lane, step)))


def finish(lane: Lane, function: Function, value: int, memory: Tree, step: Step, smoothed: bool) -> None:
    """The payoff, made NaN where the path broke down: max(x − K, 0) or a comparison would hide that."""
    state, remembered = lane.load(step.end), [] if memory is None else [lane.load(memory)]
    result = lane.call(function, *remembered, _step(lane, step) if smoothed else state)
    for suspect in (*(x - x for x in leaves(state)), *leaves(tuple(remembered))):
        result = result.or_nan(suspect)
    lane.store(value, result)
