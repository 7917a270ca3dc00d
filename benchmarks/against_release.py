"""This checkout beside a release, on one core: python benchmarks/against_release.py RELEASE_FOLDER [--cold].

Each side runs in a process of its own. They take turns, and each keeps its best CPU time. With --cold, the first run
with an empty cache is timed too. The last row is for this checkout alone, and needs two idle cores.
"""

import argparse
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from cases import print_header, print_row

import mlmc

HERE = Path(__file__).resolve().parent.parent
SERVER = """
import functools, itertools, sys, time
import mlmc
from mlmc.problems import get
Chunk, seeds = sys.modules[mlmc.Sampler.__module__].Chunk, itertools.count()

@functools.cache
def sampler(name):
    return users(0.2) if name == "user" else get(name)

def users(sigma):
    model = mlmc.SDE(lambda t, x: 0.05 * x, lambda t, x: sigma * x, x0=100.0)
    return mlmc.PathSampler(model, mlmc.Terminal(lambda x: max(x - 100.0, 0.0)))

def level(name, level):
    "Nanoseconds for a fine step, with its share of the coarse path and of the moments, as a run draws them."
    paths = sampler(name)
    n, begin = paths.chunk_size(level, None), time.process_time()
    paths.moments(Chunk(1, level, 0, n))
    return 1e9 * (time.process_time() - begin) / n / paths.cost(level, coupled=False)

def timed(job, clock=time.process_time):
    begin = clock()
    job()
    return clock() - begin

def short_run():
    return timed(lambda: [mlmc.estimate(sampler("european"), rmse=0.02, seed=k, workers=1) for k in range(5)]) / 5

def new_model():
    return timed(lambda: users(0.2 + time.time() % 1 / 100).sample(1, 1))

def long_run(workers):
    return timed(lambda: mlmc.estimate(sampler("european"), rmse=0.001, seed=1, workers=workers), time.perf_counter)

for line in sys.stdin:
    print(eval(line), flush=True)
"""


def environment(folder: Path, **more: str) -> dict[str, str]:
    return os.environ | {"PYTHONPATH": str(folder), "MLMC_QUIET": "1"} | more


class Side:
    def __init__(self, folder: Path) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-c", SERVER],
            cwd=folder,
            env=environment(folder),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )

    def __call__(self, job: str) -> float:
        assert self._process.stdin
        assert self._process.stdout
        print(job, file=self._process.stdin, flush=True)
        return float(self._process.stdout.readline())

    def close(self) -> None:
        self._process.communicate()


def best(sides: list[Side], job: str, rounds: int) -> list[float]:
    """The first round compiles, and does not count."""
    return [min(times[1:]) for times in zip(*([side(job) for side in sides] for _ in range(rounds + 1)), strict=True)]


def first_run(folder: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as empty:
        command = [sys.executable, "-m", "mlmc", "price", "european", "--seed", "1", "--workers", "1"]
        subprocess.run(
            command, cwd=folder, env=environment(folder, MLMC_CACHE_DIR=empty), check=True, capture_output=True
        )
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main(release: Path, cold: bool, rounds: int) -> None:
    old, new = sides = [Side(release), Side(HERE)]
    paths = [name for name in mlmc.problems.names() if "scheme" in mlmc.problems.defaults(name)]
    names, levels = [name for name in paths if old(f"int({name!r} in mlmc.problems.names())")], (0, 1, 2, 6)
    print("ns for a fine step in this checkout, and in brackets the release's time over that\n")
    print_header("Problem", *(f"Level {level}" for level in levels))
    gains = {}
    for name in ("user", *names):
        times = [best(sides, f"level({name!r}, {level})", rounds) for level in levels]
        gains[name] = [before / after for before, after in times]
        print_row(name, *(f"{after:.1f} ({before / after:.2f})" for before, after in times))
    means = [statistics.geometric_mean(gains[name][k] for name in names) for k in range(len(levels))]
    print_row("Geometric mean of the catalogue", *(f"({mean:.2f})" for mean in means))
    print(f"\nOver levels 0 to 2 it is {math.prod(means[:3]) ** (1 / 3):.2f}.\n")

    print_header("Seconds", "Release", "Now", "Ratio")
    rows = {"european at 0.02": best(sides, "short_run()", rounds), "A new model": best(sides, "new_model()", 2)}
    if cold:
        rows["mlmc price european, with an empty cache"] = [first_run(release), first_run(HERE)]
    rows["european at 0.001 now, on one core and on two"] = [best([new], f"long_run({k})", 2)[0] for k in (1, 2)]
    for name, (before, after) in rows.items():
        print_row(name, f"{before:.4f}", f"{after:.4f}", f"{before / after:.2f}")
    for side in sides:
        side.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path, help="a checkout of the release")
    parser.add_argument("--cold", action="store_true")
    parser.add_argument("--rounds", type=int, default=4)
    arguments = parser.parse_args()
    main(arguments.release.resolve(), arguments.cold, arguments.rounds)
