"""Where compiled code keeps numbers: variables, arrays, a kernel's own data, and its working memory."""

import math
from typing import Any, NamedTuple

import numpy as np

from mlmc.compiler.internals import pointer_type
from mlmc.compiler.values import BITS, LANES, Number, Value, as_value, current, type_name, vector


class Variable:
    """A value that may change in a loop or a branch. LLVM keeps it in registers."""

    def __init__(self, initial: Number, kind: str = "double", width: int = 1) -> None:
        if isinstance(initial, Value):
            kind, width = initial.kind, max(initial.width, width)
        self._kind, self._width, name = kind, width, "%" + current().name()
        current().entry.append(f"{name} = alloca {type_name(kind, width)}")
        self._place = f"{pointer_type(type_name(kind, width))} {name}"
        self.value = initial

    @property
    def value(self) -> Any:
        instruction = f"load {type_name(self._kind, self._width)}, {self._place}"
        return current().emit(self._kind, self._width, instruction, pure=False)

    @value.setter
    def value(self, x: Number) -> None:
        current().lines.append(f"store {as_value(x, self._kind, self._width)}, {self._place}")


class Span(NamedTuple):
    """An index for `width` neighbouring elements."""

    start: Number
    width: int


class Pointer:
    """An array, whose elements may be vectors. An index is a number, a `Span`, or a vector with one for each lane."""

    def __init__(self, address: Value, kind: str = "double", width: int = 1, *, constant: bool = False) -> None:
        self.address, self.kind, self.width, self._constant = address, kind, width, constant

    def __add__(self, count: Number) -> "Pointer":
        address = self.address + (count.to("i64") if isinstance(count, Value) else count) * self._bytes
        return Pointer(address, self.kind, self.width, constant=self._constant)

    def of(self, kind: str, width: int = 1) -> "Pointer":
        """The same memory, with other elements."""
        return Pointer(self.address, kind, width, constant=self._constant)

    def aligned(self) -> "Pointer":
        """Moved on to the start of a cache line, by 8 doubles at most."""
        return Pointer((self.address + 63) & -64, self.kind, self.width)

    def __getitem__(self, index: Number) -> Any:
        if isinstance(index, Value) and index.width > 1:
            return vector([self[index.lane(k)] for k in range(index.width)], index.width)
        width, place = self._place(index)
        instruction = f"load {type_name(self.kind, width)}, {place}{', !invariant.load !{}' * self._constant}"
        return current().emit(self.kind, width, instruction, pure=self._constant)

    def __setitem__(self, index: Number, x: Number) -> None:
        width, place = self._place(index)
        current().lines.append(f"store {as_value(x, self.kind, width)}, {place}")

    def pairs(self, index: Value) -> tuple[Value, Value]:
        """The elements at `index` and after it. A lane reads both at once."""
        if index.width == 1:
            return self[index], self[index + 1]
        parts = [self[Span(index.lane(k), 2)] for k in range(index.width)]
        while len(parts) > 1:
            parts = [a.shuffled(range(2 * a.width), b) for a, b in zip(parts[::2], parts[1::2], strict=True)]
        return parts[0].shuffled(range(0, 2 * index.width, 2)), parts[0].shuffled(range(1, 2 * index.width, 2))

    @property
    def _bytes(self) -> int:
        return BITS[self.kind] // 8 * self.width

    def _place(self, index: Number) -> tuple[int, str]:
        start, width = index if isinstance(index, Span) else (index, self.width)
        kind = pointer_type(type_name(self.kind, width))
        place = current().emit(kind, 1, f"inttoptr {(self + start).address} to {kind}")
        return width, f"{place}, align {BITS[self.kind] // 8}"


def data() -> Pointer:
    """The kernel's parameters and tables. They can change without a new compilation."""
    return Pointer(Value("%data", "i64"), constant=True)


def stored(numbers: Any) -> int:
    """Add numbers to the data, and give the place of the first."""
    code, flat = current(), np.array(numbers, dtype=float).ravel()
    code.data.append(flat)
    code.data_size += flat.size
    return code.data_size - flat.size


def table(numbers: Any) -> int:
    """The same, for numbers that never change, so that equal tables share a place."""
    code, key = current(), np.asarray(numbers, dtype=float).tobytes()
    if key not in code.tables:
        code.tables[key] = stored(numbers)
    return code.tables[key]


def reserved(count: int, width: int = LANES) -> Pointer:
    """Working memory of this call of the kernel, for so many vectors."""
    code = current()
    start, code.work_size = code.work_size, code.work_size + LANES * math.ceil(count * width / LANES)
    return (Pointer(Value("%work", "i64")) + start).of("double", width)


def on_stack(count: int) -> Pointer:
    """A few doubles, for a kernel that others call, and which therefore has no working memory."""
    code, kind = current(), f"[{count} x double]"
    code.entry.append(f"%{(name := code.name())} = alloca {kind}")
    return Pointer(code.emit("i64", 1, f"ptrtoint {pointer_type(kind)} %{name} to i64"))
