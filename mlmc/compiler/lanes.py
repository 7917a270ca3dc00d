"""Rows of lanes: the memory that the path loop works on.

LANES paths advance together. Each quantity is a row of LANES numbers, and every operation is a loop along rows with no
branch or library call in it, which LLVM turns into vector instructions. Rows are reached through bare pointers, since a
view of an array would cost as much as the loop.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mlmc.compiler.jit import helper, inlined

LANES = 256
TILE = 64  # a last, short set of paths uses only the first `width` lanes, a whole number of tiles
Pointer = Any


@intrinsic  # type: ignore[untyped-decorator]
def pointer(typing: Any, array: Any) -> Any:
    """The first element of a contiguous array. The caller keeps the array alive."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(array)(context, builder, args[0]).data

    return types.CPointer(array.dtype)(array), generate


@intrinsic  # type: ignore[untyped-decorator]
def offset(typing: Any, base: Any, count: Any) -> Any:
    """The pointer `count` numbers further on."""
    return base(base, types.intp), lambda context, builder, signature, args: builder.gep(args[0], [args[1]])


@intrinsic  # type: ignore[untyped-decorator]
def nan_lanes(typing: Any, tile: Any) -> Any:
    """A word with a bit for each lane of a tile, set where that holds NaN. So rare cases can be marked, and found."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.VectorType(ir.DoubleType(), TILE)
        values = builder.load(builder.bitcast(args[0], kind.as_pointer()), align=8)
        return builder.bitcast(builder.fcmp_unordered("uno", values, values), ir.IntType(TILE))

    return types.uint64(tile), generate


@intrinsic  # type: ignore[untyped-decorator]
def _trailing_zeros(typing: Any, lanes: Any) -> Any:
    return types.int64(lanes), lambda context, builder, signature, args: builder.cttz(args[0], ir.IntType(1)(0))


@inlined
def next_lane(lanes: Any) -> tuple[int, Any]:
    """The first lane that is set in such a word, and the word without it."""
    return _trailing_zeros(lanes), lanes & (lanes - np.uint64(1))


@inlined
def row(base: Pointer, index: int) -> Pointer:
    return offset(base, index * LANES)


@helper
def fill(width: int, target: Pointer, value: float) -> None:
    for i in range(width):
        target[i] = value


@helper
def assign(width: int, target: Pointer, factor: float, source: Pointer) -> None:
    for i in range(width):
        target[i] = factor * source[i]


@helper
def add(width: int, target: Pointer, factor: float, source: Pointer) -> None:
    for i in range(width):
        target[i] += factor * source[i]


@helper
def assign_sum(width: int, target: Pointer, first: Pointer, second: Pointer) -> None:
    for i in range(width):
        target[i] = first[i] + second[i]
