"""Do the error bars hold? The true error of whole adaptive runs over many seeds, as a multiple of the error asked for.

python benchmarks/calibration.py [--seeds 100] [--looser 4] [--fit-rates] [PROBLEM ...]
"""

import argparse
import math
from typing import Any

import numpy as np

import mlmc

METHODS = ("mc", "mlmc", "wmlmc", "rwmlmc")
CASES: list[tuple[str, dict[str, Any]]] = [
    ("zero-bond", {}),
    ("zero-bond", {"model": "cir", "sigma": 0.3}),
    ("barrier-bond", {}),
    ("barrier-bond", {"monitoring": "bridge"}),
    ("bond-var", {}),
    ("bond-var", {"model": "cir", "sigma": 0.1}),
    *(
        (name, {"scheme": scheme})
        for name in (
            "european",
            "asian",
            "geometric-asian",
            "lookback",
            "digital",
            "down-and-out",
            "heston",
            "exchange",
        )
        for scheme in ("euler", "milstein")
    ),
    ("basket", {"correlation": 1}),
]


def errors(problem: mlmc.problems.Problem, method: str, seed: int, looser: float) -> tuple[list[float], float]:
    """The run's errors over the error asked for (two for a loss: VaR and ES), and its cost."""
    if isinstance(problem, mlmc.problems.LossProblem):
        var, es = problem.exact_risk()
        rmse = looser * problem.rel_rmse * var
        risk = mlmc.value_at_risk(problem, rmse=rmse, method=method, seed=seed)
        return [(risk.var.value - var) / rmse, (risk.es.value - es) / rmse], risk.var.cost
    rmse = looser * problem.rel_rmse * problem.exact
    result = mlmc.estimate(problem, rmse=rmse, method=method, seed=seed)
    return [(result.value - problem.exact) / rmse], result.cost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problems", nargs="*", help="catalogue names; all by default")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument("--looser", type=float, default=1.0, help="multiplies each problem's customary error")
    parser.add_argument("--fit-rates", action="store_true", help="hide the declared alpha and beta, as for a new model")
    args = parser.parse_args()
    print(f"True RMSE / asked RMSE (mean cost), {args.seeds} seeds; good to {1 / math.sqrt(2 * args.seeds):.0%}.\n")
    print(f"| Problem | {' | '.join(METHODS)} |\n| --- |{' --- |' * len(METHODS)}")
    worst, beyond, total = 0.0, 0, 0
    for name, parameters in CASES:
        if args.problems and name not in args.problems:
            continue
        problem, cells = mlmc.problems.get(name, **parameters), []
        if args.fit_rates:
            problem.alpha = problem.beta = None
        for method in METHODS:
            scaled, costs = zip(
                *(errors(problem, method, seed, args.looser) for seed in range(args.seeds)), strict=True
            )
            sizes = np.abs(scaled)
            cells.append(f"{', '.join(f'{x:.2f}' for x in np.sqrt(np.mean(sizes**2, axis=0)))} ({np.mean(costs):.1e})")
            worst, beyond, total = max(worst, sizes.max()), beyond + np.sum(sizes > 3), total + sizes.size
        label = " ".join([f"`{name}`", *(f"{key}={value}" for key, value in parameters.items())])
        print(f"| {label} | {' | '.join(cells)} |", flush=True)
    print(f"\n{beyond} of {total:,} errors were over 3 times the error asked for; the largest was {worst:.2f} times.")


if __name__ == "__main__":
    main()
