"""Estimate the distribution of a problem's value: its CDF, quantiles, density and variance."""

import argparse

import mlmc
from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.base.files import csv_bytes, writable_folder, write_whole
from mlmc.base.tables import rounded, table
from mlmc.cli import arguments
from mlmc.cli.loading import load
from mlmc.cli.output import Report

_RMSE, _CSV_VERSION = 0.005, 1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"--rmse is the error of the CDF at every point (default: {_RMSE}). --rel-rmse does not apply."
    arguments.add_problem(parser)
    add, numbers = parser.add_argument, arguments.numbers
    add("--at", type=numbers, metavar="X,Y,...", help="values at which to give the CDF and the density")
    add("--quantiles", type=numbers, metavar="P,Q,...", help="probabilities whose quantiles to give (default: seven)")
    add(
        "--out",
        default="mlmc-results",
        metavar="DIR",
        help="the folder for distribution.png, .pdf and .csv (default: %(default)s)",
    )
    arguments.add_run(parser)


def run(args: argparse.Namespace) -> Report:
    from mlmc.quantiles.law import SHOWN, checked_probabilities

    if args.rel_rmse is not None:
        raise InputError("the error of a CDF is a probability; give --rmse in place of --rel-rmse")
    at = checks.array("--at", args.at).tolist() if args.at else []
    probabilities = checked_probabilities("--quantiles", args.quantiles or SHOWN).tolist()
    sampler, folder = load(args.problem, args.set), writable_folder(args.out)
    options = arguments.keywords(args, sampler)
    if options.pop("rel_rmse", None):  # It stands for no target.
        options["rmse"] = _RMSE
    law = mlmc.distribution(sampler, **options)

    from mlmc.plots.style import write_figure

    points, csv = [_point(law, x) for x in at], folder / "distribution.csv"
    nodes = [{"format_version": _CSV_VERSION} | _point(law, x) for x in law.nodes.tolist()]
    write_whole(csv, csv_bytes(list(nodes[0]), nodes))
    files = write_figure(law.plot(), folder / "distribution.png") | {"csv": str(csv)}
    quantiles = [
        dict(zip(("probability", "value", "low", "high"), (p, law.quantile(p), *law.quantile_interval(p)), strict=True))
        for p in probabilities
    ]
    rows = [[f"{point['x']:.10g}", *_cells(point, "cdf"), *_cells(point, "pdf")] for point in points]
    tables = [table(["x", "CDF", "error", "density", "error at most"], rows)] * bool(rows)
    return Report(
        {"problem": sampler.name} | law.to_dict() | {"quantiles": quantiles, "at": points} | files,
        [sampler.name, law.summary(*tables, law.quantile_table(probabilities)), f"Wrote {', '.join(files.values())}"],
        None if law.converged else law.message,
    )


def _point(law: "mlmc.Distribution", x: float) -> dict[str, float | None]:
    pdf, error = (law.pdf(x), law.pdf_error(x)) if law.bandwidth else (None, None)
    return {"x": x, "cdf": law.cdf(x), "cdf_error": law.cdf_error(x), "pdf": pdf, "pdf_error": error}


def _cells(point: dict[str, float | None], name: str) -> list[str]:
    value, error = point[name], point[f"{name}_error"]
    return ["-", "-"] if value is None or error is None else [rounded(value, error), rounded(error, error)]
