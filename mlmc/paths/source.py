"""Users' plain functions, made ready for numba.

Numba freezes the globals and closure variables that a function reads. `freeze` does so first, in a copy.
On the way it compiles the helpers that the function calls, swaps exp and log for their vector versions, and builds a
key from the code and every frozen value. Two functions with one key compile to the same machine code.
"""

import math
from collections.abc import Callable, Hashable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.extending import overload

from mlmc.core.jit import OPTIONS, inlined
from mlmc.paths import vmath


def _vector_version(scalar: Callable[[float], float], general: Callable[[Any], Any]) -> Callable[[Any], Any]:
    def function(x: Any) -> Any:
        return general(x)

    @overload(function, jit_options={**OPTIONS, "forceinline": True}, strict=False)  # type: ignore[untyped-decorator]
    def choose(x: Any) -> Any:
        return (lambda x: scalar(float(x))) if isinstance(x, types.Float | types.Integer) else (lambda x: general(x))

    return function


_EXP, _LOG = _vector_version(vmath.exp, np.exp), _vector_version(vmath.log, np.log)
_SWAPS = {id(math.exp): _EXP, id(np.exp): _EXP, id(math.log): _LOG, id(np.log): _LOG}


def freeze(function: FunctionType) -> tuple[Any, Hashable]:
    """A function that numba can inline, and its key."""
    names = sorted(_names(function.__code__))
    scope = {name: _frozen(function.__globals__[name], names) for name in names if name in function.__globals__}
    cells = [_frozen(cell.cell_contents, names) for cell in function.__closure__ or ()]
    copy = FunctionType(
        function.__code__,
        {"__name__": "__main__", "__builtins__": __builtins__} | {name: value for name, (value, _) in scope.items()},
        function.__name__,
        function.__defaults__,
        tuple(CellType(value) for value, _ in cells),
    )
    copy.__kwdefaults__ = function.__kwdefaults__
    keys = tuple((name, key) for name, (_, key) in scope.items()), tuple(key for _, key in cells)
    return inlined(copy), (function.__code__, keys)


def _names(code: CodeType) -> set[str]:
    """Every global and attribute that the code may read."""
    return set(code.co_names).union(*(_names(inner) for inner in code.co_consts if isinstance(inner, CodeType)))


def _frozen(value: Any, names: list[str]) -> tuple[Any, Hashable]:
    if id(value) in _SWAPS:
        return _SWAPS[id(value)], value
    if isinstance(value, Dispatcher) and not value.py_func.__module__.startswith("mlmc."):
        value = value.py_func  # its own machine code may hold older values
    if isinstance(value, FunctionType) and not _known_to_numba(value):
        helper, key = freeze(value)
        return helper, (key, _key(value.__defaults__), _key(tuple((value.__kwdefaults__ or {}).items())))
    if isinstance(value, ModuleType):
        return _frozen_module(value, names)
    return (value.copy() if isinstance(value, np.ndarray) else value), _key(value)


def _frozen_module(module: ModuleType, names: list[str]) -> tuple[ModuleType, Hashable]:
    if module.__name__ in ("random", "numpy.random"):
        raise TypeError("it draws random numbers of its own, which neither the seed nor the coarse path would share")
    stand_in, keys = ModuleType(module.__name__), []
    vars(stand_in)["__getattr__"] = lambda name: getattr(module, name)
    for name in names:
        if name in vars(module):
            vars(stand_in)[name], key = _frozen(vars(module)[name], [other for other in names if other != name])
            keys.append((name, key))
    return stand_in, (module.__name__, tuple(keys))


def _known_to_numba(function: FunctionType) -> bool:
    cpu_target.typing_context.refresh()
    try:
        cpu_target.typing_context.resolve_value_type(function)
    except ValueError:
        return False
    return True


def _key(value: Any) -> Hashable:
    if isinstance(value, np.ndarray | np.generic):
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, tuple):
        return type(value), tuple(_key(item) for item in value)
    if isinstance(value, int | float | complex):
        return repr(value)  # 1, 1.0 and True are equal, but compile differently
    return value if isinstance(value, Hashable) else object()
