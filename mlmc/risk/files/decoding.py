"""From a file's bytes to the tables that it might be: one for each separator, or for each sheet of a workbook."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mlmc.base.errors import InputError
from mlmc.risk.files.limits import MAX_BYTES, limited, require_size, too_large
from mlmc.risk.files.workbooks import XLS_START, XLSX_START, sheets
from mlmc.risk.wording import option, tidy

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_JAPANESE = re.compile(r"\d年|基準日|[ぁ-ヶ]{2}")  # Text in other code pages does not decode to these by chance.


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
        raise too_large(path, f"{MAX_BYTES >> 20} MB")
    if raw.startswith((XLSX_START, XLS_START)):
        return [Candidate(limited(path, rows), sheet=name) for name, rows in sheets(path, raw).items()], []
    text, notes = _decoded(path, raw, encoding)
    if raw.startswith((b"%PDF", b"\x1f\x8b")) or re.match(r"(?i)\s*<(\?xml|!doctype|html|table)", text):
        raise InputError(f"{path} is a PDF, an archive, a web page or XML; open it, and save its table as .xlsx or CSV")
    if not text.strip():
        raise InputError(f"{path} is empty; export it again")
    require_size(path, max(text.count("\n"), text.count("\r")), 1)
    return [Candidate(limited(path, _split(path, text, separator)), separator) for separator in ",;\t|"], notes


def _decoded(path: Path, raw: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """`encoding` serves only a file that is not Unicode."""
    unicode = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if unicode is None and raw[:200].count(0) > len(raw[:200]) / 3:
        unicode = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        return raw.decode(unicode or "utf-8-sig"), []
    except UnicodeDecodeError:
        encoding = unicode or encoding
    if encoding is None:  # Digits and separators are the same in every code page, so only words can come out wrong.
        text, page = raw.decode("cp932", "replace"), "cp932"
        if "\ufffd" in text or not _JAPANESE.search(text):
            text, page = raw.decode("utf-8-sig", "surrogateescape").translate(_WINDOWS), "cp1252"
        return text, [f"not UTF-8, so read as {page}. If names look wrong, give {option('encoding', 'NAME')}."]
    try:
        return raw.decode(encoding), []
    except (UnicodeError, LookupError, TypeError) as error:
        raise InputError(f"cannot read {path} as {encoding}: {error}. Save it as UTF-8") from None


def _split(path: Path, text: str, separator: str) -> Iterator[list[str]]:
    reader = csv.reader(io.StringIO(text.replace("\0", ""), newline=None), delimiter=separator, skipinitialspace=True)
    start, figures = 1, re.compile(rf"\d{re.escape(separator)} ?(?!\d{{3}}\b)-?\d")
    try:
        for row in reader:
            require_size(path, 1, len(row))
            if any("\n" in cell and figures.search(cell) for cell in row):
                raise csv.Error("one cell runs over lines of figures")
            yield [tidy(cell) for cell in row]
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Look for a quotation mark that is not closed") from None
