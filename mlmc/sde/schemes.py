"""Schemes: one step of dX = a dt + b dW, from the state x with increments dw whose correlation is rho.

They are traced into vector code (see `stage`). `a` is the drift at x, and `b(y)` the diffusion matrix at any state y.
"""

from collections.abc import Callable
from typing import Any

Scheme = Callable[[Any, Any, Any, Callable[[Any], Any], Any, Any], Any]

_NUDGE = 2.0**-20


def euler(x: Any, h: Any, a: Any, b: Callable[[Any], Any], dw: Any, rho: Any) -> Any:
    return x + a * h + b(x) @ dw


def milstein(x: Any, h: Any, a: Any, b: Callable[[Any], Any], dw: Any, rho: Any) -> Any:
    """Euler, plus ½ Σ_jk (b_j · ∇) b_k (ΔW_j ΔW_k − ρ_jk h). Lévy areas are left out.

    The derivative along column j is a forward difference, so a model need not give one. Its error, about a part in a
    million, multiplies a term whose mean is zero.
    """
    y, here = euler(x, h, a, b, dw, rho), b(x)
    for j in range(len(dw)):
        slope = (b(x + _NUDGE * here[:, j]) - here) * (0.5 / _NUDGE)
        y = y + slope @ (dw[j] * dw - rho[j] * h)
    return y


SCHEMES: dict[str, Scheme] = {"euler": euler, "milstein": milstein}
