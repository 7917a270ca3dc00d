"""Value at risk and expected shortfall of a problem whose samples are losses."""

import argparse

import mlmc
from mlmc.cli import arguments
from mlmc.cli.loading import load
from mlmc.cli.output import Report


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_problem(parser)
    parser.add_argument("--confidence", type=arguments.number, metavar="P", help="default: 0.99")
    arguments.add_run(parser)


def run(args: argparse.Namespace) -> Report:
    sampler = load(args.problem, args.set)
    risk = mlmc.value_at_risk(sampler, **arguments.keywords(args, sampler))
    title, value, exact = sampler.name, None, None
    if isinstance(sampler, mlmc.problems.LossProblem):
        value, exact = sampler.value, sampler.exact_risk(risk.confidence)
        title += f", value today {value:.6f}, horizon {sampler.maturity:g} y"
        title += "" if exact is None else f"\nexact VaR {exact[0]:.6f} and ES {exact[1]:.6f}"
    else:
        title += ", with each sample read as a loss"
    exact_var, exact_es = exact or (None, None)
    data = {"problem": sampler.name, "value": value, "as_of": None, "observations": None}
    data |= {"exact_var": exact_var, "exact_es": exact_es} | risk.to_dict()
    return Report(data, [title, risk], None if risk.converged else risk.message)
