"""What groups of levels save over weighted pairs in whole runs, with the pilots' cost, and whether the errors hold.

python benchmarks/groups.py catalogue     each problem at its customary error, as the run chooses L
python benchmarks/groups.py fixed         a few problems at a fixed L, against a run with a twentieth of the error
python benchmarks/groups.py choosing      the time to choose the groups
"""

import argparse
import time
from typing import Any

import numpy as np
from cases import cases, label_of, parser, print_header, print_row

import mlmc
from mlmc.estimators.blue import chosen_groups
from mlmc.studies.repeats import ratio_and_error

_FIXED: list[tuple[str, dict[str, Any], int, float]] = [
    ("barrier-bond", {}, 7, 0.05),
    ("digital", {}, 6, 0.0005),
    ("european", {}, 6, 0.01),
    ("up-and-out", {}, 6, 0.005),
]
_COLUMNS = ("Problem", "ε", "Cost / WMLMC", "Dearest run", "Time / WMLMC", "Used groups", "True error / ε", "95% holds")


def measure(label: str, problem: mlmc.Sampler, exact: float, args: argparse.Namespace, **options: Any) -> None:
    def run(method: str, seed: int) -> tuple[mlmc.Estimate, float]:
        begin, asked = time.process_time(), options | {"method": method, "seed": seed, "workers": args.workers or 1}
        if isinstance(problem, mlmc.problems.LossProblem):
            result = mlmc.value_at_risk(problem, confidence=problem.confidence, pilot=args.pilot, **asked).var
        else:
            result = mlmc.estimate(problem, pilot=args.pilot, **asked)
        return result, time.process_time() - begin

    runs, times = zip(*(run("blue", seed) for seed in range(args.runs)), strict=True)
    pairs, pair_times = zip(*(run("wmlmc", seed) for seed in range(args.runs)), strict=True)
    costs, pair_costs = ([result.cost for result in some] for some in (runs, pairs))
    found, baseline = (mlmc.Coverage.of(some, exact=exact) for some in (runs, pairs))
    print_row(
        label,
        f"{options['rmse']:.2g}",
        "{:.2f} ± {:.2f}".format(*ratio_and_error(costs, pair_costs)),
        f"{max(costs) / max(pair_costs):.2f}",
        f"{np.median(times) / np.median(pair_times):.2f}",
        f"{np.mean([bool(result.groups) for result in runs]):.0%}",
        f"{found.true_rmse / options['rmse']:.2f} ({baseline.true_rmse / options['rmse']:.2f})",
        f"{found.coverage:.0%} ({baseline.coverage:.0%})",
    )


def catalogue(args: argparse.Namespace) -> None:
    for case in cases(args):
        measure(case.label, case.problem, case.exact, args, rmse=case.rmse)


def fixed(args: argparse.Namespace) -> None:
    for name, parameters, level, rmse in _FIXED:
        if name in (args.problems or [name]):
            problem, rmse = mlmc.problems.get(name, **parameters), args.looser * rmse
            sharp = rmse / min(args.runs**0.5, 20)
            truth = mlmc.estimate(problem, rmse=sharp, finest_level=level, method="wmlmc", seed=args.runs).value
            measure(
                f"{label_of(f'`{name}`', parameters)}, L = {level}", problem, truth, args, rmse=rmse, finest_level=level
            )


def choosing() -> None:
    """On levels whose corrections are independent, with a variance that falls as 2^(−β l)."""
    print_header("Levels", "β", "Milliseconds", "Groups")
    for size in (8, 16, 24):
        for beta in (0.5, 1.0, 2.0):
            steps, times = np.tril(np.ones((size, size))), []
            covariance = steps @ np.diag([1.0, *0.2 * 2.0 ** (-beta * np.arange(1, size))]) @ steps.T
            for _ in range(5):
                begin = time.process_time()
                groups = chosen_groups(covariance, 2.0 ** np.arange(size))
                times.append(time.process_time() - begin)
            print_row(str(size), f"{beta:g}", f"{1000 * np.median(times):.0f}", str(len(groups)))


def main() -> None:
    options = parser(__doc__, runs=200)
    options.add_argument("--pilot", type=int, help="the samples that a level starts with")
    args = options.parse_args()
    study, *args.problems = args.problems or ["catalogue"]
    if study == "choosing":
        return choosing()
    if study not in ("catalogue", "fixed"):
        options.error("the first argument must be catalogue, fixed or choosing")
    print(f"{args.runs} seeds, so a true error is good to {(2 * args.runs) ** -0.5:.0%}. WMLMC's are in brackets.\n")
    print_header(*_COLUMNS)
    return catalogue(args) if study == "catalogue" else fixed(args)


if __name__ == "__main__":
    main()
