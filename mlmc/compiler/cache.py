"""The user's folder of compiled code. Whatever goes wrong with it costs a compilation, and nothing more.

An entry is one file, named by its key and written whole, so processes need no lock. It holds code that will be run, so
it is read only if it is intact and nobody else could have written it.
"""

import contextlib
import functools
import hashlib
import logging
import os
import re
from pathlib import Path

from platformdirs import user_cache_dir

from mlmc.base.errors import InputError
from mlmc.base.files import write_whole

MAX_BYTES = 256 * 2**20
_MIN_BYTES = 2**16  # an entry counts as this much, which limits their number too
_FORMAT = b"mlmc compiled code 1\n"
_OURS = re.compile(r"\.?[0-9a-f]{64}\.code(\.[0-9a-f]+)?")  # an entry, or the draft of one


def folder() -> Path | None:
    """Where compiled code is kept; None if nowhere."""
    if chosen := os.environ.get("MLMC_CACHE_DIR"):
        return None if chosen == "off" else Path(os.path.expanduser(chosen)).absolute()
    usual = Path(user_cache_dir("mlmc", appauthor=False))
    return usual if usual.is_absolute() else Path(os.path.expanduser("~"), ".cache", "mlmc")


def read(key: str) -> bytes | None:
    """None if nothing sound is kept."""
    if (place := folder()) is None:
        return None
    path = place / f"{key}.code"
    try:
        if not _is_private(place.stat()):
            return None
        with path.open("rb") as file:
            stored = file.read() if _is_private(os.fstat(file.fileno())) else b""
    except OSError:
        return None
    content = stored[len(_FORMAT) + 32 :]
    if stored != _sealed(key, content):
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the least recently used go first
    return content


def write(key: str, content: bytes) -> None:
    if (place := folder()) is None:
        return
    if not place.is_absolute():
        return _say_once(place, "there is no home folder")
    try:
        place.mkdir(0o700, parents=True, exist_ok=True)
        if not _is_private(place.stat()):
            return _say_once(place, "other users can write there")
        write_whole(place / f"{key}.code", _sealed(key, content), mode=0o600)
        _trim(place)
    except OSError as error:
        _say_once(place, error.strerror)
    except InputError as error:
        _say_once(place, str(error).rpartition(": ")[2])


def _sealed(key: str, content: bytes) -> bytes:
    return _FORMAT + hashlib.sha256(key.encode() + content).digest() + content


def _is_private(status: os.stat_result) -> bool:
    """Root may have filled the folder, as for a container. Windows keeps a user's folders private by other means."""
    return not hasattr(os, "geteuid") or (status.st_uid in (os.geteuid(), 0) and not status.st_mode & 0o022)


def _trim(place: Path) -> None:
    entries = []
    for name in filter(_OURS.fullmatch, os.listdir(place)):
        with contextlib.suppress(OSError):  # another process is trimming too
            status = os.stat(os.path.join(place, name))
            entries.append((status.st_mtime_ns, max(status.st_size, _MIN_BYTES), name))
    total = 0
    for _, size, name in sorted(entries, reverse=True):
        if (total := total + size) > MAX_BYTES:
            with contextlib.suppress(OSError):
                (place / name).unlink()


@functools.cache
def _say_once(place: Path, reason: str) -> None:
    logging.getLogger("mlmc").warning(
        "mlmc: compiled code cannot be kept in %s (%s), so every run compiles it again. "
        "Set MLMC_CACHE_DIR to a folder that only you can write, or to off",
        place,
        reason,
    )
