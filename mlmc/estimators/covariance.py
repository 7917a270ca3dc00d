"""The covariance of all the levels, from their neighbouring pairs and from a pilot of the first few together.

A small pilot often sees two levels agree on every path, and would take their correlation as 1. So it is shrunk toward
the covariance that the pairs alone imply. Write P_l = b_l P_{l−1} + e_l, where b_l is the slope of fine on coarse. If
the innovations e_l are uncorrelated, as they nearly are when each level adds detail to the same path, then b_l and
Var e_l settle the whole covariance. The pilot's own moments of e_l take over as its count of events, n over the
kurtosis, rises to λ.
"""

from collections.abc import Sequence

import numpy as np

from mlmc.base.checks import Floats
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.trend import shrunk_to_trend
from mlmc.samplers.groups import SeenGroup

_DEPENDENT = 1e-12  # A level with only this part of its variance unexplained is a sum of the others, but for rounding.


def regularised_covariance(levels: Sequence[Statistics], pilot: SeenGroup | None, lam: float) -> Floats:
    pairs, size = shrunk_to_trend(levels), len(levels)
    slopes = [p.rho * p.sigma_fine / p.sigma_coarse if p.sigma_coarse else 1.0 for p in pairs[1:]]
    variances = np.array([pairs[0].delta(0.0), *(p.delta(b) for p, b in zip(pairs[1:], slopes, strict=True))]) ** 2
    to_innovations = np.eye(size) - np.diag(slopes, -1)
    innovations = np.diag(variances)
    if pilot:
        known = slice(len(pilot.group.levels))
        seen = to_innovations[known, known] @ pilot.covariance @ to_innovations[known, known].T
        # A pilot that has seen no event shows a low kurtosis, so that of the pairs counts too.
        kurtosis = np.maximum(pilot.kurtosis(slopes), [level.believed_kurtosis_d for level in levels[known]])
        trust = np.minimum(pilot.n / np.where(kurtosis > 0, kurtosis, pilot.n) / lam, 1.0) if lam else kurtosis**0
        innovations[known, known] = seen * np.sqrt(np.outer(trust, trust)) + np.diag((1 - trust) * variances[known])
    to_levels = np.linalg.inv(to_innovations)
    covariance: Floats = to_levels @ innovations @ to_levels.T
    if pilot and lam:  # A level that finer ones gave exactly, on every path, is allowed one event that was missed.
        events = np.array([level.kurtosis * level.var_fine for level in levels[known]])
        is_exact = _is_dependent(covariance[known, known][::-1, ::-1])[::-1] + (events == 0) > 0
        covariance[known, known] += np.diag(is_exact * np.where(events > 0, events, events.max()) / pilot.n)
    return covariance


def _is_dependent(covariance: Floats) -> Floats:
    """1 for each variable that is a linear function of the earlier ones, and otherwise 0."""
    left, found = covariance.copy(), np.zeros(len(covariance))
    for k in range(len(left)):
        if left[k, k] <= _DEPENDENT * abs(covariance[k, k]):
            found[k] = 1.0
        else:
            left -= np.outer(left[k], left[k] / left[k, k])
    return found
