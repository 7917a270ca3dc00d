"""Compare the cost of several methods on one problem; by default, on a barrier bond and on a portfolio's VaR."""

import argparse
from typing import Any

import mlmc
from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.base.files import writable_folder, write_whole
from mlmc.cli import arguments
from mlmc.cli.loading import load
from mlmc.cli.output import Report

_BOND_PROBLEMS = ("barrier-bond", "bond-var")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_problem(parser, optional=True)
    arguments.add_derivative(parser)
    add, number, numbers = parser.add_argument, arguments.number, arguments.numbers
    add(
        "--out",
        default="mlmc-results",
        metavar="DIR",
        help="the folder for compare.png, .pdf and .csv (default: %(default)s)",
    )
    add(
        "--methods",
        "--method",
        metavar="M,N,...",
        help="the methods to compare; give file.py:name for a weight rule of your own "
        "(default: mc,mlmc,wmlmc,rwmlmc,blue)",
    )
    add(
        "--lams",
        type=numbers,
        metavar="X,Y,...",
        help="the strengths lambda of rwmlmc's penalty (default: 0.03,0.1,0.3,1,auto)",
    )
    add("--confidence", type=number, metavar="P", help="estimate value at risk (VaR) at this confidence, not the mean")
    add("--budget", type=number, metavar="COST", help="also compare the errors that the methods reach for this cost")
    arguments.add_common(parser)
    add("--repeats", type=number, metavar="N", help="the number of adaptive runs of each method (default: 5)")
    add(
        "--pilots",
        type=numbers,
        metavar="N,M,...",
        help="the samples per level in the pilot runs that weights are fitted to",
    )
    add("--pilot-repeats", type=number, metavar="N", help="the number of pilot runs of each size (default: 200)")
    add("--finest-level", type=number, metavar="L", help="the finest level of the pilot runs")
    add("--unguarded", action="store_true", help="also fit weights to the pilot runs without the safeguards")


def _penalties(args: argparse.Namespace) -> dict[str, Any]:
    """Several, with commas between, share --lams or have their own usual values."""
    from mlmc.studies.compare import LAMS

    if "," not in (args.penalty or ""):
        return {}
    names = [checks.choice("penalty", name.strip(), LAMS) for name in args.penalty.split(",")]
    return {"penalty": "weight", "lams": {name: args.lams or LAMS[name] for name in names}}


def run(args: argparse.Namespace) -> Report:
    if args.problem is None and (any(value is not None for value in (args.rmse, args.confidence, args.budget))):
        raise InputError(
            "--rmse, --confidence and --budget suit one problem; name it: mlmc compare bond-var --rmse 0.05"
        )
    checkpoints = [args.checkpoint] * (1 if args.problem else len(_BOND_PROBLEMS))
    if args.checkpoint is not None:
        from mlmc.checkpoint.file import recorded_seed, writable

        if not args.problem:  # a checkpoint is for one problem
            file = writable(args.checkpoint)
            checkpoints = [file.with_stem(f"{file.stem}-{name}") for name in _BOND_PROBLEMS]
        args.seed = recorded_seed(checkpoints[0]) if args.seed is None else args.seed
    args.seed = checks.seed(args.seed)
    samplers = [
        load(problem, args.set, args.derivative) for problem in ([args.problem] if args.problem else _BOND_PROBLEMS)
    ]
    folder = writable_folder(args.out)
    comparisons = [
        mlmc.compare(sampler, **arguments.keywords(args, sampler) | _penalties(args) | {"checkpoint": checkpoint})
        for sampler, checkpoint in zip(samplers, checkpoints, strict=True)
    ]

    from mlmc.plots.comparison import comparison_figure
    from mlmc.plots.style import write_figure
    from mlmc.studies.comparison import as_csv, overview

    table, data = folder / "compare.csv", {comparison.title: comparison.to_dict() for comparison in comparisons}
    write_whole(table, as_csv(comparisons))
    files = write_figure(comparison_figure(data), folder / "compare.png") | {"csv": str(table)}
    parts = [comparisons[0] if args.problem else overview(comparisons), ""]
    missed = next((comparison.message for comparison in comparisons if not comparison.converged), None)
    return Report({"comparisons": list(data.values())} | files, [*parts, f"Wrote {', '.join(files.values())}"], missed)
