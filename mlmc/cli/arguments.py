"""The options that commands share. Values are only parsed here; the library checks them."""

import argparse
import sys
from typing import Any

import mlmc

_TARGETS = ("rmse", "rel_rmse", "budget", "samples")
_RUN = (*_TARGETS, "method", "lam", "penalty", "finest_level", "max_level", "max_cost", "pilot", "bias_share")
MACHINE = ("seed", "workers", "executor", "checkpoint")  # `main` makes the executor of --scheduler
_COMPARE = ("methods", "lams", "repeats", "pilots", "pilot_repeats", "unguarded", "confidence")


def number(text: str) -> Any:
    """A number if the text is one, and otherwise the text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def numbers(text: str) -> list[Any]:
    return [number(part.strip()) for part in text.split(",")]


def flag(name: str) -> str:
    """The option for a Python name."""
    return f"--{name.replace('_', '-')}"


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Those of the options that the command has, and that were given."""
    return {name: value for name in names if (value := getattr(args, name, None)) not in (None, [])}


def add_problem(parser: argparse.ArgumentParser, *, optional: bool = False) -> None:
    parser.add_argument(
        "problem",
        nargs="?" if optional else None,
        metavar="PROBLEM",
        help="a name from `mlmc problems`, or file.py:name for a sampler or level function of your own",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set a parameter of the problem, or an option of a level function such as alpha; may be repeated",
    )


def add_derivative(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--derivative",
        action="append",
        default=[],
        metavar="NAME",
        help="take the derivative by this parameter, such as s0 or sigma; give it twice for a second derivative",
    )


def add_common(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--rmse", type=number, metavar="X", help="the root-mean-square error to reach")
    add(
        "--rel-rmse",
        type=number,
        metavar="X",
        help="the same, relative to the value (default: the problem's usual one, from 0.002 to 0.015, or else 0.01)",
    )
    add(
        "--penalty",
        metavar="P",
        help="how rwmlmc regularises its weights: weight (default), variance or printed; compare takes a list",
    )
    add("--max-level", type=number, metavar="L", help="never go beyond this level")
    add("--max-cost", type=number, metavar="X", help="stop a run at this cost, even if it has not met its target")
    add(
        "--no-safeguards",
        dest="safeguards",
        action="store_false",
        default=None,
        help="run the published algorithm, with none of our checks on its error bar",
    )
    add_machine(parser)


def add_machine(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--seed", type=number, metavar="N", help="the seed of the random numbers (default: a new one, printed)")
    add("--workers", type=number, metavar="N", help="the number of threads (default: the usable cores)")
    add(
        "--scheduler",
        metavar="ADDRESS",
        help="sample on the Dask cluster at this address, such as tcp://127.0.0.1:8786",
    )
    add("--checkpoint", metavar="FILE", help="save the run in this file, and continue it if the file exists")


def add_method(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--method",
        metavar="M",
        help="mc (plain Monte Carlo), mlmc (default), wmlmc (weighted), rwmlmc (regularised weights), "
        "blue (groups of levels), ml2r (Richardson-Romberg), mlqmc (quasi-Monte Carlo; price only), "
        "auto (the quickest of these), or file.py:name for your own rule",
    )
    add("--lam", type=number, metavar="X", help="the regularisation of rwmlmc or blue, or auto (default)")
    add_common(parser)
    add("--finest-level", type=number, metavar="L", help="estimate the mean on this level, and ignore its bias")
    add("--pilot", type=number, metavar="N", help="the number of samples that a level starts with")


def add_run(parser: argparse.ArgumentParser) -> None:
    add_method(parser)
    add = parser.add_argument
    add("--budget", type=number, metavar="X", help="spend this total cost, instead of aiming at an error")
    add(
        "--samples",
        type=numbers,
        metavar="N0,N1,...",
        help="take these numbers of samples on levels 0, 1, ..., instead of aiming at an error",
    )
    add(
        "--bias-share",
        type=number,
        metavar="X",
        help="the largest share of the mean squared error that the squared bias may take (default: 0.25; 0.5 for mc)",
    )


def keywords(args: argparse.Namespace, sampler: Any) -> dict[str, Any]:
    """The options that were given, under their Python names, with a target if none was."""
    options = given(args, *_RUN, *_COMPARE, *MACHINE, "safeguards")
    if not options.keys() & _TARGETS:
        options["rel_rmse"] = sampler.rel_rmse if isinstance(sampler, mlmc.problems.Problem) else 0.01
    if len(options.get("samples", ())) == 1 and "finest_level" in options:
        options["samples"] = options["samples"][0]
    return options | {"progress": sys.stderr.isatty()}
