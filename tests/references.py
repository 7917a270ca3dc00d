"""Prices from PDEs and quadrature. They share no code with the package."""

import numpy as np
from scipy import integrate, interpolate, linalg, stats


def _march(x, coefficients, initial, edges, maturity, steps):
    """u_τ = a u_xx + b u_x − c u with fixed edges, by Crank-Nicolson after four implicit steps."""
    dx, u = x[1] - x[0], initial.copy()
    times = maturity * np.linspace(0, 1, steps + 1) ** 2
    for k in range(steps):
        dt, implicit = times[k + 1] - times[k], 1.0 if k < 4 else 0.5
        a, b, c = coefficients(times[k] + dt / 2)
        low, mid, high = (
            v * np.ones_like(x) for v in (a / dx**2 - b / (2 * dx), -2 * a / dx**2 - c, a / dx**2 + b / (2 * dx))
        )
        right = u + (1 - implicit) * dt * (low * np.roll(u, 1) + mid * u + high * np.roll(u, -1))
        bands = -implicit * dt * np.array([np.roll(high, 1), mid, np.roll(low, -1)])
        bands[1] += 1
        bands[1, [0, -1]], bands[0, 1], bands[2, -2] = 1, 0, 0
        right[[0, -1]] = edges(times[k + 1])
        u = linalg.solve_banded((1, 1), bands, right)
    return interpolate.CubicSpline(x, u)


def barrier_bond(face=100, barrier=0.06, maturity=5, r0=0.03, kappa=0.5, mean=0.04, sigma=0.015):
    """At the barrier the claim becomes a Vasicek zero-coupon bond."""

    def bond(term):
        b = (1 - np.exp(-kappa * term)) / kappa
        return np.exp((mean - sigma**2 / (2 * kappa**2)) * (b - term) - sigma**2 * b**2 / (4 * kappa) - b * barrier)

    r = np.linspace(r0 - 8 * sigma / np.sqrt(2 * kappa), barrier, 2001)
    terms = (sigma**2 / 2, kappa * (mean - r), r)
    return face * float(_march(r, lambda _: terms, np.zeros_like(r), lambda t: (0, bond(t)), maturity, 1000)(r0))


def asian(s0=100, strike=100, rate=0.05, sigma=0.2, maturity=1):
    """Vecer's one-dimensional equation."""

    def shares(term):
        return (1 - np.exp(-rate * term)) / (rate * maturity)

    z = np.linspace(-2, 1, 3001)
    u = _march(
        z, lambda t: (sigma**2 * (shares(t) - z) ** 2 / 2, 0, 0), np.maximum(z, 0), lambda t: (0, 1), maturity, 500
    )
    return s0 * float(u(shares(maturity) - np.exp(-rate * maturity) * strike / s0))


def two_asset_basket(s0, sigma, correlation, strike=100, rate=0.05):
    """Given the first asset's normal, a Black-Scholes call on the second; maturity 1."""
    spread = sigma[1] * np.sqrt(1 - correlation**2)

    def given(z):
        left = 2 * strike - s0[0] * np.exp(rate - sigma[0] ** 2 / 2 + sigma[0] * z)
        forward = s0[1] * np.exp(rate - (sigma[1] * correlation) ** 2 / 2 + sigma[1] * correlation * z)
        if left <= 0:
            return forward - left
        d = np.log(forward / left) / spread + spread / 2
        return forward * stats.norm.cdf(d) - left * stats.norm.cdf(d - spread)

    return np.exp(-rate) * integrate.quad(lambda z: given(z) * stats.norm.pdf(z), -9, 9)[0] / 2
