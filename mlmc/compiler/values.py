"""Numbers whose arithmetic writes LLVM instructions.

A function of such numbers runs once in Python, and leaves behind the text of its machine code. A `Value` is either one
number, or a vector with a number in each lane. The two mix as they would in NumPy, so one formula serves both, and
whatever depends only on the time or on parameters is worked out once for all the lanes.
"""

import contextlib
import contextvars
import operator
import struct
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import numpy as np

LANES = 16  #: paths that advance together; LLVM splits such a vector over the registers that the processor has
BITS = {"i1": 1, "i32": 32, "float": 32, "i64": 64, "double": 64}
REAL = ("float", "double")
NUMBERS = (int, float, np.integer, np.floating, np.bool_)
Number = Any  #: a `Value`, or a number of Python

_current: contextvars.ContextVar["Code"] = contextvars.ContextVar("code")


class Untraceable(Exception):
    """A function does something that vector code cannot do. The message says what, in the form "it calls f"."""


class Code:
    """The body of one function, while it is written."""

    def __init__(self) -> None:
        self.entry: list[str] = []  #: allocations on the stack, which must come first
        self.lines: list[str] = []
        self.definitions: dict[str, None] = {}  #: of the functions that it calls, in order
        self.known: dict[Hashable, Any] = {}  #: results that the next instruction may use again
        self.effort = 0  #: instructions so far, with those of the functions that it calls
        self.calls = 0  #: of subroutines
        self.data: list[Any] = [0.0]  #: parameters and tables, which are not part of the code; see `memory.stored`
        self.data_size, self.work_size = 1, 0
        self.tables: dict[bytes, int] = {}
        self.failures: list[Callable[[Any], None]] = []  #: to return k > 0 is to have number k − 1 raise its error
        self.errors: dict[Any, int] = {}  #: the numbers of the failures that are known errors
        self.decide: Callable[[Value], bool] | None = None  #: takes a side where Python branches on a value
        self.failure: Number = 0  #: for each lane, the number of the first error on the side that is being traced
        self._names = 0

    def name(self) -> str:
        self._names += 1
        return f"v{self._names}"

    def emit(self, kind: str, width: int, instruction: str, *, pure: bool = True) -> "Value":
        """A pure instruction that was already written is not written again."""
        if pure and instruction in self.known:
            found: Value = self.known[instruction]
            return found
        value = Value("%" + self.name(), kind, width)
        self.lines.append(f"{value.name} = {instruction}")
        self.effort += 1
        if pure:
            self.known[instruction] = value
        return value

    def forget(self, count: int) -> None:
        """Keep only the first results, since the later ones come from code that may not have run."""
        while len(self.known) > count:
            self.known.popitem()

    @contextlib.contextmanager
    def writing(self) -> Iterator["Code"]:
        token = _current.set(self)
        try:
            yield self
        finally:
            _current.reset(token)

    def text(self, header: str) -> str:
        return "\n".join([f"define {header} nounwind {{", *self.entry, *self.lines, "}"])


current = _current.get


def type_name(kind: str, width: int) -> str:
    return kind if width == 1 else f"<{width} x {kind}>"


def _operator(real: str | None, whole: str | None, *, reflected: bool = False) -> Callable[[Any, Any], Any]:
    def method(self: "Value", other: Any) -> Any:
        if not isinstance(other, (Value, *NUMBERS)):
            return NotImplemented
        if not isinstance(other, Value) and other == 0 and real in ("fadd", "fmul"):  # as off a matrix's diagonal
            return 0 if real == "fmul" else self.to("double") if self.kind == "i1" else self
        if not isinstance(other, Value) and other == 1 and real == "fmul" and self.kind != "i1":
            return self
        a, b = alike(other, self, logical=not real) if reflected else alike(self, other, logical=not real)
        if (instruction := real if a.kind in REAL else whole) is None:
            raise Untraceable("it uses an operator on the bits of a whole number")
        if "cmp" in instruction:
            return current().emit("i1", a.width, f"{instruction} {a}, {b.name}")
        # A multiply and an add may be fused, but only in double precision, where that moves no more than the last bit.
        return current().emit(a.kind, a.width, f"{instruction}{' contract' * (a.kind == 'double')} {a}, {b.name}")

    return method


def _refused(reason: str) -> Callable[..., Any]:
    def method(self: "Value", *arguments: Any) -> Any:
        raise Untraceable(reason)

    return method


class Value:
    """A number, or a vector of `width` numbers, that is known only when the code runs. `>>` shifts zeros in."""

    __slots__ = ("factors", "home", "is_number", "kind", "name", "width")
    __array_priority__ = 100.0  # so that NumPy's scalars leave their arithmetic with it to this class

    def __init__(self, name: str, kind: str, width: int = 1) -> None:
        self.name, self.kind, self.width = name, kind, width
        self.home: tuple[Number, int] | None = None  #: if it was read from the data: there, at the sum of these two
        self.factors: tuple[Value, Value] | None = None  #: if it is the product of a single number and a vector
        self.is_number = False  #: whether it is known not to be NaN

    def __str__(self) -> str:
        return f"{type_name(self.kind, self.width)} {self.name}"

    __add__ = __radd__ = _operator("fadd", "add")
    _product = _operator("fmul", "mul")
    __sub__, __rsub__ = _operator("fsub", "sub"), _operator("fsub", "sub", reflected=True)
    __truediv__, __rtruediv__ = _operator("fdiv", "sdiv"), _operator("fdiv", "sdiv", reflected=True)
    __and__ = __rand__ = _operator(None, "and")
    __or__ = __ror__ = _operator(None, "or")
    __xor__ = __rxor__ = _operator(None, "xor")
    __lshift__, __rshift__ = _operator(None, "shl"), _operator(None, "lshr")
    __lt__, __le__ = _operator("fcmp olt", "icmp slt"), _operator("fcmp ole", "icmp sle")
    __gt__, __ge__ = _operator("fcmp ogt", "icmp sgt"), _operator("fcmp oge", "icmp sge")
    __eq__, __ne__ = _operator("fcmp oeq", "icmp eq"), _operator("fcmp une", "icmp ne")
    __hash__ = _refused("it uses a computed number as a key")
    __index__ = _refused("it uses a computed number to index a list, to slice, or as the length of a loop")
    __float__ = __int__ = _refused("it needs a computed number as a plain one")
    __repr__ = _refused("it turns a computed number into text")

    def __mul__(self, other: Any) -> Any:
        product = self._product(other)
        if isinstance(product, Value) and product.kind == "double" and product is not self:
            single, lanes = sorted((as_value(self), as_value(other)), key=lambda x: x.width)
            product.factors = (single, lanes) if single.width < lanes.width else None
        return product

    __rmul__ = __mul__

    def __neg__(self) -> Any:
        return current().emit(self.kind, self.width, f"fneg {self}") if self.kind in REAL else 0 - self

    def __pos__(self) -> Any:
        return self + 0

    def __abs__(self) -> Any:
        return intrinsic("fabs", self)

    def __invert__(self) -> Any:
        return self ^ (True if self.kind == "i1" else -1)

    def __bool__(self) -> bool:
        if (decide := current().decide) is None:
            raise TypeError("only a traced function may branch on a value; use where or when")
        return decide(truth(self))

    @property
    def real(self) -> "Value":
        return self

    def to(self, kind: str) -> "Value":
        """The same number in another kind. Whole numbers have a sign, and reals are cut toward zero."""
        if kind == self.kind:
            return self
        wider = BITS[kind] > BITS[self.kind]
        if self.kind in REAL:
            how = ("fpext" if wider else "fptrunc") if kind in REAL else "fptosi"
        elif self.kind == "i1":
            how = "uitofp" if kind in REAL else "zext"
        else:
            how = "sitofp" if kind in REAL else "sext" if wider else "trunc"
        return current().emit(kind, self.width, f"{how} {self} to {type_name(kind, self.width)}")

    def view(self, kind: str) -> "Value":
        """The same bits, read as another kind."""
        width = self.width * BITS[self.kind] // BITS[kind]
        return current().emit(kind, width, f"bitcast {self} to {type_name(kind, width)}")

    def lane(self, index: Number) -> "Value":
        return current().emit(self.kind, 1, f"extractelement {self}, {as_value(index, 'i64')}")

    def across_lanes(self, join: Callable[[Any, Any], Any] = operator.add) -> Any:
        """By default the sum of the lanes, whose count is a power of two."""
        if (half := self.width // 2) <= 1:
            return join(self.lane(0), self.lane(1)) if half else self
        return join(self.shuffled(range(half)), self.shuffled(range(half, self.width))).across_lanes(join)

    def shuffled(self, lanes: Sequence[int], other: "Value | None" = None) -> "Value":
        """These lanes, of this vector followed by the other."""
        order = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
        return current().emit(
            self.kind, len(lanes), f"shufflevector {self}, {self if other is None else other}, {order}"
        )


class StepSize(Value):
    """The length of a step, or a Brownian increment. In a product with it, the factors that all lanes share go first.

    So (σ x)(√h z) costs one product of vectors and not three. Products in a user's model keep their order.
    """

    __slots__ = ("_plain",)

    def __init__(self, x: Value) -> None:
        super().__init__(x.name, x.kind, x.width)
        self._plain = x

    def __mul__(self, other: Any) -> Any:
        if not isinstance(other, (Value, *NUMBERS)):
            return NotImplemented
        shared, lanes = zip(*map(_factors, (self._plain, getattr(other, "_plain", other))), strict=True)
        return (shared[0] * shared[1]) * (lanes[0] * lanes[1])

    __rmul__ = __mul__


def _factors(x: Number) -> tuple[Number, Number]:
    return (x.factors or (1, x)) if isinstance(x, Value) and x.width > 1 else (x, 1)


def as_value(x: Number, kind: str = "double", width: int = 1) -> Value:
    """x in this kind, and in every lane if it is a single number."""
    if isinstance(x, Value):
        x = x.to(kind)
    elif kind in REAL:
        x = Value("0x" + struct.pack(">d", np.float32(x) if kind == "float" else x).hex(), kind)
    else:
        half = 1 << (BITS[kind] - 1)
        x = Value(str((int(x) + half) % (2 * half) - half), kind)
    if x.width >= width:
        return x  # type: ignore[no-any-return]
    return vector([x], width).shuffled([0] * width)


def vector(lanes: Sequence[Value], width: int) -> Value:
    """A vector that starts with these numbers."""
    result = Value("undef", lanes[0].kind, width)
    for index, x in enumerate(lanes):
        result = current().emit(x.kind, width, f"insertelement {result}, {x}, i32 {index}")
    return result


def alike(*numbers: Number, logical: bool = False) -> list[Value]:
    """In one kind and width. A truth value counts as 0.0 or 1.0, unless all are such and `logical` is set."""
    kinds = {x.kind for x in numbers if isinstance(x, Value)}
    width = max((x.width for x in numbers if isinstance(x, Value)), default=1)
    if logical and kinds <= {"i1"} and all(isinstance(x, Value | bool | np.bool_) for x in numbers):
        kind = "i1"
    else:
        kind = next((kind for kind in ("double", "float", "i64", "i32") if kind in kinds), "double")
    return [as_value(x, kind, width) for x in numbers]


def truth(x: Number) -> Number:
    if isinstance(x, Value):
        return x if x.kind == "i1" else x != 0
    return bool(x)


def where(condition: Number, a: Number, b: Number) -> Number:
    """a where the condition holds, and b elsewhere."""
    if not isinstance(condition, Value):
        return a if condition else b
    if a is b or not (isinstance(a, Value) or isinstance(b, Value) or a != b):
        return a
    condition = truth(condition)
    a, b = (as_value(x, x.kind, condition.width) for x in alike(a, b, logical=True))
    return current().emit(a.kind, a.width, f"select {condition}, {a}, {b}")


def lane_bits(mask: Value) -> Value:
    """A whole number whose bit k is lane k of the mask."""
    packed = current().emit(f"i{mask.width}", 1, f"bitcast {mask} to i{mask.width}")
    return current().emit("i64", 1, f"zext {packed} to i64")


def any_lane(mask: Value) -> Value:
    return mask if mask.width == 1 else lane_bits(mask) != 0


def intrinsic(name: str, *numbers: Number) -> Value:
    """One of LLVM's own functions, such as sqrt."""
    first, *_ = arguments = alike(*numbers)
    result, element = type_name(first.kind, first.width), f"{'f' if first.kind in REAL else 'i'}{BITS[first.kind]}"
    function = f"{result} @llvm.{name}.{f'v{first.width}' * (first.width > 1)}{element}"
    current().definitions[f"declare {function}({', '.join([result] * len(arguments))})"] = None
    return current().emit(first.kind, first.width, f"call {function}({', '.join(map(str, arguments))})")
