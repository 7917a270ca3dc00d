"""The command line. It parses and prints, and computes nothing. Only a command that runs loads numba."""

import argparse
import contextlib
import io
import os
import re
import signal
import sys
import sysconfig
import threading
import warnings
from collections.abc import Iterator, Sequence

import mlmc
from mlmc.base import checks
from mlmc.base.errors import ConvergenceWarning, InputError, SamplerError
from mlmc.cli import compare, diagnose, distribution, plan, price, problems, stacks, var
from mlmc.cli.arguments import flag
from mlmc.cli.loading import load_method
from mlmc.cli.output import Report, show
from mlmc.execution.interrupts import Interrupted, is_interrupt

_COMMANDS = {
    "problems": problems,
    "price": price,
    "var": var,
    "distribution": distribution,
    "compare": compare,
    "plan": plan,
    "diagnose": diagnose,
    "stacks": stacks,
}
_DONE, _MISSED, _BAD_INPUT, _INTERRUPTED, _PIPE_CLOSED = 0, 1, 2, 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else list(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # A character that the console cannot show is written as its code.
            stream.reconfigure(errors="backslashreplace")
    try:
        args = _parse(argv or ["--help"])
        report = _report(args)
        show(report, as_json=args.json)
    except Interrupted as stop:
        _show_unfinished(stop, as_json=args.json)
        return _INTERRUPTED
    except InputError as error:
        print(f"mlmc: error: {_with_flags(str(error))}", *_users_frames(error), sep="\n", file=sys.stderr)
        return _BAD_INPUT
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or Python reports it again as it exits
        return _PIPE_CLOSED
    except BaseException as error:
        if not is_interrupt(error):
            raise
        print("mlmc: interrupted", file=sys.stderr)
        return _INTERRUPTED
    if report.missed:
        print(f"mlmc: target missed. {_with_flags(report.missed)}", file=sys.stderr)
    return _MISSED if report.missed else _DONE


def _report(args: argparse.Namespace) -> Report:
    with _sigterm_as_ctrl_c(), warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.simplefilter("ignore", ConvergenceWarning)  # said once, by main
        # What a user's model prints must not land in the JSON.
        stack.enter_context(contextlib.redirect_stdout(sys.stderr if args.json else sys.stdout))
        args.executor = None
        if getattr(args, "method", None):
            args.method = load_method(args.method)
        if getattr(args, "methods", None):
            args.methods = [load_method(method.strip()) for method in args.methods.split(",")]
        if getattr(args, "scheduler", None) is not None:
            from mlmc.execution.executors import dask_client

            args.executor = stack.enter_context(dask_client(args.scheduler))
        report: Report = _COMMANDS[args.command].run(args)
        return report


@contextlib.contextmanager
def _sigterm_as_ctrl_c() -> Iterator[None]:
    """It is how a batch queue says that time is up."""
    is_main = threading.current_thread() is threading.main_thread()
    before = signal.signal(signal.SIGTERM, signal.default_int_handler) if is_main else None
    try:
        yield
    finally:
        if before is not None:
            signal.signal(signal.SIGTERM, before)


def _show_unfinished(stop: Interrupted, *, as_json: bool) -> None:
    saved = stop.checkpoint and str(stop.checkpoint)
    data = {} if stop.result is None else stop.result.to_dict()
    data |= {"converged": False, "interrupted": True, "checkpoint": saved}
    show(Report(data, [] if stop.result is None else [stop.result]), as_json=as_json)
    advice = f". Repeat the command to continue from {saved}" if saved else ""
    print(f"mlmc: interrupted{advice}", file=sys.stderr)


def _users_frames(error: InputError) -> list[str]:
    """Where the user's own code was, when it raised."""
    if not isinstance(error, SamplerError):
        return []
    from mlmc.execution.tasks import frames_of

    others = (os.path.dirname(mlmc.__file__) + os.sep, sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))
    frames = [frame for frame in frames_of(error) if not frame[0].startswith(others)]
    return [f"  {file}, line {line}, in {function}" for file, line, function in frames]


def _with_flags(message: str) -> str:
    names = r"\b(rel_rmse|max_level|max_cost|finest_level|bias_share|pilot_repeats)\b"
    return re.sub(names, lambda name: flag(name[0]), message)


def _parse(argv: list[str]) -> argparse.Namespace:
    if not argv[0].startswith("-"):
        checks.choice("command", argv[0], _COMMANDS)
    for index in range(len(argv) - 1, 0, -1):  # argparse would take a value such as -1e-3 for an option
        if re.fullmatch(r"--[\w-]+", argv[index - 1]) and re.match(r"-[\d.]", argv[index]):
            argv[index - 1 : index + 1] = [f"{argv[index - 1]}={argv[index]}"]
    args, extra = _parser().parse_known_args(argv)
    if options := [word.partition("=")[0] for word in extra if word.startswith("-")]:
        flags = [flag(name) for name in vars(args) if name not in ("command", "problem")]
        checks.choice("option", options[0], flags)
    if extra:
        raise InputError(
            f"unexpected {extra[0]!r}" + ("; give each parameter its own --set" if "=" in extra[0] else "")
        )
    return args


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlmc",
        description="Multilevel Monte Carlo. For a demonstration, run: mlmc compare",
        epilog="Exit codes: 0 done, 1 target missed, 2 bad input, 130 interrupted.",
    )
    parser.add_argument("--version", action="version", version=f"mlmc {mlmc.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, module in _COMMANDS.items():
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__, allow_abbrev=False)
        module.add_arguments(command)
        command.add_argument("--json", action="store_true", help="print the result as one JSON object")
    return parser
