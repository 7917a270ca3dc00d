"""The versioned JSON files that hold results and checkpoints."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from mlmc.base.errors import InputError
from mlmc.base.files import write_whole

# Parsed JSON can take 40 times the memory of its text, so the number of values is limited as well as the size.
MAX_BYTES = 256 * 2**20
MAX_VALUES = 5_000_000


def write(path: Path, form: str, text: str) -> None:
    """Write a "result" or a "checkpoint", unless it is too large to be read again."""
    content = f"{text}\n".encode()
    _require_within_limits(content, form, f"cannot write {path}: it would have")
    write_whole(path, content)


def read(path: Path, form: str, version: int) -> dict[str, Any]:
    """Read a file of this `form`, "result" or "checkpoint", in a format up to this `version`."""
    try:
        with path.open("rb") as file:
            raw = file.read(min(path.stat().st_size, MAX_BYTES) + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    _require_within_limits(raw, form, f"{path} has")
    try:
        data = json.loads(raw, object_pairs_hook=_without_repeats)  # It tells UTF-8, -16 and -32 apart.
    except UnicodeDecodeError:
        raise InputError(f"{path} is not an mlmc {form}: it is not text in UTF-8 or UTF-16") from None
    except (ValueError, RecursionError) as error:
        reason = error if raw.strip() else "it is empty"
        raise InputError(f"{path} is truncated or damaged, or is not an mlmc {form}: {reason}") from None
    found = data.get("format") if isinstance(data, dict) else None
    if found != f"mlmc {form}":
        raise InputError(
            f"{path} is not an mlmc {form}"
            + (f", but an {found}" if found in ("mlmc result", "mlmc checkpoint") else "")
        )
    number = data.get("format_version")
    if type(number) not in (int, float) or not number >= 1 or number % 1:
        raise InputError(f"{path} is damaged: its format_version is not a whole number from 1 up")
    if number > version:
        raise InputError(
            f"{path} is in the newer format {number}, and this mlmc reads {form}s up to format {version}; upgrade mlmc"
        )
    return dict(data)


def _require_within_limits(content: bytes, form: str, subject: str) -> None:
    if len(content) > MAX_BYTES:
        raise InputError(f"{subject} over {MAX_BYTES >> 20:,} MB, the limit for a {form}")
    if len(content) > MAX_VALUES and sum(map(content.count, b",[{")) > MAX_VALUES:  # A value follows each of these.
        raise InputError(f"{subject} over {MAX_VALUES:,} values, the limit for a {form}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = dict(pairs)
    if len(data) < len(pairs):
        ((key, _),) = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"the key {key!r:.40} appears twice")
    return data
