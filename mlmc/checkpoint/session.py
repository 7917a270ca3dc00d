"""What every run, study and plan works with: its workers, its bar, its seed and its checkpoint."""

import contextlib
import dataclasses
import hashlib
import json
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

from mlmc.base import checks, records
from mlmc.base.errors import InputError
from mlmc.base.version import __version__
from mlmc.checkpoint import fingerprints as probes
from mlmc.checkpoint.file import Checkpoint, opened
from mlmc.checkpoint.history import Page
from mlmc.execution.draws import Track
from mlmc.execution.interrupts import Interrupted, is_interrupt
from mlmc.execution.progress import Bar
from mlmc.execution.run import Run
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler

T = TypeVar("T")


@dataclass
class Session:
    sampler: Sampler  #: the one to draw from, in place of the one that was given
    workers: Workers
    bar: Bar
    seed: int
    checkpoint: Checkpoint | None = None
    page: Page = field(default_factory=Page)
    begin: float = field(default_factory=time.perf_counter)
    so_far: Callable[[], Any] = lambda: None  #: gives the result that Ctrl-C shows

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.begin

    def run(self, sampler: Sampler, *, stream: int = 0, spent: float = 0.0, bar: Bar | None = None) -> Run:
        """With what the checkpoint holds for this stream."""
        track = self.page.tracks.setdefault(str(stream), Track()) if self.checkpoint else None
        return Run(
            sampler,
            self.workers,
            bar or self.bar,
            seed=self.seed,
            stream=stream,
            spent=spent,
            track=track,
            keep=self.keep,
            witnesses=self.checkpoint.witnesses if self.checkpoint else None,
        )

    def inner(self, sampler: Sampler, seed: int) -> "Session":
        """For one run of a study. It shares the workers and the checkpoint, and shows no bar of its own."""
        return Session(sampler, self.workers, Bar(False), seed, self.checkpoint, self.page)

    def keep(self, has_news: bool = True) -> None:
        if self.checkpoint:
            self.checkpoint.keep(has_news)

    def ask(self, request: Any) -> None:
        """Say what decides the run's course. If the checkpoint was on another, the run starts from its samples."""
        if self.checkpoint:
            self.page.begin(_digest([__version__, request]))

    def part(self, request: Any, kind: Any, compute: Callable[["Session"], T]) -> T:
        """One part of a study, whose result has the type `kind`. Once finished, the checkpoint keeps only that."""
        if not self.checkpoint:
            return compute(self)
        journal, key = self.checkpoint.journal, _digest(request)
        if key in journal.finished:
            return cast(T, records.restored(kind, journal.finished[key]))
        result = compute(dataclasses.replace(self, page=journal.pages.setdefault(key, Page())))
        journal.finished[key] = records.plain(result)
        del journal.pages[key]
        self.keep()
        return result


@contextlib.contextmanager
def running(
    call: str,
    sampler: Sampler,
    *,
    finest_level: int,
    seed: int | None,
    workers: int | None,
    executor: Any,
    checkpoint: Any = None,
    progress: bool = False,
) -> Iterator[Session]:
    """`call` names what a checkpoint must have been made by. `finest_level` is one that the run may draw on."""
    session, seed = None, None if seed is None else checks.seed(seed)
    try:
        with contextlib.ExitStack() as stack:
            pool = stack.enter_context(Workers(workers, executor))
            if pool.is_remote or checkpoint is not None:
                sampler = abilities.repeatable(sampler)
            session = Session(sampler, pool, stack.enter_context(Bar(progress)), checks.seed(seed))
            if checkpoint is not None:
                file = stack.enter_context(
                    opened(checkpoint, call, sampler, pool, seed=seed, finest_level=finest_level)
                )
                session.checkpoint, session.seed, session.begin = file, file.seed, session.begin - file.seconds
                session.page = file.journal.pages.setdefault("", Page())
                stack.callback(file.save)
            if pool.is_remote and sampler.cost(0) is not None:
                _require_true_copy(sampler, pool, finest_level)
            yield session
    except BaseException as error:
        if session is None or not is_interrupt(error):
            raise
        saved = session.checkpoint.path if session.checkpoint and session.checkpoint.is_safe else None
        raise Interrupted(session.so_far(), saved) from None


def _require_true_copy(sampler: Sampler, pool: Workers, finest_level: int) -> None:
    """A worker compiles from the values that globals have now, which may not be those that the sampler froze."""
    with Workers(1) as here:
        if not probes.agree(sampler, pool, probes.take(sampler, here, finest_level)):
            raise InputError(
                "a worker's copy of the sampler gives other values than the sampler itself. If a global that its "
                "functions read has changed since it was made, make it again; and give the workers the same code"
            )


def _digest(request: Any) -> str:
    return hashlib.sha256(json.dumps(records.plain(request), sort_keys=True, default=repr).encode()).hexdigest()[:24]
