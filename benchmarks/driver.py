"""What a whole `estimate` adds to the bare kernels, what more cores give, and peak memory."""

import subprocess
import sys

from timing import best_seconds

import mlmc
from mlmc.execution.workers import usable_cores
from mlmc.samplers.contract import Chunk, split

CASES = [("european", 0.02), ("european", 0.005), ("european", 0.001), ("asian", 0.001), ("barrier-bond", 0.25)]
BLOCK = 2**15
MEMORY = """
import resource, mlmc
mlmc.estimate(mlmc.problems.get("european"), samples=[{n}], seed=1)
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def bare_kernels(sampler: mlmc.PathSampler, counts: list[int]) -> None:
    """The compiled loop alone, in chunks whose values stay in cache: no moments, no checks, no decisions."""
    for level, n in enumerate(counts):
        for index, _, size in split(n, BLOCK):
            sampler._simulate(Chunk(1, level, index, size), (level - 1, level) if level else (0,))


def row(name: str, rmse: float) -> str:
    sampler = mlmc.problems.get(name)
    counts = [level.n for level in mlmc.estimate(sampler, rmse=rmse, seed=1).levels]
    contenders = {
        "bare": lambda: bare_kernels(sampler, counts),
        "one": lambda: mlmc.estimate(sampler, rmse=rmse, seed=1, workers=1),
        "all": lambda: mlmc.estimate(sampler, rmse=rmse, seed=1),
    }
    bare, one, every = best_seconds(contenders, rounds=5).values()
    return f"| `{name}` | {rmse} | {one:.3f} | {one / bare:.2f} | {one / every:.2f} |"


def main() -> None:
    if sys.platform != "win32":  # first, since a child starts from its parent's peak
        _, small, large = (
            int(subprocess.check_output([sys.executable, "-c", MEMORY.format(n=10**k)])) for k in (7, 7, 8)
        )  # the first run compiles
        print(f"Peak memory for 10^8 samples is {large / small:.3f} times that for 10^7.\n")
    print(f"| Problem | ε | Seconds on one core | Over the bare kernels | Speed-up on {usable_cores()} cores |")
    print("| --- | --- | --- | --- | --- |")
    for name, rmse in CASES:
        print(row(name, rmse), flush=True)


if __name__ == "__main__":
    main()
