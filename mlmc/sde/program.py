"""A model and a payoff, compiled and laid out in rows for the path loop.

Each set of LANES paths (fine, coarse) has a *frame*: one block of rows for the model, or one for each asset where a
scalar model is repeated, then the payoff's value, then its memory.
"""

import itertools
from typing import Any, NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import CompileError, InputError
from mlmc.compiler.functions import Function
from mlmc.compiler.stage import Call, Stage
from mlmc.compiler.trees import Tree, describe, filled, leaves, shape_of
from mlmc.rng import factors
from mlmc.sde import bodies
from mlmc.sde.models import SDE
from mlmc.sde.payoffs import PathPayoff, Payoff, Smoothed, Step
from mlmc.sde.schemes import Scheme, euler


class Program(NamedTuple):
    """All that the path loop needs to know."""

    blocks: int
    components: int  #: of a block; they are its first rows
    drivers: int  #: Brownian motions of a block
    block_rows: int
    frame_rows: int
    rank: int  #: independent normals behind all the Brownian motions
    independent: bool  #: whether those are the Brownian motions themselves
    area: bool
    advance: Call
    finish: Call
    smooth: Call = Call()  #: takes the last step, for a payoff that is averaged over it
    start: Call = Call()
    update: Call = Call()
    bridge: Call = Call()
    rewind: Call = Call()
    interpolate: Call = Call()


class Compiled:
    """A `Program`, with the stages and arrays that go with it."""

    def __init__(self, model: SDE, payoff: Payoff, scheme: Scheme) -> None:
        blocks = len(model._blocks)
        state = None if model._repeated else shape_of(model.x0)
        drift = Function("drift", model.drift, {"t": None, "x": state}, model._blocks).returning(state)
        diffusion = Function("diffusion", model.diffusion, {"t": None, "x": state}, model._blocks)
        drivers = _drivers(diffusion.shape, state)
        motions, area = blocks * drivers, isinstance(payoff, PathPayoff) and payoff.area
        if motions == 1 and model.correlation is not None and not model._repeated:
            raise InputError("correlation needs several Brownian motions, but the diffusion has only one; leave it out")
        correlation = factors.correlation_matrix(model.correlation, motions)
        self.x0: Floats = np.array(model.x0, ndmin=1)
        self.loadings = factors.loadings(correlation)

        rows = itertools.count()
        block = bodies.Block._make(
            (
                *filled((state, state, state, diffusion.shape, state), rows),
                tuple(range(drivers)),
                tuple(range(motions, motions + drivers * area)),
            )
        )
        block_rows = next(rows)
        seen = [block.start, block.state, block.diffusion, block.area]
        if isinstance(model.x0, tuple) and model._repeated:
            seen = [tuple(row + k * block_rows for k in range(blocks)) for row in seen]
        value = blocks * block_rows
        self.stages, memory = _payoff_stages(payoff, Step._make((None, None, *seen, 2 * motions)), value)

        watched = isinstance(payoff, Smoothed) or bool(self.stages.keys() & {"update", "bridge"})
        rho = correlation[:drivers, :drivers].ravel().tolist()
        self.stages["advance"] = Stage(bodies.advance, scheme, drift, diffusion, block, watched, constants=rho)
        if isinstance(payoff, Smoothed):
            self.stages["smooth"] = Stage(bodies.advance, euler, drift, diffusion, block, watched, constants=rho)
        if "bridge" in self.stages:
            self.stages |= {"rewind": Stage(bodies.rewind, block), "interpolate": Stage(bodies.interpolate, block)}
        self.program = Program(
            blocks=blocks,
            components=len(self.x0) // blocks,
            drivers=drivers,
            block_rows=block_rows,
            frame_rows=value + 1 + len(list(leaves(memory))),
            rank=self.loadings.shape[1],
            independent=np.array_equal(correlation, np.eye(motions)),
            area=area,
            **{name: stage.call for name, stage in self.stages.items()},
        )


def _payoff_stages(payoff: Payoff, step: Step, value: int) -> tuple[dict[str, Stage], Tree]:
    """The payoff's stages, and the rows of its memory."""

    def compiled(role: str, function: Any, **arguments: Tree) -> Function:
        return Function(role, function, arguments, [payoff._parameters])

    if not isinstance(payoff, PathPayoff):
        smoothed = isinstance(payoff, Smoothed)
        finish = compiled("the payoff", payoff.finish, x=step if smoothed else step.end).returning(value)
        return {"finish": Stage(bodies.finish, finish, value, None, step, smoothed)}, ()
    start = compiled("the payoff's start", payoff.start, x0=step.end)
    memory = filled(start.shape, itertools.count(value + 1))
    stages = {"start": Stage(bodies.begin, start, memory, step.end)}
    for name, function in (("update", payoff.update), ("bridge", payoff.bridge)):
        if function is not None:
            update = compiled(f"the payoff's {name}", function, memory=memory, step=step).returning(memory)
            stages[name] = Stage(bodies.remember, update, memory, step)
    finish = compiled("the payoff's finish", payoff.finish, memory=memory, x=step.end).returning(value)
    return stages | {"finish": Stage(bodies.finish, finish, value, memory, step, False)}, memory


def _drivers(diffusion: Tree, state: Tree) -> int:
    """How many Brownian motions a diffusion of this shape has."""
    components = len(list(leaves(state)))
    if diffusion == state:
        return components
    columns = len(list(leaves(diffusion))) // components
    if columns and diffusion == filled(state, itertools.repeat((None,) * columns)):
        return columns
    raise CompileError(
        f"diffusion must return {describe(state)} like the state, or in place of each number a tuple with an entry "
        f"for every Brownian motion; it returns {describe(diffusion)}"
    )
