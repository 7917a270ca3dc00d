"""A function of a model or a payoff, as compiled code calls it: traced into vector code, or else lane by lane.

A state of several components is a tuple, and so is a parameter that is a sequence. A function that fails with tuples
is tried with arrays, so that it may also write -x or x.sum().
"""

import contextlib
import inspect
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from types import BuiltinFunctionType, FunctionType
from typing import Any

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import CompileError, PerformanceWarning
from mlmc.compiler.control import lanes_of, leave, when
from mlmc.compiler.internals import VersionError
from mlmc.compiler.kernels import call, stored_address
from mlmc.compiler.library import Array, Vector
from mlmc.compiler.memory import reserved
from mlmc.compiler.source import Unsafe, traceable
from mlmc.compiler.tracing import ShapeChanges, fail_with, stop_on, traced
from mlmc.compiler.trees import Tree, describe, filled, leaves, mapped, size
from mlmc.compiler.values import LANES, NUMBERS, Code, Number, Untraceable, Value, as_value, current, where

_ADVICE = "For any other Python, write a level function and pass it to mlmc.from_function"
_warned: set[Any] = set()


class Function:
    """`function`, for `arguments` of the given forms. Further arguments are parameters, which are filled by name.

    `accepts` says whether a result has a form that will do, and `wanted` describes such a form.
    """

    def __init__(
        self,
        role: str,
        function: Any,
        arguments: Mapping[str, Tree],
        parameters: Mapping[str, Any],
        wanted: str = "",
        accepts: Callable[[Tree], bool] = lambda result: True,
    ) -> None:
        self.role, self.arity = role, len(arguments)
        self._function = function = python_function(role, function, list(arguments))
        self.parameters = _parameter_values(role, function, list(arguments), parameters)
        self._scalar: Any = None
        self._wanted, self._accepts = wanted, accepts
        forms = (*arguments.values(), *(form_of(value) for value in self.parameters.values()))
        try:
            self.result: Tree = self._first_that_works(self._trace, forms)  #: a tree of the form that it returns
        except (CompileError, VersionError):
            raise
        except ShapeChanges as error:
            raise CompileError(f"{role} must return the same count of real numbers in every branch; {error}") from None
        except Unsafe as error:
            raise CompileError(f"cannot compile {self._name}: {error}") from None
        except Exception as error:
            if isinstance(error, IndexError) and "out of" in str(error):  # a fixed index, as wrong in scalar code
                raise CompileError(f"cannot compile {self._name}, because {cause(error)}") from None
            self.result = self._fall_back(forms, cause(error))

    def __call__(self, *arguments: Tree, lanes: Number = True) -> Tree:
        """The arguments, and then the parameters. Only in the given lanes does it matter what the function does."""
        arguments = tuple(map(_with_arrays, arguments)) if self._arrays else arguments
        if self._scalar:
            return self._call_scalar(arguments, lanes)
        result, failure, _ = self._traced(arguments)
        if current().decide:  # a scheme calls it, and answers for it
            fail_with(failure)
        else:
            stop_on(where(lanes, failure, 0))
        return mapped(lambda x: x.to("double") if isinstance(x, Value) else float(x) or 0, result)

    @property
    def _name(self) -> str:
        return f"{self.role} ({self._function.__code__.co_filename}, line {self._function.__code__.co_firstlineno})"

    def _first_that_works(self, attempt: Callable[[tuple[Tree, ...]], Tree], forms: tuple[Tree, ...]) -> Tree:
        errors = []
        for self._arrays in (False, True) if any(isinstance(form, tuple) for form in forms) else (False,):
            try:
                result = attempt(tuple(map(_with_arrays, forms)) if self._arrays else forms)
            except Exception as error:
                errors.append(error)
                continue
            if self._accepts(result):
                return result
            errors.append(CompileError(f"{self.role} must return {self._wanted}, but it returns {describe(result)}"))
        raise errors[0] if isinstance(errors[0], CompileError | Untraceable) else errors[-1]

    def _trace(self, forms: tuple[Tree, ...]) -> Tree:
        self._run = traceable(self._function)
        with Code().writing() as code:
            result = self._traced(mapped(lambda _: Value("%" + code.name(), "double", LANES), forms)).result
        if odd := [x for x in leaves(result) if not isinstance(x, (Value, *NUMBERS))]:
            raise CompileError(
                f"{self.role} must return a real number, or a tuple or array of them; "
                f"it returns {'nothing' if odd[0] is None else type(odd[0]).__name__}"
            )
        return mapped(lambda _: None, result)

    def _traced(self, arguments: tuple[Tree, ...]) -> Any:
        count, names = self._function.__code__.co_argcount, list(self.parameters)
        keywords = names[len(names) - (len(arguments) - count) :]

        def run() -> Tree:
            fresh = mapped(lambda x: x, arguments)  # since the function may change an array
            return _tidied(self._run(*fresh[:count], **dict(zip(keywords, fresh[count:], strict=True))))

        with np.errstate(all="ignore"):
            return traced(run)

    def _fall_back(self, forms: tuple[Tree, ...], reason: str) -> Tree:
        from mlmc.compiler.scalar import scalar  # it imports numba, which is slow

        def attempt(arguments: tuple[Tree, ...]) -> Tree:
            self._scalar = scalar(self._function, arguments)
            return self._scalar.result

        with self._explained(reason):
            result = self._first_that_works(attempt, forms)
        if self._function.__code__ not in _warned:
            _warned.add(self._function.__code__)
            message = f"{self.role} runs one path at a time, and so more slowly, because {reason}"
            code = self._function.__code__
            warnings.warn_explicit(message, PerformanceWarning, code.co_filename, code.co_firstlineno)
        return result

    @contextlib.contextmanager
    def _explained(self, reason: str) -> Iterator[None]:
        try:
            yield
        except (CompileError, VersionError):
            raise
        except Exception as error:  # numba's failures share no base class
            raise CompileError(
                f"numba cannot compile {self._name}, which needs scalar code because {reason}. "
                f"{_reason(error)}. {_ADVICE}"
            ) from error

    def _call_scalar(self, arguments: tuple[Tree, ...], lanes: Number) -> Tree:
        code, scalar, numbers = current(), self._scalar, list(leaves(arguments))
        start, inputs, outputs = code.work_size, reserved(len(numbers), 1), reserved(size(self.result), 1)
        width = lanes.width if isinstance(lanes, Value) else LANES
        given, results = reserved(len(numbers), width), reserved(size(self.result), width)
        code.failures.append(lambda work: scalar.raise_again(work[start:]))
        varying = [k for k, x in enumerate(numbers) if isinstance(x, Value) and x.width > 1]
        for k, x in enumerate(numbers):
            (given if k in varying else inputs)[k] = x
        for lane in lanes_of(as_value(lanes, "i1", width)):
            for k in varying:
                inputs[k] = (given + k).of("double")[lane]
            with when(call(stored_address(scalar.address), inputs, outputs) != 0, rarely=True):
                leave(len(code.failures))
            for k in range(size(self.result)):
                (results + k).of("double")[lane] = outputs[k]
        return filled(self.result, (results[k] for k in range(size(self.result))))


def form_of(numbers: Any) -> Tree:
    """A sequence is a tuple, and a matrix an array."""
    if np.ndim(numbers) < 2:
        return Vector([None] * len(numbers)) if np.ndim(numbers) else None
    return np.full(np.shape(numbers), None).view(Array)


def cause(error: Exception) -> str:
    """Why a function could not be traced, as a clause."""
    if isinstance(error, RecursionError):
        return "it calls itself"
    return str(error) if isinstance(error, Untraceable) else f"it raises {type(error).__name__} ({error})"


def python_function(role: str, function: Any, arguments: list[str]) -> FunctionType:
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


def _tidied(result: Any) -> Tree:
    """A list is taken as a tuple, and every tuple may be indexed by a traced number."""
    if isinstance(result, tuple | list):
        return getattr(type(result), "_make", Vector)([_tidied(part) for part in result])
    return result


def _with_arrays(tree: Tree) -> Tree:
    if hasattr(tree, "_make"):
        return tree._make(map(_with_arrays, tree))
    if isinstance(tree, tuple):
        parts = Vector(map(_with_arrays, tree))
        is_even = len({np.shape(part) if isinstance(part, Array) else type(part) is Vector for part in parts}) == 1
        return np.array(parts, dtype=object).view(Array) if is_even and not isinstance(parts[0], tuple) else parts
    return tree


def _parameter_values(
    role: str, function: Callable[..., Any], arguments: list[str], parameters: Mapping[str, Any]
) -> dict[str, Floats]:
    declared = list(inspect.signature(function, follow_wrapped=False).parameters.values())
    usage = f"{role} must take ({', '.join(arguments)}), and then any parameters by name"
    if len(declared) < len(arguments) or any(p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in declared):
        raise CompileError(f"{usage}; it takes ({', '.join(str(p) for p in declared)})")
    if arguments[0] == "t" and declared[1].name in ("t", "time") and declared[0].name not in ("t", "time"):
        raise CompileError(f"{usage}; it takes the time second, so swap its first two arguments")
    if misplaced := [p.name for p in declared[: len(arguments)] if p.name in parameters]:
        raise CompileError(f"{usage}; it takes the parameter {misplaced[0]!r} in place of one of those")
    values = {}
    for parameter in declared[len(arguments) :]:
        name, value = parameter.name, parameters.get(parameter.name, parameter.default)
        if value is parameter.empty:
            raise CompileError(f"{usage}. It also takes {name!r}: give that in parameters={{{name!r}: ...}}")
        values[name] = as_numbers(f"{role}'s parameter {name}", value)
    return values


def as_numbers(name: str, value: Any) -> Floats:
    try:
        numbers = np.asarray(value)
    except ValueError:  # rows of unequal length
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "biuf" or numbers.ndim > 2 or numbers.size == 0 or np.isnan(numbers).any():
        raise CompileError(f"{name} must be a number, or a sequence or matrix of numbers; got {value!r}")
    return numbers.astype(float)


def _reason(error: Exception) -> str:
    """The first sentence of numba's message."""
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    text = re.sub(r"Function\(<(?:built-in function|function|ufunc) '?(\w+)[^)]*\)", r"\1", text)
    lines = [line.strip(" >") for line in text.splitlines()]
    lines = [line for line in lines if line and not line.startswith("Failed in ")] or [type(error).__name__]
    reason = (" ".join(lines[:2]) if lines[0].endswith(":") else lines[0]).rstrip(".")
    return f"But {reason}" if isinstance(error, Unsafe) else f"Numba says: {reason}"
