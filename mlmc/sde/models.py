"""Models: stochastic differential equations, given by their coefficients."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.errors import InputError

MAX_COMPONENTS = 500


class Jumps:
    """Jumps that arrive as a Poisson process. All levels share them, and make each at the end of its step.

    Parameters
    ----------
    rate : float
        The mean number of jumps in a unit of time. Times the maturity, it may be up to 10,000.
    function : callable
        ``function(t, x, z)`` gives the state after a jump at time t from the state x, where z is a standard normal.
        It may take the model's parameters too. The model's drift is used as given, so compensate it there.

    Examples
    --------
    >>> import math
    >>> lognormal = Jumps(1.0, lambda t, s, z: s * math.exp(0.1 + 0.2 * z))
    >>> merton = SDE(lambda t, s: -0.08 * s, lambda t, s: 0.2 * s, x0=100.0, jumps=lognormal)
    """

    __slots__ = ("function", "rate")

    def __init__(self, rate: float, function: Callable[..., Any]) -> None:
        self.rate, self.function = checks.real("the jump rate", rate, least=0), function


class SDE:
    """The equation dX = drift(t, X) dt + diffusion(t, X) dW, from plain functions that are compiled for you.

    Parameters
    ----------
    drift : callable
        ``drift(t, x)`` returns a number, or a tuple or an array with one for each component.
    diffusion : callable
        ``diffusion(t, x)`` returns the same, if each component has a Brownian motion of its own. Or it returns a
        matrix, with a row for each component and a column for each Brownian motion.
    x0 : float, sequence of float, or callable
        The first state. With a number, the state is a number. With a sequence of up to 500, it is a tuple, which also
        serves in array expressions such as ``A @ x``. A function ``x0(z)`` of a standard normal gives a random start,
        which all levels share. For several independent normals, write ``x0(z1, z2)`` and so on.
    correlation : float or array_like, optional
        Of the Brownian motions: a matrix, or one number for every pair.
    jumps : Jumps, optional
        Jumps of the state.
    parameters : dict, optional
        Numbers, sequences or matrices, for the functions' further arguments, by name. They can change without a new
        compilation. Any other value that a function reads is frozen when a `PathSampler` is made from the model.

    Examples
    --------
    >>> model = SDE(drift=lambda t, x, kappa: -kappa * x, diffusion=lambda t, x: 0.3, x0=1.0, parameters={"kappa": 2})
    """

    __slots__ = ("_parameters", "correlation", "diffusion", "drift", "jumps", "x0")  # so model.sigma = 0.5 is an error
    _repeated = False  # if so, the functions are scalar, and a parameter may have a value for each component

    def __init__(
        self,
        drift: Callable[..., Any],
        diffusion: Callable[..., Any],
        *,
        x0: float | Sequence[float] | Callable[..., Any],
        correlation: Any = None,
        jumps: Jumps | None = None,
        parameters: Mapping[str, Any] | None = None,
    ) -> None:
        if not isinstance(jumps, Jumps | None):
            raise InputError(f"jumps must be mlmc.Jumps(rate, function); got {jumps!r}")
        self.drift, self.diffusion, self.correlation, self.jumps = drift, diffusion, correlation, jumps
        self.x0: Any = x0 if callable(x0) else _fixed_start(x0)
        self._parameters = named_parameters(parameters, drift, diffusion, x0, jumps and jumps.function)


def _fixed_start(x0: Any) -> float | tuple[float, ...]:
    start = checks.array("x0", x0)
    if start.size > MAX_COMPONENTS:
        raise InputError(f"a model may have up to {MAX_COMPONENTS} components; this one has {start.size}")
    return tuple(start.tolist()) if np.ndim(x0) else float(start[0])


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
    """Geometric Brownian motion, dS = rate S dt + sigma S dW.

    Parameters
    ----------
    s0 : float or sequence of float
        The price at the start. A sequence, here or for `sigma`, gives several assets.
    rate : float
        The rate of growth, continuously compounded.
    sigma : float or sequence of float
        The volatility.
    correlation : float or array_like, optional
        Of the assets' Brownian motions: a matrix, or one number for every pair.

    Examples
    --------
    >>> pair = GBM(s0=[100, 95], rate=0.05, sigma=[0.2, 0.3], correlation=0.5)
    """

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
        self._parameters = {"rate": checks.real("rate", rate), "sigma": sigmas if np.ndim(sigma) else sigmas[0]}


def _reversion(kappa: float, mean: float, sigma: float) -> dict[str, float]:
    return {
        "kappa": checks.real("kappa", kappa, least=0),
        "mean": checks.real("mean", mean),
        "sigma": checks.real("sigma", sigma, least=0),
    }


class Vasicek(SDE):
    """The short rate dr = kappa (mean − r) dt + sigma dW.

    Parameters
    ----------
    r0 : float
        The rate at the start.
    kappa, mean : float
        The speed at which it reverts, and the level to which it does.
    sigma : float
        The volatility.

    Examples
    --------
    >>> rate = Vasicek(r0=0.03, kappa=0.5, mean=0.04, sigma=0.015)
    """

    __slots__ = ()

    def __init__(self, *, r0: float, kappa: float, mean: float, sigma: float) -> None:
        super().__init__(
            lambda t, r, kappa, mean: kappa * (mean - r),
            lambda t, r, sigma: sigma,
            x0=checks.real("r0", r0),
            parameters=_reversion(kappa, mean, sigma),
        )


class CIR(SDE):
    """The short rate dr = kappa (mean − r⁺) dt + sigma √r⁺ dW. A step may take r below zero (full truncation).

    Parameters
    ----------
    r0 : float
        The rate at the start.
    kappa, mean : float
        The speed at which it reverts, and the level to which it does.
    sigma : float
        The volatility.

    Examples
    --------
    >>> rate = CIR(r0=0.03, kappa=0.5, mean=0.04, sigma=0.1)
    """

    __slots__ = ()

    def __init__(self, *, r0: float, kappa: float, mean: float, sigma: float) -> None:
        super().__init__(
            lambda t, r, kappa, mean: kappa * (mean - max(r, 0.0)),
            lambda t, r, sigma: sigma * math.sqrt(max(r, 0.0)),
            x0=checks.real("r0", r0, least=0),
            parameters=_reversion(kappa, checks.real("mean", mean, least=0), sigma),
        )


class Heston(SDE):
    """The state (S, v): dS = rate S dt + √v⁺ S dW, dv = kappa (mean − v⁺) dt + xi √v⁺ dZ, and corr(W, Z) = rho.

    Parameters
    ----------
    s0, v0 : float
        The price and its variance at the start.
    rate : float
        The price's rate of growth, continuously compounded.
    kappa, mean : float
        The speed at which the variance reverts, and the level to which it does.
    xi : float
        The volatility of the variance.
    rho : float
        The correlation of the two Brownian motions.

    Examples
    --------
    >>> model = Heston(s0=100, v0=0.04, rate=0.05, kappa=5, mean=0.04, xi=0.25, rho=-0.5)
    """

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
