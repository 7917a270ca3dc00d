"""Does ε mean ε on problems from outside the catalogue, with no hints, and at what price?

The price is held against that of adaptive "mlmc" runs that are given good `steps` and the true `alpha`.
"""

import argparse
import json
import math
import signal
import warnings
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mlmc

if __package__:
    from .cases import print_header, print_row
    from .families import FAMILIES, HELD_OUT, TUNING, Case, draw_case
else:  # run as a script
    from cases import print_header, print_row
    from families import FAMILIES, HELD_OUT, TUNING, Case, draw_case

GROUPS = {"tuning": TUNING, "held-out": HELD_OUT}
FORMAT_VERSION = 1
_SECONDS_A_STEP = 1e-8  # of CPU time, about what a path sampler takes
_HINTED_CAP = 1e9  # over 30 times what any family is meant to cost


class Summary(NamedTuple):
    """Of many runs on one case. A figure is NaN where there are too few runs to give it."""

    runs: int
    converged: int
    raised: int  #: runs that ended in an error, which have no cost
    error: float  #: the true root-mean-square error of the converged runs, over ε
    error_noise: float  #: its standard error
    cost: float  #: the mean, with a plan's pilot
    reason: str  #: what the last run that did not converge said
    stopped: int = 0  #: runs that were stopped, whose cost is taken as the cap


class OverTime(BaseException):
    """Not an Exception, which the package would report as a fault of the sampler."""


@contextmanager
def cpu_limit(seconds: float) -> Iterator[None]:
    """Stop the block from outside. A driver that is given `max_cost` decides differently, which hides faults."""

    def stop(*_: object) -> None:
        raise OverTime

    if not hasattr(signal, "setitimer"):  # Windows has no such timer, so runs there have no limit
        yield
        return
    before = signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)


def measure(
    case: Case, sampler: mlmc.Sampler, seeds: Iterable[int], *, cap: float, method: str = "mlmc", plan: bool = False
) -> Summary:
    """Run `sampler`, one of the case's, for each seed. A run is stopped after about the time that `cap` steps take."""
    squares, costs, raised, stopped, reason = [], [], 0, 0, ""
    asked = {"rmse": case.rmse, "method": method, "workers": 1}
    with warnings.catch_warnings(), suppress(mlmc.InputError):  # compiles, before any time is counted
        warnings.simplefilter("ignore", mlmc.ConvergenceWarning)
        mlmc.estimate(sampler, finest_level=1, max_cost=1e6, seed=0, **asked)
    for seed in seeds:
        try:
            with warnings.catch_warnings(), cpu_limit(1 + cap * _SECONDS_A_STEP):
                warnings.simplefilter("ignore", mlmc.ConvergenceWarning)
                planned = mlmc.plan(sampler, seed=seed, **asked) if plan else None
                result = planned.run(seed=seed) if planned else mlmc.estimate(sampler, seed=seed, **asked)
        except mlmc.InputError as error:  # such as a level that overflowed
            raised, reason = raised + 1, str(error)
            continue
        except OverTime:
            stopped, reason = stopped + 1, "Stopped at the cap."
            costs.append(cap)
            continue
        costs.append(result.cost + (planned.pilot_cost if planned else 0))
        if result.converged:
            squares.append(((result.value - case.exact) / case.rmse) ** 2)
        else:
            reason = result.message
    error = math.sqrt(np.mean(squares)) if squares else math.nan
    noise = np.std(squares, ddof=1) / math.sqrt(len(squares)) / (2 * error) if len(squares) > 1 else math.nan
    cost = np.mean(costs) if costs else math.nan
    return Summary(len(costs) + raised, len(squares), raised, error, float(noise), float(cost), reason, stopped)


def key_of(case: Case) -> str:
    """Names all that sets the hinted runs' cost, so that a stored one is never taken for a changed problem's."""
    values = vars(case.parameters) | {"rmse": case.rmse, "steps": case.good_steps, "alpha": case.alpha}
    return " ".join([case.family, *(f"{name}={value:.6g}" for name, value in values.items())])


def read_baseline(path: Path | None) -> dict[str, Summary]:
    if path is None or not path.exists():
        return {}
    content = json.loads(path.read_text(encoding="utf-8"))
    if content.get("format_version") != FORMAT_VERSION or "hinted" not in content:
        raise SystemExit(f"{path} is not a baseline of format {FORMAT_VERSION}; give --baseline a new file")
    return {key: Summary(**fields) for key, fields in content["hinted"].items()}


def write_baseline(path: Path, baseline: dict[str, Summary]) -> None:
    hinted = {key: summary._asdict() for key, summary in baseline.items()}
    draft = path.with_name(f"{path.name}.part")
    draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "hinted": hinted}, indent=1), encoding="utf-8")
    draft.replace(path)


def study(job: tuple[str, int], args: argparse.Namespace, baseline: dict[str, Summary]) -> tuple[Summary, Summary]:
    """The runs that were asked for on one draw of one family, and the hinted runs."""
    case, seeds = draw_case(*job), range(1000 * job[1], 1000 * job[1] + args.seeds)
    hinted = baseline.get(key_of(case)) or measure(case, case.hinted, seeds, cap=_HINTED_CAP)
    steps = case.good_steps if "steps" in args.hints else case.own_steps
    sampler = case.build(steps=steps, alpha=case.alpha if "alpha" in args.hints else None)
    return measure(case, sampler, seeds, cap=args.cap * hinted.cost, method=args.method, plan=args.plan), hinted


def cells(found: Summary, hinted: Summary) -> list[str]:
    def shown(value: float, form: str) -> str:
        return "-" if math.isnan(value) else format(value, form)

    def error(summary: Summary) -> str:
        return shown(summary.error, ".2f") + (f" ± {summary.error_noise:.2f}" if summary.converged > 1 else "")

    ends = "".join(f", {n} {how}" for n, how in ((found.raised, "raised"), (found.stopped, "stopped")) if n)
    converged = f"{found.converged / found.runs:.0%}{ends}"
    return [converged, error(found), shown(found.cost, ".2g"), shown(found.cost / hinted.cost, ".2f"), error(hinted)]


def arguments(argv: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add: Any = parser.add_argument
    add(
        "--families", nargs="+", default=["tuning"], choices=[*GROUPS, *FAMILIES], metavar="NAME", help="of %(choices)s"
    )
    add("--draws", nargs="+", type=int, default=[0, 1], help="of the parameters; 0 is the reference problem")
    add("--seeds", type=int, default=100, help="runs for each case")
    add("--method", default="mlmc", choices=["mc", "mlmc", "wmlmc", "rwmlmc", "blue", "ml2r", "mlqmc", "auto"])
    add("--plan", action="store_true", help="run through plan(...).run()")
    add("--hints", nargs="+", default=[], choices=["steps", "alpha"], help="give these after all")
    add("--cap", type=float, default=30.0, help="stop a run at about this many times the hinted cost")
    add("--baseline", type=Path, help="a file of hinted runs; those that it lacks are made and added")
    add("--processes", type=int, default=1)
    add("--reasons", action="store_true", help="also say why runs did not converge")
    args = parser.parse_args(argv)
    if min(args.seeds, args.processes, args.cap) < 1 or min(args.draws) < 0:
        parser.error("--seeds, --processes and --cap must be at least 1, and --draws at least 0")
    return args


def main(argv: list[str] | None = None) -> None:
    args = arguments(argv)
    names = dict.fromkeys(name for given in args.families for name in GROUPS.get(given, [given]))
    jobs, baseline = [(name, draw) for name in names for draw in args.draws], read_baseline(args.baseline)
    hints, reasons = " and ".join(args.hints) or "none", []
    print(f'{"Planned" if args.plan else "Adaptive"} "{args.method}", {args.seeds} seeds a case. Hints: {hints}.\n')
    print_header("Family", "Draw", "ε", "Converged", "True error / ε", "Cost", "Cost / hinted", "Hinted error / ε")
    with ExitStack() as stack:
        each = stack.enter_context(ProcessPoolExecutor(args.processes)).map if args.processes > 1 else map
        results = each(partial(study, args=args, baseline=dict(baseline)), jobs)
        for (name, draw), (found, hinted) in zip(jobs, results, strict=True):
            case = draw_case(name, draw)
            print_row(name, str(draw), f"{case.rmse:.2g}", *cells(found, hinted))
            if args.baseline and key_of(case) not in baseline:
                baseline[key_of(case)] = hinted
                write_baseline(args.baseline, baseline)
            if args.reasons and found.reason:
                reasons.append(f"\n{name} {draw}: {found.reason}")
    print(*reasons, sep="", end="\n" if reasons else "")


if __name__ == "__main__":
    main()
