"""Each holding's share of ES: its mean loss over the scenarios in the book's tail. The shares add up to 1."""

from typing import Any, NamedTuple

import numpy as np

from mlmc.base.checks import Floats
from mlmc.risk.revaluation import Book, PortfolioLoss
from mlmc.samplers.contract import Chunk, split

_STREAM = 1000  # No run draws from this random stream.
_IN_TAIL, _MAX_SCENARIOS, _AT_ONCE = 2000, 4_000_000, 2**15
_GROUPS = 40


class Shares(NamedTuple):
    share: Floats  #: NaN if the book's tail loses nothing
    std_error: Floats  #: NaN unless simulated


def observed_shares(values: Any, book: Book, moves: Floats, confidence: float) -> Shares:
    """`values` has today's value of each holding's flows, in a row for each holding."""
    in_tail = len(moves) * (1 - confidence)
    worst = np.argsort(-book.losses(moves), kind="stable")[: int(in_tail) + 1]
    weights = np.minimum(in_tail - np.arange(len(worst)), 1.0)  # The scenario at the VaR counts in part.
    losses = values @ book.unit_losses(moves[worst], weights)
    return Shares(losses / (losses.sum() or np.nan), np.full(len(losses), np.nan))


def simulated_shares(values: Any, sampler: PortfolioLoss, confidence: float, seed: int) -> Shares:
    """The coarsest grid picks out twice the tail, and full revaluation finds the tail among those."""
    n, exact = int(min(_IN_TAIL / (1 - confidence), _MAX_SCENARIOS)), sampler.books[-1]
    in_tail = max(round(n * (1 - confidence)), _GROUPS)
    kept, losses = np.empty((0, len(sampler.delta))), np.empty(0)
    for index, _, count in split(n, _AT_ONCE):
        rng = np.random.default_rng(Chunk(seed, 0, index, count, stream=_STREAM).entropy())
        z = rng.standard_normal((count, len(sampler.delta)))
        losses = np.concatenate([losses, sampler.books[0].losses(z)])
        worst = _largest(losses, 2 * in_tail)
        kept, losses = np.concatenate([kept, z])[worst], losses[worst]
    groups = np.array_split(kept[_largest(exact.losses(kept), in_tail)], _GROUPS)
    unit = np.column_stack([exact.unit_losses(group, np.ones(len(group))) for group in groups])
    totals = exact.values @ unit
    if not totals.sum():
        return Shares(*np.full((2, values.shape[0]), np.nan))
    share = values @ unit.sum(axis=1) / totals.sum()
    squares = sum((values @ unit[:, group] - share * totals[group]) ** 2 for group in range(_GROUPS))
    return Shares(share, np.sqrt(squares * _GROUPS / (_GROUPS - 1)) / abs(totals.sum()))


def _largest(losses: Floats, count: int) -> Any:
    """Their indices, in the order drawn, so that consecutive groups of them are alike."""
    return np.sort(np.argpartition(-losses, min(count, len(losses)) - 1)[:count])
