"""Results in files: `result.save(path)` and `load(path)`."""

import json
import os
from pathlib import Path
from typing import Any

import mlmc
from mlmc.core.errors import InputError
from mlmc.core.files import write_whole
from mlmc.core.tables import Printable
from mlmc.runtime import records

VERSION = 1
_KINDS = ("Estimate", "Estimates", "Risk", "Comparison", "Diagnosis", "Coverage")


class Result(Printable):
    """A result that can be saved."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all of the result as JSON, for `mlmc.load`. A file that is there is replaced whole, or not at all."""
        header = {"format": "mlmc result", "format_version": VERSION, "mlmc_version": mlmc.__version__}
        text = json.dumps(header | {"kind": type(self).__name__, "result": records.plain(self)}, indent=2)
        write_whole(Path(os.path.realpath(records.checked_path("path", path))), f"{text}\n".encode())


def load(path: str | os.PathLike[str]) -> Any:
    """Read what the `save` of an `Estimate`, `Estimates`, `Risk`, `Comparison`, `Diagnosis` or `Coverage` wrote.

    The file is plain data, and nothing in it is run.
    """
    file = records.checked_path("path", path)
    data = records.read(file, "result", VERSION)
    if (kind := data.get("kind")) not in _KINDS:
        raise InputError(f"{file} holds a result of the unknown kind {kind!r}; this mlmc reads {', '.join(_KINDS)}")
    try:
        return records.restored(getattr(mlmc, kind), data.get("result"))
    except InputError as error:
        raise InputError(f"{file} is damaged: {error}") from None
