"""Frozen dataclasses as plain data, and the versioned JSON files that hold them."""

import dataclasses
import functools
import json
import math
import os
import types
import typing
from pathlib import Path
from typing import Any

import numpy as np

from mlmc.base.errors import InputError

MAX_BYTES = 2**30
_NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they are written as text
_WORDS = {float: "a number", int: "a whole number", str: "text", bool: "true or false"}


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    return value


def restored(kind: Any, data: Any, where: str = "result") -> Any:
    """The reverse of `plain`, led by type annotations. Data that does not fit raises an error that says where."""
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        if data is None and type(None) in arguments:
            return None
        return restored(str if str in arguments and isinstance(data, str) else arguments[0], data, where)
    if origin is tuple and isinstance(data, list):
        return tuple(restored(arguments[0], item, f"{where}[{index}]") for index, item in enumerate(data))
    if _is_array(kind) and isinstance(data, list):
        values = np.array(restored(tuple[float, ...], data, where))
        values.flags.writeable = False
        return values
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(data, dict):
        for field in dataclasses.fields(kind):
            if field.name not in data and field.default is dataclasses.MISSING:
                raise InputError(f"{where}.{field.name} is missing")
        hints = _hints(kind)
        return kind(**{name: restored(hints[name], data[name], f"{where}.{name}") for name in hints if name in data})
    if kind is float and (type(data) is float or data in _NOT_FINITE or (type(data) is int and abs(data) < 1e308)):
        return float(data)
    if type(data) is kind or (kind is int and type(data) is float and data.is_integer() and abs(data) <= 2**53):
        return kind(data)
    expected = _WORDS.get(kind, "a list" if origin is tuple or _is_array(kind) else "an object")
    raise InputError(f"{where} must be {expected}; it is {json.dumps(data):.40}")


def _is_array(kind: Any) -> bool:
    origin = typing.get_origin(kind)
    return origin is np.ndarray or typing.get_origin(getattr(origin, "__value__", None)) is np.ndarray


@functools.cache
def _hints(kind: Any) -> dict[str, Any]:
    hints = typing.get_type_hints(kind)
    return {field.name: hints[field.name] for field in dataclasses.fields(kind)}


def checked_path(name: str, path: Any) -> Path:
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"{name} must be the path of a file; got {path!r}")
    if os.path.exists(file := Path(os.path.expanduser(path))) and not os.path.isfile(file):
        raise InputError(f"{name} must be the path of a file, but {file} is a folder or a device")
    return file


def read(path: Path, form: str, version: int) -> dict[str, Any]:
    """A file of this `form`, "result" or "checkpoint", in a version up to this one."""
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over {MAX_BYTES >> 20:,} MB, the limit for a {form}")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        data = json.loads(raw, object_pairs_hook=_without_repeats)  # it tells UTF-8, -16 and -32 apart
    except UnicodeDecodeError:
        raise InputError(f"{path} is not an mlmc {form}: it is not text in UTF-8 or UTF-16") from None
    except (ValueError, RecursionError) as error:
        reason = error if raw.strip() else "it is empty"
        raise InputError(f"{path} is truncated or damaged, or is not an mlmc {form}: {reason}") from None
    found = data.get("format") if isinstance(data, dict) else None
    if found != f"mlmc {form}":
        raise InputError(
            f"{path} is not an mlmc {form}" + f", but an {found}" * (found in ("mlmc result", "mlmc checkpoint"))
        )
    number = data.get("format_version")
    if type(number) not in (int, float) or not number >= 1:
        raise InputError(f"{path} is damaged: its format_version is {json.dumps(number):.40}")
    if number > version:
        raise InputError(
            f"{path} is in the newer format {number}, and this mlmc reads {form}s up to format {version}; upgrade mlmc"
        )
    return dict(data)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    data = dict(pairs)
    if len(data) < len(pairs):
        keys = [key for key, _ in pairs]
        raise ValueError(f"the key {next(key for key in data if keys.count(key) > 1)!r} appears twice")
    return data
