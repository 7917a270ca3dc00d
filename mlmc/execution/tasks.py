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

_KEPT = 8  # functions that a worker holds ready
_unpacked: dict[str, Callable[[Chunk], Any]] = {}
_unpacking = threading.Lock()


class Done(NamedTuple):
    chunk: Chunk
    value: Any
    seconds: float


class Reply(NamedTuple):
    done: list[Done]
    error: InputError | None = None  #: what stopped the rest
    trace: "WorkerTraceback | None" = None  #: its cause, which a pickled error would lose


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


def timed(function: Callable[[Chunk], Any], chunk: Chunk) -> Done:
    begin = time.perf_counter()
    try:
        return Done(chunk, function(chunk), time.perf_counter() - begin)
    except InputError:
        raise
    except Exception as error:
        raise SamplerError(f"the sampler raised {type(error).__name__} on level {chunk.level}: {error}") from error


def work(function: Callable[[Chunk], Any], chunks: Sequence[Chunk]) -> Reply:
    done = []
    for chunk in chunks:
        try:
            done.append(timed(function, chunk))
        except InputError as error:
            return Reply(done, error)
    return Reply(done)


class Parcel(NamedTuple):
    """A function by value, so that lambdas and a notebook's functions travel too."""

    label: str
    content: bytes  #: may be left empty for a worker that has had it

    @classmethod
    def of(cls, function: Callable[[Chunk], Any]) -> "Parcel":
        try:
            content = _pickled(function)
        except Exception as error:
            raise InputError(
                f"the sampler cannot be sent to the executor's workers: {error}. "
                "Open files, locks and connections inside its function, or use workers= for threads"
            ) from error
        return cls(hashlib.sha256(content).hexdigest(), content)


def _pickled(function: Any) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, item: Any) -> Any:
            """Code keeps the name of its file, which cloudpickle would drop from tracebacks."""
            if isinstance(item, types.CodeType):
                return marshal.loads, (marshal.dumps(item),)
            return super().reducer_override(item)

    Pickler(buffer := io.BytesIO()).dump(function)
    return buffer.getvalue()


def work_elsewhere(parcel: Parcel, chunks: Sequence[Chunk]) -> Reply | None:
    """None asks for the parcel's content. A process unpacks it once, and so compiles once."""
    with _unpacking:
        function = _unpacked.pop(parcel.label, None)
        if function is None and not parcel.content:
            return None
        try:
            function = _unpacked[parcel.label] = function or pickle.loads(parcel.content)
        except Exception as error:
            function = functools.partial(_cannot_unpack, error)
        if len(_unpacked) > _KEPT:
            del _unpacked[next(iter(_unpacked))]
    done, failure, _ = work(function, chunks)
    if failure is None:
        return Reply(done)
    trace = WorkerTraceback("".join(traceback.format_exception(failure.__cause__ or failure)), frames_of(failure))
    return Reply(done, (SamplerError if isinstance(failure, SamplerError) else InputError)(str(failure)), trace)


def _cannot_unpack(error: Exception, chunk: Chunk) -> None:
    raise InputError(
        f"a worker cannot load the sampler: {type(error).__name__}: {error}. Install the same packages on the workers, "
        "or send a module of your own with cloudpickle.register_pickle_by_value(module)"
    ) from error
