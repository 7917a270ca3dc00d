"""The regularisation paper's comparison: λ and the pilot's size, for each penalty, at fixed variance and budget.

The paper gives no parameters, so these are ours. Each budget is about what MLMC pays for the error beside it.
"""

import argparse
import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rich.console import Console

import mlmc
from mlmc.base.files import writable_folder, write_whole
from mlmc.plots.style import write_figure
from mlmc.studies.compare import LAMS as USUAL_LAMS
from mlmc.studies.comparison import Comparison, as_csv, pilot_table

LAMS = USUAL_LAMS | {"weight": (0.01, *USUAL_LAMS["weight"])}
SETTINGS: dict[str, dict[str, Any]] = {
    "barrier-bond": {"rmse": 1.0, "budget": 2e7, "repeats": 30, "pilots": (30, 100, 1000), "finest_level": 7},
    "bond-var": {"rmse": 0.06, "budget": 4e7, "repeats": 16, "pilots": (1000, 3000, 10_000), "finest_level": 5},
}
_QUICK: dict[str, dict[str, Any]] = {
    "barrier-bond": {"rmse": 4.0, "budget": 1e6, "repeats": 2, "pilot_repeats": 5},
    "bond-var": {"rmse": 0.4, "budget": 5e6, "repeats": 2, "pilot_repeats": 5},
}
_QUICK_LAMS = {"weight": (0.1, "auto"), "variance": (0.1,), "printed": (100.0,)}
_FIGURES = {
    "over_wmlmc": "Cost at equal variance over WMLMC's, guarded alike",
    "planned_cost": "Counts from the pilot, fixed variance: the cost over the least",
    "planned_variance": "Counts from the pilot, fixed variance: the true variance over the one asked for",
    "budget_variance": "Counts from the pilot, fixed budget: the true variance over the least",
}


def sweep(problem: str, *, seed: int, quick: bool = False, **machine: Any) -> Comparison:
    settings = SETTINGS[problem] | {"pilot_repeats": 1000} | (_QUICK[problem] if quick else {})
    lams = _QUICK_LAMS if quick else LAMS
    settings["methods"] = ("mc", "mlmc", "wmlmc", "rwmlmc")
    return mlmc.compare(mlmc.problems.get(problem), lams=lams, unguarded=True, seed=seed, **settings, **machine)


@contextlib.contextmanager
def politely(parser: argparse.ArgumentParser) -> Iterator[None]:
    """Bad input and Ctrl-C end the program as they end `mlmc`, with no traceback."""
    try:
        yield
    except mlmc.InputError as error:
        parser.error(str(error))
    except KeyboardInterrupt:
        parser.exit(130, "interrupted\n")


def main(problem: str, description: str | None) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="a few repeats, to see that it runs")
    parser.add_argument("--out", type=Path, default=Path("mlmc-results"), help="folder for the CSV file and the plot")
    args = parser.parse_args()
    with politely(parser):
        folder, console = writable_folder(args.out), Console(markup=False, highlight=False)
        comparison = sweep(problem, seed=args.seed, quick=args.quick, progress=sys.stderr.isatty())
    write_whole(folder / f"{problem}.csv", as_csv([comparison]))
    write_figure(comparison.plot(), folder / f"{problem}.png")
    console.print(comparison)
    for figure, heading in _FIGURES.items():
        console.print(f"\n{heading}", pilot_table(comparison.pilots, figure))
    console.print(f"\nWrote {folder / problem}.csv, .png and .pdf")
