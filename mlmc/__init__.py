"""Multilevel Monte Carlo with vectorised paths, optimal weights and honest error bars.

The public names are those in `__all__`, here and in `mlmc.problems`. Each is imported when it is first used, so that
the command line starts without loading numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from mlmc import problems, risk
    from mlmc.core.errors import CompileError, ConvergenceWarning, InputError, SamplerError
    from mlmc.core.function import from_function
    from mlmc.core.nested import NestedSampler
    from mlmc.core.sampler import Batch, Sampler
    from mlmc.estimators.estimate import estimate
    from mlmc.estimators.result import Estimate, Level
    from mlmc.estimators.weights import Weights, optimal_weights
    from mlmc.paths.models import CIR, GBM, SDE, Heston, Vasicek
    from mlmc.paths.payoffs import PathPayoff, Step, Terminal
    from mlmc.paths.sampler import PathSampler
    from mlmc.risk import Risk, value_at_risk
    from mlmc.studies.compare import compare
    from mlmc.studies.comparison import Comparison

__version__ = "0.1.0"

__all__ = [
    "CIR",
    "GBM",
    "SDE",
    "Batch",
    "Comparison",
    "CompileError",
    "ConvergenceWarning",
    "Estimate",
    "Heston",
    "InputError",
    "Level",
    "NestedSampler",
    "PathPayoff",
    "PathSampler",
    "Risk",
    "Sampler",
    "SamplerError",
    "Step",
    "Terminal",
    "Vasicek",
    "Weights",
    "compare",
    "estimate",
    "from_function",
    "optimal_weights",
    "problems",
    "risk",
    "value_at_risk",
]

_HOMES = {
    "core.errors": ("CompileError", "ConvergenceWarning", "InputError", "SamplerError"),
    "core.function": ("from_function",),
    "core.nested": ("NestedSampler",),
    "core.sampler": ("Batch", "Sampler"),
    "estimators.estimate": ("estimate",),
    "estimators.result": ("Estimate", "Level"),
    "estimators.weights": ("Weights", "optimal_weights"),
    "paths.models": ("CIR", "GBM", "SDE", "Heston", "Vasicek"),
    "paths.payoffs": ("PathPayoff", "Step", "Terminal"),
    "paths.sampler": ("PathSampler",),
    "risk": ("Risk", "value_at_risk"),
    "studies.compare": ("compare",),
    "studies.comparison": ("Comparison",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            globals()[name] = getattr(importlib.import_module(f"mlmc.{home}"), name)
            return globals()[name]
    if name in __all__:
        return importlib.import_module(f"mlmc.{name}")
    raise AttributeError(f"module 'mlmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
