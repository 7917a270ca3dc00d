"""Small samplers with known answers, and the statistical check that the tests share."""

import numpy as np

import mlmc

METHODS = ["mc", "mlmc", "wmlmc", "rwmlmc"]


def z_score(values, mean):
    """How many standard errors the sample mean lies from `mean`."""
    return abs(np.mean(values) - mean) / (np.std(values, ddof=1) / np.sqrt(np.size(values)))


def geometric(mean=1.0, bias=0.5, alpha=1.0, beta=2.0, **declared):
    """P_l = mean + bias 2^(−α l) + Z + 2^(−β l/2) W, whose limit has the given mean."""

    def levels(level, n, rng):
        z, w = rng.standard_normal((2, n))
        fine, coarse = (mean + bias * 2.0 ** (-alpha * k) + z + 2.0 ** (-beta * k / 2) * w for k in (level, level - 1))
        return fine, coarse, 2.0**level

    return mlmc.from_function(levels, **{"chunk_size": 2**15} | declared)


def exact_levels(draw):
    """Every level is the same draw(n, rng)."""

    def levels(level, n, rng):
        values = draw(n, rng)
        return values, values, 1.0 + level

    return mlmc.from_function(levels, chunk_size=2**15)
