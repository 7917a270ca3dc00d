"""The sheets of an Excel workbook, as rows of text. openpyxl reads .xlsx files, and xlrd reads .xls files."""

import contextlib
import datetime
import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mlmc.base.errors import InputError
from mlmc.risk.files.limits import MAX_EXPANSION, MAX_UNPACKED, too_large
from mlmc.risk.wording import tidy

XLSX_START, XLS_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
Rows = Iterator[list[str]]


class Stored(str):
    """A number that a workbook stores as one, so that its decimal mark is a point whatever the text around it uses."""


class Uncomputed(str):
    """A formula whose value the workbook does not store."""


def sheets(path: Path, raw: bytes) -> dict[str, Rows]:
    """The rows of each sheet, by its name. They are parsed as they are asked for."""

    def guarded(rows: Rows) -> Rows:
        with _blaming(path):
            yield from rows

    with _blaming(path), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # These are about styles and extensions, which hold no data.
        found = _xlsx_sheets(path, raw) if raw.startswith(XLSX_START) else _xls_sheets(raw)
    return {name: guarded(rows) for name, rows in found.items()}


@contextlib.contextmanager
def _blaming(path: Path) -> Iterator[None]:
    """Both libraries raise errors of every kind on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"cannot read {path} as an Excel workbook ({tidy(str(error))[:200]}). It may be damaged, or locked with a "
            "password; save it again as .xlsx or CSV"
        ) from None


def _xlsx_sheets(path: Path, raw: bytes) -> dict[str, Rows]:
    import openpyxl  # slow to import

    archive = zipfile.ZipFile(io.BytesIO(raw))
    if sum(member.file_size for member in archive.infolist()) > min(MAX_UNPACKED, MAX_EXPANSION * len(raw)):
        raise too_large(path, f"{MAX_UNPACKED >> 20} MB, or {MAX_EXPANSION} times its size, when unpacked")

    def holds(pattern: bytes) -> bool:
        return any(re.search(pattern, archive.read(name)) for name in archive.namelist() if name.endswith(".xml"))

    values = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
    formulas = openpyxl.load_workbook(io.BytesIO(raw), read_only=True) if holds(rb"[<:]f[ >/]") else None
    # Some programs store 0 for every formula, and ask the spreadsheet to compute them when it opens the file.
    unset = (None, 0) if formulas and holds(rb'fullCalcOnLoad="(1|true)"') else (None,)
    return {sheet.title: _xlsx_rows(sheet, formulas and formulas[sheet.title], unset) for sheet in values.worksheets}


def _xlsx_rows(values: Any, formulas: Any, unset: tuple[int | None, ...]) -> Rows:
    for sheet in filter(None, (values, formulas)):
        sheet.reset_dimensions()  # Some programs declare a wrong size.
    for cells, sources in zip(values.rows, formulas.rows if formulas else itertools.repeat(()), strict=False):
        row = ["" if cell.value is None else _text(cell.value, cell.number_format) for cell in cells]
        for column, source in enumerate(sources):
            if source.data_type == "f" and cells[column].value in unset and cells[column].data_type != "str":
                row[column] = Uncomputed("=formula")
        yield row


def _xls_sheets(raw: bytes) -> dict[str, Rows]:
    import xlrd

    # A small workbook is kept in a chain of sectors, which xlrd would follow for ever if it were a loop.
    storage = xlrd.compdoc.CompDoc(raw, logfile=io.StringIO())
    for entry in storage.dirlist:
        if entry.name.lower() in ("workbook", "book") and entry.tot_size < storage.min_size_std_stream:
            sector, seen = entry.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise ValueError("its sectors form a loop")
                seen.add(sector)
                sector = storage.SSAT[sector]
    book = xlrd.open_workbook(file_contents=raw, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            return _text(cell.value, book.format_map[book.xf_list[cell.xf_index].format_key].format_str)
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return _text(xlrd.error_text_from_code[cell.value])
        return _text(bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value)

    return {sheet.name: (list(map(text, row)) for row in sheet.get_rows()) for sheet in book.sheets()}


@functools.lru_cache(2**10, typed=True)
def _text(value: Any, number_format: str | None = None) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_scaled = "%" in re.sub(r'"[^"]*"|\\.', "", number_format or "")  # A quoted % is only a label.
        return Stored(f"{100 * value:.15g}%" if is_scaled else f"{value:.15g}")
    return tidy(str(value))
