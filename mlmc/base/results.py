"""The base class of results that can be saved."""

import json
import os
from pathlib import Path

from mlmc.base import records
from mlmc.base.files import write_whole
from mlmc.base.tables import Printable
from mlmc.base.version import __version__

VERSION = 1


class Result(Printable):
    """A result that can be saved."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write all of the result as JSON, for `mlmc.load`. A file that is there is replaced whole, or not at all."""
        header = {"format": "mlmc result", "format_version": VERSION, "mlmc_version": __version__}
        text = json.dumps(header | {"kind": type(self).__name__, "result": records.plain(self)}, indent=2)
        write_whole(Path(os.path.realpath(records.checked_path("path", path))), f"{text}\n".encode())
