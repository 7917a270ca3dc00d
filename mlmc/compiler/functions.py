"""A scalar function of a model or a payoff, compiled, with the values of its parameters."""

import contextlib
import inspect
import pickle
import re
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from types import BuiltinFunctionType, FunctionType
from typing import Any

import numpy as np
from numba import types

from mlmc.base.checks import Floats
from mlmc.base.errors import CompileError
from mlmc.compiler import cache
from mlmc.compiler.fingerprint import fingerprint
from mlmc.compiler.source import Frozen, Unsafe, key_of
from mlmc.compiler.trees import Tree, describe, shape_of
from mlmc.sde.payoffs import Step

_HINTS = {  # by a word in numba's message
    "Step(": f"A step has the fields {', '.join(Step._fields)}",
    "Tuple(": "A state of several components is a tuple, not an array: write out x[0], x[1], or use sum(x) and max(x)",
    "scipy": "SciPy does not compile; the normal distribution function is 0.5 * math.erfc(-x / math.sqrt(2))",
    "Cannot determine": "Dicts and objects do not compile: pass their numbers with parameters={name: value}",
    "": "Use only numbers, tuples, arrays, and functions of math, NumPy or your own",
}
_compiled: dict[Hashable, tuple[Any, Any]] = {}
_shapes: dict[Hashable, Tree] = {}


class Function:
    """`function`, for `arguments` of the given shapes. Further arguments are parameters, filled by name.

    The shape of its result is kept on disk, so it is compiled only if it is new, or if a new stage calls it.
    """

    def __init__(
        self, role: str, function: Any, arguments: Mapping[str, Tree], parameters: Sequence[Mapping[str, Any]]
    ) -> None:
        self.role = role
        self._function = function = _as_python_function(role, function, list(arguments))
        blocks = [_parameter_values(role, function, list(arguments), block) for block in parameters]
        self.values: Floats = np.array([np.hstack([[], *block]) for block in blocks])  #: a row for each block
        self.parameter_shapes = tuple((None,) * value.size if value.ndim else None for value in blocks[0])
        self._arguments = tuple(shape_of(tree) for tree in (*arguments.values(), *self.parameter_shapes))
        with self._explained():
            self._frozen = Frozen(function)
        self.key = self._frozen.key, key_of(self._arguments)
        if self.key not in _shapes:
            _shapes[self.key] = self._shape()
        self.shape = _shapes[self.key]

    def compiled(self) -> tuple[Any, Any]:
        """Numba's dispatcher, and its signature."""
        if self.key not in _compiled:
            with self._explained():
                signature = self._frozen.compile(tuple(numba_type(tree) for tree in self._arguments))
            _compiled[self.key] = self._frozen.dispatcher, signature
        return _compiled[self.key]

    def returning(self, like: Tree) -> "Function":
        if self.shape != shape_of(like):
            raise CompileError(f"{self.role} must return {describe(like)}, but it returns {describe(self.shape)}")
        return self

    def _shape(self) -> Tree:
        if stored := cache.read(fingerprint(self.key)):
            return pickle.loads(stored)
        shape = _shape_of(self.role, self.compiled()[1].return_type)
        cache.write(fingerprint(self.key), pickle.dumps(shape))
        return shape

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # numba's failures share no base class
            raise CompileError(_explain(self.role, self._function, error)) from error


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


def _as_python_function(role: str, function: Any, arguments: list[str]) -> FunctionType:
    function = getattr(function, "py_func", function)
    if isinstance(function, BuiltinFunctionType | np.ufunc) and len(arguments) == 1:  # such as np.exp
        ready_made = function
        function = lambda x: ready_made(x)  # noqa: E731
    if not isinstance(function, FunctionType):
        advice = "pass values to it with parameters={name: value}"
        if not callable(function):
            advice = f"for a constant, write lambda {', '.join(arguments)}: {function!r}"
        raise CompileError(f"{role} must be a plain function, made with def or lambda, not {function!r}; {advice}")
    return function


def _parameter_values(
    role: str, function: Callable[..., Any], arguments: list[str], parameters: Mapping[str, Any]
) -> list[Any]:
    declared = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    usage = f"{role} must take ({', '.join(arguments)}), and then any parameters by name"
    if len(declared) < len(arguments) or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in declared):
        raise CompileError(f"{usage}; it takes ({', '.join(str(p) for p in declared)})")
    if arguments[0] == "t" and declared[1].name in ("t", "time") and declared[0].name not in ("t", "time"):
        raise CompileError(f"{usage}; it takes the time second, so swap its first two arguments")
    if misplaced := [p.name for p in declared[: len(arguments)] if p.name in parameters]:
        raise CompileError(f"{usage}; it takes the parameter {misplaced[0]!r} in place of one of those")
    values = []
    for parameter in declared[len(arguments) :]:
        name, value = parameter.name, parameters.get(parameter.name, parameter.default)
        if value is parameter.empty:
            raise CompileError(f"{usage}. It also takes {name!r}: give that in parameters={{{name!r}: ...}}")
        values.append(_numbers(f"{role}'s parameter {name}", value))
    return values


def _numbers(name: str, value: Any) -> Any:
    try:
        numbers = np.asarray(value)
    except ValueError:  # rows of unequal length
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 1 or numbers.size == 0 or np.isnan(numbers).any():
        raise CompileError(f"{name} must be a number or a sequence of numbers; got {value!r}")
    return numbers.astype(float)


def _explain(role: str, function: FunctionType, error: Exception) -> str:
    where = f"numba cannot compile {role} ({function.__code__.co_filename}, line {function.__code__.co_firstlineno})"
    if isinstance(error, Unsafe):
        return f"{where}: {error}"
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    text = re.sub(r"Function\(<(?:built-in function|function|ufunc) '?(\w+)[^)]*\)", r"\1", text)
    lines = [line.strip(" >") for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in ")] or [type(error).__name__]
    reason = (" ".join(lines[:2]) if lines[0].endswith(":") else lines[0]).rstrip(".")
    hint = next(hint for word, hint in _HINTS.items() if word in reason)
    return f"{where}: {reason}. {hint}. For any other Python, write a level function and pass it to mlmc.from_function"
