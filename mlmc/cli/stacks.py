"""Measure which combinations of variance reduction (stacks) save time on a problem."""

import argparse
from typing import Any

import mlmc
from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.cli import arguments
from mlmc.cli.loading import load
from mlmc.cli.output import Report
from mlmc.samplers import abilities

_WRAPPERS = {  # the class that each word stands for, and the arguments that text can give it
    "antithetic": ("Antithetic", ()),
    "inner": ("InnerControl", ("pilot",)),
    "outer": ("OuterControl", ("pilot",)),
    "importance": ("Importance", ("shift", "scale", "pilot")),
    "strata": ("Stratified", ("edges", "shares", "direction")),
}
_EXAMPLE = "antithetic,importance:shift=1.03,strata:edges=0/0.9/1"
HELP = f"variance reduction: any of {', '.join(_WRAPPERS)} (inner and outer are control variates), as in {_EXAMPLE}"


def wrapped(sampler: "mlmc.Sampler", text: str | None) -> "mlmc.Sampler":
    """Commas separate the wrappers, colons their arguments, and slashes the numbers of a list."""
    from mlmc.reduction import wrappers  # loads numba

    for item in [] if text is None else text.split(","):
        word, *settings = (part.strip() for part in item.split(":"))
        if not word or "=" in word or not isinstance(arguments.number(word), str):
            raise InputError(f"cannot read {item!r} in --reduce {text!r}; write it like {_EXAMPLE}")
        name, known = _WRAPPERS[checks.choice("variance reduction", word.lower(), _WRAPPERS)]
        sampler = getattr(wrappers, name)(sampler, **_keywords(word, settings, known))
    return sampler


def _keywords(word: str, settings: list[str], known: tuple[str, ...]) -> dict[str, Any]:
    keywords: dict[str, Any] = {}
    for setting in settings:
        key, _, value = (part.strip() for part in setting.partition("="))
        if not (key and value):
            raise InputError(f"an argument of {word} is NAME=VALUE, as in {_EXAMPLE}; got {setting!r}")
        if checks.choice(f"argument of {word}", key, known) in keywords:
            raise InputError(f"--reduce gives {key} twice for {word}; keep one")
        keywords[key] = (
            [arguments.number(part) for part in value.split("/")] if "/" in value else arguments.number(value)
        )
    return keywords


def add_arguments(parser: argparse.ArgumentParser) -> None:
    arguments.add_problem(parser)
    arguments.add_derivative(parser)
    add = parser.add_argument
    add(
        "--reduce",
        action="append",
        metavar="STACK",
        help=f"one stack; may be repeated (default: each technique alone). {HELP}",
    )
    add("--budget", type=arguments.number, metavar="X", help="the cost of each run (default: 2e6)")
    add("--method", metavar="M", help="the method of every run, as for `mlmc price` (default: mlmc)")
    add(
        "--finest-level",
        type=arguments.number,
        metavar="L",
        help="the level whose mean is estimated (default: the last, or 4)",
    )
    add(
        "--seed",
        type=arguments.number,
        metavar="N",
        help="the seed of the random numbers (default: a new one, printed)",
    )


def run(args: argparse.Namespace) -> Report:
    from mlmc.studies.stacks import compare_stacks

    sampler = load(args.problem, args.set, args.derivative)
    texts = args.reduce or [word for word in _WRAPPERS if word != "outer" or isinstance(sampler, abilities.Controlled)]
    options = arguments.given(args, "budget", "method", "finest_level", "seed")
    result = compare_stacks(sampler, {text: wrapped(sampler, text) for text in texts}, **options)
    missed = None if result.converged else "A run did not converge; raise --budget."
    return Report({"problem": sampler.name} | result.to_dict(), [sampler.name, result], missed)
