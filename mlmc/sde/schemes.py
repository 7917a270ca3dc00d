"""Schemes: one step of dX = a dt + b dW, of length h, from the state x.

`a` is the drift at x, `b(y)` the diffusion matrix at any state y, `dw` the Brownian increments and `rho` their
correlation matrix. All but h are arrays. A user's own scheme is written in the same way, and traced in the same way.
"""

from collections.abc import Callable
from typing import Any

Scheme = Callable[..., Any]
ARGUMENTS = ("x", "h", "a", "b", "dw", "rho")
EXTRAS = ("t", "drift")  #: which a scheme may also take, by name: the time at the start, and the drift as a function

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
