"""The published table of the R package VarRedOpt, regenerated; then its best methods against ours at equal cost.

Errors are half-widths of the 95% interval. In the first table n counts pairs where there are antithetics. In the
second, cost counts every payoff, pilots included.
"""

import functools
import math

from timing import best_seconds

import mlmc
from mlmc.cli.stacks import wrapped

PAIRS, TILTED = "antithetic,outer", "inner,importance:shift=1.03"
OURS = ("antithetic,inner,outer", "antithetic,inner,outer,importance,strata")
PUBLISHED = [
    (100, 10**5, None, 0.04283),
    (100, 10**5, "antithetic", 0.02285),
    (100, 10**5, "inner", 0.01698),
    (100, 10**5, PAIRS, 0.000623),
    (120, 10**6, None, 0.00316),
    (120, 10**6, "inner", 0.002618),
    (120, 10**6, TILTED, 0.000615),
]
BEST = [(100, 2e5, PAIRS), (120, 1e6, TILTED), (140, 1e6, TILTED)]  # nothing is published at 140
SEEDS = range(1, 41)


def regenerated(strike: float, n: int, stack: str | None, published: float) -> str:
    plain = mlmc.problems.get("discrete-asian", strike=strike)
    run = mlmc.estimate(wrapped(plain, stack), samples=[n], seed=1, workers=1)
    half = 1.96 * run.std_error
    figures = f"{run.value:.5f} | {plain.exact:.5f} | {half:.3g} | {published} | {half / published:.2f}"
    return f"| {strike} | {n:,} | {stack or 'plain'} | {figures} |"


def at_equal_cost(strike: float, cost: float, theirs: str) -> list[str]:
    plain, rows = mlmc.problems.get("discrete-asian", strike=strike), []

    def run(stack: str, seed: int = 0) -> mlmc.Estimate:
        return mlmc.estimate(wrapped(plain, stack), budget=cost, seed=seed, workers=1)

    seconds = best_seconds({stack: functools.partial(run, stack) for stack in (theirs, *OURS)}, rounds=7)
    for stack in (theirs, *OURS):
        runs = [run(stack, seed) for seed in SEEDS]
        stated = 1.96 * math.sqrt(sum(r.std_error**2 for r in runs) / len(runs))
        true = 1.96 * math.sqrt(sum((r.value - plain.exact) ** 2 for r in runs) / len(runs))
        figures = f"{stated:.3g} | {true:.2g} | {seconds[stack] / seconds[theirs]:.2f}"
        rows.append(f"| {strike} | {max(r.cost for r in runs):,.0f} | {stack} | {figures} |")
    return rows


if __name__ == "__main__":
    print("| Strike | n | Stack | Value | Exact | Half-width | Published | Ratio |\n" + "| --- " * 8 + "|")
    print(*(regenerated(*row) for row in PUBLISHED), sep="\n")
    print("\n| Strike | Cost | Stack | Half-width | From true errors | Time |\n" + "| --- " * 6 + "|")
    print(*(line for row in BEST for line in at_equal_cost(*row)), sep="\n")
