"""The command line. It parses and prints, and computes nothing. Only a command that runs loads numba."""

import argparse
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Sequence

import mlmc
from mlmc.cli import compare, diagnose, plan, price, problems, stacks, var
from mlmc.cli.output import show
from mlmc.core import checks
from mlmc.core.errors import ConvergenceWarning, InputError

_COMMANDS = {
    "problems": problems,
    "price": price,
    "var": var,
    "compare": compare,
    "plan": plan,
    "diagnose": diagnose,
    "stacks": stacks,
}
_DONE, _MISSED, _BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 0, 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    try:
        args = _parse(argv or ["--help"])
        # What a user's model prints must not land in the JSON.
        with warnings.catch_warnings(), contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout):
            warnings.simplefilter("ignore", ConvergenceWarning)  # said once, below
            report = _COMMANDS[args.command].run(args)
        show(report, as_json=args.json)
    except InputError as error:
        print(f"mlmc: error: {_with_flags(str(error))}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        print("mlmc: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python reports it again as it exits
        return _PIPE_CLOSED
    if report.missed:
        print(f"mlmc: target missed. {_with_flags(report.missed)}", file=sys.stderr)
    return _MISSED if report.missed else _DONE


def _with_flags(message: str) -> str:
    return re.sub(r"\b(rel_rmse|max_level|max_cost|finest_level|bias_share|pilot_repeats)\b", _flag, message)


def _flag(name: re.Match[str]) -> str:
    return "--" + name[0].replace("_", "-")


def _parse(argv: list[str]) -> argparse.Namespace:
    if not argv[0].startswith("-"):
        checks.choice("command", argv[0], _COMMANDS)
    for index in range(len(argv) - 1, 0, -1):  # argparse would take a value such as -1e-3 for an option
        if re.fullmatch(r"--[\w-]+", argv[index - 1]) and re.match(r"-[\d.]", argv[index]):
            argv[index - 1 : index + 1] = [f"{argv[index - 1]}={argv[index]}"]
    args, extra = _parser().parse_known_args(argv)
    if options := [word.partition("=")[0] for word in extra if word.startswith("-")]:
        flags = [f"--{name.replace('_', '-')}" for name in vars(args) if name not in ("command", "problem")]
        checks.choice("option", options[0], flags)
    if extra:
        raise InputError(
            f"unexpected {extra[0]!r}" + ("; give each parameter its own --set" if "=" in extra[0] else "")
        )
    return args


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlmc",
        description="Multilevel Monte Carlo. Start with: mlmc compare",
        epilog="Exit codes: 0 done, 1 target missed, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"mlmc {mlmc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print one JSON object")
    return parser
