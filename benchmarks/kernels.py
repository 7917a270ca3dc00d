"""The path loop beside the ways people write it by hand, and then on each problem and level.

Each peer is timed at all its settings, and keeps the best. All run one scheme on as many paths, so their true errors
should agree; those are printed too.
"""

import functools
import importlib.util
import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import by_hand
import numpy as np
from by_hand import DISCOUNT, LEVEL, RATE, S0, SIGMA, STEPS, STRIKE, N, Way
from cases import print_header, print_row
from timing import best_seconds

import mlmc
from mlmc.execution.workers import usable_cores
from mlmc.samplers.contract import Chunk

SEEDS, LEVELS = 100, (0, 1, 2, 6)
GENERATORS = ("PCG64", "PCG64DXSM", "SFC64", "MT19937")
KEYS = ("threefry2x32", "rbg")  # JAX's generators
FIRST_SAMPLE = """
import time, mlmc.problems
begin = time.perf_counter()
mlmc.problems.get("european").sample(1, 1)
middle = time.perf_counter()
model = mlmc.SDE(drift=lambda t, x: 0.05 * x, diffusion=lambda t, x: 0.2 * x, x0=100.0)
mlmc.PathSampler(model, mlmc.Terminal(lambda x: max(x - 100.0, 0.0))).sample(1, 1)
print(middle - begin, time.perf_counter() - middle)
"""


class Contender(NamedTuple):
    run: Way
    compile_seconds: float


def ours() -> dict[str, Contender]:
    """Compile times are from a process with an empty cache. The first includes the generator."""
    with tempfile.TemporaryDirectory() as empty:
        times = subprocess.check_output(
            [sys.executable, "-c", FIRST_SAMPLE], env=os.environ | {"MLMC_CACHE_DIR": empty}
        )
    model = mlmc.SDE(drift=lambda t, x: RATE * x, diffusion=lambda t, x: SIGMA * x, x0=S0)
    samplers = {
        "`european`": mlmc.problems.get("european"),
        "A user's `SDE`": mlmc.PathSampler(model, mlmc.Terminal(lambda x: DISCOUNT * max(x - STRIKE, 0.0))),
    }

    def paths(sampler: mlmc.PathSampler, seed: int) -> Any:
        batch = sampler.sample(LEVEL, N, seed=seed)
        return batch.fine, batch.coarse

    return {
        name: Contender(functools.partial(paths, sampler), float(seconds))
        for (name, sampler), seconds in zip(samplers.items(), times.split(), strict=True)
    }


def at_its_best(name: str, make: Callable[..., Way], **choices: Sequence[Any]) -> dict[str, Contender]:
    tried = {}
    for values in itertools.product(*choices.values()):
        begin, settings = time.perf_counter(), dict(zip(choices, values, strict=True))
        label = ", ".join([name, *(f"{key}={value}" for key, value in settings.items() if value != "")])
        tried[label] = Contender(make(**settings), time.perf_counter() - begin)
    seconds = best_seconds({label: functools.partial(each.run, 1) for label, each in tried.items()}, rounds=5)
    for label in tried if choices else ():
        print(f"{label}: {seconds[label] / N / STEPS * 1e9:.1f} ns")
    best = min(seconds, key=seconds.__getitem__)
    return {best: tried[best]}


def true_error(run: Way, exact: float) -> str:
    if run(0) is None:
        return "-"
    return f"{math.sqrt(np.mean([(run(seed)[0].mean() - exact) ** 2 for seed in range(1, SEEDS + 1)])):.3f}"


def beside_peers() -> None:
    ways = ours() | at_its_best("Our normals alone", by_hand.normals_alone)
    ways |= at_its_best("Our normals, with the model fused by hand", by_hand.fused)
    ways |= at_its_best("Scalar numba", by_hand.scalar_numba, generator=GENERATORS, fastmath=(False, True))
    ways |= at_its_best("NumPy", by_hand.numpy_blocks, generator=GENERATORS, block=(2**10, 2**12, 2**14, 2**16))
    if by_hand.COMPILER:
        ways |= at_its_best("C++", by_hand.cpp, engine=("mt19937", "mt19937_64"), flags=("", "-ffast-math"))
    else:
        print("C++ is skipped: there is no compiler. Install one as c++, or name one in CXX.")
    for name, make, noise in (
        ("JAX", by_hand.jax_scan, ("step", "path")),
        ("diffrax", by_hand.diffrax_euler, ("drawn", "unsafe")),
    ):
        if not importlib.util.find_spec(name.lower()):
            print(f'{name} is skipped: pip install ".[benchmark]"')
            continue
        for precision in ("float64", "float32"):
            ways |= at_its_best(name, make, precision=[precision], generator=KEYS, block=(2**10, 2**13), noise=noise)
    cores, exact = usable_cores(), mlmc.problems.get("european").exact
    one = best_seconds({name: functools.partial(way.run, 1) for name, way in ways.items()}, rounds=25)
    with ThreadPoolExecutor(cores) as pool:
        shared = {name: lambda way=way: list(pool.map(way.run, range(2 * cores))) for name, way in ways.items()}
        every = {name: seconds / (2 * cores) for name, seconds in best_seconds(shared, rounds=10).items()}
    print()
    print_header("Way", "ns a step", "Over ours", f"On {cores} cores", "Over ours", "Compile, s", "True RMSE")
    for name, way in ways.items():
        times = [f"{x:.2f}" for s in (one, every) for x in (s[name] / N / STEPS * 1e9, s[name] / s["`european`"])]
        print_row(name, *times, f"{way.compile_seconds:.1f}", true_error(way.run, exact))


def by_level() -> None:
    """With the moments, as `estimate` draws them. Times are for a fine step, with its share of the coarse path."""
    print_header("Problem", *(f"Level {level}" for level in LEVELS), "Most over level 6", "Level 6, Milstein")
    for name in mlmc.problems.names():
        if "scheme" not in mlmc.problems.defaults(name):
            continue
        euler, milstein = (mlmc.problems.get(name, scheme=scheme) for scheme in ("euler", "milstein"))
        runs, steps = {}, {}
        for sampler, level in [*((euler, level) for level in LEVELS), (milstein, LEVELS[-1])]:
            key, each = f"{sampler.scheme} {level}", sampler.cost(level, coupled=False)
            chunk = Chunk(1, level, 0, max(int(2**19 / each), 256))
            runs[key], steps[key] = functools.partial(sampler.moments, chunk), chunk.n * each
        *coarse, fine, other = (1e9 * seconds / steps[key] for key, seconds in best_seconds(runs, rounds=15).items())
        print_row(f"`{name}`", *(f"{x:.1f}" for x in (*coarse, fine, max(coarse) / fine, other)))


if __name__ == "__main__":
    beside_peers()
    print()
    by_level()
