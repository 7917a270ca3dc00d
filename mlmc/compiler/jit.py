"""How the package calls numba: one set of options, and a disk cache that cannot go stale."""

import hashlib
import pickle
import re
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from mlmc.compiler import cache, signals, sources

F = TypeVar("F", bound=Callable[..., Any])

# Full fastmath would fold the NaN checks away. Fusing a multiply and an add is the only liberty taken.
OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy"}
_HELPER = {**OPTIONS, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
INLINED = {**_HELPER, "forceinline": True}


def inlined(function: F) -> F:
    """A scalar function that is merged into its caller, so that a loop over it can become vector code."""
    return cast(F, numba.njit(**INLINED)(function))


def helper(function: F) -> F:
    """A function that only compiled code calls."""
    return cast(F, numba.njit(**_HELPER)(function))


def reduction(function: F) -> F:
    """A helper that may add up in any order, as a vector sum must."""
    return cast(F, numba.njit(**{**_HELPER, "fastmath": {"contract", "reassoc"}})(function))


def kernel(function: F) -> F:
    """A function that Python calls. It releases the GIL, and is kept on disk."""
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    dispatcher.compile = signals.never_lost()(dispatcher.compile)
    if "<locals>" not in function.__qualname__:  # the source does not say what a closure holds
        dispatcher._cache = _KernelCache(function)
    return cast(F, dispatcher)


def entry_name(module: str, *parts: object) -> str | None:
    """The name on disk of the code that `module` makes of `parts`, with this compiler and for this processor."""
    if (source := sources.digest(module)) is None:
        return None
    settings = [
        (name, value)
        for name, value in sorted(vars(numba.config).items())
        if name.isupper() and isinstance(value, int | str) and not re.search("THREAD|CACHE", name)
    ]
    versions = sys.version, np.__version__, numba.__version__, llvmlite.__version__
    processor = cpu_target.target_context.codegen().magic_tuple()
    return hashlib.sha256(ascii((source, versions, settings, processor, module, parts)).encode()).hexdigest()


def context() -> Any:
    """Numba's target, ready to run code. Making it ready to compile takes far longer, and imports SciPy."""
    rtsys.initialize(cpu_target.target_context)
    return cpu_target.target_context


class _KernelCache(NullCache):  # type: ignore[misc]
    """In place of numba's own, which misses an edit to a callee's file, fails on a damaged one, and only grows."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def _name(self, signature: Any) -> str | None:
        return entry_name(self._function.__module__, self._function.__qualname__, str(signature))

    def load_overload(self, signature: Any, target: Any) -> Any:
        stored = cache.read(self._name(signature))
        return CompileResult._rebuild(context(), *pickle.loads(stored)) if stored else None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:
            cache.write(self._name(signature), serialize.dumps(result._reduce()))
