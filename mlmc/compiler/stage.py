"""Stages: the one way that a model, a scheme or a payoff enters the path loop.

A stage is a small loop over the lanes of a frame. Its body is ordinary Python that is run once, on `Value`s that emit
LLVM instructions, so that components are unrolled and the user's functions inlined. The path loop calls the result
through a pointer, once for LANES paths. So that loop is compiled once for all, and a new model compiles only its own
formulas, which are then kept on disk.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mlmc.compiler.functions import Function, numba_type
from mlmc.compiler.jit import helper
from mlmc.compiler.lanes import LANES, TILE
from mlmc.compiler.machine_code import MachineCode
from mlmc.compiler.trees import Tree, filled, leaves, mapped

_POINTER = types.CPointer(types.float64)
# t, h, parameters, frame, noise and width
_SIGNATURE = types.none(types.float64, types.float64, _POINTER, _POINTER, _POINTER, types.intp)
_loops: dict[Hashable, MachineCode] = {}


@dataclass(frozen=True, eq=False)
class Value:
    """A number in one lane. Products with a literal zero emit nothing, so a diagonal matrix costs only its diagonal."""

    builder: Any
    code: Any

    def _emit(self, instruction: str, other: Any) -> Any:
        if isinstance(other, np.ndarray):
            return NotImplemented
        code = other.code if isinstance(other, Value) else ir.DoubleType()(float(other))
        return Value(self.builder, getattr(self.builder, instruction)(self.code, code, flags=["contract"]))

    def __add__(self, other: Any) -> Any:
        return self if _is_zero(other) else self._emit("fadd", other)

    def __sub__(self, other: Any) -> Any:
        return self._emit("fsub", other)

    def __mul__(self, other: Any) -> Any:
        return 0 if _is_zero(other) else self._emit("fmul", other)

    __radd__, __rmul__ = __add__, __mul__

    def or_nan(self, other: "Value") -> "Value":
        """NaN if `other` is."""
        is_nan = self.builder.fcmp_unordered("uno", other.code, other.code)
        return Value(self.builder, self.builder.select(is_nan, other.code, self.code))


def _is_zero(value: Any) -> bool:
    return isinstance(value, int | float) and value == 0


class Lane:
    """What the body of a stage works with. Places are row numbers, or trees of them."""

    def __init__(self, context: Any, builder: Any, args: Any, stage: "Stage") -> None:
        self._context, self._builder, self._frame, self._noise = context, builder, args[3], args[4]
        self.t, self.h = Value(builder, args[0]), Value(builder, args[1])
        self.index: Any = None
        numbers = (Value(builder, builder.load(builder.gep(args[2], [ir.IntType(64)(k)]))) for k in range(stage.width))
        self._parameters = {function: filled(function.parameter_shapes, numbers) for function in stage.functions}
        self.constants = list(numbers)

    def load(self, place: Tree) -> Tree:
        return mapped(lambda row: self._read(self._frame, row), place)

    def noise(self, place: Tree) -> Tree:
        return mapped(lambda row: self._read(self._noise, row), place)

    def store(self, place: Tree, values: Any) -> None:
        for row, value in zip(leaves(place), values if isinstance(values, np.ndarray) else leaves(values), strict=True):
            self._builder.store(value.code, self._address(self._frame, row))

    def call(self, function: Function, *arguments: Tree) -> Tree:
        packed = [self._pack(tree) for tree in (*arguments, *self._parameters[function])]
        dispatcher, signature = function.compiled()
        result = self._context.get_function(numba.typeof(dispatcher), signature)(self._builder, packed)
        return filled(function.shape, self._unpack(result, signature.return_type))

    def _address(self, base: Any, row: int) -> Any:
        return self._builder.gep(base, [self._builder.add(self.index, self.index.type(row * LANES))], inbounds=True)

    def _read(self, base: Any, row: int) -> Value:
        return Value(self._builder, self._builder.load(self._address(base, row)))

    def _pack(self, tree: Tree) -> Any:
        if isinstance(tree, tuple):
            return self._context.make_tuple(self._builder, numba_type(tree), [self._pack(part) for part in tree])
        return tree.code

    def _unpack(self, code: Any, kind: Any) -> Iterator[Value]:
        if isinstance(kind, types.BaseTuple):
            for index, part in enumerate(kind):
                yield from self._unpack(self._builder.extract_value(code, index), part)
        else:
            yield Value(self._builder, self._context.cast(self._builder, code, kind, types.float64))


class Call(NamedTuple):
    """A stage as the path loop sees it. It is valid while the `Stage` lives."""

    code: int = 0  #: the address of the machine code; 0 if there is no such stage
    parameters: int = 0  #: the address of its parameters, a set for each block
    stride: int = 0  #: bytes from one set to the next


class Stage:
    """The loop over `body(lane, *arguments)`. Parameters and `constants` stay run-time values, and need no new code."""

    def __init__(self, body: Callable[..., None], *arguments: Hashable, constants: Sequence[float] = ()) -> None:
        self.functions = [argument for argument in arguments if isinstance(argument, Function)]
        tables = [function.values for function in self.functions] or [np.empty((1, 0))]
        self._values = np.ascontiguousarray(np.hstack([*tables, np.tile(constants, (len(tables[0]), 1))]))
        self.width = self._values.shape[1]
        key = (
            body,
            self.width,
            *(argument.key if isinstance(argument, Function) else argument for argument in arguments),
        )
        if key not in _loops:
            _loops[key] = MachineCode(key, lambda: self._compile(body, arguments))
        self.loop = _loops[key]
        self.call = Call(self.loop.address, self._values.ctypes.data, 8 * self.width if len(self._values) > 1 else 0)

    def _compile(self, body: Callable[..., None], arguments: tuple[Hashable, ...]) -> Any:
        for each in self.functions:
            each.compiled()

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            lane = Lane(context, builder, args, self)
            zero, size = args[5].type(0), args[5].type(TILE)
            with (
                cgutils.for_range_slice(builder, zero, args[5], size) as (tile, _),
                cgutils.for_range(builder, size) as loop,
            ):
                lane.index = builder.add(tile, loop.index, flags=["nuw", "nsw"])
                body(lane, *arguments)
            return context.get_dummy_value()

        over_lanes = intrinsic(lambda typing, t, h, p, frame, noise, width: (_SIGNATURE, generate))
        function: Any = helper(lambda t, h, p, frame, noise, width: over_lanes(t, h, p, frame, noise, width))
        return function.get_compile_result(_SIGNATURE)


@intrinsic  # type: ignore[untyped-decorator]
def run(typing: Any, width: Any, call: Any, block: Any, t: Any, h: Any, frame: Any, noise: Any) -> Any:
    """Run a stage on a frame, with one block's parameters. What it raises is passed on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        lanes, *args = args
        code, parameters, stride = cgutils.unpack_tuple(builder, args[0])
        parameters = builder.inttoptr(builder.add(parameters, builder.mul(stride, args[1])), args[4].type)
        convention, values = context.call_conv, [*args[2:4], parameters, *args[4:], lanes]
        function = builder.inttoptr(code, convention.get_function_type(types.none, _SIGNATURE.args).as_pointer())
        status, _ = convention.call_function(builder, function, types.none, _SIGNATURE.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return context.get_dummy_value()

    return types.none(types.intp, call, types.int64, types.float64, types.float64, _POINTER, _POINTER), generate
