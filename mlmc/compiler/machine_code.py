"""The machine code of a stage, from the compiler or from disk.

Numba names a function by a count within its process, so code from two processes can give one name to two functions, and
a linker would silently pick the first. So each stage that is read from disk gets a linker of its own.
"""

import pickle
from collections.abc import Callable, Hashable
from typing import Any

from llvmlite import binding as llvm
from numba.core.compiler_lock import global_compiler_lock

from mlmc.compiler import cache, jit, signals
from mlmc.compiler.fingerprint import fingerprint

_PYTHON = ("Py", "_Py", "numba_gil")  # code that calls these, as print does, needs objects of its own process


class MachineCode:
    """The code kept for `key`, or else the result of `compile`. `address` is valid while this object lives."""

    def __init__(self, key: Hashable, compile: Callable[[], Any]) -> None:
        with signals.never_lost(), global_compiler_lock:
            self._library, symbol = _load(key) or _kept(key, compile())
            self.address: int = self._library.get_pointer_to_function(symbol)

    def assembly(self) -> str:
        return str(self._library.codegen._tm.emit_assembly(self._library._get_module_for_linking().clone()))


def _load(key: Hashable) -> tuple[Any, str] | None:
    if (stored := cache.read(fingerprint(key))) is None:
        return None
    symbol, needs, library = pickle.loads(stored)
    linker = type(jit.context().codegen())("stage")
    if not all(map(llvm.address_of_symbol, needs)):  # LLVM would end the process
        return None
    return linker.unserialize_library(library), symbol


def _kept(key: Hashable, result: Any) -> tuple[Any, str]:
    library, symbol = result.library, result.fndesc.llvm_func_name
    module = library._get_module_for_linking()
    needs = [part.name for part in (*module.functions, *module.global_variables) if part.is_declaration]
    needs = [need for need in needs if not need.startswith("llvm.")]
    if not library.has_dynamic_globals and not any(need.startswith(_PYTHON) for need in needs):
        cache.write(fingerprint(key), pickle.dumps((symbol, needs, library.serialize_using_object_code())))
    return library, symbol
