"""Dataclasses as plain data for JSON, and back again.

A field's key in a file is its stored name. That is the field's first name: a field that is renamed keeps its key with
``field(metadata=stored_as("old"))``. A field that is added needs a default, so that older files still open.
"""

import dataclasses
import functools
import json
import math
import types
import typing
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.base.errors import InputError

_NOT_FINITE = ("inf", "-inf", "nan")  # JSON has no such numbers, so they are written as text.
_WORDS = {
    float: "a number",
    int: "a whole number",
    str: "text",
    bool: "true or false",
    list: "a list",
    dict: "an object",
}

Reader = Callable[[Any, str], Any]  #: Takes plain data, and its place in the file for an error message.


def stored_as(key: str) -> dict[str, str]:
    return {"stored_as": key}


@functools.cache
def stored_fields(kind: Any) -> dict[str, dataclasses.Field[Any]]:
    """The fields of a dataclass, by their stored names."""
    return {field.metadata.get("stored_as", field.name): field for field in dataclasses.fields(kind)}


def plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, float):
        return value if math.isfinite(value) else str(value)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {key: plain(getattr(value, field.name)) for key, field in stored_fields(value.__class__).items()}
    return value


def restored(kind: Any, data: Any, where: str = "result") -> Any:
    """The reverse of `plain`, led by type annotations. Data that does not fit raises an error that says where."""
    return _reader(kind)(data, where)


def _reader(kind: Any) -> Reader:
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if kind is Any:
        return lambda data, where: data
    if origin in (types.UnionType, typing.Union):
        unchanged = [argument for argument in arguments if argument in (str, type(None))]
        first = _reader(arguments[0])
        return lambda data, where: data if type(data) in unchanged else first(data, where)
    if origin is tuple:
        item = _reader(arguments[0])
        return lambda data, where: tuple(item(x, f"{where}[{i}]") for i, x in enumerate(_require(list, data, where)))
    if origin is dict:
        item = _reader(arguments[1])
        return lambda data, where: {k: item(x, f"{where}[{k!r:.40}]") for k, x in _require(dict, data, where).items()}
    if origin is np.ndarray or typing.get_origin(getattr(origin, "__value__", None)) is np.ndarray:
        return _read_array
    return functools.partial(_read_dataclass if dataclasses.is_dataclass(kind) else _read_scalar, kind)


def _read_array(data: Any, where: str) -> Any:
    values = np.array(restored(tuple[float, ...], data, where))
    values.flags.writeable = False
    return values


def _read_dataclass(kind: Any, data: Any, where: str) -> Any:
    _require(dict, data, where)
    values, readers = {}, _field_readers(kind)
    for key, field in stored_fields(kind).items():
        if key in data:
            values[field.name] = readers[field.name](data[key], f"{where}.{key}")
        elif field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"{where}.{key} is missing")
    try:
        return kind(**values)
    except ValueError as error:
        raise InputError(f"in {where}, {error}") from None


@functools.cache
def _field_readers(kind: Any) -> dict[str, Reader]:
    """Annotations are slow to inspect, so that is done once for each class."""
    return {name: _reader(hint) for name, hint in typing.get_type_hints(kind).items()}


def _read_scalar(kind: Any, data: Any, where: str) -> Any:
    if type(data) is int and abs(data) > 1e308:
        raise InputError(f"{where} is too large a number")
    if kind is float and (type(data) is int or data in _NOT_FINITE):
        return float(data)
    if kind is int and type(data) is float and data.is_integer() and abs(data) <= 2**53:
        return int(data)
    return _require(kind, data, where)


def _require(kind: Any, data: Any, where: str) -> Any:
    if type(data) is not kind:
        found = _WORDS[type(data)] if isinstance(data, list | dict) else json.dumps(data)
        raise InputError(f"{where} must be {_WORDS.get(kind, 'an object')}; it is {found:.40}")
    return data
