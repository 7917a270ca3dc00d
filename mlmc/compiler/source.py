"""Copies of users' functions in which every name that they read is replaced: for tracing, or for numba."""

import builtins
import dis
import functools
import operator
import random
import sys
from collections.abc import Callable, Mapping
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from mlmc.compiler import library
from mlmc.compiler.library import Array, Vector
from mlmc.compiler.tracing import ShapeChanges, fail_with, traced
from mlmc.compiler.trees import leaves, mapped, shape_of
from mlmc.compiler.values import NUMBERS, Untraceable, Value, current

_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_PLAIN = (*NUMBERS, str, complex, range, slice, type(None), type(...), np.dtype)
_UNTRACEABLE = {
    "PUSH_EXC_INFO": "it has a try or with statement",
    "SETUP_FINALLY": "it has a try statement",
    "STORE_GLOBAL": "it sets a global variable",
    "STORE_ATTR": "it sets an attribute",
}


class Unsafe(Exception):
    """It could be compiled, but would give a wrong answer."""


class Reads(NamedTuple):
    """What some code, and the functions within it, may read and do."""

    names: frozenset[str]
    attributes: frozenset[str]
    operations: frozenset[str]


@functools.lru_cache(maxsize=1024)
def reads(code: CodeType) -> Reads:
    instructions = list(dis.get_instructions(code))
    named = [each for each in instructions if each.opcode in dis.hasname]
    found = Reads(
        frozenset(each.argval for each in named if each.opname.endswith(("GLOBAL", "NAME"))),
        frozenset(each.argval for each in named if not each.opname.endswith(("GLOBAL", "NAME"))),
        frozenset(each.opname for each in instructions),
    )
    for inner in (reads(constant) for constant in code.co_consts if isinstance(constant, CodeType)):
        found = Reads(*map(operator.or_, found, inner))
    return found


def copied(function: FunctionType, replace: Callable[[Any, str], Any], code: CodeType | None = None) -> FunctionType:
    """With replace(value, name) for each global, built-in and closure variable that the function reads."""
    visible = vars(builtins) | function.__globals__
    scope = {name: replace(visible[name], name) for name in sorted(reads(function.__code__).names) if name in visible}
    enclosed = zip(function.__closure__ or (), function.__code__.co_freevars, strict=True)
    cells = tuple(CellType(replace(cell.cell_contents, name)) for cell, name in enclosed)
    scope |= {"__name__": "__main__", "__builtins__": vars(builtins) | {"__import__": _import}, "__traced__": True}
    copy = FunctionType(code or function.__code__, scope, function.__name__, function.__defaults__, cells)
    copy.__kwdefaults__ = function.__kwdefaults__
    return copy


def refuse_randomness(value: Any) -> None:
    is_module = isinstance(value, ModuleType) and value.__name__ in ("random", "numpy.random")
    if is_module or isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
        raise Unsafe("it draws random numbers of its own, which neither the seed nor the coarse path would share")


def traceable(function: FunctionType) -> Callable[..., Any]:
    """The function, for traced numbers. It reads its globals now, and can change nothing outside itself."""
    for operation in reads(function.__code__).operations & _UNTRACEABLE.keys():
        raise Untraceable(_UNTRACEABLE[operation])
    copy = copied(function, _frozen, _with_vectors(function.__code__))
    copy.__defaults__ = copy.__defaults__ and tuple(_frozen(value, "a default") for value in copy.__defaults__)
    cells = [(cell, cell.cell_contents) for cell in copy.__closure__ or ()]

    def run(*arguments: Any, **options: Any) -> Any:
        result = copy(*arguments, **options)
        if any(cell.cell_contents is not value for cell, value in cells):
            raise Unsafe("it sets a variable outside itself, which would not last from one call to the next")
        return result

    return run


@functools.lru_cache(maxsize=1024)
def _with_vectors(code: CodeType) -> CodeType:
    """So that a tuple of numbers that is written in the code may be indexed by a traced number too."""

    def replaced(x: Any) -> Any:
        if isinstance(x, CodeType):
            return _with_vectors(x)
        return Vector(x) if type(x) is tuple and x and all(type(item) in (int, float) for item in x) else x

    return code.replace(co_consts=tuple(map(replaced, code.co_consts)))


def _import(name: str, *arguments: Any) -> Any:
    return _frozen(__import__(name, *arguments), name)


def _frozen(value: Any, name: str) -> Any:
    if isinstance(value, _PLAIN):
        return value
    refuse_randomness(value)
    if isinstance(value, np.ndarray) or (isinstance(value, list) and all(isinstance(x, NUMBERS) for x in value)):
        array = np.asarray(value).view(Array)
        array.flags.writeable = False
        return array if array.ndim else array[()]
    if isinstance(value, tuple | list):
        return getattr(type(value), "_make", Vector)([_frozen(item, name) for item in value])
    if isinstance(value, Mapping) or not callable(value):
        return _Object(value, name)
    value = getattr(value, "py_func", value)  # numba's own machine code for it may hold older values
    module = getattr(value, "__module__", None) or ""
    if isinstance(value, MethodType) and value.__self__ is getattr(sys.modules.get("scipy.stats"), "norm", None):
        return library.NORMAL_LAW.get(value.__name__) or _Object(value, name)
    if isinstance(value, type) and (issubclass(value, Exception) or hasattr(value, "_make")):
        return value
    if isinstance(value, BuiltinFunctionType | type) and (value in library.UNCHANGED or module == "itertools"):
        return value
    is_library = module.partition(".")[0] in ("numpy", "math", "_operator") or isinstance(value, np.ufunc)
    if is_library or (isinstance(value, BuiltinFunctionType | type) and library.is_replaced(value)):
        return library.stand_in(value) if hasattr(value, "__name__") else _Object(value, name)
    if isinstance(value, FunctionType) and not module.startswith(("scipy.", "numba.")):
        return value if module.startswith("mlmc.compiler.") else _Helper(value)
    if isinstance(value, MethodType) and isinstance(value.__func__, FunctionType) and not module.startswith("scipy."):
        return functools.partial(_Helper(value.__func__), _frozen(value.__self__, name))
    return _Object(value, name)


class _Object:
    """A module, a dict or any other object. Its attributes and items may be read, and nothing more."""

    def __init__(self, value: Any, name: str) -> None:
        self.__value, self.__name = value, name

    def __getattr__(self, attribute: str) -> Any:
        return _frozen(getattr(self.__value, attribute), f"{self.__name}.{attribute}")

    def __getitem__(self, key: Any) -> Any:
        return _frozen(self.__value[key], f"{self.__name}[{key!r}]")

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        raise Untraceable(f"it calls {self.__name}")

    def _refuse(self, *others: Any) -> Any:
        raise Untraceable(f"it uses {self.__name}, which is a {type(self.__value).__name__}")

    __bool__ = __eq__ = __iter__ = __hash__ = _refuse


class _Helper:
    """A function that a traced one calls. Its branches are merged where it returns, so that they do not multiply."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function

    @functools.cached_property
    def _run(self) -> Callable[..., Any]:
        return traceable(self._function)

    def __call__(self, *arguments: Any, **options: Any) -> Any:
        given, code = (arguments, tuple(options.items())), current()
        if not _is_constant(given):  # it may change an argument, which a second run would change again
            return self._run(*arguments, **options)
        names = [x.name if isinstance(x, Value) else repr(x) for x in leaves(given)]
        if (key := (self, shape_of(given), *names)) not in code.known:
            try:
                code.known[key] = traced(lambda: self._run(*arguments, **options))
            except ShapeChanges:
                return self._run(*arguments, **options)
        result, failure, _ = code.known[key]
        fail_with(failure)
        return mapped(lambda x: x, result) if _is_constant(result, arrays=True) else self._run(*arguments, **options)


def _is_constant(x: Any, *, arrays: bool = False) -> bool:
    if isinstance(x, tuple):
        return all(_is_constant(item, arrays=arrays) for item in x)
    return isinstance(x, (Value, *_PLAIN)) or (arrays and isinstance(x, np.ndarray) and x.dtype == object)
