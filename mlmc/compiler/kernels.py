"""From the text of a function to machine code that Python can call.

Machine code is kept on disk under a hash of its text, the compiler and the processor. The text is written afresh in
every process, so no edit to a model, to a value that it reads or to this package can be served stale code.
"""

import ctypes
import functools
import hashlib
import inspect
import os
import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import llvmlite
import numpy as np
from llvmlite import binding as llvm

from mlmc.base.checks import Floats
from mlmc.compiler import cache, internals
from mlmc.compiler.memory import Pointer, data, stored
from mlmc.compiler.values import Code, Number, Value, as_value, current

_loaded: dict[str, tuple[int, Any]] = {}  # by name: the address, and the engine that keeps it valid
_lock = threading.RLock()


class Compiled(NamedTuple):
    function: Any
    data: Floats  #: parameters and tables, after the address of the code. Other kernels call it through this array
    work_size: int
    failures: list[Callable[[Any], None]]
    text: str


class Kernel:
    """A function that is written and compiled when it is first needed. It releases the GIL, unless it is brief.

    `write` takes a `Pointer` for each argument that is annotated so, and a `Value` for each other: a double for the
    annotation `float`, and otherwise a whole number. Callers pass contiguous arrays and numbers.
    """

    def __init__(self, write: Callable[..., None], *, is_brief: bool = False) -> None:
        self._write, self._is_brief = write, is_brief
        self._compiled: Compiled | None = None

    def compiled(self) -> Compiled:
        if self._compiled is None:
            with _lock:
                self._compiled = self._compiled or self._compile()
        return self._compiled

    def __call__(self, *arguments: Any, data: Floats | None = None) -> None:
        """Run it, by default with its own data. What a user's function raised is raised here."""
        own = self.compiled()
        work = aligned(own.work_size) if own.work_size else 0
        everything = own.data if data is None else data, work, *arguments
        if status := own.function(*[address_of(x) if isinstance(x, np.ndarray) else x for x in everything]):
            own.failures[status - 1](work)

    def within(self, *arguments: Number) -> None:
        """Call it from the kernel that is being written. It must need no working memory."""
        call_kernel(Pointer(stored_address(address_of(self.compiled().data))), *arguments)

    def assembly(self) -> str:
        """For tests, and for tuning."""
        machine = _machine()
        return str(machine.emit_assembly(_optimised(self.compiled().text, machine)))

    def _compile(self) -> Compiled:
        kinds = [each.annotation for each in inspect.signature(self._write).parameters.values()]
        arguments = [Value(f"%a{k}", "double" if kind is float else "i64") for k, kind in enumerate(kinds)]
        with Code().writing() as code:
            self._write(*(Pointer(x) if kind is Pointer else x for x, kind in zip(arguments, kinds, strict=True)))
        code.lines.append("ret i64 0")
        header = f"i64 @kernel({', '.join(['i64 %data', 'i64 %work', *map(str, arguments)])})"
        text, numbers = "\n".join([*code.definitions, code.text(header)]), np.hstack(code.data)
        numbers.view(np.int64)[0] = address = _address(text)
        signature = [ctypes.c_double if kind is float else ctypes.c_int64 for kind in (int, int, *kinds)]
        function = (ctypes.PYFUNCTYPE if self._is_brief else ctypes.CFUNCTYPE)(ctypes.c_int64, *signature)(address)
        return Compiled(function, numbers, code.work_size, code.failures, text)


def stored_address(address: int) -> Value:
    """An address is valid only in this process, so it goes into the data and not into the code."""
    return data().of("i64")[stored(np.array([address]).view(float))]  # type: ignore[no-any-return]


def call(address: Value, *arguments: Number) -> Value:
    """Call the function at an address, which takes whole numbers and pointers and returns a whole number."""
    words = [as_value(x.address if isinstance(x, Pointer) else x, "i64") for x in arguments]
    kind = internals.pointer_type(f"i64 ({', '.join(['i64'] * len(words))})")
    function = current().emit(kind, 1, f"inttoptr {address} to {kind}")
    return current().emit("i64", 1, f"call i64 {function.name}({', '.join(map(str, words))})", pure=False)


def call_kernel(kernel_data: Pointer, *arguments: Number) -> None:
    call(kernel_data.of("i64")[0], kernel_data, 0, *arguments)


def address_of(array: Any) -> int:
    try:
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # several times as fast as array.ctypes
    except (TypeError, ValueError):  # it is read-only or empty
        if not array.flags.c_contiguous:
            raise
        return int(array.ctypes.data)


def aligned(size: int) -> Floats:
    """An empty array that starts on a cache line."""
    spare = np.empty(size + 8)
    start = -address_of(spare) // 8 % 8
    return spare[start : start + size]


def _address(text: str) -> int:
    name = hashlib.sha256(repr((llvmlite.__version__, _processor())).encode() + text.encode()).hexdigest()
    with _lock, internals.relying_on("llvmlite", "compile"):
        if name not in _loaded:
            machine = _machine()
            if (code := cache.read(name)) is None:
                code = machine.emit_object(_optimised(text, machine))
                cache.write(name, code)
            engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _loaded[name] = engine.get_function_address("kernel"), (engine, code)
        return _loaded[name][0]


def _optimised(text: str, machine: Any) -> Any:
    module = llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    internals.optimise(module, machine)
    return module


@functools.cache
def _processor() -> tuple[str, str, str]:
    """Numba's settings for compiling for another processor are followed, since scalar code follows them."""
    internals.start_llvm()
    name, features = os.environ.get("NUMBA_CPU_NAME"), ""
    if name is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # some systems do not tell
            features = ""
    return llvm.get_process_triple(), name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def _machine() -> Any:
    triple, name, features = _processor()
    target = llvm.Target.from_triple(triple)
    relocation = "static" if target.name.startswith("x86") else "pic" if target.name.startswith("ppc") else "default"
    return target.create_target_machine(name, features, opt=2, reloc=relocation, jit=True)
