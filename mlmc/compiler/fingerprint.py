"""From a key that holds in this process to a name that holds in any.

Only what is known through and through has a name: numbers, arrays, code, and the parts of Python, NumPy and this
package. Anything else, such as a C function or a numba extension, may change unseen, and is compiled in every process.
"""

import sys
from collections.abc import Hashable
from types import CodeType
from typing import Any

import numpy as np
from numba import types
from numba.core.imputils import builtin_registry as lowerings
from numba.core.typing.templates import builtin_registry as typings

from mlmc.compiler import jit, sources

_LIBRARIES = ("builtins", "math", "cmath", "_operator", "numpy")  # their versions are in every name
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes)
_CODE = ("code", "consts", "names", "varnames", "freevars", "cellvars", "flags", "exceptiontable")
_ARGUMENTS = ("argcount", "posonlyargcount", "kwonlyargcount")
_PLACE = ("name", "filename", "firstlineno", "linetable")  # a compiled `raise` knows where it stands


class _Unknown(Exception):
    pass


def fingerprint(key: Hashable) -> str | None:
    """The name on disk of the code that `key` stands for, if it can have one."""
    try:
        return None if _numba_is_extended() else jit.entry_name(__name__, _described(key))
    except _Unknown:
        return None


def _described(value: Any) -> Any:
    """Plain data, whose repr says all that the compiler can see of `value`."""
    if type(value) in _PLAIN:
        return value
    if isinstance(value, tuple):
        return _described(type(value)), [_described(item) for item in value]
    if type(value) is frozenset:
        return "set", sorted(repr(_described(item)) for item in value)
    if isinstance(value, CodeType):
        return "code", [_described(getattr(value, f"co_{part}", None)) for part in (*_CODE, *_ARGUMENTS, *_PLACE)]
    if isinstance(value, np.dtype) and not value.hasobject:
        return "dtype", repr(value)
    if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_make") and hasattr(value, "_fields"):
        return "named tuple", value.__name__, _described((value._fields, value.__new__.__defaults__))
    if isinstance(value, types.Number | types.Boolean):
        return "numba", repr(value)
    module, name = _home(value)
    if module.partition(".")[0] in _LIBRARIES:
        return "library", module, name
    if source := sources.digest(module):
        return "ours", module, name, source
    raise _Unknown


def _home(value: Any) -> tuple[str, str]:
    """The module and the name under which `value` is defined, or two blanks."""
    module = "numpy" if isinstance(value, np.ufunc) else getattr(value, "__module__", None)
    name = getattr(value, "__name__", None)
    if isinstance(module, str) and isinstance(name, str) and getattr(sys.modules.get(module), name, None) is value:
        return module, name
    return "", ""


def _numba_is_extended() -> bool:
    """Whether other code has given numba a meaning for a library function, an operator or an attribute."""

    def is_foreign(code: Any) -> bool:
        module: str = getattr(code, "__globals__", {}).get("__name__") or getattr(code, "__module__", None) or ""
        return code is not None and module.partition(".")[0] not in ("numba", "mlmc")

    targets = [each.key for each in typings.functions if is_foreign(getattr(each, "_overload_func", None))]
    targets += [target for code, target, _ in lowerings.functions if is_foreign(code)]
    attributes = [getattr(each, "_overload_func", None) for each in typings.attributes]
    attributes += [code for code, _, _ in lowerings.getattrs]
    return any(map(is_foreign, attributes)) or any(_home(each)[0].partition(".")[0] in _LIBRARIES for each in targets)
