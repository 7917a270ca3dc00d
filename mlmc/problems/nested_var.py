"""Crépey, Frikha and Louzi's nested loss. For independent standard normals Y and Z,

loss = E[(√τ Y + √(1 − τ) Z)² − 1 | Y] = τ (Y² − 1).
"""

import math
from statistics import NormalDist
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.problems.problem import Entry, LossProblem, NestedLossProblem


def nested_var(*, tau: float, **options: Any) -> LossProblem:
    tau = checks.real("tau", checks.positive("tau", tau), least=0, most=1)

    def outer(n: int, rng: np.random.Generator) -> Floats:
        return math.sqrt(tau) * rng.standard_normal(n)

    def inner(known: Floats, k: int, rng: np.random.Generator) -> Floats:
        values = rng.normal(0.0, math.sqrt(1 - tau), (len(known), k))
        values += known[:, None]
        values *= values
        values -= 1
        return values

    def exact_risk(confidence: float) -> tuple[float, float]:
        """The tail is |Y| > y, where E[Y² − 1; |Y| > y] = 2 y φ(y)."""
        y = NormalDist().inv_cdf((1 + confidence) / 2)
        return tau * (y * y - 1), tau * 2 * y * NormalDist().pdf(y) / (1 - confidence)

    return NestedLossProblem(outer, inner, exact_risk=exact_risk, confidence=0.975, alpha=1.0, **options)


ENTRIES = {
    "nested-var": Entry(
        "Loss that is itself a conditional expectation",
        nested_var,
        {"tau": 0.5, "inner_samples": 32, "refinement": 2, "antithetic": True},
    ),
}
