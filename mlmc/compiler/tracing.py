"""Python's branches as vector code.

Lanes may disagree on an `if`. So a function is run once for each way through its branches, and the results are merged
lane by lane. A side that is long is skipped where no lane takes it. A side that raises marks its lanes as failed.
"""

import copy
import dis
import itertools
import re
from collections.abc import Callable
from typing import Any, NamedTuple

from mlmc.compiler.control import leave, when
from mlmc.compiler.memory import Variable
from mlmc.compiler.trees import Tree, describe, filled, leaves, mapped, shape_of
from mlmc.compiler.values import NUMBERS, Number, Untraceable, Value, any_lane, current, where

MAX_WAYS, _MAX_DEPTH = 128, 100
_LONG = 40  # instructions, beside which a mispredicted jump is cheap


class ShapeChanges(Untraceable):
    """A function's branches return different things."""


class Outcome(NamedTuple):
    result: Tree
    failure: Number  #: in each lane 0, or the number of the error that was raised there
    returns: bool = True  #: false if every lane raised


class _Fork(BaseException):
    """Stops a run at a branch on which no side has been taken yet."""


def traced(run: Callable[[], Tree]) -> Outcome:
    """What `run` returns on the way that each lane takes. It must start afresh each time that it is called."""
    code, ways = current(), itertools.count(2)

    def explore(taken: dict[str, bool]) -> Outcome:
        def decide(condition: Value) -> bool:
            if condition.name not in taken:
                raise _Fork(condition)
            return taken[condition.name]

        code.decide, code.failure = decide, 0
        try:
            return Outcome(run(), code.failure)
        except _Fork as fork:
            (condition,) = fork.args
        except Exception as error:
            if not (taken and _is_meant(error)):
                raise
            fail(True, error)
            return Outcome(None, code.failure, returns=False)
        if next(ways) > MAX_WAYS or len(taken) == _MAX_DEPTH:
            raise Untraceable(f"it loops on a computed condition, or has over {MAX_WAYS} ways through its branches")
        yes = _skippable(condition, lambda: explore(taken | {condition.name: True}))
        no = _skippable(~condition, lambda: explore(taken | {condition.name: False}))
        return _merged(condition, yes, no)

    outer = code.decide, code.failure
    try:
        outcome = explore({})
    finally:
        code.decide, code.failure = outer
    if not outcome.returns:
        raise Untraceable("it raises an error in every branch")
    return outcome


def fail(condition: Number, error: Exception) -> None:
    """Within a traced function, raise the error in the lanes where the condition holds."""
    code, key = current(), (type(error), str(error))
    if key not in code.errors:
        kept = copy.copy(error)  # without its traceback, which holds the whole trace

        def throw(work: Any) -> None:
            raise copy.copy(kept)

        code.failures.append(throw)
        code.errors[key] = len(code.failures)
    fail_with(where(condition, code.errors[key], 0))


def fail_with(failure: Number) -> None:
    """The first error in a lane is the one that counts."""
    code = current()
    code.failure = where(code.failure == 0, failure, code.failure)


def stop_on(failure: Number) -> None:
    """Leave the kernel if a lane has failed."""
    if isinstance(failure, Value):
        for number in current().errors.values():
            with when(any_lane(failure == number), rarely=True):
                leave(number)


def _is_meant(error: Exception) -> bool:
    """Whether the function would raise this with plain numbers too, as it does at its own `raise` or `assert`."""
    last: Any = error.__traceback__
    while last.tb_next:
        last = last.tb_next
    is_raise = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
    is_own = is_raise and "__traced__" in last.tb_frame.f_globals
    return isinstance(error, UnboundLocalError) or (is_own and not re.search(r"%[va]\d", str(error)))


def _skippable(mask: Value, explore: Callable[[], Outcome]) -> Outcome:
    code = current()
    start, known, effort = len(code.lines), len(code.known), code.effort
    outcome = explore()
    if code.effort - effort < _LONG:
        return outcome
    side, code.lines[start:] = code.lines[start:], []
    code.forget(known)
    parts = outcome.result, outcome.failure
    kept = [Variable(0, x.kind, x.width) if isinstance(x, Value) else x for x in leaves(parts)]
    with when(any_lane(mask)):
        code.lines += side
        for variable, x in zip(kept, leaves(parts), strict=True):
            if isinstance(x, Value):
                variable.value = x
    result, failure = mapped(lambda x: x.value if isinstance(x, Variable) else x, filled(parts, kept))
    return Outcome(result, failure, outcome.returns)


def _merged(condition: Value, yes: Outcome, no: Outcome) -> Outcome:
    failure = where(condition, yes.failure, no.failure)
    if not (yes.returns and no.returns):
        return (yes if yes.returns else no)._replace(failure=failure)
    if shape_of(yes.result) != shape_of(no.result):
        raise ShapeChanges(f"it returns {describe(yes.result)} in one branch, and {describe(no.result)} in another")
    pairs = list(zip(leaves(yes.result), leaves(no.result), strict=True))
    if odd := [x for a, b in pairs if a is not b for x in (a, b) if not isinstance(x, (Value, *NUMBERS))]:
        raise ShapeChanges(f"one of its branches returns {'nothing' if odd[0] is None else type(odd[0]).__name__}")
    return Outcome(filled(yes.result, (where(condition, a, b) for a, b in pairs)), failure)
