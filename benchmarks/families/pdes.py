"""Partial differential equations with random coefficients. A level halves both steps, so its cost grows by 4."""

import math
from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

import mlmc

MODES = 3  #: the standard normals behind one sample


def on_grids(solve: Callable[[np.ndarray, int], np.ndarray]) -> Callable[..., mlmc.Sampler]:
    """`solve(z, cells)` takes as many time steps as cells, and gives a value for each row of normals."""

    def build(*, steps: int, alpha: float | None) -> mlmc.Sampler:
        def levels(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None, float]:
            z, cells = rng.standard_normal((n, MODES)), steps * 2**level
            if level == 0:
                return solve(z, cells), None, cells**2
            return solve(z, cells), solve(z, cells // 2), 1.25 * cells**2

        return mlmc.from_function(levels, alpha=alpha, chunk_size=2048)

    return build


def conductivity(z: np.ndarray, x: np.ndarray, spread: float) -> np.ndarray:
    """A lognormal field, with a row for each row of normals."""
    k = np.arange(MODES)[:, None]
    return np.exp(z @ (spread / (1 + k) * np.cos(math.pi * k * x)))


def heat_left(z: np.ndarray, cells: int, *, spread: float, maturity: float) -> np.ndarray:
    """∫ u dx at maturity, for u_t = (a u_x)_x on (0, 1) from sin πx, with u = 0 at both ends, by implicit Euler steps.

    The samples' tridiagonal systems are solved as the blocks of one.
    """
    x = np.arange(1, cells + 1) / cells
    flow = maturity * cells * conductivity(z, x - 0.5 / cells, spread)
    beside = np.pad(-flow[:, 1:-1], ((0, 0), (0, 1))).ravel()[:-1]
    *factors, _ = lapack.dpttrf((1 + flow[:, :-1] + flow[:, 1:]).ravel(), beside)
    u = np.tile(np.sin(math.pi * x[:-1]), len(z))
    for _ in range(cells):
        u, _ = lapack.dpttrs(*factors, u)
    return u.reshape(len(z), -1).sum(axis=1) / cells


def heat_left_by_sines(z: np.ndarray, *, spread: float, maturity: float) -> np.ndarray:
    """The limit of `heat_left`, by Galerkin's method on 32 sines, which is exact in time."""
    x, k = (np.arange(128) + 0.5) / 128, math.pi * np.arange(1, 33)
    slopes = k[:, None] * np.cos(k[:, None] * x)
    decay, vectors = np.linalg.eigh(slopes * conductivity(z, x, spread)[:, None, :] @ slopes.T * (2 / len(x)))
    return np.sum((1 - np.cos(k)) / k @ vectors * np.exp(-maturity * decay) * vectors[:, 0], axis=1)


def plume(x: np.ndarray, width: float) -> np.ndarray:
    """A bump around 0.3, of period 1."""
    return np.exp((np.cos(2 * math.pi * (x - 0.3)) - 1) / (2 * math.pi * width) ** 2)


def speed(z: np.ndarray, spread: float) -> np.ndarray:
    """A column of speeds around 0.7, all under 1 if `spread` is under 0.3."""
    return 0.7 + spread * np.tanh(z[:, :1] / 2)


def plume_at_origin(z: np.ndarray, cells: int, *, width: float, spread: float) -> np.ndarray:
    """u(0) at time 1, for u_t + c u_x = 0 on a circle from the `plume`, by Lax–Wendroff steps."""
    c = speed(z, spread).T
    u = plume(np.arange(cells)[:, None] / cells, width)
    behind, here, ahead = c * (c + 1) / 2, 1 - c * c, c * (c - 1) / 2
    for _ in range(cells):
        ring = np.concatenate([u[-1:], u, u[:1]])
        u = behind * ring[:-2] + here * u + ahead * ring[2:]
    return u[0]
