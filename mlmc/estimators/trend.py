"""`lam="auto"`: each level's moments are shrunk toward what its neighbours imply, as far as they are noisy.

A level is described by the variances of d = fine − coarse and of m = (fine + coarse)/2, and by their correlation. Two
things are expected between neighbours: that Var d falls as fast as the cost rises, and that a coarse value varies as
much as the fine value one level down. The noise falls as 1/N, so the weights tend to the optimal ones.

Only the weights see these moments. Counts and error bars come from each level's own.
"""

from collections.abc import Sequence

import numpy as np

from mlmc.base.checks import Floats
from mlmc.estimators.statistics import Statistics
from mlmc.estimators.weights import Pair

# The constants were chosen on a part of the catalogue, and tried on the rest: see docs/findings.md.
_SLACK_D, _SLACK_SCALE = 0.35, 0.15  # the deviations, in logarithms, with which the two expectations hold
_UNSEEN_D, _UNSEEN_M = 0.25, 1.0  # events added to each variance, so that none is zero
_CHANCE = 2.0  # standard errors. The part of a gap that lies beyond them is taken as real
_CLIFF = 256  # a level whose events are this much smaller than those below has missed the large ones


def shrunk_to_trend(levels: Sequence[Statistics]) -> list[Pair]:
    columns = [(s.n, s.seen_var_d, s.seen_cov_dc, s.var_c, s.kurtosis, s.kurtosis_d, s.cost) for s in levels]
    n, var_d, cov_dc, var_c, kurtosis, kurtosis_d, cost = np.array(columns).T
    var_m = np.maximum(var_c + cov_dc + var_d / 4, 0.0)
    var_m[0] = var_d[0]  # level 0 has no coarse value
    if not (np.any(kurtosis * var_m) and np.any(kurtosis_d[1:] * var_d[1:])):  # no noise, or nothing to go by
        return [level.pair() for level in levels]

    m, noise_m = _with_unseen(var_m, kurtosis, n, _UNSEEN_M)
    d, noise_d = _with_unseen(var_d[1:], kurtosis_d[1:], n[1:], _UNSEEN_D)
    pull = _pull(np.diff(np.log(d * cost[1:])), noise_d, _SLACK_D)
    d, cov_dm = d * pull, (cov_dc + var_d / 2)[1:] * np.sqrt(pull)

    even = m[1:] + d / 4
    fine, coarse = np.maximum([[m[0], *(even + cov_dm)], [m[0], *(even - cov_dm)]], 1e-16 * m)
    rho = np.clip([0.0, *(m[1:] - d / 4)] / np.sqrt(fine) / np.sqrt(coarse), -1.0, 1.0)
    scale = _pull(np.log(coarse[1:] / fine[:-1]), noise_m, _SLACK_SCALE)
    moments = np.array([np.sqrt(fine * scale), np.sqrt(coarse * scale), rho]).T.tolist()
    return [Pair(sf, sc, r, s.cost, s.cost_fine) for (sf, sc, r), s in zip(moments, levels, strict=True)]


def _with_unseen(variance: Floats, kurtosis: Floats, n: Floats, events: float) -> tuple[Floats, Floats]:
    """The variances with `events` more typical large deviations, and the noise: the variance of their logarithms."""
    squares = kurtosis * variance
    last = squares[squares > 0][0]
    for level, square in enumerate(squares):
        squares[level] = last = square if _CLIFF * square > last else last
    variance = variance + events * squares / n
    return variance, squares / n / variance


def _pull(gaps: Floats, noise: Floats, slack: float) -> Floats:
    """The factors e^x that best close the gaps between neighbours: min Σ x²/noise + Σ (gap + Δx)²/slack²."""
    allowed = slack**2 + np.maximum(gaps**2 - _CHANCE**2 * (noise[1:] + noise[:-1]), 0.0)
    steps = np.diff(np.eye(len(noise)), axis=0).T
    factors: Floats = np.exp(-np.linalg.solve(np.diag(1 / noise) + steps / allowed @ steps.T, steps @ (gaps / allowed)))
    return factors
