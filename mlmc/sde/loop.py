"""The one path loop. It advances LANES fine paths, and the coarse paths that share their noise."""

from typing import Any, NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.jit import helper, inlined, kernel
from mlmc.compiler.lanes import LANES, TILE, Pointer, add, assign, fill, offset, pointer, row
from mlmc.compiler.stage import Call, run
from mlmc.rng.generator import seeded_bank
from mlmc.samplers.moments import BLOCK, accumulate
from mlmc.sde.noise import Source, add_up, draw_noise
from mlmc.sde.program import Program

_FINE, _COARSE, _TWIN = range(3)  # the frames


class Grid(NamedTuple):
    steps: int  #: of the fine path
    h: float
    group: int  #: fine steps in a coarse step; 1 if there is no coarse path
    antithetic: bool  #: whether a twin fine path takes each group's noise in reverse


@inlined
def _on_model(width: int, p: Program, call: Call, t: float, h: float, frame: Pointer, noise: Pointer) -> None:
    for b in range(p.blocks):
        run(width, call, b, t, h, row(frame, b * p.block_rows), row(noise, b * p.drivers))


@inlined
def _on_payoff(width: int, call: Call, t: float, h: float, frame: Pointer, noise: Pointer) -> None:
    if call.code:
        run(width, call, 0, t, h, frame, noise)


@helper
def _paths(
    width: int, p: Program, grid: Grid, source: Source, x0: Pointer, work: Pointer, fine: Pointer, coarse: Pointer
) -> None:
    """`width` samples."""
    h, count, motions = grid.h, grid.group, p.blocks * p.drivers
    frames, stride = 1 if count == 1 else 3 if grid.antithetic else 2, 2 * motions + 1
    total = row(work, 3 * p.frame_rows)  # the noise of the coarse step
    pieces = row(total, stride)  # and of the fine steps within it
    taken = 0

    for index in range(frames):
        frame = row(work, index * p.frame_rows)
        for k in range(p.blocks * p.components):
            fill(width, row(frame, k // p.components * p.block_rows + k % p.components), x0[k])
        _on_payoff(width, p.start, 0.0, h, frame, total)

    for first in range(0, grid.steps, count):
        for k in range(count):
            taken = draw_noise(width, p, source, taken, h, row(pieces, k * stride))
        smoothed = p.smooth.code != 0 and first + count == grid.steps
        for i in range(motions if smoothed else 0):
            fill(width, row(pieces, (count - 1) * stride + i), 0.0)
        for index in range(frames):
            frame = row(work, index * p.frame_rows)
            if index == _COARSE:
                add_up(width, p, pieces, count, h, total)
                _on_model(width, p, p.smooth if smoothed else p.advance, first * h, count * h, frame, total)
                _on_payoff(width, p.update, first * h, count * h, frame, total)
                if p.bridge.code == 0:
                    continue
                _on_model(width, p, p.rewind, 0.0, 0.0, frame, total)
            for k in range(count):
                t, noise = (first + k) * h, row(pieces, (count - 1 - k if index == _TWIN else k) * stride)
                if index == _COARSE:
                    _on_model(width, p, p.interpolate, t, 1.0 / count, frame, noise)
                else:
                    _on_model(width, p, p.smooth if smoothed and k == count - 1 else p.advance, t, h, frame, noise)
                    _on_payoff(width, p.update, t, h, frame, noise)
                _on_payoff(width, p.bridge, t, h, frame, noise)

    for index in range(frames):
        frame = row(work, index * p.frame_rows)
        _on_payoff(width, p.finish, (grid.steps - 1) * h, h, frame, total)
        value = row(frame, p.blocks * p.block_rows)
        if index == _FINE:
            assign(width, fine, 0.5 if frames == 3 else 1.0, value)
        elif index == _TWIN:
            add(width, fine, 0.5, value)
        else:
            assign(width, coarse, 1.0, value)


@kernel
def simulate(
    p: Program,
    grid: Grid,
    x0: Floats,
    loadings: Floats,
    key: Any,
    given: Floats,
    work: Floats,
    n: int,
    fine: Floats,
    coarse: Floats,
    moments: Floats,
) -> Any:
    """n samples, from the generators seeded by `key`, or from the normals `given`, of shape (inputs, n).

    `fine` and `coarse` have room for whole sets of lanes. If `moments` is not empty, they hold only BLOCK samples, and
    are reduced into it each time they fill.
    """
    bank = seeded_bank(key)
    spare = offset(pointer(work), -(np.int64(work.ctypes.data) // 8) % 8)  # starts on a cache line
    for start in range(0, n, LANES):
        inputs, count = offset(pointer(given), start), min(LANES, n - start)
        source = Source(given.size > 0, inputs, n, count, pointer(bank), pointer(loadings), spare)
        at = start % BLOCK if moments.size else start
        outputs = offset(pointer(fine), at), offset(pointer(coarse), at)
        width = min(LANES, (n - start + TILE - 1) // TILE * TILE)
        _paths(width, p, grid, source, pointer(x0), row(spare, 1), *outputs)
        if moments.size and (at + LANES == BLOCK or start + LANES >= n):
            filled = at + count
            accumulate(moments[0], fine[:filled], coarse[:filled])
    return bank  # or numba would free it while it is still reached through a pointer


def work_memory(p: Program, grid: Grid) -> Floats:
    """A row's slack for alignment, a spare row, three frames, and the noise of a coarse step and its fine steps."""
    return np.zeros((2 + 3 * p.frame_rows + (1 + grid.group) * (2 * p.blocks * p.drivers + 1)) * LANES)
