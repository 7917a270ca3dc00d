"""The best linear unbiased estimator over groups of levels, for a known covariance (Schaden and Ullmann, 2020).

Group g has m_g samples, each of cost c_g. Its levels have the covariance C_g, and R_g picks them out. Then

    Ψ = Σ_g m_g R_gᵀ C_g⁻¹ R_g,    y = Ψ⁻¹ e_L,    β_g = m_g C_g⁻¹ R_g y.

The estimate Σ_g β_g · (the mean of group g) has the mean of the finest level L, whatever C is. Its variance is y_L.
"""

import itertools
from collections.abc import Iterable, Sequence
from typing import cast

import numpy as np

from mlmc.base.checks import Floats

Levels = tuple[int, ...]

_JITTER = 1e-12  # of each variance, so that a covariance that is singular by rounding can be factorised
_STEPS = 16  # of the iteration for the shares
_ROUNDS = 2  # of the search for groups
_REACH = 4  # The search begins with pairs whose levels are at most this far apart.
_MIN_GAIN = 0.02  # A round that saves less than this part of the effort ends the search.
_LEVEL_PRICE = 0.01  # The search counts each level as this much more of a group's cost, and so prefers small groups.
_MOST_ON_LEVEL = (6, 4, 3)  # At the end, only so many groups may have the same finest level, in turn.
_MIN_SHARE = 1e-9


class Design:
    """Some groups, under one covariance of all the levels. `costs` has the cost of each level alone."""

    def __init__(self, covariance: Floats, costs: Floats, groups: Sequence[Levels]) -> None:
        self.groups, size = list(groups), len(costs)
        self.members = np.zeros((len(groups), size))
        for row, levels in zip(self.members, groups, strict=True):
            row[list(levels)] = 1.0
        self.costs: Floats = self.members @ costs
        self._scales, self._finest = np.sqrt(np.diag(covariance)), np.eye(size)[-1]
        correlation = covariance / np.outer(self._scales, self._scales) + _JITTER * np.eye(size)
        inside = self.members[:, :, None] * self.members[:, None, :]
        # W_g, with W_gᵀ W_g = R_gᵀ C_g⁻¹ R_g. The levels outside a group are factorised as independent, then zeroed.
        self._roots = np.linalg.inv(np.linalg.cholesky(np.where(inside, correlation, np.eye(size)))) * inside
        self._precisions = (self._roots.transpose(0, 2, 1) @ self._roots).reshape(len(groups), -1)

    def dual(self, counts: Floats) -> Floats:
        """y, in units in which every level has variance 1."""
        information = (counts @ self._precisions).reshape(len(self._finest), -1)
        is_unused = information.diagonal() == 0
        return cast(Floats, np.linalg.solve(information + np.diag(is_unused), self._finest))

    def worth(self, dual: Floats) -> Floats:
        """√(yᵀ R_gᵀ C_g⁻¹ R_g y): the square is how much one more sample of each group lowers the variance."""
        whitened = (self._roots.reshape(-1, len(dual)) @ dual).reshape(-1, len(dual))
        worth: Floats = self._scales[-1] * np.sqrt(np.einsum("gi,gi->g", whitened, whitened))
        return worth

    def spreads(self, counts: Floats) -> Floats:
        """The standard deviation of β_g · (one sample of group g)."""
        return counts * self.worth(self.dual(counts))

    def coefficients(self, counts: Floats) -> Floats:
        """β, with a row for each group and a column for each level. The columns add up to e_L, but for rounding."""
        whitened = (self._roots @ self.dual(counts))[:, None, :]
        beta: Floats = counts[:, None] * (whitened @ self._roots)[:, 0] * (self._scales[-1] / self._scales)
        return beta

    def best_shares(self, shares: Floats | None = None, costs: Floats | None = None) -> tuple[Floats, float]:
        """Each group's share of the cost, and the effort: cost times variance.

        Each step takes the best coefficients for the counts, and then the best counts for those coefficients. Neither
        can raise the effort. Most steps go twice as far, which is quicker.
        """
        costs = self.costs if costs is None else costs
        steps, shares = (2 * _STEPS, np.ones(len(costs))) if shares is None else (_STEPS, shares)
        for step in range(steps):
            gains = self.worth(self.dual(shares / costs)) / np.sqrt(costs)
            effort = float(shares @ gains) ** 2
            shares = shares * (gains * gains if step % 4 < 3 else gains)
            shares = np.maximum(shares / shares.sum(), _MIN_SHARE)
        return shares, effort


def neighbours(size: int) -> list[Levels]:
    """The groups of standard MLMC, one for each level."""
    return [(0,), *itertools.pairwise(range(size))]


def chosen_groups(covariance: Floats, costs: Floats, start: Iterable[Levels] = ()) -> list[Levels]:
    """A few groups that come near the least effort of all 2^L, beside `neighbours` and those in `start`.

    The search begins with every single level and pair. Each round adds the most promising of the groups that have one
    level more or less than a group in use. At the end, groups with hardly any share of the cost are dropped.
    """
    size = len(costs)
    kept = list(dict.fromkeys([*neighbours(size), *start]))
    simple = [tuple(sorted({k, end})) for end in range(size) for k in range(max(end - _REACH, 0), end + 1)]
    simple += [tuple(range(end)) for end in range(3, size + 1)]
    design = Design(covariance, costs, list(dict.fromkeys(kept + simple)))
    shares, effort = design.best_shares(costs=_priced(design))
    for _ in range(_ROUNDS):
        near = {tuple(sorted({*levels} ^ {k})) for levels in _in_use(design, shares) for k in range(levels[-1] + 1)}
        if not (near := near - {(), *design.groups}):
            break
        offered = Design(covariance, costs, sorted(near))
        gains = offered.worth(design.dual(shares / _priced(design))) ** 2 / _priced(offered) / effort
        if not (best := [offered.groups[k] for k in np.argsort(-gains, kind="stable")[: 2 * size] if gains[k] > 1]):
            break
        design, before = Design(covariance, costs, design.groups + best), effort
        shares = np.append(shares, np.zeros(len(best))) + 0.2 / len(design.groups)
        shares, effort = design.best_shares(shares, _priced(design))
        if effort > (1 - _MIN_GAIN) * before:
            break
    for most in _MOST_ON_LEVEL:  # without their rivals, the better groups draw further ahead
        held = dict(zip(design.groups, shares.tolist(), strict=True))
        design = Design(covariance, costs, list(dict.fromkeys(kept + _in_use(design, shares, most))))
        shares, _ = design.best_shares(np.array([held[levels] for levels in design.groups]), _priced(design))
    return [levels for levels in _in_use(design, shares) if levels not in kept]


def _priced(design: Design) -> Floats:
    costs: Floats = design.costs * (1 + _LEVEL_PRICE * design.members.sum(axis=1))
    return costs


def _in_use(design: Design, shares: Floats, most: int = _MOST_ON_LEVEL[0]) -> list[Levels]:
    """The groups that have a tenth of what is spent on one of their levels; the `most` largest on each finest level."""
    parts = shares[:, None] * design.members
    is_used = (parts >= 0.1 * parts.sum(axis=0)).any(axis=1) & (shares > 1000 * _MIN_SHARE)
    used = [design.groups[k] for k in np.argsort(-shares, kind="stable") if is_used[k]]
    by_finest = itertools.groupby(sorted(used, key=max), key=max)
    return [levels for _, rivals in by_finest for levels in itertools.islice(rivals, most)]
