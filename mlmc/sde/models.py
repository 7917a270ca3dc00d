"""Models: stochastic differential equations, given by their coefficients."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError

MAX_COMPONENTS = 500


class SDE:
    """dX = drift(t, X) dt + diffusion(t, X) dW, from plain functions that are compiled for you.

    With a number for `x0`, the state is a number. With a sequence, the state is a tuple and `drift` returns one too.
    `diffusion` then returns a tuple, if each component has a Brownian motion of its own, or a matrix as a tuple of
    rows, with a column for each Brownian motion. Their `correlation` is a matrix, or one number for every pair.

    Arguments after (t, x) are filled by name from `parameters`, or from their defaults, and can change without a new
    compilation. Any other value that a function reads is frozen when a `PathSampler` is made from the model.

    >>> model = SDE(drift=lambda t, x, kappa: -kappa * x, diffusion=lambda t, x: 0.3, x0=1.0, parameters={"kappa": 2})
    """

    __slots__ = ("_blocks", "correlation", "diffusion", "drift", "x0")  # so that model.sigma = 0.5 is an error
    _repeated = False  # if so, the functions are scalar, and each set of parameters in _blocks drives one component

    def __init__(
        self,
        drift: Callable[..., Any],
        diffusion: Callable[..., Any],
        *,
        x0: float | Sequence[float],
        correlation: Any = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        self.drift, self.diffusion, self.correlation = drift, diffusion, correlation
        start = checks.array("x0", x0)
        if start.size > MAX_COMPONENTS:
            raise InputError(f"a model may have up to {MAX_COMPONENTS} components; this one has {start.size}")
        self.x0: float | tuple[float, ...] = tuple(start.tolist()) if np.ndim(x0) else float(start[0])
        self._blocks = [named_parameters(parameters, drift, diffusion)]


def named_parameters(parameters: Mapping[str, Any] | None, *functions: Any) -> dict[str, Any]:
    """A copy of `parameters`, each of which some function must take: a misspelt name would leave a default in force."""
    if not isinstance(parameters, Mapping | None):
        raise InputError(f"parameters must be a dict from names to numbers; got {parameters!r}")
    codes = [function.__code__ for function in functions if hasattr(function, "__code__")]
    taken = {name for code in codes for name in code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]}
    return {checks.choice("parameter", name, sorted(taken)): value for name, value in (parameters or {}).items()}


def _proportional_drift(t: float, x: float, rate: float) -> float:
    return rate * x


def _proportional_diffusion(t: float, x: float, sigma: float) -> float:
    return sigma * x


class GBM(SDE):
    """Geometric Brownian motion, dS = rate S dt + sigma S dW. Sequences for `s0` or `sigma` give several assets."""

    __slots__ = ()
    _repeated = True

    def __init__(
        self, *, s0: float | Sequence[float], rate: float, sigma: float | Sequence[float], correlation: Any = None
    ) -> None:
        spots = [checks.positive("s0", value) for value in checks.array("s0", s0).tolist()]
        sigmas = [checks.real("sigma", value, least=0) for value in checks.array("sigma", sigma).tolist()]
        sizes = [len(v) for v in (s0, sigma, correlation) if isinstance(v, list | tuple) or np.ndim(v)]  # type: ignore[arg-type]
        if len(set(sizes)) > 1:
            raise InputError(f"s0, sigma and correlation must agree on the number of assets; their lengths are {sizes}")
        assets = max(sizes, default=1)
        x0 = np.broadcast_to(spots, assets).tolist() if sizes else spots[0]
        super().__init__(_proportional_drift, _proportional_diffusion, x0=x0, correlation=correlation)
        self._blocks = [{"rate": checks.real("rate", rate), "sigma": s} for s in np.broadcast_to(sigmas, assets)]


def _reversion(kappa: float, mean: float, sigma: float) -> dict[str, float]:
    return {
        "kappa": checks.real("kappa", kappa, least=0),
        "mean": checks.real("mean", mean),
        "sigma": checks.real("sigma", sigma, least=0),
    }


class Vasicek(SDE):
    """The short rate dr = kappa (mean − r) dt + sigma dW."""

    __slots__ = ()

    def __init__(self, *, r0: float, kappa: float, mean: float, sigma: float) -> None:
        super().__init__(
            lambda t, r, kappa, mean: kappa * (mean - r),
            lambda t, r, sigma: sigma,
            x0=checks.real("r0", r0),
            parameters=_reversion(kappa, mean, sigma),
        )


class CIR(SDE):
    """The short rate dr = kappa (mean − r⁺) dt + sigma √r⁺ dW. A step may take r below zero (full truncation)."""

    __slots__ = ()

    def __init__(self, *, r0: float, kappa: float, mean: float, sigma: float) -> None:
        super().__init__(
            lambda t, r, kappa, mean: kappa * (mean - max(r, 0.0)),
            lambda t, r, sigma: sigma * math.sqrt(max(r, 0.0)),
            x0=checks.real("r0", r0, least=0),
            parameters=_reversion(kappa, checks.real("mean", mean, least=0), sigma),
        )


class Heston(SDE):
    """The state (S, v): dS = rate S dt + √v⁺ S dW, dv = kappa (mean − v⁺) dt + xi √v⁺ dZ, and corr(W, Z) = rho."""

    __slots__ = ()

    def __init__(self, *, s0: float, v0: float, rate: float, kappa: float, mean: float, xi: float, rho: float) -> None:
        positives = {"kappa": kappa, "mean": mean, "xi": xi}
        super().__init__(
            lambda t, x, rate, kappa, mean: (rate * x[0], kappa * (mean - max(x[1], 0.0))),
            lambda t, x, xi: (x[0] * math.sqrt(max(x[1], 0.0)), xi * math.sqrt(max(x[1], 0.0))),
            x0=(checks.positive("s0", s0), checks.real("v0", v0, least=0)),
            correlation=checks.real("rho", rho, least=-1, most=1),
            parameters={"rate": checks.real("rate", rate)}
            | {name: checks.real(name, value, least=0) for name, value in positives.items()},
        )
