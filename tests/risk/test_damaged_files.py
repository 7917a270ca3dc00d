"""Whatever a file holds, it is valued or refused with an `InputError`, in bounded time and memory."""

import contextlib
import io
import struct
import tracemalloc

import numpy as np
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from mlmc import InputError
from mlmc.risk import example, read_curves, read_holdings
from mlmc.risk.files import limits
from mlmc.risk.model import Model

BOOK, CURVES = example()
DAYS = CURVES.dates[-13:]
HOLDINGS = [
    "As of,2024-12-31",
    "name,face,coupon,maturity,frequency,market value,dated date,first coupon,ex date,side,currency",
    "Gilt,100,4.5,2030-01-07,2,101,2024-11-15,2025-01-07,2024-12-27,long,GBP",
    "Bill,50,,0.5,,49,,,,short,GBP",
    "Cash,5,,,,5,,,,,GBP",
]
WIDE = ["Par yields in percent", "Date,3M,2Y,30Y", *(f"{day},4.{k},4.1,4.{2 * k}" for k, day in enumerate(DAYS))]
LONG = ["Date,Tenor,Yield", *(f"{day},{years},4.{k}" for k, day in enumerate(DAYS) for years in (2, 10))]
CELLS = st.text('0123456789.,;-/"%e(Y\n ²٣', max_size=6) | st.sampled_from(
    ["0", "1e308", "1e-320", "99999", "2299-12-31", "1800-01-01", "R99.1.1", "0.0001d", "100y", "cash", "Total", "\0"]
)


def check(path, content, read):
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        inputs = (BOOK, read(path)) if read is read_curves else (read(path), CURVES)
        model = Model(*inputs, as_of=None, window=250, horizon=None, decay=None, factors=None, currency=None)
        assert np.isfinite([*model.holding_values, *model.flows.accrued, *model.sampler.delta]).all()
        return True


@pytest.mark.parametrize(("read", "lines"), [(read_holdings, HOLDINGS), (read_curves, WIDE), (read_curves, LONG)])
def test_damaged_cells(tmp_path, read, lines):
    @given(st.lists(st.tuples(st.integers(0, 30), st.integers(0, 10), CELLS), min_size=1, max_size=3))
    def damaged(changes):
        rows = [line.split(",") for line in lines]
        for row, column, cell in changes:
            cells = rows[row % len(rows)]
            cells[column % len(cells)] = cell
        check(tmp_path / "file", "\n".join(map(",".join, rows)).encode(), read)

    assert check(tmp_path / "file", "\n".join(lines).encode(), read)
    damaged()


def old_workbook():
    book, raw = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("book")
    for row, line in enumerate(HOLDINGS):
        for column, cell in enumerate(line.split(",")):
            sheet.write(row, column, cell)
    book.save(raw)
    return raw.getvalue()


def test_damaged_bytes(tmp_path, workbook):
    files = [old_workbook(), workbook(*(line.split(",") for line in HOLDINGS)), "\n".join(HOLDINGS).encode("utf-16")]

    @settings(max_examples=40)
    @given(st.sampled_from(files), st.integers(0, 6000), st.binary(max_size=4))
    def damaged(raw, at, noise):
        at %= len(raw)
        check(tmp_path / "file", raw[:at] + noise + raw[at + len(noise) :], read_holdings)

    assert all(check(tmp_path / "file", raw, read_holdings) for raw in files)
    damaged()


def looped_workbook():
    """A compound file of four sectors: its table, its directory, the table of small sectors, and those sectors."""

    def entry(name, kind, child, first, size):
        text = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sHBBiii36xii4x", text, len(text), kind, 1, -1, -1, child, first, size)

    header = old_workbook()[:44] + struct.pack("<9i", 1, 1, 0, 4096, 2, 1, -2, 0, 0)
    directory = entry("Root Entry", 5, 1, 3, 512) + entry("Workbook", 2, -1, 0, 64)
    sectors = [header, struct.pack("<4i", -3, -2, -2, -2), directory.ljust(512, b"\0"), struct.pack("<i", 0), b""]
    return b"".join(sector.ljust(512, b"\xff") for sector in sectors)


def test_small_files_that_would_take_long_or_fill_the_memory(save, workbook, monkeypatch):
    monkeypatch.setattr(limits, "MAX_CELLS", 50_000)
    header = ["face", "coupon", "maturity"]
    files = {
        "50,000 cells": ",".join(header) + ",x" * 990 + "\n" + "a\n" * 5000,
        "50,000 cells;": workbook(header, [1, 4, 5], swap=(b'r="2"', b'r="2000000000"')),
        "100 times its size": workbook(header, swap=(b"</row>", b"<c/>" * 500_000 + b"</row>")),
        "form a loop": looped_workbook(),
    }
    for message, content in files.items():
        tracemalloc.start()
        try:
            with pytest.raises(InputError, match=message):
                read_holdings(save(content))
            assert tracemalloc.get_traced_memory()[1] < limits.MAX_BYTES + 2**22  # The buffer that reads the file.
        finally:
            tracemalloc.stop()


def test_text_that_many_cells_share_counts_each_time():
    with pytest.raises(InputError, match="200 MB of text"):
        list(limits.limited("book.xlsx", iter([["x" * 2**20] * 100] * 3)))
