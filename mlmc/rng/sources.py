"""Sources of noise: the one way that random numbers reach the path loop.

A source is a kernel with its state. `kernel(state, path, row, steps, normals, exponentials)` gets the noise of some
steps, for the LANES paths that start with number `path`. A step has `normals` rows of standard normals, and then
`exponentials` rows, 0 or 1, of standard exponentials. `row` counts the rows that come before these in a sample. The
kernel leaves the addresses of the two kinds of rows in the first two words of its state.
"""

import struct
from typing import NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.compiler.control import loop, when
from mlmc.compiler.kernels import Kernel, address_of, aligned, call_kernel
from mlmc.compiler.memory import Pointer, Span
from mlmc.compiler.values import LANES, Number, Value, where
from mlmc.compiler.vmath import log_of_normal, normal_cdf

OWN = 8  #: the word of the state from which a source keeps what it likes
_HEADER, _ROOM = struct.Struct("16xq40x"), 2  # the word that holds how many rows of each kind there is room for


class Source(NamedTuple):
    kernel: Kernel
    state: Floats


def new_state(own: bytes, rows: int) -> Floats:
    """With the source's own words, and then room for this many rows of each kind."""
    state = aligned(OWN + len(own) // 8 + 2 * rows * LANES)
    state[: OWN + len(own) // 8] = np.frombuffer(_HEADER.pack(rows) + own)
    return state


def rooms(state: Pointer, words: int) -> tuple[Pointer, Pointer]:
    """For the normals, and for the exponentials."""
    normals = (state + (OWN + words)).of("double", LANES)
    return normals, normals + state.of("i64")[_ROOM]


def announce(state: Pointer, kind: int, rows: Pointer) -> None:
    state.of("i64")[kind] = rows.address


def drawn(kernel: Pointer, state: Pointer, *request: Number) -> tuple[Pointer, Pointer]:
    """Call a source from compiled code. Its rows of normals and of exponentials are valid until the next call."""
    call_kernel(kernel, state, *request)
    return Pointer(state.of("i64")[0], width=LANES), Pointer(state.of("i64")[1], width=LANES)


def given(z: Floats, rows: int) -> Source:
    """The caller's own standard normals, with a column for each sample. The caller keeps them alive."""
    return Source(_copy_given, new_state(struct.pack("qq48x", address_of(z), z.shape[1]), rows))


@Kernel
def _copy_given(state: Pointer, path: Value, row: Value, steps: Value, normals: Value, exponentials: Value) -> None:
    z, n = Pointer(state.of("i64")[OWN]), state.of("i64")[OWN + 1]
    targets = rooms(state, 8)

    def copy(target: Pointer, source: Pointer) -> None:
        with when(path + LANES <= n):
            target[0] = source[Span(path, LANES)]
        with when(path + LANES > n):  # the idle lanes repeat the last sample
            for lane in loop(LANES):
                target.of("double")[lane] = source[where(path + lane < n, path + lane, n - 1)]

    for step in loop(steps):
        first = z + (row + step * (normals + exponentials)) * n
        for k in loop(normals):
            copy(targets[0] + (step * normals + k), first + k * n)
        with when(exponentials != 0):
            copy(targets[1] + step, first + normals * n)
            targets[1][step] = -log_of_normal(normal_cdf(targets[1][step]) + 2.0**-1022)
    for kind, target in enumerate(targets):
        announce(state, kind, target)
