"""Estimate value at risk (VaR) and expected shortfall (ES), for a file of bond holdings or for a problem."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import Any

import mlmc
from mlmc.base.errors import InputError
from mlmc.base.files import csv_bytes, writable_folder, write_whole
from mlmc.cli import arguments
from mlmc.cli.arguments import flag, given
from mlmc.cli.loading import load
from mlmc.cli.output import Report

_MODEL = {
    "as_of": ("DATE", "the date to value on, written as 2024-12-31 (default: the last date of the curves)"),
    "window": ("N", "use at most the last N changes of the curve (default: 250)"),
    "decay": ("X", "in the covariance, give each change X times the weight of the next, such as 0.94 (default: equal)"),
    "factors": ("K", "keep only the first K principal components of the covariance (default: all)"),
    "currency": ("CODE", "the currency of the curves; holdings in another are left out (default: that of most bonds)"),
}
_FILES = {
    "units": ("UNIT", "the unit of the yields: percent, decimal or bp"),
    "coupon_units": ("UNIT", "the unit of the coupons: percent, decimal or bp"),
    "curves_kind": ("KIND", "whether the curves are par yields or zero rates: par or zero"),
    "curves_frequency": (
        "N",
        "the coupons a year of par yields (default: 2), or the times a year that zero rates are compounded "
        "(default: continuously)",
    ),
    "date_order": ("ORDER", "whether the day or the month comes first: dmy or mdy"),
    "decimal": ("MARK", "the decimal mark: point or comma"),
    "encoding": ("NAME", "the encoding of text that is not Unicode (default: cp1252, or cp932 for Japanese)"),
    "sheet": ("NAME", "the workbook's sheet that has the holdings"),
    "curves_sheet": ("NAME", "the workbook's sheet that has the yields"),
}
_NUMBERS = ("window", "decay", "factors", "curves_frequency")
_TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [PROBLEM | HOLDINGS --curves FILE] [options]"
    parser.epilog = (
        "Without HOLDINGS or PROBLEM, a made-up portfolio is used. For holdings, --method chooses the method to quote: "
        "historical, mirrored, delta-normal, delta-gamma, mc, mlmc, wmlmc, rwmlmc or file.py:name."
    )
    arguments.add_problem(parser, optional=True)
    add = parser.add_argument
    add("--curves", metavar="FILE", help="a history of yields; the first argument is then a file of holdings")
    add(
        "--confidence",
        type=arguments.number,
        metavar="P",
        help="the probability that the loss is no larger than the VaR (default: 0.99, or the problem's own)",
    )
    add(
        "--horizon", metavar="SPAN", help="the span of the loss, such as 10d, 2w or 1y (default: one row of the curves)"
    )
    add(
        "--reduce",
        metavar="NAME",
        help="variance reduction: auto (default), none, antithetic, control, importance, strata or two-pass",
    )
    add("--out", metavar="DIR", help="for holdings, the folder for the figure and CSV files (default: mlmc-results)")
    arguments.add_run(parser)
    for title, options in (("for holdings", _MODEL), ("for files that do not say how to read them", _FILES)):
        group = parser.add_argument_group(title)
        for name, (metavar, text) in options.items():
            group.add_argument(
                flag(name), type=arguments.number if name in _NUMBERS else str, metavar=metavar, help=text
            )


def run(args: argparse.Namespace) -> Report:
    if args.curves is not None and args.problem is None:
        raise InputError("--curves needs a file of holdings, as in: mlmc var holdings.csv --curves yields.csv")
    if args.curves is not None or args.problem is None:
        return _portfolio(args)
    if Path(args.problem).suffix.lower() in _TABLES:
        raise InputError(f"holdings need a history of yields, as in: mlmc var {args.problem} --curves yields.csv")
    return _problem(args)


def _refuse(args: argparse.Namespace, names: tuple[str, ...], reason: str) -> None:
    for name in given(args, *names):
        raise InputError(f"{flag(name)} {reason}; drop it")


def _problem(args: argparse.Namespace) -> Report:
    from mlmc.quantiles.reduction import described, reduced_risk
    from mlmc.risk.horizon import TRADING_DAYS, horizon_days

    _refuse(args, (*_MODEL, *_FILES, "out"), "is for holdings with --curves, not for a problem")
    if args.horizon is not None:
        if not args.horizon[-1:].isalpha():
            raise InputError(f"give --horizon a unit, as in 10d or 1y; got {args.horizon!r}")
        args.set = [*args.set, f"horizon={horizon_days(args.horizon) / TRADING_DAYS!r}"]
    sampler = load(args.problem, args.set)
    problem = sampler if isinstance(sampler, mlmc.problems.LossProblem) else None
    customary: dict[str, Any] = {"confidence": problem.confidence} if problem else {}
    risk, reduce = reduced_risk(sampler, **customary | arguments.keywords(args, sampler) | given(args, "reduce"))
    title, value, exact = sampler.name, None, None
    if problem:
        value, exact = problem.value, problem.exact_risk(risk.confidence)
        title += "" if value is None else f", value today {value:.6f}"
        title += "" if problem.horizon is None else f", horizon {problem.horizon:g} y"
        title += "" if exact is None else f"\nexact VaR {exact[0]:.6f} and ES {exact[1]:.6f}"
    else:
        title += ", with each sample read as a loss"
    exact_var, exact_es = exact or (None, None)
    data = {"problem": sampler.name, "value": value, "as_of": None, "observations": None}
    data |= {"exact_var": exact_var, "exact_es": exact_es, "reduce": reduce} | risk.to_dict()
    return Report(data, [title, described(reduce), risk], None if risk.converged else risk.message)


def _portfolio(args: argparse.Namespace) -> Report:
    _refuse(args, ("set", "finest_level", "max_level", "bias_share"), "is for a problem, not for holdings")
    if args.problem is None:
        _refuse(args, tuple(_FILES), "says how to read a file, but no file was given")
        title = "This is a synthetic example. For your own bonds, run: mlmc var holdings.csv --curves yields.csv"
        holdings, curves = mlmc.risk.example()
    else:
        title, form = f"{args.problem} on {args.curves}", given(args, "date_order", "decimal", "encoding")
        holdings = mlmc.risk.read_holdings(args.problem, coupon_units=args.coupon_units, sheet=args.sheet, **form)
        curves = mlmc.risk.read_curves(
            args.curves,
            units=args.units,
            kind=args.curves_kind,
            frequency=args.curves_frequency,
            sheet=args.curves_sheet,
            **form,
        )
    options = arguments.keywords(args, None) | given(args, *_MODEL, "horizon", "reduce")
    options["rel_rmse"] = args.rel_rmse  # The library has its own default.
    folder = writable_folder(args.out or "mlmc-results")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", mlmc.risk.DataWarning)  # They are printed below, without a line of source.
        risk = mlmc.risk.portfolio_risk(holdings, curves, **options)
    for message in risk.warnings:
        print(f"mlmc: warning: {message}", file=sys.stderr)
    data = {"problem": None, "synthetic": args.problem is None} | risk.to_dict()
    files = _write(folder, risk, data)
    parts = [title, "", risk, "", f"Wrote var.png, var.pdf, var-methods.csv and var-holdings.csv in {folder}"]
    return Report(data | files, parts, risk.message or None)


def _write(folder: Path, risk: "mlmc.risk.PortfolioRisk", data: dict[str, Any]) -> dict[str, str]:
    from mlmc.plots.style import write_figure

    shared = {"format_version": 1} | {key: data[key] for key in ("as_of", "confidence", "horizon_days", "synthetic")}
    methods = [{"method": name} | figures | shared for name, figures in data["methods"].items()]
    positions = [position | {"method": risk.method} | shared for position in data["holdings"]]
    files = {
        "methods_csv": ("var-methods.csv", csv_bytes(list(methods[0]), methods)),
        "holdings_csv": ("var-holdings.csv", csv_bytes(list(positions[0]), positions)),
    }
    for name, content in files.values():
        write_whole(folder / name, content)
    return write_figure(risk.plot(), folder / "var.png") | {key: str(folder / name) for key, (name, _) in files.items()}
