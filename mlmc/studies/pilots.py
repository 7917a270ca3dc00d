"""What noise in a pilot costs: weights are fitted to many pilots, and priced with the moments of all of them together.

Every method sees the same pilots and the same variance floors. Counts come from the pooled moments, so that only the
weights differ. With exact moments WMLMC is optimal, and a regularised rule can gain only from the noise.
"""

from collections.abc import Sequence

import numpy as np

from mlmc.core.errors import InputError
from mlmc.core.sampler import Sampler
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.methods import Method, Weighting
from mlmc.estimators.statistics import level_statistics
from mlmc.runtime.ledger import Ledger, Order, Tally
from mlmc.runtime.progress import Bar
from mlmc.runtime.runner import Runner
from mlmc.studies.comparison import PilotRow

BEST_START = "mlmc, best first level"


def pilot_study(
    runner: Runner,
    sampler: Sampler,
    methods: Sequence[Method],
    *,
    sizes: Sequence[int],
    repeats: int,
    finest_level: int,
) -> tuple[PilotRow, ...]:
    """The runner's bar advances by 1 for each size."""
    levels, quiet = range(finest_level + 1), Bar(False)
    pooled = Ledger(sampler, runner.workers, quiet, seed=runner.seed)
    pooled.tallies = [Tally()] * len(levels)
    fitted: dict[tuple[int, Method], list[Weighting]] = {(size, method): [] for size in sizes for method in methods}
    for index, size in enumerate(sizes):
        for repeat in range(repeats):
            pilot = runner.ledger(sampler, stream=index * repeats + repeat, bar=quiet)
            pilot.draw(Order(level, size) for level in levels)
            pooled.tallies = [a + b for a, b in zip(pooled.tallies, pilot.tallies, strict=True)]
            statistics = level_statistics(pilot)
            for method in methods:
                fitted[size, method].append(method.weighting(statistics))
            runner.bar.advance(1 / repeats)

    reference = level_statistics(pooled)
    least = Allocation(reference, Method("wmlmc").weighting(reference)).effort()
    if least == 0:
        raise InputError("the sampler's output did not vary in the pilots, so there are no weights to compare")

    def relative_cost(weighting: Weighting) -> float:
        return Allocation(reference, weighting).effort() / least

    def row(method: Method, size: int, costs: list[float]) -> PilotRow:
        error = float(np.std(costs, ddof=1)) / repeats**0.5 if np.ptp(costs) else 0.0
        return PilotRow(
            method.name, method.lam, method.penalty, repeats, finest_level, float(np.mean(costs)), error, size
        )

    best_start = min(relative_cost(Weighting.telescoping([float(k > first) for k in levels])) for first in levels)
    rows = []
    for size in sizes:
        found = [row(method, size, [relative_cost(weights) for weights in fitted[size, method]]) for method in methods]
        rows += [*found[:2], row(Method(BEST_START), size, [best_start]), *found[2:]]
    return tuple(rows)
