"""Make the paper's data, figures and tables."""

import argparse
import contextlib
import multiprocessing
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ProcessPoolExecutor, as_completed
from pathlib import Path

import matplotlib

from benchmarks.sweep import politely
from mlmc.base import checks
from mlmc.base.files import writable_folder, write_whole

from . import bias, bonds, conditions, groups, rate, rules, sensitivity, style
from .store import Data, Rows

STUDIES = {
    study.__name__.split(".")[-1]: study for study in (bonds, groups, rules, bias, rate, conditions, sensitivity)
}


@contextlib.contextmanager
def _pool(processes: int | None) -> Iterator[ProcessPoolExecutor]:
    """A job can take minutes, so Ctrl-C or a failure ends the workers, and does not wait for them."""
    others, context = set(multiprocessing.active_children()), multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(processes, context, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        try:
            yield pool
        except BaseException:
            for worker in set(multiprocessing.active_children()) - others:
                worker.kill()
            raise


def sample(names: Sequence[str], data: Data, *, seed: int, quick: bool, processes: int | None) -> None:
    """Each study is written as soon as it is whole. Its rows are in the order of its jobs, however they finish."""
    begin = time.monotonic()
    with _pool(processes) as pool:
        studies = {name: [pool.submit(job) for job in STUDIES[name].jobs(seed, quick)] for name in names}
        owner = {job: name for name, jobs in studies.items() for job in jobs}
        left = {name: len(jobs) for name, jobs in studies.items()}
        print(f"[0/{len(owner)}] The first jobs are the longest", file=sys.stderr, flush=True)
        for done, job in enumerate(as_completed(owner), start=1):
            job.result()
            left[name := owner[job]] -= 1
            print(f"[{done}/{len(owner)}] {time.monotonic() - begin:4.0f} s  {name}", file=sys.stderr, flush=True)
            if not left[name]:
                _write(studies[name], data, seed=seed, quick=quick)


def _write(jobs: Sequence[Future[dict[str, Rows]]], data: Data, *, seed: int, quick: bool) -> None:
    results = [job.result() for job in jobs]
    for name in results[0]:
        data.write(name, (row for result in results for row in result[name]), seed=seed, quick=quick)


def draw(names: Sequence[str], data: Data, folder: Path) -> None:
    with matplotlib.rc_context(style.RC):
        for study in names:
            for name, exhibit in STUDIES[study].exhibits(data):
                for file, content in style.files(name, exhibit):
                    write_whole(folder / file, content)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m paper_figures", description=__doc__)
    add = parser.add_argument
    add("studies", nargs="*", metavar="STUDY", help=f"of {', '.join(STUDIES)}; all by default")
    add("--quick", action="store_true", help="a few repeats, to see that it runs; the numbers mean little")
    add("--redraw", action="store_true", help="from the data stored in the --out folder, without sampling")
    add("--seed", type=int, default=1, help="default: %(default)s")
    add("--processes", type=int, help="default: the cores. The data does not depend on it")
    add("--out", type=Path, help="default: paper_figures/output, or mlmc-results/quick-figures with --quick")
    args = parser.parse_args(arguments)
    with politely(parser):
        names = [checks.choice("study", name, STUDIES) for name in dict.fromkeys(args.studies or STUDIES)]
        default = Path("mlmc-results/quick-figures") if args.quick else Path(__file__).parent / "output"
        folder = args.out or default
        data = Data(folder / "data")
        if not args.redraw:
            writable_folder(data.folder)
            processes = None if args.processes is None else checks.whole("processes", args.processes, least=1)
            sample(names, data, seed=checks.seed(args.seed), quick=args.quick, processes=processes)
        draw(names, data, folder)
    print(f"Wrote the figures and tables to {folder}")


if __name__ == "__main__":
    main()
