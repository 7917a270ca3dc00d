"""Flow through a medium of random permeability: −(a u′)′ = 1 on (0, 1), with u(0) = 0 and no flux at x = 1.

log a is a Gaussian field with a few cosine modes. Level l solves by finite volumes on 2^(l+1) cells, and the
outputs are the pressure u at the middle and at the end.

    python examples/elliptic.py
    mlmc diagnose examples/elliptic.py:sampler
"""

import numpy as np
from scipy.linalg import solveh_banded

import mlmc

MODES = np.arange(1, 9)


def modes(x: np.ndarray) -> np.ndarray:
    """A row for each mode, scaled by its deviation."""
    return 0.7 / MODES[:, None] * np.cos(np.pi * MODES[:, None] * x)


def pressure(z: np.ndarray, cells: int) -> np.ndarray:
    """For each row of normals. The samples' tridiagonal systems are solved as the blocks of one."""
    h = 1 / cells
    a = np.exp(z @ modes((np.arange(cells) + 0.5) * h))  # between the nodes
    to_the_right = np.pad(a[:, 1:], ((0, 0), (0, 1)))
    load = np.tile(np.r_[np.full(cells - 1, h * h), h * h / 2], len(z))
    u = solveh_banded([(a + to_the_right).ravel(), -to_the_right.ravel()], load, lower=True)
    return u.reshape(-1, cells)[:, [cells // 2 - 1, -1]]


def levels(level: int, n: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None, int]:
    z, cells = rng.standard_normal((n, len(MODES))), 2 ** (level + 1)
    if level == 0:
        return pressure(z, cells), None, cells
    return pressure(z, cells), pressure(z, cells // 2), cells + cells // 2


sampler = mlmc.from_function(levels, alpha=2)

if __name__ == "__main__":
    print(mlmc.estimate(sampler, rmse=0.001, seed=1))
