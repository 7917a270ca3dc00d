"""The stored data: a CSV file for each set of rows, and a record of its digest, seed and versions."""

import csv
import hashlib
import io
import json
import platform
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path
from typing import Any

import mlmc
from mlmc.base.errors import InputError
from mlmc.base.files import csv_bytes, write_whole
from mlmc.cli.arguments import number

FORMAT_VERSION = 1
Row = dict[str, Any]
Job = Callable[[], dict[str, "Rows"]]


class Rows(list[Row]):
    def where(self, **cells: Any) -> "Rows":
        return Rows(row for row in self if all(row[name] == value for name, value in cells.items()))

    def one(self, **cells: Any) -> Row:
        (row,) = self.where(**cells)
        return row

    def column(self, name: str) -> list[Any]:
        return [row[name] for row in self]

    def distinct(self, name: str) -> list[Any]:
        return list(dict.fromkeys(self.column(name)))


class Data:
    """A folder of CSV files, by name."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __getitem__(self, name: str) -> Rows:
        """Figures take the rows in their order, so a file that was sorted, cut or edited is refused."""
        path, advice = self.folder / f"{name}.csv", "Restore it, or run without --redraw to make it again"
        try:
            rows, record = _parsed(path.read_bytes()), json.loads(path.with_suffix(".json").read_bytes())
        except (OSError, ValueError, csv.Error) as error:
            raise InputError(f"cannot read {path} with its .json record: {error}. {advice}") from None
        if not isinstance(record, dict) or record.get("format_version") != FORMAT_VERSION:
            raise InputError(f"the record of {path} is not in format {FORMAT_VERSION}. {advice}")
        if record.get("digest") != _digest(rows):
            how = "edited, sorted, cut, or saved with other columns or separators"
            raise InputError(f"the cells of {path} have been changed since it was made: {how}. {advice}")
        return rows

    def write(self, name: str, rows: Iterable[Row], *, seed: int, quick: bool) -> None:
        """Numbers keep six digits, which is far more than their noise."""
        short = [{k: float(f"{v:.6g}") if isinstance(v, float) else v for k, v in row.items()} for row in rows]
        stamped = [{"format_version": FORMAT_VERSION} | row for row in short]
        content = csv_bytes(list(stamped[0]), stamped)
        write_whole(self.folder / f"{name}.csv", content)
        versions = {"python": platform.python_version(), "mlmc": mlmc.__version__}
        versions |= {package: metadata.version(package) for package in ("numpy", "scipy", "numba", "llvmlite")}
        record = {"format_version": FORMAT_VERSION, "seed": seed, "quick": quick, "cpu": _cpu(), "versions": versions}
        record["digest"] = _digest(_parsed(content))
        write_whole(self.folder / f"{name}.json", (json.dumps(record, indent=1) + "\n").encode())


def _parsed(content: bytes) -> Rows:
    """A spreadsheet's mark, line ends and capitals make no difference."""
    words, text = {"": None, "true": True, "false": False}, io.StringIO(content.decode("utf-8-sig"), newline="")
    lines = csv.DictReader(text, restval="")
    return Rows({name: words.get(str(cell).lower(), number(str(cell))) for name, cell in row.items()} for row in lines)


def _digest(rows: Rows) -> str:
    cells = [[(name, float(x) if isinstance(x, int) else x) for name, x in row.items()] for row in rows]
    return hashlib.sha256(json.dumps(cells).encode()).hexdigest()


def _cpu() -> str:
    """Other vector instructions round differently, so they give other samples."""
    from llvmlite.binding import get_host_cpu_name

    return f"{platform.machine()} {get_host_cpu_name()}"
