"""Variables, branches, loops and subroutines of compiled code.

The body of a `for` over one of these loops runs once in Python, to write the instructions that are then repeated.
"""

import contextlib
import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from mlmc.compiler.memory import Span, Variable
from mlmc.compiler.values import Code, Number, Value, any_lane, as_value, current, intrinsic, lane_bits, type_name

UNROLLED = 8  #: a loop of a known length is written out if it is no longer than this
_INLINED = 24  # calls of subroutines in one kernel. Later ones stay calls, so that long formulas compile quickly


@contextlib.contextmanager
def when(condition: Number, *, rarely: bool = False) -> Iterator[None]:
    """The instructions within run only if the condition, a single truth value, holds."""
    code = current()
    inside, after, known = code.name(), code.name(), len(code.known)
    odds = ', !prof !{!"branch_weights", i32 1, i32 1000}' * rarely
    code.lines += [f"br {as_value(condition, 'i1')}, label %{inside}, label %{after}{odds}", f"{inside}:"]
    yield
    code.lines += [f"br label %{after}", f"{after}:"]
    code.forget(known)


def as_long_as(condition: Callable[[], Number]) -> Iterator[None]:
    code = current()
    top = code.name()
    code.lines += [f"br label %{top}", f"{top}:"]
    with when(condition()):
        yield
        code.lines += [f"br label %{top}", f"{code.name()}:"]


def loop(stop: Number, start: Number = 0, step: Number = 1) -> Iterator[Value]:
    counter = Variable(start, "i64")
    for _ in as_long_as(lambda: counter.value < stop):
        yield (index := counter.value)
        counter.value = index + step


def unrolled(count: int) -> Iterable[Number]:
    return range(count) if count <= UNROLLED else loop(count)


def spans(count: Value, width: int) -> Iterator[Span]:
    """Goes along an array in whole vectors, and then through the rest one by one. `width` is a power of two."""
    for start in loop(count & -width, step=width):
        yield Span(start, width)
    for start in loop(count, count & -width):
        yield Span(start, 1)


def lanes_of(mask: Value) -> Iterator[Value]:
    """Goes through the lanes in which the mask holds."""
    left = Variable(lane_bits(mask))
    for _ in as_long_as(lambda: left.value != 0):
        bits = left.value
        yield trailing_zeros(bits)
        left.value = bits & (bits - 1)


def mended(result: Value, wrong: Value, function: Callable[..., Number], *arguments: Value) -> Value:
    """`result`, but function(arguments) in the rare lanes where it is wrong. Those are worked out one by one."""
    code, mending = current(), Variable(result)
    effort = code.effort
    with when(any_lane(wrong), rarely=True):
        if result.width == 1:
            mending.value = function(*arguments)
        for lane in lanes_of(wrong) if result.width > 1 else ():
            right = function(*(x if x.width == 1 else x.lane(lane) for x in arguments))
            mending.value = code.emit(result.kind, result.width, f"insertelement {mending.value}, {right}, {lane}")
    code.effort = effort
    return mending.value  # type: ignore[no-any-return]


def trailing_zeros(bits: Value) -> Value:
    return intrinsic("ctpop", ~bits & (bits - 1))


def leave(status: Number) -> None:
    """Return from the kernel."""
    code = current()
    code.lines += [f"ret {as_value(status, 'i64')}", f"{code.name()}:"]


def subroutine(function: Callable[..., Value]) -> Callable[..., Any]:
    """For a pure function of doubles and addresses, whose instructions are then written only once in a process."""

    @functools.cache
    def define(types: tuple[tuple[str, int], ...]) -> tuple[str, Value, Code]:
        arguments = [Value(f"%a{k}", *each) for k, each in enumerate(types)]
        with Code().writing() as code:
            result = function(*arguments)
        code.lines.append(f"ret {result}")
        name = (
            f"{type_name(result.kind, result.width)} @{function.__name__}.{'.'.join(str(x.width) for x in arguments)}"
        )
        code.definitions[code.text(f"internal {name}({', '.join(map(str, arguments))})")] = None
        return name, result, code

    @functools.wraps(function)
    def call(*numbers: Number) -> Value:
        arguments = [x if isinstance(x, Value) and x.kind == "i64" else as_value(x) for x in numbers]
        (name, result, body), code = define(tuple((x.kind, x.width) for x in arguments)), current()
        code.definitions |= body.definitions
        instruction = f"call {name}({', '.join(map(str, arguments))})"
        if instruction not in code.known:
            code.emit(result.kind, result.width, instruction)
            code.lines[-1] += " alwaysinline" if code.calls < _INLINED else " noinline"
            code.effort, code.calls = code.effort + body.effort, code.calls + 1
        return code.emit(result.kind, result.width, instruction)

    return call
