"""Exact values, by closed forms, quadrature and Kolmogorov's backward equation."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import integrate, linalg, stats

import mlmc

Function = Callable[[np.ndarray], np.ndarray]


def normal_call(mean: float, deviation: float, strike: float) -> float:
    """E max(X − strike, 0) for a normal X."""
    d = (mean - strike) / deviation
    return deviation * (d * stats.norm.cdf(d) + stats.norm.pdf(d))


def lognormal_call(mean: float, deviation: float, strike: float) -> float:
    """E max(exp(X) − strike, 0) for a normal X."""
    d = (mean - math.log(strike)) / deviation
    return math.exp(mean + deviation**2 / 2) * stats.norm.cdf(d + deviation) - strike * stats.norm.cdf(d)


def reverting_deviation(kappa: float, sigma: float, maturity: float) -> float:
    """The deviation of X at maturity, for dX = −kappa X dt + sigma dW from a fixed start."""
    return sigma * math.sqrt(-math.expm1(-2 * kappa * maturity) / (2 * kappa))


def heston_call(**parameters: float) -> float:
    """The catalogue's Fourier integral, for a stock from 100 at a rate of 0.05."""
    return mlmc.problems.get("heston", s0=100.0, rate=0.05, **parameters).exact


def cir_call(*, r0: float, kappa: float, mean: float, sigma: float, maturity: float, strike: float) -> float:
    """E max(r − strike, 0) at maturity, where r is a multiple of a noncentral χ² variable."""
    unit = sigma**2 * -math.expm1(-kappa * maturity) / (4 * kappa)
    freedom, centre = 4 * kappa * mean / sigma**2, r0 * math.exp(-kappa * maturity) / unit
    above = [stats.ncx2.sf(strike / unit, freedom + more, centre) for more in (0, 2, 4)]
    return unit * (freedom * above[1] + centre * above[2]) - strike * above[0]


def dated_barrier_call(*, sigma: float, strike: float, barrier: float, dates: int) -> float:
    """A one-year call on a stock from 100 at a rate of 0.05, void if it is at or over `barrier` on any even date.

    The density of the surviving log price goes from date to date by Gauss–Legendre quadrature, cut at the strike.
    """
    nodes, weights = np.polynomial.legendre.leggauss(200)
    panels = list(itertools.pairwise([-8 * sigma, math.log(strike / 100), math.log(barrier / 100)]))
    x = np.concatenate([(a + b) / 2 + (b - a) / 2 * nodes for a, b in panels])
    w = np.concatenate([(b - a) / 2 * weights for a, b in panels])
    move = stats.norm((0.05 - sigma**2 / 2) / dates, sigma / math.sqrt(dates))
    density, transition = move.pdf(x), move.pdf(x[:, None] - x) * w
    for _ in range(dates - 1):
        density = transition @ density
    return math.exp(-0.05) * (w * density) @ np.maximum(100 * np.exp(x) - strike, 0)


def diffusion_mean(
    drift: Function,
    sigma: float,
    payoff: Function,
    *,
    x0: float,
    maturity: float,
    within: tuple[float, float],
    modes: int = 200,
) -> float:
    """E payoff(X) at maturity, for dX = drift(X) dt + sigma dW, which must all but never leave `within`.

    The backward equation is solved exactly in time, by Galerkin's method on cosines, which have no flux at the ends.
    """
    low, width = within[0], within[1] - within[0]
    x, k = width * (np.arange(4 * modes) + 0.5) / (4 * modes), math.pi * np.arange(modes) / width
    cosines, slopes = np.cos(np.outer(x, k)), -k * np.sin(np.outer(x, k))
    project = cosines.T / np.sum(cosines**2, axis=0)[:, None]
    generator = project @ (drift(low + x)[:, None] * slopes) - np.diag((sigma * k) ** 2 / 2)
    return np.cos(k * (x0 - low)) @ linalg.expm(maturity * generator) @ project @ payoff(low + x)


def capped_exit_time(*, x0: float, drift: float, sigma: float, maturity: float) -> float:
    """E min(τ, maturity), where τ is when x0 + drift t + sigma W leaves (0, 1), by the survival's sine series."""
    n, tilt = np.arange(1, 20_001), drift / sigma**2
    k = math.pi * n
    coefficients = 2 * k * (1 - (-1.0) ** n * math.exp(tilt)) / (tilt**2 + k * k)
    decay = sigma**2 * (tilt**2 + k * k) / 2
    return math.exp(-tilt * x0) * np.sum(coefficients * np.sin(k * x0) * -np.expm1(-decay * maturity) / decay)


def linear_moments(matrix: np.ndarray, noise: np.ndarray, x0: np.ndarray, maturity: float) -> np.ndarray:
    """E X Xᵀ at maturity, for dX = matrix X dt + noise dW with a stable matrix, by Lyapunov's equation."""
    stationary, flow = linalg.solve_continuous_lyapunov(matrix, -noise @ noise.T), linalg.expm(maturity * matrix)
    return stationary + flow @ (np.outer(x0, x0) - stationary) @ flow.T


def forced_mean(force: Callable[[float], float], kappa: float, maturity: float) -> float:
    """E X at maturity, for dX = (force(t) − kappa X) dt + noise from 0. Short panels let no pulse slip through."""
    panels = itertools.pairwise(np.linspace(0, maturity, 65))
    return sum(integrate.quad(lambda t: force(t) * math.exp(kappa * (t - maturity)), a, b)[0] for a, b in panels)


def normal_mean(function: Function, dimension: int, nodes: int = 9) -> float:
    """E function(Z) by a product Gauss–Hermite rule. `function` takes a row of standard normals for each point."""
    z, weights = np.polynomial.hermite_e.hermegauss(nodes)
    picks = np.array(list(itertools.product(range(nodes), repeat=dimension)))
    return (weights / weights.sum())[picks].prod(axis=1) @ function(z[picks])
