"""The file that holds a journal: whose it is, and when it is written."""

import contextlib
import glob
import hashlib
import json
import os
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlmc.base import checks, records
from mlmc.base.errors import InputError
from mlmc.base.files import writable_folder, write_whole
from mlmc.checkpoint import fingerprints as probes
from mlmc.checkpoint.evidence import SampledChunks
from mlmc.checkpoint.history import History
from mlmc.checkpoint.lock import locked
from mlmc.execution.workers import Workers
from mlmc.samplers.contract import Sampler

VERSION = 1
_MIN_GAP = 1.0  # seconds between writes
_MAX_SHARE = 0.005  # of the time goes to writing, however large the file or slow the disk


class Checkpoint:
    def __init__(self, path: Path, content: dict[str, Any], sampler: Sampler, workers: Workers) -> None:
        self.path, self.journal = path, History.from_data(content)
        self.witnesses = SampledChunks(sampler, workers, content["witnesses"])
        self.seed: int = content["seed"]
        self.seconds: float = content["seconds"]  #: that earlier calls took
        self.is_safe = True  #: whether the last write succeeded
        self._header = {name: content[name] for name in ("call", "seed", "sampler")}
        self._begin = time.perf_counter()
        self._due, self._has_news = self._begin + _MIN_GAP, False

    def keep(self, has_news: bool = True) -> None:
        """Write, if it is time to. `has_news` says that the journal has grown."""
        self._has_news |= has_news
        if time.perf_counter() >= self._due:
            self.save()

    def save(self) -> None:
        """A full disk is no reason to give up what is in memory, so a failure only warns."""
        if not self._has_news:
            return
        begin = time.perf_counter()
        try:
            self.write()
            self.is_safe, self._has_news = True, False
        except InputError as error:
            was_safe, self.is_safe = self.is_safe, False
            if was_safe:
                warnings.warn(f"{error}. The last good checkpoint stands, and the run goes on", stacklevel=1)
        self._due = begin + max((time.perf_counter() - begin) / _MAX_SHARE, _MIN_GAP)

    def write(self) -> None:
        seconds = self.seconds + time.perf_counter() - self._begin
        text = _text(
            self._header | {"seconds": seconds, "witnesses": self.witnesses.to_data()} | self.journal.to_data()
        )
        header = _text({"format": "mlmc checkpoint", "format_version": VERSION, "sha256": _digest(text)})
        write_whole(self.path, f'{header[:-1]},"content":{text}}}\n'.encode())


@contextlib.contextmanager
def opened(
    path: Any, call: str, sampler: Sampler, workers: Workers, *, seed: int | None, finest_level: int
) -> Iterator[Checkpoint]:
    """Lock the file, and start it or check that it is this call's. One that is refused is not written to."""
    file = writable(path)
    with locked(file):
        if file.exists():
            content = _read(file)
            checkpoint = Checkpoint(file, content, sampler, workers)
            _require_same(checkpoint, content, call, sampler, workers, seed)
        else:
            found = records.plain(probes.take(sampler, workers, finest_level))
            identity = {"name": str(sampler.name), "declared": probes.declared(sampler), "probes": found}
            header = {"call": call, "seed": checks.seed(seed), "sampler": identity, "seconds": 0.0, "witnesses": {}}
            checkpoint = Checkpoint(file, header | History().to_data(), sampler, workers)
            checkpoint.write()
        for draft in file.parent.glob(f".{glob.escape(file.name)}.{'[0-9a-f]' * 8}"):  # from a kill in mid-write
            draft.unlink(missing_ok=True)
        yield checkpoint


def writable(path: Any) -> Path:
    file = Path(os.path.realpath(records.checked_path("checkpoint", path)))
    writable_folder(file.parent)
    if os.path.exists(file) and not os.access(file, os.W_OK):
        raise InputError(f"the checkpoint {file} is read-only; continue from a copy, or allow writing")
    return file


def recorded_seed(path: Any) -> int | None:
    """The seed of the checkpoint, if it exists. A path that cannot be written is refused."""
    file = writable(path)
    return int(_read(file)["seed"]) if os.path.exists(file) else None


def _read(file: Path) -> dict[str, Any]:
    try:
        data = records.read(file, "checkpoint", VERSION)
    except InputError as error:
        raise InputError(f"{error}. It was left as it is; to start afresh, give another path") from None
    if _digest(_text(data.get("content"))) != data.get("sha256"):
        raise InputError(f"the checkpoint {file} is damaged: its checksum is wrong. To start afresh, give another path")
    return dict(data["content"])


def _require_same(
    checkpoint: Checkpoint, content: dict[str, Any], call: str, sampler: Sampler, workers: Workers, seed: int | None
) -> None:
    file, witnesses = checkpoint.path, checkpoint.witnesses

    def refusal(reason: str, advice: str = "Continue it as it was made") -> InputError:
        return InputError(f"the checkpoint {file} {reason}. {advice}, or give another path")

    if content["call"] != call:
        raise refusal(f"was made by {content['call']}, not by {call}")
    if seed not in (None, content["seed"]):
        raise refusal(f"was made with seed {content['seed']}, not {seed}", "Leave the seed out")
    other = f"is for another problem ({content['sampler']['name']})"
    then, now = content["sampler"]["declared"], probes.declared(sampler)
    for name in then:
        if then[name] != now.get(name, then[name]):
            raise refusal(f"{other}, whose {name} is {then[name]}, not {now[name]}")
    fixed = records.restored(tuple[probes.ChunkFingerprint, ...], content["sampler"]["probes"])
    if not (probes.agree(sampler, workers, fixed) and witnesses.agree(checkpoint.seconds)):
        raise refusal(f"{other}: from the same random numbers, this sampler gives other values or costs")
    if levels := witnesses.unchecked(fixed):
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
