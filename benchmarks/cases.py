"""The catalogue as the calibration studies go through it."""

import argparse
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import mlmc
from mlmc.problems import LossProblem, Problem

METHODS = ("mc", "mlmc", "wmlmc", "rwmlmc", "ml2r")
_OPTIONS = ("european", "asian", "geometric-asian", "lookback", "digital", "down-and-out", "heston", "exchange")
CASES: list[tuple[str, dict[str, Any]]] = [
    ("zero-bond", {}),
    ("zero-bond", {"model": "cir", "sigma": 0.3}),
    ("barrier-bond", {}),
    ("barrier-bond", {"monitoring": "bridge"}),
    *((name, scheme) for name in _OPTIONS for scheme in ({}, {"scheme": "milstein"})),
    ("basket", {"correlation": 1}),
    *((name, {}) for name in ("lp-call", "partial-lookback", "up-and-out", "put-on-call", "discrete-asian")),
    *((name, {}) for name in ("merton", "local-volatility", "discrete-barrier")),
    ("bond-var", {}),
    ("nested-var", {}),
    ("option-book", {}),
]
_DEAR = {
    "`barrier-bond` bridge": 4,
    "`up-and-out`": 4,
    "`put-on-call`": 5,
    "`discrete-barrier`": 4,
}  # else each takes hours


class Case(NamedTuple):
    label: str
    problem: Problem
    exact: float  #: for a loss, its VaR
    rmse: float

    @property
    def is_loss(self) -> bool:
        return isinstance(self.problem, LossProblem)

    @property
    def methods(self) -> list[str]:
        return [method for method in METHODS if method != "ml2r" or self.problem.alpha]


def parser(description: str, *, runs: int) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(description=description)
    result.add_argument("problems", nargs="*", help="catalogue names; all by default")
    result.add_argument("--runs", type=int, default=runs, help="for each problem and method")
    result.add_argument("--looser", type=float, default=1.0, help="multiplies every error")
    result.add_argument("--methods", nargs="+", default=METHODS, choices=METHODS)
    result.add_argument("--workers", type=int)
    return result


def label_of(name: str, parameters: dict[str, Any]) -> str:
    return " ".join(
        [name, *(value if isinstance(value, str) else f"{key}={value}" for key, value in parameters.items())]
    )


def cases(args: argparse.Namespace) -> Iterator[Case]:
    warnings.simplefilter("ignore", mlmc.ConvergenceWarning)  # the studies count the misses
    for name, parameters in CASES:
        if name in (args.problems or [name]):
            problem = mlmc.problems.get(name, **parameters)
            exact = problem.exact_risk()[0] if isinstance(problem, LossProblem) else problem.exact
            label = label_of(f"`{name}`", parameters)
            yield Case(label, problem, exact, args.looser * _DEAR.get(label, 1) * problem.rel_rmse * exact)


def print_header(*columns: str) -> None:
    print(f"| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)
