"""What a worker does with some chunks, and how a function reaches a worker in another process."""

import functools
import hashlib
import io
import marshal
import pickle
import threading
import time
import traceback
import types
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from mlmc.base.errors import InputError, SamplerError
from mlmc.samplers.contract import Chunk

_MAX_CACHED = 8  # A worker keeps this many unpickled functions.
_unpickled: dict[str, Callable[[Chunk], Any]] = {}
_unpickling = threading.Lock()


class ChunkResult(NamedTuple):
    chunk: Chunk
    value: Any
    seconds: float


class TaskResult(NamedTuple):
    results: list[ChunkResult]
    error: InputError | None = None  #: The error that stopped the rest of the task.
    trace: "WorkerTraceback | None" = None  #: The cause of that error, which pickling would lose.


class WorkerTraceback(Exception):
    """The text of a traceback in another process, and its frames."""

    def __str__(self) -> str:
        return f"\n{self.args[0]}"


def frames_of(error: BaseException) -> list[tuple[str, int | None, str]]:
    """The file, line and function of each call that led to an error's first cause, here or on a worker."""
    if isinstance(error, WorkerTraceback):
        return list(error.args[1])
    if isinstance(error, InputError) and error.__cause__:
        return frames_of(error.__cause__)
    return [(frame.filename, frame.lineno, frame.name) for frame in traceback.extract_tb(error.__traceback__)]


def run_chunk(function: Callable[[Chunk], Any], chunk: Chunk) -> ChunkResult:
    begin = time.perf_counter()
    try:
        return ChunkResult(chunk, function(chunk), time.perf_counter() - begin)
    except InputError:
        raise
    except Exception as error:
        raise SamplerError(f"the sampler raised {type(error).__name__} on level {chunk.level}: {error}") from error


def run_task(function: Callable[[Chunk], Any], chunks: Sequence[Chunk]) -> TaskResult:
    results = []
    for chunk in chunks:
        try:
            results.append(run_chunk(function, chunk))
        except InputError as error:
            return TaskResult(results, error)
    return TaskResult(results)


class PickledFunction(NamedTuple):
    """A function pickled by value, so that lambdas and a notebook's functions can be sent too."""

    digest: str
    content: bytes  #: This may be left empty for a worker that has already received it.

    @classmethod
    def of(cls, function: Callable[[Chunk], Any]) -> "PickledFunction":
        try:
            content = _dumps(function)
        except Exception as error:
            raise InputError(
                f"the sampler cannot be sent to the executor's workers: {error}. "
                "Open files, locks and connections inside its function, or use workers= for threads"
            ) from error
        return cls(hashlib.sha256(content).hexdigest(), content)


def _dumps(function: Any) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            """Code keeps the name of its file, which cloudpickle would drop from tracebacks."""
            if isinstance(item, types.CodeType):
                return marshal.loads, (marshal.dumps(item),)
            return super().reducer_override(item)

    Pickler(buffer := io.BytesIO()).dump(function)
    return buffer.getvalue()


def run_remote_task(pickled: PickledFunction, chunks: Sequence[Chunk]) -> TaskResult | None:
    """Return None to ask for the function's content. A process unpickles it once, and so compiles once."""
    with _unpickling:
        function = _unpickled.pop(pickled.digest, None)
        if function is None and not pickled.content:
            return None
        try:
            function = _unpickled[pickled.digest] = function or pickle.loads(pickled.content)
        except Exception as error:
            function = functools.partial(_cannot_unpickle, error)
        if len(_unpickled) > _MAX_CACHED:
            del _unpickled[next(iter(_unpickled))]
    results, failure, _ = run_task(function, chunks)
    if failure is None:
        return TaskResult(results)
    trace = WorkerTraceback("".join(traceback.format_exception(failure.__cause__ or failure)), frames_of(failure))
    kind = SamplerError if isinstance(failure, SamplerError) else InputError
    return TaskResult(results, kind(str(failure)), trace)


def _cannot_unpickle(error: Exception, chunk: Chunk) -> None:
    raise InputError(
        f"a worker cannot load the sampler: {type(error).__name__}: {error}. Install the same packages on the workers, "
        "or send a module of your own with cloudpickle.register_pickle_by_value(module)"
    ) from error
