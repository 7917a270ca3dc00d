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
from mlmc.checkpoint import fingerprints
from mlmc.checkpoint.file import Checkpoint, opened, reporting_damage
from mlmc.checkpoint.history import RunRecord
from mlmc.execution.draws import DrawLog
from mlmc.execution.interrupts import Interrupted, is_interrupt
from mlmc.execution.progress import Bar
from mlmc.execution.run import Run
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Sampler

T = TypeVar("T")


@dataclass
class Session:
    sampler: Sampler  #: Draw from this one, in place of the one that the user gave.
    workers: Workers
    bar: Bar
    seed: int
    checkpoint: Checkpoint | None = None
    page: RunRecord = field(default_factory=RunRecord)
    begin: float = field(default_factory=time.perf_counter)
    so_far: Callable[[], Any] = lambda: None  #: Returns the result that Ctrl-C shows.

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.begin

    def run(self, sampler: Sampler, *, stream: int = 0, spent: float = 0.0, bar: Bar | None = None) -> Run:
        """Start a run on one random stream, with any samples that the checkpoint holds for it."""
        log = self.page.streams.setdefault(str(stream), DrawLog()) if self.checkpoint else None
        return Run(
            sampler,
            self.workers,
            bar or self.bar,
            seed=self.seed,
            stream=stream,
            spent=spent,
            log=log,
            save_if_due=self.keep,
            observer=self.checkpoint.sampled_chunks if self.checkpoint else None,
        )

    def inner(self, sampler: Sampler, seed: int) -> "Session":
        """For one run of a study. It shares the workers and the checkpoint, and shows no bar of its own."""
        return Session(sampler, self.workers, Bar(False), seed, self.checkpoint, self.page)

    def keep(self, has_changed: bool = True) -> None:
        if self.checkpoint:
            self.checkpoint.save_if_due(has_changed)

    def reading(self) -> contextlib.AbstractContextManager[None]:
        """For reading notes or finished parts, whose structure only their reader knows. An error names the file."""
        return reporting_damage(self.checkpoint.path) if self.checkpoint else contextlib.nullcontext()

    def ask(self, request: Any) -> None:
        """State the arguments that decide the run's course. With new ones, it starts from the checkpoint's samples."""
        if self.checkpoint:
            self.page.begin(_digest([__version__, request]))

    def part(self, request: Any, kind: Any, compute: Callable[["Session"], T]) -> T:
        """One part of a study, whose result has the type `kind`. Once finished, the checkpoint keeps only that."""
        if not self.checkpoint:
            return compute(self)
        history, key = self.checkpoint.history, _digest(request)
        if key in history.finished:
            with self.reading():
                return cast(T, records.restored(kind, history.finished[key], f"content.finished[{key!r}]"))
        result = compute(dataclasses.replace(self, page=history.runs.setdefault(key, RunRecord())))
        history.finished[key] = records.plain(result)
        del history.runs[key]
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
                session.page = file.history.runs.setdefault("", RunRecord())
                session.sampler = file.sampler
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
        if not fingerprints.agree(sampler, pool, fingerprints.take(sampler, here, finest_level)):
            raise InputError(
                "a worker's copy of the sampler gives other values than the sampler itself. If a global that its "
                "functions read has changed since it was made, make it again; and give the workers the same code"
            )


def _digest(request: Any) -> str:
    return hashlib.sha256(json.dumps(records.plain(request), sort_keys=True, default=repr).encode()).hexdigest()[:24]
