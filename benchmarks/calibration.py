"""Does ε mean ε, and at what price? The true error of whole adaptive runs, and their cost over the best possible.

The best possible is the method's least cost over L, with the levels' true moments and true bias, and no pilot.
A bias that passes through zero by luck does not count: no deeper level's may be larger.
"""

import argparse
import math
from collections import Counter, defaultdict

import numpy as np
from cases import Case, cases, parser, print_header, print_row

import mlmc
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.methods import checked_method
from mlmc.estimators.statistics import level_statistics
from mlmc.execution.progress import Bar
from mlmc.execution.run import Run, SampleRequest
from mlmc.execution.workers import Workers

_DEAR_FOR_ML2R = {"`barrier-bond`": 4, "`partial-lookback`": 2, "`up-and-out`": 2}  # times the others' error


def best_costs(case: Case, runs: list[mlmc.Estimate]) -> dict[str, float]:
    """The corrections are pooled over all the MLMC `runs`. The other moments come from five times their samples."""
    pooled = defaultdict(list)
    for row in (row for run in runs for row in run.levels):
        pooled[row.level].append((row.mean, row.n))
    pooled = [np.array(rows) for rows in pooled.values() if len(rows) > len(runs) / 10]
    means = [np.average(rows[:, 0], weights=rows[:, 1]) for rows in pooled]
    counts = np.array([rows[:, 1].sum() for rows in pooled])
    with Workers(None) as pool:
        run = Run(case.problem, pool, Bar(False), seed=0)
        run.draw(SampleRequest(level, int(max(5 * rows[:, 1].mean(), 4000))) for level, rows in enumerate(pooled))
    levels, decay = level_statistics(run), case.problem.decay
    noises = [level.var_d for level in levels] / counts

    def cost(name: str, size: int) -> float:
        weighting = checked_method(name).terms(levels[:size], decay)
        left = case.rmse**2 - max((remainders if name == "ml2r" else biases)[size - 1 :]) ** 2
        return Allocation(levels[:size], weighting).effort() / left if left > 0 else math.inf

    biases = list(np.abs(case.exact - np.cumsum(means)))
    for level in range(1, len(biases)):  # once a slow bias sinks toward the noise, its power law is more exact
        if case.problem.alpha == 0.5 and max(biases[level - 1 :]) < 1.5 * case.rmse:
            biases[level] = biases[level - 1] * decay
    remainders = []
    for size in range(1, len(means) + 1) if decay else ():
        weights = np.array(checked_method("ml2r").fixed_terms(size, decay).weight)
        noise = math.sqrt(weights**2 @ noises[:size])
        remainders.append(max(abs(case.exact - weights @ means[:size]) - 2 * noise, 0.0))
    best = {name: min(cost(name, size + 1) for size in range(len(levels))) for name in case.methods if name != "rwmlmc"}
    return best | {"rwmlmc": best["wmlmc"]}


def measure(case: Case, methods: list[str], args: argparse.Namespace, tally: Counter[str]) -> dict[str, str]:
    """Each method's cell. `tally` counts the runs, and those that went wrong."""
    declared = case.problem.alpha, case.problem.beta
    if args.fit_rates:
        case.problem.alpha = case.problem.beta = None
    results, cells = {}, {}
    for method in methods:
        asked = {"rmse": case.rmse, "method": method, "workers": args.workers}
        results[method] = [mlmc.estimate(case.problem, seed=seed, **asked) for seed in range(args.runs)]
    case.problem.alpha, case.problem.beta = declared
    best = best_costs(case, results["mlmc"])
    for method, runs in results.items():
        found = mlmc.Coverage.of(runs, exact=case.exact)
        cells[method] = f"{found.true_rmse / case.rmse:.2f} ({found.cost / best[method]:.2f})"
        beyond = sum(abs(run.value - case.exact) > 3 * case.rmse for run in runs)
        tally.update(runs=len(runs), beyond=beyond, missed=found.missed)
    return cells


def main() -> None:
    options = parser(__doc__, runs=200)
    options.add_argument("--fit-rates", action="store_true", help="hide the declared rates, as for a new model")
    args = options.parse_args()
    if "mlmc" not in args.methods:
        options.error("--methods must include mlmc, whose runs give the best possible cost")
    print(f"True RMSE / ε (cost / best possible), {args.runs} seeds; good to {1 / math.sqrt(2 * args.runs):.0%}.\n")
    print_header("Problem", "ε", *args.methods)
    tally: Counter[str] = Counter()
    for case in (case for case in cases(args) if not case.is_loss):  # var_calibration.py has the losses
        methods = [method for method in args.methods if method in case.methods]
        apart = "ml2r" in methods and case.label in _DEAR_FOR_ML2R
        cells = measure(case, [method for method in methods if method != "ml2r" or not apart], args, tally)
        if apart:
            loose = case._replace(rmse=_DEAR_FOR_ML2R[case.label] * case.rmse)
            cells["ml2r"] = f"{measure(loose, ['mlmc', 'ml2r'], args, tally)['ml2r']} at ε = {loose.rmse:.2g}"
        print_row(case.label, f"{case.rmse:.2g}", *(cells.get(method, "-") for method in args.methods))
    print(
        "\nOf {runs:,} runs, {beyond} erred by over 3 ε, and {missed} said that they had not converged.".format_map(
            tally
        )
    )


if __name__ == "__main__":
    main()
