"""Sobol points on `asian` with Milstein steps: time a step, and variance, against pseudo-random paths.

The SciPy contender makes its points with scipy.stats.qmc and ndtri, on engines built beforehand, and shares our bridge
and path loop.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc
from timing import best_seconds

import mlmc
from mlmc.reduction.sobol import Sobol
from mlmc.samplers.contract import Chunk
from mlmc.samplers.moments import Moments

SCRAMBLES = 32
POINTS = {0: 2**14, 1: 2**12, 3: 2**11, 6: 2**7, 10: 2**2}  # about what an error of 0.0003 takes


def row(plain: mlmc.PathSampler, level: int, n: int) -> str:
    sobol, steps = Sobol(plain, scrambles=SCRAMBLES), SCRAMBLES * n * 2**level
    engines = [qmc.Sobol(plain.dimension(level), seed=r) for r in range(SCRAMBLES)]

    def with_scipy() -> None:
        for engine in engines:
            z = np.ascontiguousarray(ndtri(engine.reset().random(n) + 2.0**-31).T)
            batch = plain.on_normals(level, plain.arranged(level, z))
            Moments.of(batch.fine, batch.coarse)

    contenders = {
        "random": lambda: plain.moments(Chunk(1, level, 0, SCRAMBLES * n)),
        "ours": lambda: sobol.moments(Chunk(1, level, 0, n)),
        "scipy": with_scipy,
    }
    random, ours, theirs = best_seconds(contenders, rounds=15).values()
    variance = np.var([sobol.moments(Chunk(seed, level, 0, n))[0].means(1.0) for seed in range(16)], ddof=1)
    gain = plain.moments(Chunk(1, level, 0, 10_000))[0].describe(1.0)[1] / n / variance
    return f"| {level} | {n:,} | {1e9 * ours / steps:.0f} | {ours / random:.1f} | {ours / theirs:.2f} | {gain:,.1f} |"


if __name__ == "__main__":
    asian = mlmc.problems.get("asian", scheme="milstein")
    print("| Level | Points | ns a step | Over random | Over SciPy | Variance cut by |\n" + "| --- " * 6 + "|")
    print(*(row(asian, level, n) for level, n in POINTS.items()), sep="\n")
