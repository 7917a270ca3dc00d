"""The time to a true error on the Asian call, beside QMCPy:  python benchmarks/beside_qmcpy.py mlmc 0.005 0.001

QMCPy's multilevel Asian call draws exact geometric Brownian motion, and averages it by the trapezoid rule on
d_coarsest · 2^l steps. Its limit is our `asian`. We run that scheme, and the catalogue's with Milstein steps.

Each contender's settings are searched, one at a time, each with a tolerance that makes its true error about ε. The best
are run on fresh seeds. An error still above ε is paid for by taking time to grow as error^−2, or error^−1 for QMC.
"""

import argparse
import functools
import importlib.util
import itertools
import math
import multiprocessing
import os
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from cases import print_header, print_row

import mlmc

S0, STRIKE, RATE, SIGMA = 100.0, 100.0, 0.05, 0.2
POWER = {"mlmc": 2, "mlqmc": 1}
# The least ε of a search, at which a run takes about 0.1 s. A longer run is too slow, and a shorter is mostly overhead.
THEIR_LOOSE, OUR_LOOSE = {"mlmc": 0.02, "mlqmc": 0.001}, {"mlmc": 0.005, "mlqmc": 0.001}
SEARCH = 5.0  # seconds for each trial of a setting. One that is too slow for its 40 seeds will not win
CLEAR_GAIN = 0.8  # A trial's time is good only to a fifth, so a smaller gain does not change a setting
ROUNDS, MAX_SEEDS, MIN_TO_SCALE = 2, 300, 30
_VARIANTS = {"": {}, "in 3 stages": {"n_tols": 3}, "told its rates": {"alpha0": 2, "beta0": 2, "gamma0": 1}}
BLAS_THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def theirs(method: str, goal: float, tolerance: float, seed: int, *, criterion: str, steps: int, **rest: Any) -> float:
    """It is told how many levels keep its bias, 0.5/steps², under half the goal. Left alone, it can stop too early."""
    import qmcpy

    if method == "mlmc":
        points = qmcpy.IIDStdUniform(steps, seed=seed)
    else:
        kind, _, randomize = rest.pop("points").partition(" ")
        points = getattr(qmcpy, kind)(steps, seed=seed, replications=rest.pop("replications"), randomize=randomize)
    market = {"start_price": S0, "strike_price": STRIKE, "interest_rate": RATE, "volatility": SIGMA}
    option = qmcpy.FinancialOption(points, option="ASIAN", d_coarsest=steps, decomp_type=rest.pop("paths"), **market)
    least = max(math.ceil(math.log2(goal**-0.5 / steps)), 2)
    criterion, _, variant = criterion.partition(" ")
    stop = getattr(qmcpy, criterion)(option, rmse_tol=tolerance, levels_min=least, **_VARIANTS[variant], **rest)
    return float(stop.integrate()[0])


@functools.cache
def sampler(scheme: str, **grid: int) -> mlmc.PathSampler:
    if scheme == "milstein":
        return mlmc.problems.get("asian", scheme=scheme, **grid)
    log_price = mlmc.SDE(lambda t, x: RATE - SIGMA**2 / 2, lambda t, x: SIGMA, x0=0.0)  # for which Euler is exact

    def update(memory: tuple[float, float], step: Any) -> tuple[float, float]:
        price = S0 * math.exp(step.end)
        return memory[0] + step.h * (memory[1] + price) / 2, price

    discount = math.exp(-RATE)
    payoff = mlmc.PathPayoff(
        start=lambda x: (0.0, S0), update=update, finish=lambda memory, x: discount * max(memory[0] - STRIKE, 0.0)
    )
    return mlmc.PathSampler(log_price, payoff, alpha=2, **grid)


def ours(method: str, goal: float, tolerance: float, seed: int, **settings: Any) -> float:
    workers = 1 if os.environ.get(BLAS_THREADS[0]) == "1" else None
    return mlmc.estimate(sampler(**settings), rmse=tolerance, method=method, seed=seed, workers=workers).value


Choices = dict[str, Sequence[Any]]
_GRIDS: Choices = {"steps": (2, 1, 4, 8, 16), "refinement": (2, 4)}
_THEIRS: dict[str, Choices] = {
    "mlmc": {
        "criterion": ("CubMLMCCont", "CubMLMCCont in 3 stages", "CubMLMC", "CubMLMC told its rates"),
        "steps": (2, 1, 4, 8),
        "paths": ("Cholesky", "PCA"),
    },
    "mlqmc": {
        "points": ("DigitalNetB2 LMS DS", "DigitalNetB2 DS", "Lattice SHIFT"),
        "criterion": ("CubMLQMC", "CubMLQMCCont", "CubMLQMCCont in 3 stages"),
        "steps": (4, 2, 8, 16),
        "replications": (8, 4, 16, 32),
        "n_init": (256, 32, 1024),
        "paths": ("PCA", "BrownianBridge"),
    },
}


class Entry(NamedTuple):
    run: Callable[..., float]
    method: str
    settings: dict[str, Any]
    slack: float = 1.0  #: the tolerance that it is given, over the goal


def trial(entry: Entry, goal: float, seeds: Iterable[int], seconds: float) -> list[tuple[float, float]]:
    """The time and the error of each run, until the seeds or the seconds are used up."""
    exact, runs = mlmc.problems.get("asian").exact, []
    entry.run(entry.method, 0.1, 0.1, 0, **entry.settings)  # imports and compiles
    for seed in seeds:
        begin = time.perf_counter()
        value = entry.run(entry.method, goal, entry.slack * goal, seed, **entry.settings)
        runs.append((time.perf_counter() - begin, value - exact))
        if (seconds := seconds - runs[-1][0]) < 0:
            break
    return runs


def summary(runs: Sequence[tuple[float, float]]) -> tuple[float, float]:
    times, errors = np.transpose(runs)
    return float(times.mean()), math.sqrt(np.mean(errors**2))


def to_goal(seconds: float, error: float, method: str) -> float:
    """`error` is over the goal. There is no credit for a smaller one, since a short run is mostly overhead."""
    return seconds * max(error, 1.0) ** POWER[method]


def calibrated(entry: Entry, goal: float, seeds: Iterable[int], seconds: float) -> Entry:
    return entry._replace(slack=entry.slack * goal / summary(trial(entry, goal, seeds, seconds))[1])


def searched(run: Callable[..., float], method: str, goal: float, choices: Choices) -> Entry:
    @functools.cache
    def tried(*values: Any) -> tuple[float, Entry]:
        entry = calibrated(Entry(run, method, dict(zip(choices, values, strict=True))), goal, range(40), SEARCH)
        seconds, error = summary(trial(entry, goal, range(40, 80), SEARCH))
        print(*values, f"at ε = {goal}: {seconds:.3f} s, true error {error / goal:.2f} ε", sep=", ", flush=True)
        return to_goal(seconds, error / goal, method), entry

    best = {name: values[0] for name, values in choices.items()}
    for name, values in list(choices.items()) * 2:
        rival = min((best | {name: value} for value in values), key=lambda settings: tried(*settings.values())[0])
        best = rival if tried(*rival.values())[0] < CLEAR_GAIN * tried(*best.values())[0] else best
    return calibrated(tried(*best.values())[1], goal, range(100, 300), 4 * SEARCH)


def process(*, one_core: bool) -> ProcessPoolExecutor:
    """QMCPy's only threads are those of BLAS, which reads their number as it loads."""
    for name in BLAS_THREADS:
        os.environ.pop(name, None)
    os.environ |= dict.fromkeys(BLAS_THREADS if one_core else (), "1")
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    pool.submit(int).result()
    return pool


def main(method: str, goals: Sequence[float], seconds: float) -> None:
    contenders = {
        "QMCPy": (theirs, _THEIRS[method], THEIR_LOOSE[method]),
        "Ours, its scheme": (ours, {"scheme": ("exact",)} | _GRIDS, OUR_LOOSE[method]),
        "Ours, `asian`": (ours, {"scheme": ("milstein",)} | _GRIDS, OUR_LOOSE[method]),
    }
    with process(one_core=True) as one, process(one_core=False) as every:

        @functools.cache
        def best(name: str, at: float) -> Entry:
            run, choices, _ = contenders[name]
            return one.submit(searched, run, method, at, choices).result()

        for goal in goals:
            entries = {name: best(name, max(goal, loose)) for name, (_, _, loose) in contenders.items()}
            race(entries, goal, seconds, one, every)


def race(entries: dict[str, Entry], goal: float, seconds: float, one: Executor, every: Executor) -> None:
    runs = {(name, pool): [] for name in entries for pool in (one, every)}
    for turn, (name, pool) in enumerate(list(runs) * ROUNDS, start=1):
        seeds = range(1000 * turn, 1000 * turn + MAX_SEEDS // (2 * ROUNDS))
        runs[name, pool] += pool.submit(trial, entries[name], goal, seeds, seconds / (2 * ROUNDS)).result()

    print(f"\nε = {goal}")
    print_header(
        "Contender", "Settings", "Asked / ε", "True / ε", "Seeds", "Seconds", "At ε", "Gain", "All cores", "Gain"
    )
    peer: list[float] = []
    for name, entry in entries.items():
        both = runs[name, one] + runs[name, every]
        error, times = summary(both)[1] / goal, [summary(runs[name, pool])[0] for pool in (one, every)]
        scaled = [to_goal(t, error, entry.method) if len(both) >= MIN_TO_SCALE else t for t in times]
        peer = peer or scaled
        cells = itertools.chain(*((f"{t:.3g}", f"{p / t:.1f}") for t, p in zip(scaled, peer, strict=True)))
        settings = ", ".join(f"{key}={value}" for key, value in entry.settings.items())
        seeds = f"{len(both)}" + (", too few to scale" if len(both) < MIN_TO_SCALE else "")
        true = f"{error:.2f} ± {error / math.sqrt(2 * len(both)):.2f}"
        print_row(name, settings, f"{entry.slack:.2f}", true, seeds, f"{times[0]:.3g}", *cells)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("method", choices=POWER)
    parser.add_argument("rmse", type=float, nargs="+")
    parser.add_argument("--seconds", type=float, default=90, help="for each contender's runs, after the search")
    arguments = parser.parse_args()
    if not importlib.util.find_spec("qmcpy"):
        sys.exit('This needs QMCPy: pip install ".[benchmark]"')
    main(arguments.method, arguments.rmse, arguments.seconds)
