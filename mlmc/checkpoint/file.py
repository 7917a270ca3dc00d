"""The checkpoint file: whether it belongs to this call, and when it is written."""

import contextlib
import dataclasses
import glob
import hashlib
import json
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlmc.base import checks, records, stored
from mlmc.base.errors import InputError
from mlmc.base.files import checked_path, writable_folder
from mlmc.checkpoint import fingerprints
from mlmc.checkpoint.format import VERSION, Content, StoredRun, StoredSampler
from mlmc.checkpoint.history import History
from mlmc.checkpoint.lock import locked
from mlmc.checkpoint.migration import from_version_1
from mlmc.checkpoint.sampled_chunks import SampledChunks
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import MAX_LEVELS, Sampler

_MIN_GAP = 1.0  # seconds between writes
_MAX_SHARE = 0.005  # Writing takes at most this fraction of the time, however large the file or slow the disk.


class Checkpoint:
    def __init__(self, path: Path, content: Content, sampler: Sampler, workers: Workers) -> None:
        self.path, self.seed = path, content.seed
        self.first_format = content.first_format  #: The format in which it was begun. Rewriting does not change this.
        self.seconds = content.seconds  #: The time that earlier calls took.
        self.is_safe = True  #: Whether the last write succeeded.
        # Version 0.1.0 had only the ziggurat, so a run that it began goes on with that.
        self.sampler = abilities.with_generator(sampler, "ziggurat") if self.first_format == 1 else sampler
        with reporting_damage(path):
            self.history = History({key: run.restored() for key, run in content.runs.items()}, content.finished)
            levels = {checks.whole("level", int(k), most=MAX_LEVELS): x for k, x in content.sampled_chunks.items()}
        self.sampled_chunks = SampledChunks(self.sampler, workers, levels)
        self._header = dataclasses.replace(content, sampled_chunks={}, runs={}, finished={})
        self._begin = time.perf_counter()
        self._due, self._has_changed = self._begin + _MIN_GAP, False

    def save_if_due(self, has_changed: bool = True) -> None:
        """`has_changed` says that the history has grown."""
        self._has_changed |= has_changed
        if time.perf_counter() >= self._due:
            self.save()

    def save(self) -> None:
        """A full disk is no reason to give up what is in memory, so a failure only warns."""
        if not self._has_changed:
            return
        begin = time.perf_counter()
        try:
            self.write()
            self.is_safe, self._has_changed = True, False
        except InputError as error:
            was_safe, self.is_safe = self.is_safe, False
            if was_safe:
                warnings.warn(f"{error}. The last good checkpoint stands, and the run goes on", stacklevel=1)
        self._due = begin + max((time.perf_counter() - begin) / _MAX_SHARE, _MIN_GAP)

    def write(self) -> None:
        content = dataclasses.replace(
            self._header,
            seconds=self.seconds + time.perf_counter() - self._begin,
            sampled_chunks={str(level): chunks for level, chunks in self.sampled_chunks.levels.items()},
            runs={key: StoredRun.of(run) for key, run in self.history.runs.items()},
        )
        text = _text(records.plain(content) | {"finished": self.history.finished})  # These are plain data already.
        header = _text({"format": "mlmc checkpoint", "format_version": VERSION, "sha256": _digest(text)})
        stored.write(self.path, "checkpoint", f'{header[:-1]},"content":{text}}}')


@contextlib.contextmanager
def opened(
    path: Any, call: str, sampler: Sampler, workers: Workers, *, seed: int | None, finest_level: int
) -> Iterator[Checkpoint]:
    """Lock the file, and start it or check that it belongs to this call. A file that is refused is left as it is."""
    file = writable(path)
    with locked(file):
        if file.exists():
            content = _read(file)
            checkpoint = Checkpoint(file, content, sampler, workers)
            _require_same(checkpoint, content, call, workers, seed)
        else:
            fixed = fingerprints.take(sampler, workers, finest_level)
            identity = StoredSampler(str(sampler.name), fingerprints.declared(sampler), fixed)
            content = Content(call, checks.seed(seed), VERSION, identity, 0.0, sampled_chunks={}, runs={}, finished={})
            checkpoint = Checkpoint(file, content, sampler, workers)
            checkpoint.write()
        for draft in file.parent.glob(f".{glob.escape(file.name)}.{'[0-9a-f]' * 8}"):  # A killed write leaves one.
            draft.unlink(missing_ok=True)
        yield checkpoint


def writable(path: Any) -> Path:
    file = Path(os.path.realpath(checked_path("checkpoint", path)))
    writable_folder(file.parent)
    if os.path.exists(file) and not os.access(file, os.W_OK):
        raise InputError(f"the checkpoint {file} is read-only; continue from a copy, or allow writing")
    return file


def recorded_seed(path: Any) -> int | None:
    """The seed of the checkpoint, if it exists. A path that cannot be written is refused."""
    file = writable(path)
    return _read(file).seed if os.path.exists(file) else None


def _read(file: Path) -> Content:
    try:
        data = stored.read(file, "checkpoint", VERSION)
    except InputError as error:
        raise InputError(f"{error}. It was left as it is; to start afresh, give another path") from None
    with reporting_damage(file):
        if _digest(_text(data["content"])) != data["sha256"]:
            raise InputError("its checksum is wrong")
        current = from_version_1(data["content"]) if data["format_version"] == 1 else data["content"]
        content: Content = records.restored(Content, current, "content")
    return content


@contextlib.contextmanager
def reporting_damage(file: Path) -> Iterator[None]:
    """Turn any error in reading the content of a checkpoint into a message that names the file."""
    try:
        yield
    except (KeyError, ValueError, TypeError, AttributeError, RecursionError) as error:
        reason = f"the key {error} is missing" if isinstance(error, KeyError) else f"its structure is wrong ({error})"
        reason = str(error) if isinstance(error, InputError) else reason
        raise InputError(f"the checkpoint {file} is damaged: {reason}. To start afresh, give another path") from None


def _require_same(checkpoint: Checkpoint, content: Content, call: str, workers: Workers, seed: int | None) -> None:
    file, sampler, sampled = checkpoint.path, checkpoint.sampler, checkpoint.sampled_chunks

    def refusal(reason: str, advice: str = "Continue it as it was made") -> InputError:
        return InputError(f"the checkpoint {file} {reason}. {advice}, or give another path")

    if content.call != call:
        raise refusal(f"was made by {content.call}, not by {call}")
    if seed not in (None, content.seed):
        raise refusal(f"was made with seed {content.seed}, not {seed}", "Leave the seed out")
    other = f"is for another problem ({content.sampler.name})"
    then, now = content.sampler.declared, fingerprints.declared(sampler)
    for name in then:
        if then[name] != now.get(name, then[name]):
            raise refusal(f"{other}, whose {name} is {then[name]}, not {now[name]}")
    fixed = content.sampler.fingerprints
    if not (fingerprints.agree(sampler, workers, fixed) and sampled.agree(checkpoint.seconds)):
        raise refusal(f"{other}: from the same random numbers, this sampler gives other values or costs")
    if levels := sampled.unchecked(fixed):
        warnings.warn(
            f"the checkpoint {file} could not be checked against this sampler on level{'s' * (len(levels) > 1)} "
            f"{', '.join(map(str, levels))}, where its samples are too few or do not vary. They are used as they are; "
            "if the sampler has changed, give another path",
            stacklevel=1,
        )


def _text(data: Any) -> str:
    return json.dumps(data, separators=(",", ":"))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
