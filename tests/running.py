"""Samplers and programs for the tests of long runs."""

import contextlib
import os
import signal
import subprocess
import sys
import time
import traceback
from pathlib import Path

import mlmc
from mlmc.checkpoint import sampled_chunks

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(mlmc.__file__).parent.parent)}


def watched(before=lambda level, n: None, *, mean=1.0, cost=True, **options):
    """Levels whose limit has the given mean. `before(level, n)` sees every call, and may sleep or raise."""

    def levels(level, n, rng):
        before(level, n)
        z, w = rng.standard_normal((2, n))
        fine, coarse = (mean + z + (0.5 + w) * 2.0**-k for k in (level, level - 1))
        return fine, coarse, 2.0**level if cost else None

    return mlmc.from_function(levels, **options)


def is_redrawn():
    """Whether this thread is drawing a chunk only to recognise the sampler by it."""
    return any(frame.f_code.co_filename == sampled_chunks.__file__ for frame, _ in traceback.walk_stack(None))


class Meter:
    """Adds up the calls and the cost, and raises `error` on the call numbered `stop`. Redrawn chunks count apart."""

    def __init__(self, stop=None, error=KeyboardInterrupt):
        self.calls, self.cost, self._stop, self._error = 0, 0.0, stop, error
        self.redrawn = 0.0

    def __call__(self, level, n):
        if is_redrawn():
            self.redrawn += n * 2.0**level
            return
        self.calls += 1
        if self.calls == self._stop:
            raise self._error
        self.cost += n * 2.0**level


FINGERPRINT_COST = (1 + 2) + (16 + 256) * (1 + 2 + 4)  # The most that it costs to recognise a watched sampler.


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def started(*arguments, cwd):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    if sys.platform != "win32":  # a background job inherits an ignored SIGINT
        pipes["preexec_fn"] = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen([sys.executable, *arguments], cwd=cwd, env=ENVIRONMENT, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()
