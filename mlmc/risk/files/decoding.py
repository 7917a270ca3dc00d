"""From a file's bytes to the tables that it might be: one for each separator, or for each sheet of a workbook."""

import codecs
import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from mlmc.base.errors import InputError
from mlmc.risk.wording import option, tidy

MAX_BYTES, MAX_ROWS, MAX_COLUMNS = 50 * 2**20, 250_000, 1000
_MAX_UNPACKED = 4 * MAX_BYTES
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


class Stored(str):
    """A number that a workbook stores as one, so that its decimal mark is a point whatever the text around it uses."""


class Candidate(NamedTuple):
    rows: Iterator[list[str]]
    separator: str = ""
    sheet: str = ""


def candidates(path: Path, encoding: str | None) -> tuple[list[Candidate], list[str]]:
    """The ways to read the file, and notes of what was assumed."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(raw) > MAX_BYTES:
        raise _too_large(path, f"{MAX_BYTES >> 20} MB")
    if raw.startswith(b"PK\x03\x04"):
        return _sheets(path, raw), []
    if raw.startswith((b"\xd0\xcf\x11\xe0", b"%PDF", b"\x1f\x8b")):
        raise InputError(f"{path} is an old or locked workbook, a PDF or an archive; save its table as .xlsx or CSV")
    text, notes = _decoded(path, raw, encoding)
    if not text.strip():
        raise InputError(f"{path} is empty; export it again")
    if max(text.count("\n"), text.count("\r")) > MAX_ROWS:
        raise _too_large(path, f"{MAX_ROWS:,} rows")
    return [Candidate(_split(path, text, separator), separator) for separator in ",;\t|"], notes


def _too_large(path: Path, limit: str) -> InputError:
    return InputError(f"{path} is past the limit of {limit}; cut it to the rows and columns that you need")


def _decoded(path: Path, raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """`encoding` serves only a file that is not Unicode."""
    unicode = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if unicode is None and raw[:200].count(0) > len(raw[:200]) / 3:
        unicode = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return raw.decode(unicode or "utf-8-sig"), []
    except UnicodeDecodeError:
        encoding = unicode or encoding
    if encoding is None:  # digits and separators are the same in every code page, so only names can come out wrong
        note = f"not UTF-8, so read as cp1252. If names look wrong, give {option('encoding', 'NAME')}."
        return raw.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS), [note]
    try:
        return raw.decode(encoding), []
    except (UnicodeError, LookupError, TypeError) as error:
        raise InputError(f"cannot read {path} as {encoding}: {error}. Save it as UTF-8") from None


def _split(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text.replace("\0", ""), newline=None), delimiter=separator, skipinitialspace=True)
    start, figures = 1, re.compile(rf"\d{re.escape(separator)} ?(?!\d{{3}}\b)-?\d")
    try:
        for row in reader:
            if len(row) > MAX_COLUMNS:
                raise _too_large(path, f"{MAX_COLUMNS:,} columns")
            if any("\n" in cell and figures.search(cell) for cell in row):
                raise csv.Error("one cell runs over lines of figures")
            yield [tidy(cell) for cell in row]
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Look for a quotation mark that is not closed") from None


def _sheets(path: Path, raw: bytes) -> list[Candidate]:
    import openpyxl  # slow to import

    try:
        unpacked = sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(raw)).infolist())
        if unpacked <= _MAX_UNPACKED:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles and extensions, which hold no data
                book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
            return [Candidate(_sheet_rows(path, sheet), sheet=sheet.title) for sheet in book.worksheets]
    except Exception as error:
        raise _damaged(path, error) from None
    raise _too_large(path, f"{_MAX_UNPACKED >> 20} MB when unpacked")


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(f"cannot read {path} as an Excel workbook ({error}); save it again as .xlsx or CSV")


def _sheet_rows(path: Path, sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare a wrong size
    try:
        for number, cells in enumerate(sheet.iter_rows(max_row=None), start=1):
            row = [_cell_text(cell) for cell in cells]
            if number > MAX_ROWS and any(row):
                raise _too_large(path, f"{MAX_ROWS:,} rows")
            if any(row[MAX_COLUMNS:]):
                raise _too_large(path, f"{MAX_COLUMNS:,} columns")
            yield row[:MAX_COLUMNS]
    except InputError:
        raise
    except Exception as error:
        raise _damaged(path, error) from None


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.date):
        return value.isoformat()[:10]
    if isinstance(value, int | float) and not isinstance(value, bool):
        is_scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format or "")  # a quoted % is only a label
        return Stored(f"{100 * value:.15g}%" if is_scaled else f"{value:.15g}")
    return "" if value is None else tidy(str(value))
