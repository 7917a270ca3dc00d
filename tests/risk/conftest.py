import io
import re
import zipfile

import openpyxl
import pytest


@pytest.fixture
def save(tmp_path):
    def write(content):
        path = tmp_path / "file.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture(scope="session")
def workbook():
    def packed(*rows, swap=(rb"^$", b"")):
        """The bytes of an .xlsx file, with a pattern replaced in its XML."""
        book, raw, changed = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(raw)
        with zipfile.ZipFile(raw) as old, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as new:
            for name in old.namelist():
                new.writestr(name, re.sub(*swap, old.read(name)))
        return changed.getvalue()

    return packed
