"""Predict the levels, samples, cost and time of a run before it is made."""

import argparse
import dataclasses
from collections.abc import Sequence

import mlmc
from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.cli import arguments
from mlmc.cli.loading import load, parameters_from
from mlmc.cli.output import Report, show


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_problem(parser, optional=True)
    arguments.add_derivative(parser)
    arguments.add_method(parser)
    add, number = parser.add_argument, arguments.number
    add(
        "--refinement",
        type=number,
        metavar="M",
        help="the factor by which each level divides the step, or auto for the cheapest from 2 to 10",
    )
    add("--steps", type=number, metavar="N", help="the number of steps on level 0, or auto for the cheapest")
    add(
        "--constants",
        metavar="K=V,...",
        help="plan without a pilot run: for a step h, the bias is c1 h^alpha and the mean squared error v1 h^beta; "
        "also give variance, and optionally c (see help(mlmc.Constants))",
    )
    add("--run", action="store_true", help="carry out the plan after printing it")


def run(args: argparse.Namespace) -> Report:
    if args.problem is None and (args.constants is None or args.set or args.derivative):
        raise InputError("name a PROBLEM, or give --constants alone, as in: mlmc plan european --rmse 0.01")
    sampler = None if args.problem is None else load(args.problem, args.set, args.derivative)
    constants = None if args.constants is None else _constants(args.constants.split(","))
    options = arguments.keywords(args, sampler)
    if "safeguards" in options:
        raise InputError("--no-safeguards is for adaptive runs, not for plans; drop it")
    if (checkpoint := options.pop("checkpoint", None)) is not None:
        from mlmc.checkpoint.file import recorded_seed

        if not args.run:
            raise InputError("--checkpoint keeps the run of a plan; add --run, or drop it")
        options.setdefault("seed", recorded_seed(checkpoint))
    plan = mlmc.plan(sampler, constants=constants, refinement=args.refinement, steps=args.steps, **options)
    name = sampler and sampler.name
    data, parts = {"problem": name} | plan.to_dict(), [name or "Paths over a time of 1", plan]
    if not args.run:
        return Report(data | {"run": None}, parts)
    if not args.json:  # now, so that Ctrl-C does not lose it
        show(Report(data, [*parts, ""]), as_json=False)
    result = plan.run(seed=plan.seed, checkpoint=checkpoint, progress=options["progress"])
    return Report(data | {"run": result.to_dict()}, [result], None if result.converged else result.message)


def _constants(assignments: Sequence[str]) -> "mlmc.Constants":
    fields = dataclasses.fields(mlmc.Constants)
    given = parameters_from(assignments, "--constants")
    for name in given:
        checks.choice("constant", name, [field.name for field in fields])
    if missing := [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in given]:
        raise InputError(f"--constants also needs {', '.join(missing)}, as in alpha=1,beta=1,c1=1,v1=50,variance=200")
    return mlmc.Constants(**given)
