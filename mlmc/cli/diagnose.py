"""Check that fine and coarse values are coupled correctly, and measure the rates of convergence."""

import argparse
import sys

import mlmc
from mlmc.base.files import writable_folder
from mlmc.cli import arguments
from mlmc.cli.loading import load
from mlmc.cli.output import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_derivative(parser)
    add, number = parser.add_argument, arguments.number
    add(
        "--finest-level",
        type=number,
        metavar="L",
        help="the last level to measure (default: 6, if each level halves the step)",
    )
    add(
        "--samples",
        type=number,
        default=20_000,
        metavar="N",
        help="the number of samples on each level (default: %(default)s)",
    )
    add(
        "--rmse",
        type=arguments.numbers,
        metavar="X,Y,...",
        help="the errors at which to run MLMC, to show how its cost grows (default: up to five)",
    )
    add(
        "--output",
        type=number,
        default=0,
        metavar="K",
        help="the output to check, if there are several (default: %(default)s)",
    )
    add(
        "--out",
        default="mlmc-results",
        metavar="DIR",
        help="the folder for diagnose.png and .pdf (default: %(default)s)",
    )
    arguments.add_machine(parser)


def run(args: argparse.Namespace) -> Report:
    sampler, figure = load(args.problem, args.set, args.derivative), writable_folder(args.out) / "diagnose.png"
    options = {name: getattr(args, name) for name in ("finest_level", "samples", "rmse", "output", *arguments.MACHINE)}
    report = mlmc.diagnose(sampler, **options, progress=sys.stderr.isatty())

    from mlmc.plots.style import write_figure

    files = write_figure(report.plot(), figure)
    return Report(report.to_dict() | files, [report, f"Wrote {', '.join(files.values())}"])
