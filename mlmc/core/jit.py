"""How the package calls numba: one set of options, and a disk cache that cannot go stale."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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
    """A function that Python calls. It releases the GIL, and is kept on disk where a folder is writable."""
    # Numba notices edits only in a function's own file. Naming the cache after all compiled source covers its callees.
    function.__qualname__ += f"_{_source_digest()}"
    try:
        return cast(F, numba.njit(cache=True, nogil=True, **OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(nogil=True, **OPTIONS)(function))


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    files = sorted(file for folder in ("core", "paths") for file in (package / folder).glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]
