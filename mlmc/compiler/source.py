"""Users' plain functions, made ready for numba.

Numba freezes the globals and closure variables that a function reads. `Frozen` does so first, in a copy. On the way it
takes in the helpers that the function calls, puts in the `SWAPS`, and builds a key from the code and every frozen
value. Two functions with one key compile to the same machine code.
"""

import builtins
import dis
import functools
import hashlib
import operator
import random
import warnings
from collections import ChainMap
from collections.abc import Hashable
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target

from mlmc.compiler import signals
from mlmc.compiler.jit import INLINED
from mlmc.compiler.swaps import SWAPS

_SWAPS = {id(original): stand_in for original, stand_in in SWAPS.items()}
_POWERS = (operator.pow, operator.ipow)
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)
_OWN_NOISE = "it draws random numbers of its own, which neither the seed nor the coarse path would share"


class Unsafe(Exception):
    """Numba would compile this, and give a wrong answer."""


class Frozen:
    def __init__(self, function: FunctionType) -> None:
        self._dispatchers: list[Any] = []
        self._callers: list[FunctionType] = []
        self.dispatcher, self.key = self._function(function)

    def compile(self, argument_types: tuple[Any, ...]) -> Any:
        """The signature of the compiled function."""
        with signals.never_lost():
            self.dispatcher.compile(argument_types)
        for result in (result for each in self._dispatchers for result in each.overloads.values()):
            for expression, call in result.type_annotation.calltypes.items():
                is_power = getattr(expression, "op", "").endswith("binop") and expression.fn in _POWERS
                if is_power and all(isinstance(argument, types.Integer) for argument in call.args):
                    raise Unsafe(
                        f"line {expression.loc.line} raises a whole number to a whole power, which in compiled code "
                        "is 0 if the power is negative. Make the base a float, as in 10.0 ** -n"
                    )
        return self.dispatcher.nopython_signatures[0]

    def _function(self, function: FunctionType) -> tuple[Any, Hashable]:
        if function in self._callers:  # a RecursionError could strike inside numba, and leave it broken
            raise Unsafe("it calls itself")
        self._callers.append(function)
        (names, attributes), visible = _names(function.__code__), ChainMap(function.__globals__, vars(builtins))
        scope = {name: self._value(visible[name], attributes) for name in sorted(names) if name in visible}
        cells = [self._value(cell.cell_contents, attributes) for cell in function.__closure__ or ()]
        self._callers.pop()
        copy = FunctionType(
            function.__code__,
            {"__name__": "__main__", "__builtins__": builtins} | {name: value for name, (value, _) in scope.items()},
            function.__name__,
            function.__defaults__,
            tuple(CellType(value) for value, _ in cells),
        )
        copy.__kwdefaults__ = function.__kwdefaults__
        self._dispatchers.append(numba.njit(boundscheck=True, **INLINED)(copy))
        keys = tuple((name, key) for name, (_, key) in scope.items()), tuple(key for _, key in cells)
        return self._dispatchers[-1], (function.__code__, keys)

    def _value(
        self, value: Any, attributes: frozenset[str], within: tuple[ModuleType, ...] = ()
    ) -> tuple[Any, Hashable]:
        if id(value) in _SWAPS:
            return _SWAPS[id(value)], value
        if isinstance(value, ModuleType):
            return self._module(value, attributes, within)
        if isinstance(value, _GENERATORS) or isinstance(getattr(value, "__self__", None), _GENERATORS):
            raise Unsafe(_OWN_NOISE)
        if isinstance(value, Dispatcher) and not str(value.py_func.__module__).startswith("mlmc."):
            value = value.py_func  # its own machine code may hold older values
        if isinstance(value, FunctionType) and not _known_to_numba(value):
            helper, key = self._function(value)
            return helper, (key, key_of(value.__defaults__), key_of(tuple((value.__kwdefaults__ or {}).items())))
        if isinstance(value, np.ndarray) or (isinstance(value, list) and all(np.isscalar(item) for item in value)):
            value = np.array(value)
        return value, key_of(value)

    def _module(
        self, module: ModuleType, attributes: frozenset[str], within: tuple[ModuleType, ...]
    ) -> tuple[ModuleType, Hashable]:
        """A stand-in with only the attributes that are in the key, so that the compiler can see no other."""
        if module.__name__ in ("random", "numpy.random"):
            raise Unsafe(_OWN_NOISE)
        stand_in, keys, within = ModuleType(module.__name__), [], (*within, module)
        vars(stand_in)["__getattr__"] = functools.partial(_withheld, module)
        for name in sorted(attributes):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # of a deprecated name, which the code may never read from this module
                value = getattr(module, name, module)
            if not any(value is outer for outer in within):
                vars(stand_in)[name], key = self._value(value, attributes, within)
                keys.append((name, key))
        return stand_in, (module.__name__, tuple(keys))


def _withheld(module: ModuleType, name: str) -> None:
    getattr(module, name)
    raise AttributeError(f"a module cannot be passed around; write {module.__name__}.{name} where it is used")


@functools.lru_cache(maxsize=1024)
def _names(code: CodeType) -> tuple[frozenset[str], frozenset[str]]:
    """The globals and the attributes that the code may read."""
    reads = [each for each in dis.get_instructions(code) if each.opcode in dis.hasname]
    names = frozenset(each.argval for each in reads if each.opname.endswith(("GLOBAL", "NAME")))
    attributes = frozenset(each.argval for each in reads if not each.opname.endswith(("GLOBAL", "NAME")))
    for inner in (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType)):
        names, attributes = names | inner[0], attributes | inner[1]
    return names, attributes


def _known_to_numba(function: FunctionType) -> bool:
    is_numpy = (function.__module__ or "").startswith("numpy")  # numba learns most of those only with its target
    (cpu_target.target_context if is_numpy else cpu_target.typing_context).refresh()
    try:
        cpu_target.typing_context.resolve_value_type(function)
    except ValueError:
        return False
    return True


def key_of(value: Any) -> Any:
    """Equal only for values that compile alike."""
    if isinstance(value, np.ndarray | np.generic):
        return type(value), value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value), tuple(key_of(item) for item in value)
    if isinstance(value, int | float | complex):
        return type(value), repr(value)  # 1, 1.0 and True are equal, but compile differently
    return value if isinstance(value, Hashable) else object()
