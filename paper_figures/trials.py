"""What the studies of rules share: the same pilots for every rule, with and without the guards."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

import mlmc
from mlmc.checkpoint.session import Session, running
from mlmc.problems import LossProblem
from mlmc.studies.compare import tail_indicator
from mlmc.studies.pilots import Price, Truth

from .candidates import AUTO, FIXED, Pilot, Rule
from .store import Row

PLAIN = "λ = 0"


def weighed(problem: mlmc.Sampler) -> mlmc.Sampler:
    """The output that sets the weights: for a loss, the indicator that it is beyond its VaR."""
    return tail_indicator(problem, problem.exact_risk()[0]) if isinstance(problem, LossProblem) else problem


def runner_for(sampler: mlmc.Sampler, finest_level: int, seed: int) -> contextlib.AbstractContextManager[Session]:
    return running("figures", sampler, finest_level=finest_level, seed=seed, workers=1, executor=None)


def tried(rules: Mapping[str, Rule], pilots: Sequence[Pilot], truth: Truth) -> Iterator[Row]:
    """`rules` include `FIXED`. `swing` is the deviation of θ over the pilots, averaged over the levels."""
    bare = [pilot.unguarded() for pilot in pilots]
    weights = {(name, True): list(map(rule, pilots)) for name, rule in (dict(rules) | AUTO).items()}
    weights |= {(name, False): list(map(rule, bare)) for name, rule in rules.items()}
    costs = {key: truth.priced(Truth.relative_cost, some)[0] for key, some in weights.items()}
    best = min((cost for (name, _), cost in costs.items() if name in FIXED), key=Price.mean)
    for (name, guarded), cost in costs.items():
        swing = float(np.std([weighting.theta[1:] for weighting in weights[name, guarded]], axis=0).mean())
        row = {"rule": name, "guarded": guarded, "repeats": len(pilots), "swing": swing}
        figures = {
            "relative_cost": cost.mean(),
            "over_wmlmc": cost.over(costs[PLAIN, guarded]),
            "over_unguarded_wmlmc": cost.over(costs[PLAIN, False]),
            "over_best_fixed": cost.over(best),
        }
        for figure, (value, error) in figures.items():
            row |= {figure: value, f"{figure}_error": error}
        yield row
