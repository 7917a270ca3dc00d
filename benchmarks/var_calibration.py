"""Do the error bars of VaR and ES hold? The true error over many seeds, as a multiple of the error asked for.

python benchmarks/var_calibration.py [--seeds 200] [--error 0.01] [--methods mlmc,wmlmc] [CASE ...]
"""

import argparse
import math
import warnings
from collections.abc import Callable

import numpy as np

import mlmc

Case = tuple[mlmc.Sampler, float, tuple[float, float]]  # losses, confidence, and the true VaR and ES
_REFERENCE = 10_000_000  # full revaluations, whose VaR is good to about 0.05%


def problem(name: str, **parameters: float) -> Case:
    sampler = mlmc.problems.get(name, **parameters)
    return sampler, sampler.confidence, sampler.exact_risk()


def book(holdings: mlmc.risk.Holdings, horizon: str) -> Case:
    sampler = mlmc.risk.portfolio_risk(holdings, mlmc.risk.example()[1], horizon=horizon, method="delta-normal").sampler
    losses = sampler.sample(sampler.last_level, _REFERENCE, seed=10**6, coupled=False).fine
    var = float(np.quantile(losses, 0.99))
    return sampler, 0.99, (var, float(losses[losses > var].mean()))


CASES: dict[str, Callable[[], Case]] = {
    "bond-var": lambda: problem("bond-var"),
    "nested-var": lambda: problem("nested-var"),
    "nested-var-0.02": lambda: problem("nested-var", tau=0.02),
    "option-book": lambda: problem("option-book"),
    "example": lambda: book(mlmc.risk.example()[0], "10d"),
    "hedged": lambda: book(mlmc.risk.Holdings([1e6, -2e6, 1e6], 4.5, [22.1, 25.3, 28.7]), "1y"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=["bond-var", "nested-var"], help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--error", type=float, default=0.01, help="asked for, over the true VaR")
    parser.add_argument("--methods", default="mc,mlmc,wmlmc,rwmlmc")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlmc.ConvergenceWarning)  # counted below
    print(f"True RMSE / asked RMSE, {args.seeds} seeds; good to {1 / math.sqrt(2 * args.seeds):.0%}.\n")
    print("| Case | Asked | Method | VaR | ES | Worst | Mean cost | Not converged |\n|" + " --- |" * 8)
    for name in args.cases:
        sampler, confidence, truth = CASES[name]()
        rmse = args.error * truth[0]
        for method in args.methods.split(","):
            runs = [
                mlmc.value_at_risk(sampler, confidence=confidence, rmse=rmse, method=method, seed=seed, workers=1)
                for seed in range(args.seeds)
            ]
            errors = (np.array([(run.var.value, run.es.value) for run in runs]) - truth) / rmse
            var, es = np.sqrt(np.mean(errors**2, axis=0))
            cost, missed = np.mean([run.var.cost for run in runs]), sum(not run.converged for run in runs)
            figures = f"{var:.2f} | {es:.2f} | {np.abs(errors).max():.1f} | {cost:.1e} | {missed}"
            print(f"| {name} | {args.error:.0%} | {method} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
