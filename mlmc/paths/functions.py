"""A scalar function of a model or a payoff, compiled, with the values of its parameters."""

import inspect
import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from types import FunctionType
from typing import Any

import numpy as np
from numba import types

from mlmc.core import checks
from mlmc.core.checks import Floats
from mlmc.core.errors import CompileError
from mlmc.paths.source import freeze
from mlmc.paths.trees import Tree, describe, shape_of

_compiled: dict[Hashable, tuple[Any, Any]] = {}


class Function:
    """`function`, compiled for `arguments` of the given shapes. Further arguments are parameters, filled by name."""

    def __init__(
        self, role: str, function: Any, arguments: Mapping[str, Tree], parameters: Sequence[Mapping[str, Any]]
    ) -> None:
        self.role = role
        function = _as_python_function(role, function, len(arguments))
        blocks = [_parameter_values(role, function, list(arguments), block) for block in parameters]
        self.values: Floats = np.array([np.hstack([[], *block]) for block in blocks])  #: a row for each block
        self.parameter_shapes = tuple((None,) * value.size if value.ndim else None for value in blocks[0])
        argument_types = tuple(numba_type(tree) for tree in (*arguments.values(), *self.parameter_shapes))
        try:
            frozen, key = freeze(function)
            self.key = key, argument_types
            if self.key not in _compiled:
                frozen.compile(argument_types)
                _compiled[self.key] = frozen, frozen.nopython_signatures[0]
        except Exception as error:  # numba's failures share no base class
            raise CompileError(_explain(role, function, error)) from error
        self.dispatcher, self.signature = _compiled[self.key]
        self.shape = _shape_of(role, self.signature.return_type)

    def returning(self, like: Tree) -> "Function":
        if self.shape != shape_of(like):
            raise CompileError(f"{self.role} must return {describe(like)}, but it returns {describe(self.shape)}")
        return self


def numba_type(tree: Tree) -> Any:
    if not isinstance(tree, tuple):
        return types.float64
    return types.BaseTuple.from_types([numba_type(part) for part in tree], type(tree))


def _shape_of(role: str, kind: Any) -> Tree:
    if isinstance(kind, types.BaseTuple):
        return tuple(_shape_of(role, part) for part in kind)
    if not isinstance(kind, types.Float | types.Integer | types.Boolean):
        raise CompileError(f"{role} must return a real number or a tuple of them, in every branch; it returns {kind}")
    return None


def _as_python_function(role: str, function: Any, arguments: int) -> FunctionType:
    function = getattr(function, "py_func", function)
    if not isinstance(function, FunctionType) and callable(function) and arguments == 1:  # such as np.exp
        ready_made = function
        function = lambda x: ready_made(x)  # noqa: E731
    if not isinstance(function, FunctionType):
        raise CompileError(f"{role} must be a plain function, made with def or lambda; got {function!r}")
    return function


def _parameter_values(
    role: str, function: Callable[..., Any], arguments: list[str], parameters: Mapping[str, Any]
) -> list[Any]:
    declared = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    usage = f"{role} must take ({', '.join(arguments)}), and then any parameters by name"
    if len(declared) < len(arguments) or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in declared):
        raise CompileError(f"{usage}; it takes ({', '.join(str(p) for p in declared)})")
    values = []
    for parameter in declared[len(arguments) :]:
        name, value = parameter.name, parameters.get(parameter.name, parameter.default)
        if value is parameter.empty:
            raise CompileError(f"{usage}. It also takes {name!r}: give that in parameters={{{name!r}: ...}}")
        numbers = checks.array(f"{role}'s parameter {name}", value)
        values.append(numbers if np.ndim(value) else numbers[0])
    return values


def _explain(role: str, function: FunctionType, error: Exception) -> str:
    lines = [line.strip(" >") for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in ")] or [type(error).__name__]
    reason = " ".join(lines[:2]) if lines[0].endswith(":") else lines[0]
    if isinstance(error, RecursionError):
        reason = "it calls itself"
    return (
        f"numba cannot compile {role} ({function.__code__.co_filename}, line {function.__code__.co_firstlineno}): "
        f"{reason.rstrip('.')}. Use only numbers, tuples, and functions of math, NumPy or your own; a state of several "
        "components is a tuple. For any other Python, write a level function and pass it to mlmc.from_function"
    )
