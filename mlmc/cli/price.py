"""Estimate the mean of a problem to a given accuracy."""

import argparse

import mlmc
from mlmc.cli import arguments, stacks
from mlmc.cli.loading import load
from mlmc.cli.output import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_derivative(parser)
    arguments.add_run(parser)
    parser.add_argument("--reduce", metavar="STACK", help=stacks.HELP)


def run(args: argparse.Namespace) -> Report:
    sampler = load(args.problem, args.set, args.derivative)
    result = mlmc.estimate(stacks.wrapped(sampler, args.reduce), **arguments.keywords(args, sampler))
    exact = sampler.exact if isinstance(sampler, mlmc.problems.Problem) else None
    title = sampler.name + ("" if exact is None else f", exact {exact:.8g}")
    if isinstance(sampler, mlmc.problems.LossProblem):
        title += ", mean loss (for its tail, use mlmc var)"
    data = {"problem": sampler.name, "exact": exact, "reduce": args.reduce} | result.to_dict()
    return Report(data, [title, result], None if result.converged else result.message)
