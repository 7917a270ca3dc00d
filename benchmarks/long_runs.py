"""What long runs pay: for sharing two cores, for a checkpoint, for each chunk in the driver, and after Ctrl-C.

Give the names of some parts to run only those: threads, overhead, checkpoint, driver, interrupt.
"""

import contextlib
import functools
import multiprocessing
import os
import signal
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from timing import best_seconds

import mlmc
from mlmc.checkpoint import file as checkpoint
from mlmc.execution.progress import Bar
from mlmc.execution.run import Run, SampleRequest
from mlmc.execution.workers import Workers
from mlmc.samplers.contract import Chunk
from mlmc.samplers.moments import Moments

SPAWN = multiprocessing.get_context("spawn")
ROUNDS = 3
CASES = [("european", 0.002), ("heston", 0.007)]  # Each takes a second or two.
NAP, CHUNKS = 0.1, 400  # a chunk that sleeps this long is a task of its own, which is the dearest case


def run(name: str, rmse: float, workers: int = 1, path: Path | None = None) -> None:
    mlmc.estimate(mlmc.problems.get(name), rmse=rmse, seed=1, workers=workers, checkpoint=path)


def threads() -> None:
    """Two processes side by side share nothing but the hardware, so they show the most that two threads could give."""
    print("| Problem | Seconds on one thread | Speed of two threads | Of two runs side by side |")
    print("| --- | --- | --- | --- |")
    with ProcessPoolExecutor(2, SPAWN) as pool:
        for name, rmse in CASES:
            contenders = {
                "one": functools.partial(run, name, rmse, 1),
                "two": functools.partial(run, name, rmse, 2),
                "apart": lambda name=name, rmse=rmse: list(pool.map(run, [name] * 2, [rmse] * 2)),
            }
            one, two, apart = best_seconds(contenders, ROUNDS).values()
            print(f"| `{name}` | {one:.1f} | {one / two:.2f} | {2 * one / apart:.2f} |", flush=True)


class Instant(mlmc.Sampler):
    """Its chunks take no time, so that only the package's own work is left."""

    def __init__(self) -> None:
        self._moments = Moments.of(np.arange(2.0), np.arange(2.0))

    def draw(self, chunk: Chunk) -> Any:
        raise NotImplementedError

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        return self._moments, 1.0

    def cost(self, level: int, *, coupled: bool = True) -> float:
        return 1.0

    def chunk_size(self, level: int, cost: float | None) -> int:
        return 2


def overhead() -> None:
    def seconds(workers: int, draws: int, chunks: int) -> float:
        with Workers(workers) as pool:
            samples = Run(Instant(), pool, Bar(False), seed=1)
            begin = time.process_time()
            for index in range(draws):
                samples.draw([SampleRequest(index % 6, 2 * chunks)])
            return time.process_time() - begin

    print("| Threads | Processor µs for each chunk | For a round of one chunk |\n| --- | --- | --- |")
    for workers in (1, 2):
        chunk, draw = (min(seconds(workers, *shape) for _ in range(5)) for shape in ((1, 2000), (2000, 1)))
        print(f"| {workers} | {chunk / 2e-3:.0f} | {draw / 2e-3:.0f} |", flush=True)


def checkpoints() -> None:
    """Whole runs differ by more from noise than from this, so the time inside the writes is given too."""
    write, writes = checkpoint.Checkpoint.write, []

    def timed_write(self: checkpoint.Checkpoint) -> None:
        begin = time.perf_counter()
        write(self)
        writes.append(time.perf_counter() - begin)

    def kept(name: str, rmse: float) -> None:
        writes.clear()
        with tempfile.TemporaryDirectory(dir=".") as folder:
            run(name, rmse, path=Path(folder, "run.json"))

    checkpoint.Checkpoint.write = timed_write  # type: ignore[method-assign]
    print("| Problem | Seconds | Extra time with a checkpoint | Time in its writes |\n| --- | --- | --- | --- |")
    for name, rmse in CASES:
        contenders = {"without": functools.partial(run, name, rmse), "with": functools.partial(kept, name, rmse)}
        without, with_one = best_seconds(contenders, ROUNDS).values()
        print(
            f"| `{name}` | {without:.1f} | {with_one / without - 1:+.1%} | {sum(writes) / with_one:.2%} |", flush=True
        )


def sleeper(level: int, n: int, rng: np.random.Generator) -> Any:
    time.sleep(NAP)
    return rng.random(n), None, 1.0


@contextlib.contextmanager
def cluster() -> Iterator[Any]:
    """The scheduler shares the driver's process, so its time counts as the driver's."""
    from distributed import Client

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with Client(n_workers=2, threads_per_worker=16, **options) as client:
        yield client


def driver() -> None:
    """The processor time of the driver's process. With threads, it includes the workers' own."""
    sampler = mlmc.from_function(sleeper, chunk_size=1)
    places = {
        "32 threads": (contextlib.nullcontext, 32),
        "4 processes": (functools.partial(ProcessPoolExecutor, 4, SPAWN), None),
        "Dask, 2 × 16 threads": (cluster, None),
    }
    print("| Workers | Driver's ms a chunk | Workers fed, for chunks of 0.1 s | Of 1 s |\n| --- | --- | --- | --- |")
    for name, (place, workers) in places.items():
        with place() as executor:
            estimate = functools.partial(mlmc.estimate, sampler, seed=1, executor=executor, workers=workers)
            estimate(samples=[64])
            begin = time.process_time()
            estimate(samples=[CHUNKS])
            cost = (time.process_time() - begin) / CHUNKS
        print(f"| {name} | {1000 * cost:.2f} | {0.1 / cost:,.0f} | {1 / cost:,.0f} |", flush=True)


def interrupt() -> None:
    delays = []
    for _ in range(ROUNDS):
        with tempfile.TemporaryDirectory() as folder:
            path = os.path.join(folder, "run.json")
            command = [sys.executable, "-m", "mlmc", "price", "european", "--rmse", "2e-4", "--checkpoint", path]
            with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
                while not os.path.exists(path) and process.poll() is None:
                    time.sleep(0.05)
                time.sleep(1.0)
                begin = time.perf_counter()
                process.send_signal(signal.SIGTERM)
                if process.wait() != 130:
                    raise SystemExit(f"the run ended with {process.returncode}")
                delays.append(time.perf_counter() - begin)
    print(
        f"From the signal to the end of the process: median {statistics.median(delays):.2f} s, most {max(delays):.2f} s"
    )


PARTS = {"threads": threads, "overhead": overhead, "checkpoint": checkpoints, "driver": driver, "interrupt": interrupt}

if __name__ == "__main__":
    os.environ["MLMC_QUIET"] = "1"
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
        print()
