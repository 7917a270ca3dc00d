"""What each variance reduction gains for VaR and ES at 99%, from the true errors over many seeds.

python benchmarks/var_reduction.py [--reduce importance:200,strata:200] [CASE ...]
python benchmarks/var_reduction.py --holdings FILE --curves FILE [--as-of DATE] files

Every run has the same number of full revaluations, pilots included. The truth is exact for the option book, and
otherwise a long plain run. Gains are over the mean square error of plain runs, which get more seeds as they are cheap.
"""

import argparse
import time
import warnings
from typing import NamedTuple

import numpy as np

import mlmc
from mlmc.base.checks import Floats
from mlmc.quantiles.reduction import reduced_risk
from mlmc.risk.revaluation import PortfolioLoss

_SIDES = ("short", "long", "hedged")
_ROWS = "antithetic:60,control:60,importance:200,strata:200,two-pass:100"
_CONFIDENCE, _BATCH = 0.99, 10**6


class Runs(NamedTuple):
    errors: Floats  #: a row for each seed: of VaR and ES
    stated: Floats
    seconds: float  #: of one run
    missed: int


def portfolio(args: argparse.Namespace, case: str) -> PortfolioLoss:
    """By default with no coarser level, so that every unit of cost, in every pilot too, is of a full revaluation."""
    (holdings, curves), horizon = mlmc.risk.example(), "10d"
    if case == "files":
        holdings, curves = mlmc.risk.read_holdings(args.holdings), mlmc.risk.read_curves(args.curves)
    if case == "butterfly":
        holdings, horizon = mlmc.risk.Holdings([1e6, -2e6, 1e6], 4.5, [22.1, 25.3, 28.7]), "1y"
    as_of = args.as_of if case == "files" else None
    sampler = mlmc.risk.portfolio_risk(holdings, curves, as_of=as_of, horizon=horizon, method="historical").sampler
    if not args.levels:
        sampler.books = sampler.books[-1:]
        sampler.declare(last_level=0, last_is_exact=True)
    return sampler


def long_plain_run(sampler: PortfolioLoss, n: int) -> Floats:
    """Plain draws, less the same draws' error on the delta-gamma loss, whose law is known by convolution.

    Without that, the truth would need hundreds of times the draws. It shares no code with the reductions.
    """
    rng, tails = np.random.default_rng(10**6), []
    for _ in range(n // _BATCH):
        z = rng.standard_normal((_BATCH, len(sampler.delta)))
        both = np.array([sampler.books[-1].losses(z), z @ sampler.delta + ((z @ sampler.gamma) * z).sum(axis=1) / 2])
        tails.append(np.partition(both, -_BATCH // 50, axis=1)[:, -_BATCH // 50 :])
    worst = np.sort(np.hstack(tails), axis=1)[:, -round(n * (1 - _CONFIDENCE)) :]
    known = mlmc.risk.figures.delta_gamma(sampler.delta, sampler.gamma, _CONFIDENCE)
    return np.array([known.var + worst[0, 0] - worst[1, 0], known.es + worst[0].mean() - worst[1].mean()])


def measure(sampler: mlmc.Sampler, reduce: str, truth: Floats, seeds: int, target: dict[str, float]) -> Runs:
    def run(seed: int) -> mlmc.risk.Risk:
        return reduced_risk(sampler, reduce=reduce, confidence=_CONFIDENCE, seed=seed, workers=1, **target)[0]

    run(seeds)  # loads and compiles what a run needs
    start = time.process_time()
    runs = [run(seed) for seed in range(seeds)]
    seconds = (time.process_time() - start) / seeds
    errors = np.array([(risk.var.value, risk.es.value) for risk in runs]) - truth
    stated = np.array([(risk.var.rmse, risk.es.rmse) for risk in runs])
    return Runs(errors, stated, seconds, sum(not risk.converged for risk in runs))


def row(runs: Runs, plain: Runs) -> str:
    gains = np.mean(plain.errors**2, axis=0) / np.mean(runs.errors**2, axis=0)
    slower, covered = runs.seconds / plain.seconds, np.mean(np.abs(runs.errors) <= 1.96 * runs.stated, axis=0)
    cells = [f"{x:,.{int(x < 10)}f}" for x in (*gains, slower, gains[0] / slower)]
    return " | ".join([*cells, *(f"{share:.1%}" for share in covered), str(runs.missed)])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=[*_SIDES, "example"], help="also butterfly, or files")
    parser.add_argument("--reduce", default=_ROWS, help="each with its number of seeds")
    parser.add_argument("--plain-seeds", type=int, default=400)
    parser.add_argument("--revaluations", type=float, default=1e5, help="in each run")
    parser.add_argument("--rel-rmse", type=float, help="a target in place of --revaluations, to see its coverage")
    parser.add_argument("--reference", type=float, default=4e6, help="revaluations for a portfolio's truth")
    parser.add_argument("--levels", action="store_true", help="keep a portfolio's coarser levels")
    for name in ("--holdings", "--curves", "--as-of"):
        parser.add_argument(name)
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlmc.ConvergenceWarning)  # counted below
    print("| Case | Reduction | VaR gain | ES gain | Time | VaR gain in time | VaR covered | ES covered | Missed |")
    print("|" + " --- |" * 9)
    for case in args.cases:
        if case in _SIDES:
            sampler = mlmc.problems.get("option-book", side=case)
            truth = np.array(sampler.exact_risk(_CONFIDENCE))
        else:
            sampler = portfolio(args, case)
            truth = long_plain_run(sampler, int(args.reference))
        target = {"rel_rmse": args.rel_rmse} if args.rel_rmse else {"budget": args.revaluations * sampler.cost(0)}
        plain = measure(sampler, "none", truth, args.plain_seeds, target)
        print(f"| {case} | none | {row(plain, plain)} |", flush=True)
        for reduce, seeds in (item.split(":") for item in args.reduce.split(",")):
            print(f"| | {reduce} | {row(measure(sampler, reduce, truth, int(seeds), target), plain)} |", flush=True)


if __name__ == "__main__":
    main()
