"""All that the package takes from private parts of numba and SciPy, and all that differs among versions of llvmlite.

If one of them changes, the message blames the version, and never the user's function.
"""

import contextlib
import importlib.metadata
import importlib.util
import operator
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding as llvm

from mlmc.base.errors import InputError


class VersionError(InputError):
    """A library that is installed does not work as this package expects."""


@contextlib.contextmanager
def relying_on(library: str, purpose: str) -> Iterator[None]:
    try:
        yield
    except (ImportError, AttributeError, TypeError, KeyError, OSError, RuntimeError) as error:
        raise VersionError(
            f"this version of mlmc cannot {purpose} with {library} {importlib.metadata.version(library)} "
            f"({' '.join(str(error).split())}). Upgrade mlmc-toolkit, or install an earlier {library}"
        ) from error


def pointer_type(element: str) -> str:
    """The LLVM of llvmlite 0.44 and before has a type of pointer for each type of element."""
    return "ptr" if llvm.llvm_version_info >= (16,) else element + "*"


def start_llvm() -> None:
    if llvm.llvm_version_info < (16,):
        llvm.initialize()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()


def optimise(module: Any, machine: Any) -> None:
    """The lightest standard passes. The code is already in vectors, so the others would only take time."""
    if hasattr(llvm, "PassManagerBuilder"):
        passes = llvm.ModulePassManager()
        machine.add_analysis_passes(passes)
        passes.add_always_inliner_pass()
        builder = llvm.PassManagerBuilder()
        builder.opt_level, builder.disable_unroll_loops = 1, True
        builder.populate(passes)
        passes.run(module)
    else:
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)


def is_known_to_numba(function: Any) -> bool:
    """Whether numba has its own version of a Python function, as one made with `numba.extending.overload` has."""
    with relying_on("numba", "compile scalar code"):
        from numba.core.registry import cpu_target

        cpu_target.target_context.refresh()
        try:
            cpu_target.typing_context.resolve_value_type(function)
        except ValueError:
            return False
        return True


def whole_powers(dispatcher: Any) -> list[int]:
    """The lines on which a compiled function raises a whole number to a whole power."""
    with relying_on("numba", "compile scalar code"):
        from numba import types

        return [
            expression.loc.line
            for result in dispatcher.overloads.values()
            for expression, call in result.type_annotation.calltypes.items()
            if getattr(expression, "op", "").endswith("binop")
            and expression.fn in (operator.pow, operator.ipow)
            and all(isinstance(argument, types.Integer) for argument in call.args)
        ]


def sobol_table() -> tuple[Any, Any]:
    """Joe and Kuo's polynomials and first direction numbers, which SciPy ships but has no function to give."""
    with relying_on("scipy", "find Sobol's direction numbers"):
        scipy: Any = importlib.util.find_spec("scipy")
        with np.load(Path(scipy.origin).parent / "stats" / "_sobol_direction_numbers.npz") as table:
            return np.ascontiguousarray(table["poly"], np.int64), np.ascontiguousarray(table["vinit"], np.int64)
