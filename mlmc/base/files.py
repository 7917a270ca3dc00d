"""Writing files: whole or not at all, and with users' text kept as text."""

import contextlib
import csv
import io
import os
import secrets
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlmc.base.errors import InputError


def checked_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{name} must be the path of a file; got {path!r}")
    if os.path.exists(file := Path(os.path.expanduser(path))) and not os.path.isfile(file):
        raise InputError(f"{name} must be the path of a file, but {file} is a folder or a device")
    return file


def writable_folder(path: str | os.PathLike[str]) -> Path:
    """Make the folder and write to it once, so that a long run does not fail only at its end."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}. Choose another") from None
    return folder


def write_whole(path: Path, content: bytes, *, mode: int | None = None) -> None:
    """Replace the file in one step. Unless `mode` is given, a file that exists keeps its permissions."""
    inherits = mode is None and os.path.isfile(path)
    permissions = 0o600 if inherits else mode or 0o666
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, permissions)) as file:
            if inherits:
                _copy_permissions(path, draft)
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _copy_permissions(old: Path, new: Path) -> None:
    """If the group cannot be kept, the new file stays private, since its permissions would apply to other people."""
    with contextlib.suppress(OSError):
        before, now = old.stat(), new.stat()
        if before.st_gid != now.st_gid:
            os.chown(new, -1, before.st_gid)
        shutil.copystat(old, new)  # On Linux, this copies access control lists too.
        if before.st_uid != now.st_uid:
            os.chown(new, before.st_uid, -1)


def csv_bytes(columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> bytes:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def literal(cell: Any) -> Any:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) else cell

    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns, extrasaction="ignore")
    writer.writeheader()
    writer.writerows({name: literal(cell) for name, cell in row.items()} for row in rows)
    return buffer.getvalue().encode()
