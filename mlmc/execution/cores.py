"""How many threads a run uses by default."""

import contextlib
import functools
import math
import os
from pathlib import Path, PurePosixPath

_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS")  # The first that holds a positive number counts.


def usable_cores() -> int:
    """The cores that this process may run on, within its container's CPU quota and the user's limit on threads."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return math.ceil(min(cores, cpu_quota(), _thread_limit()))


def _thread_limit() -> float:
    for name in _VARIABLES:
        outermost = os.environ.get(name, "").partition(",")[0]  # OpenMP takes a number for each depth of nesting.
        with contextlib.suppress(ValueError):
            if int(outermost) > 0:
                return int(outermost)
    return math.inf


@functools.cache
def cpu_quota(root: Path = Path("/")) -> float:
    """The tightest quota, in cores, of this process's Linux control group and the groups above it."""
    try:
        lines = (root / "proc/self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return math.inf
    quota = math.inf
    for line in lines:
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:  # version 2
            mount, files = "", ["cpu.max"]
        elif "cpu" in controllers.split(","):  # version 1
            mount, files = "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        else:
            continue
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # A group without a quota has no file, or the word "max".
                texts = [(root / "sys/fs/cgroup" / mount / folder / name).read_text() for name in files]
                allowed, period = map(int, " ".join(texts).split())
                if allowed > 0 < period:
                    quota = min(quota, allowed / period)
    return quota
