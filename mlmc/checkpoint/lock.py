"""Only one run at a time may use a checkpoint. The operating system releases the lock when the process ends.

These are POSIX record locks. A lock by `flock` would pass to forked workers, which can outlive a killed run.
"""

import contextlib
import errno
import os
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path

from mlmc.base.errors import InputError

_held: set[Path] = set()  # A record lock does not keep out its own process.
_holding = threading.Lock()


@contextlib.contextmanager
def locked(path: Path) -> Iterator[None]:
    busy = InputError(f"the checkpoint {path} is in use by another run. Wait for that to end, or give another path")
    file = path.with_name(f".{path.name}.lock")
    with _holding:
        if path in _held:
            raise busy
        try:
            descriptor = _take(file)
        except OSError as error:
            raise InputError(f"cannot write the checkpoint {path}: {error.strerror}. Choose another path") from None
        if descriptor is None:
            raise busy
        _held.add(path)
    try:
        yield
    finally:
        with contextlib.suppress(OSError):
            file.unlink()
        os.close(descriptor)
        _held.discard(path)


def _take(file: Path) -> int | None:
    while True:
        descriptor = os.open(file, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            _lock(descriptor)
        except OSError as error:
            if error.errno in (errno.EACCES, errno.EAGAIN):
                os.close(descriptor)
                return None
            warnings.warn(f"{file.parent} has no file locks, so start only one run on this checkpoint", stacklevel=1)
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), file.stat()):
                return descriptor
        os.close(descriptor)  # Its last holder has removed the file in the meantime.


def _lock(descriptor: int) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.lockf(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
