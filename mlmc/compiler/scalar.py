"""Scalar code, by numba, for a function that cannot be traced. The vector loop calls it one lane at a time.

Numba is imported only when this module is. It freezes the globals that a function reads, so it is given a copy, whose
key holds the code and every frozen value. Two functions with one key compile to the same machine code.
"""

import functools
import hashlib
import itertools
import math
import warnings
from collections.abc import Callable, Hashable
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import is_jitted, overload

from mlmc.compiler import internals, signals
from mlmc.compiler.library import Array, Vector
from mlmc.compiler.source import Unsafe, copied, reads, refuse_randomness
from mlmc.compiler.trees import Tree, mapped, size

# Full fastmath would fold the NaN checks away. Fusing a multiply and an add is the only liberty taken.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_DOUBLES = types.CPointer(types.float64)
_compiled: dict[Hashable, "Scalar"] = {}


def _stand_in(general: Callable[..., Any], scalar: Callable[..., Any], *, for_integers: bool = True) -> Any:
    """`scalar` where the arguments are as many numbers as it takes, and `general` otherwise."""
    count, compiled = scalar.__code__.co_argcount, numba.njit(**_OPTIONS)(scalar)

    def function(*args: Any) -> Any:
        return general(*args)

    def choose(*args: Any) -> Any:
        numbers = len(args) == count and all(isinstance(a, types.Float | types.Integer | types.Boolean) for a in args)
        if numbers and (for_integers or any(isinstance(a, types.Float) for a in args)):
            return lambda *args: compiled(*args)
        return lambda *args: general(*args)

    function.__name__ = function.__qualname__ = general.__name__
    overload(function, jit_options=_OPTIONS, strict=False)(choose)
    return function


_SWAPS = {  # as in vector code, a NaN is passed on whichever argument it is, and numbers give a number
    id(max): _stand_in(max, lambda a, b: a if (a > b) | (a != a) else b, for_integers=False),
    id(min): _stand_in(min, lambda a, b: a if (a < b) | (a != a) else b, for_integers=False),
    id(np.where): _stand_in(np.where, lambda condition, a, b: a if condition else b),
    id(np.clip): _stand_in(np.clip, lambda x, low, high: low if x < low else (high if x > high else x)),
}
_SPECIAL = {  # of scipy.special, which numba does not know
    "erf": math.erf,
    "erfc": math.erfc,
    "ndtr": numba.njit(lambda x: 0.5 * math.erfc(-x / math.sqrt(2.0))),
    "expit": numba.njit(lambda x: 1.0 / (1.0 + math.exp(-x))),
    "gamma": math.gamma,
    "gammaln": math.lgamma,
}


class Scalar:
    """The compiled function, which reads its arguments from one array and writes its result to another."""

    def __init__(self, frozen: "_Frozen", arguments: tuple[Tree, ...]) -> None:
        scope: dict[str, Any] = {"function": frozen.dispatcher, "np": np}
        count = itertools.count()
        call = f"function({', '.join(_expression(tree, count, scope) for tree in arguments)})"
        exec(f"def run(given): return {call}", scope)
        self._run = scope["run"] = numba.njit(**_OPTIONS)(scope["run"])
        self._run.compile((types.float64[::1],))
        frozen.refuse_whole_powers()
        self._inputs = size(arguments)
        self.result: Tree = self._result(self._run.nopython_signatures[0].return_type)
        exec(_ENTRY.format(inputs=self._inputs, writes=_writes(self.result)), scope | {"carray": numba.carray}, scope)
        self._entry = numba.cfunc(types.int64(_DOUBLES, _DOUBLES), **_OPTIONS)(scope["entry"])
        self.address: int = self._entry.address

    def raise_again(self, inputs: Any) -> None:
        """Called from Python on the inputs on which it failed, the function raises its own error."""
        self._run(inputs[: self._inputs])
        raise ValueError("the length of the array that it returns changes from one path to another")

    def _result(self, kind: Any) -> Tree:
        """A tree of the result's form. The shape of an array is found by a trial on ones."""
        if "array" in str(kind):
            return mapped(lambda _: None, _viewed(self._run(np.ones(self._inputs))))
        if isinstance(kind, types.BaseTuple):
            return Vector(map(self._result, kind))
        if not isinstance(kind, types.Float | types.Integer | types.Boolean):
            raise Unsafe(
                f"it must return a real number, or a tuple or array of them, in every branch; it returns {kind}"
            )
        return None


_ENTRY = """
def entry(inputs, outputs):
    try:
        result = run(carray(inputs, {inputs}))
    except Exception:
        return 1
{writes}
    return 0
"""


def scalar(function: FunctionType, arguments: tuple[Tree, ...]) -> Scalar:
    if not is_jitted(_SPECIAL["ndtr"]):
        raise Unsafe("NUMBA_DISABLE_JIT is set, and only numba can compile this function; unset that variable")
    frozen = _Frozen(function)
    key = frozen.key, key_of(mapped(lambda _: None, arguments))
    if key not in _compiled:
        with signals.never_lost():
            _compiled[key] = Scalar(frozen, arguments)
    return _compiled[key]


def _viewed(result: Any) -> Tree:
    if isinstance(result, tuple):
        return Vector(map(_viewed, result))
    return result.view(Array) if np.ndim(result) else None


def _expression(tree: Tree, count: Any, scope: dict[str, Any]) -> str:
    """Source code that builds the tree from the next inputs."""
    if isinstance(tree, np.ndarray):
        first, *_ = (next(count) for _ in range(tree.size))
        return f"given[{first}:{first + tree.size}].copy().reshape({tree.shape})"
    if not isinstance(tree, tuple):
        return f"given[{next(count)}]"
    if maker := type(tree).__name__ * hasattr(tree, "_make"):
        scope[maker] = type(tree)
    return f"{maker}({''.join(_expression(part, count, scope) + ', ' for part in tree)})"


def _writes(result: Tree) -> str:
    """Source code that writes out the result."""
    lines, count = [], itertools.count()

    def write(tree: Tree, name: str) -> None:
        if isinstance(tree, np.ndarray):
            lines.append(f"if {name}.shape != {tree.shape}: return 1")
            lines.extend(f"outputs[{next(count)}] = {name}[{index}]" for index in np.ndindex(tree.shape))
        elif isinstance(tree, tuple):
            for k, part in enumerate(tree):
                write(part, f"{name}[{k}]")
        else:
            lines.append(f"outputs[{next(count)}] = {name}")

    write(result, "result")
    return "\n".join("    " + line for line in lines)


class _Frozen:
    def __init__(self, function: FunctionType) -> None:
        self._dispatchers: list[Any] = []
        self._callers: list[FunctionType] = []
        self.dispatcher, self.key = self._function(function)

    def refuse_whole_powers(self) -> None:
        for line in (line for each in self._dispatchers for line in internals.whole_powers(each)):
            raise Unsafe(
                f"line {line} raises a whole number to a whole power, which in scalar code is 0 if the power is "
                "negative. Make the base a float, as in 10.0 ** -n"
            )

    def _function(self, function: FunctionType) -> tuple[Any, Hashable]:
        if function in self._callers:  # a RecursionError could strike inside numba, and leave it broken
            raise Unsafe("it calls itself")
        keys = []

        def replace(value: Any, name: str) -> Any:
            frozen, key = self._value(value, reads(function.__code__).attributes)
            keys.append((name, key))
            return frozen

        self._callers.append(function)
        self._dispatchers.append(numba.njit(boundscheck=True, **_OPTIONS)(copied(function, replace)))
        self._callers.pop()
        return self._dispatchers[-1], (function.__code__, tuple(keys))

    def _value(
        self, value: Any, attributes: frozenset[str], within: tuple[ModuleType, ...] = ()
    ) -> tuple[Any, Hashable]:
        refuse_randomness(value)
        if id(value) in _SWAPS:
            return _SWAPS[id(value)], value
        if isinstance(value, np.ufunc) and value.__name__ in _SPECIAL:
            return _SPECIAL[value.__name__], value
        if isinstance(value, ModuleType):
            return self._module(value, attributes, within)
        if is_jitted(value):
            value = value.py_func  # its own machine code may hold older values
        if isinstance(value, FunctionType) and not internals.is_known_to_numba(value):
            helper, key = self._function(value)
            return helper, (key, key_of(value.__defaults__), key_of(tuple((value.__kwdefaults__ or {}).items())))
        if isinstance(value, np.ndarray) or (isinstance(value, list) and all(np.isscalar(item) for item in value)):
            value = np.array(value)
        return value, key_of(value)

    def _module(
        self, module: ModuleType, attributes: frozenset[str], within: tuple[ModuleType, ...]
    ) -> tuple[ModuleType, Hashable]:
        """A stand-in with only the attributes that are in the key, so that the compiler can see no other."""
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


def key_of(value: Any) -> Any:
    """Equal only for values that compile alike."""
    if isinstance(value, np.ndarray | np.generic):
        return type(value), value.dtype, value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, tuple):
        return type(value), tuple(key_of(item) for item in value)
    if isinstance(value, int | float | complex):
        return type(value), repr(value)  # 1, 1.0 and True are equal, but compile differently
    return value if isinstance(value, Hashable) else object()
