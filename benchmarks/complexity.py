"""Rates against the theory, the three regimes of cost, the driver beside the planner, and ML2R beside MLMC.

Costs are counts of steps, so the machine does not matter.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from cases import label_of, print_header, print_row
from matplotlib.ticker import NullFormatter

import mlmc
from mlmc.plots.style import line_style, panels, write_figure
from mlmc.problems import get

MILSTEIN, GRID = {"scheme": "milstein"}, {"monitoring": "grid"}
THEORY: list[tuple[str, dict[str, Any], float, float]] = [
    *((name, {}, 1, 1) for name in ("european", "asian", "geometric-asian", "lookback", "heston", "exchange")),
    *((name, {}, 1, 0.5) for name in ("digital", "down-and-out")),
    *((name, MILSTEIN, 1, 2) for name in ("european", "asian", "geometric-asian", "lookback", "heston")),
    *((name, MILSTEIN, 1, 1.5) for name in ("digital", "down-and-out")),
    ("lookback", GRID, 0.5, 1),
    ("down-and-out", GRID, 0.5, 0.5),
    ("barrier-bond", {"steps": 16}, 0.5, 0.5),
    ("put-on-call", {}, 1, 1.5),
]
REGIMES = [
    ("β = 2: european, Milstein", "european", MILSTEIN, (0.05, 0.02, 0.01, 0.005, 0.002)),
    ("β = 1: european, Euler", "european", {}, (0.05, 0.02, 0.01, 0.005, 0.002)),
    ("β = α = ½: barrier-bond", "barrier-bond", {}, (2, 1, 0.5, 0.25)),
]
AUTO = {"refinement": "auto", "steps": "auto"}
WAYS: dict[str, dict[str, Any]] = {
    "MLMC, adaptive": {"method": "mlmc"},
    "MLMC, planned": {"method": "mlmc", "planned": True},
    "ML2R, adaptive": {"method": "ml2r"},
    "MLMC, planned with its grid": {"method": "mlmc", "planned": True} | AUTO,
    "ML2R, planned with its grid": {"method": "ml2r", "planned": True} | AUTO,
}


def rates(samples: int) -> None:
    print_header("Problem", "α", "Theory", "β", "Theory")
    for name, parameters, alpha, beta in THEORY:
        report = mlmc.diagnose(get(name, **parameters), finest_level=7, samples=samples, rmse=[], seed=1)
        fitted = [
            f"{x:.2f} ± {e:.2f}" if x else "-"
            for x, e in ((report.alpha, report.alpha_error), (report.beta, report.beta_error))
        ]
        print_row(label_of(f"`{name}`", parameters), fitted[0], f"{alpha:g}", fitted[1], f"{beta:g}")


def cost(problem: mlmc.Sampler, rmse: float, seed: int, planned: bool = False, **options: Any) -> float:
    """Pilots included. A plan's cost is exactly its run's, so it need not be run."""
    if not planned:
        return mlmc.estimate(problem, rmse=rmse, seed=seed, **options).cost
    plan = mlmc.plan(problem, rmse=rmse, seed=seed, **options)
    return plan.cost + plan.pilot_cost


def regimes(seeds: int, out: Path) -> None:
    figure, axes = panels(None, [title for title, *_ in REGIMES], columns=len(REGIMES), size=(3.4, 3.8))
    print("\nThe power of 1/ε in the cost (ε² × cost at the smallest ε).\n")
    print_header("Problem", *WAYS)
    for ax, (title, name, parameters, errors) in zip(axes, REGIMES, strict=True):
        cells, squares = [], np.square(errors)
        for index, (way, options) in enumerate(WAYS.items()):
            costs = np.array([[cost(get(name, **parameters), e, s, **options) for e in errors] for s in range(seeds)])
            mean, error = squares * costs.mean(axis=0), squares * costs.std(axis=0, ddof=1) / seeds**0.5
            ax.errorbar(errors, mean, error, **line_style(index), capsize=2, label=way)
            cells.append(f"{2 - np.polyfit(np.log(errors), np.log(mean), 1)[0]:.2f} ({mean[-1]:.3g})")
        ax.set(xlabel="target root-mean-square error ε", ylabel="ε² × cost", xscale="log", yscale="log")
        ax.set_xticks(errors, [f"{e:g}" for e in errors])
        ax.xaxis.set_minor_formatter(NullFormatter())
        print_row(title, *cells)
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False)
    write_figure(figure, out)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=1_000_000, help="a level, for the rates")
    parser.add_argument("--seeds", type=int, default=4)
    parser.add_argument("--out", type=Path, default=Path("complexity.png"))
    args = parser.parse_args()
    rates(args.samples)
    regimes(args.seeds, args.out)
