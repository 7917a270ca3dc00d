"""Multilevel Richardson-Romberg extrapolation (Lemaire and Pagès, 2017).

If the bias is c₁h^α + c₂h^(2α) + ..., a blend of the means on levels 0..L cancels its first L terms. With
decay = M^−α, what remains is about (c h₀^α)^(L+1) · decay^(L(L+1)/2), where c is the ratio of one coefficient to
the one before.
"""

import functools
import itertools
import math


@functools.lru_cache(maxsize=1024)
def richardson_weights(size: int, decay: float) -> tuple[float, ...]:
    """W_j = Σ_{i≥j} w_i, the weight of correction j, where w_i = Π_{j≠i} 1 / (1 − (n_j/n_i)^α)."""
    w = [math.prod(1 / (1 - decay ** (i - j)) for j in range(size) if j != i) for i in range(size)]
    return (1.0, *reversed(list(itertools.accumulate(w[:0:-1]))))  # the w add up to 1


def remainder(first: float, ratio: float, decay: float, finest_level: int) -> float:
    """The bias that is left, if that of level 0 starts with the terms `first` and `first` · `ratio`."""
    return abs(first) * math.prod(ratio * decay**level for level in range(1, finest_level + 1))
