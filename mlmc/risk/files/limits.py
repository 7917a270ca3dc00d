"""The largest files that the readers take. The limits bound the time and memory that any file can cost."""

from collections.abc import Iterator
from pathlib import Path

from mlmc.base.errors import InputError

MAX_BYTES, MAX_UNPACKED = 50 * 2**20, 200 * 2**20
MAX_EXPANSION = 100  # Real workbooks unpack to about ten times their size.
MAX_ROWS, MAX_COLUMNS, MAX_CELLS = 250_000, 1000, 10_000_000


def too_large(path: Path | str, limit: str) -> InputError:
    return InputError(f"{path} is past the limit of {limit}; cut it to the rows and columns that you need")


def require_size(path: Path | str, rows: int, columns: int) -> None:
    sizes = {"rows": (rows, MAX_ROWS), "columns": (columns, MAX_COLUMNS), "cells": (rows * columns, MAX_CELLS)}
    for what, (size, limit) in sizes.items():
        if size > limit:
            raise too_large(path, f"{limit:,} {what}")


def limited(path: Path, rows: Iterator[list[str]]) -> Iterator[list[str]]:
    """Empty rows and columns, which a workbook may hold for their format alone, count only as cells."""
    cells = characters = 0
    for number, row in enumerate(rows, start=1):
        cells += max(len(row), 5)  # An empty row takes time too.
        characters += sum(map(len, row))  # Many cells of a workbook can share one long text.
        if characters > MAX_UNPACKED:
            raise too_large(path, f"{MAX_UNPACKED >> 20} MB of text")
        if cells > MAX_CELLS:
            raise too_large(path, f"{MAX_CELLS:,} cells")
        if any(row[MAX_COLUMNS:]):
            raise too_large(path, f"{MAX_COLUMNS:,} columns")
        if number > MAX_ROWS and any(row):
            raise too_large(path, f"{MAX_ROWS:,} rows")
        yield row[:MAX_COLUMNS]
