"""The base class of results that can be saved."""

import json
import os
from pathlib import Path

from mlmc.base import records, stored
from mlmc.base.files import checked_path
from mlmc.base.tables import Printable
from mlmc.base.version import __version__

VERSION = 1


class Result(Printable):
    """A result that can be saved."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole result to a JSON file, which `mlmc.load` reads.

        Parameters
        ----------
        path : str or path-like
            The file to write. If it exists, it is replaced whole or not at all, and keeps its permissions.

        Examples
        --------
        >>> import mlmc, tempfile
        >>> result = mlmc.estimate(mlmc.problems.get("european"), rmse=0.1, seed=1)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     result.save(f"{folder}/call.json")
        """
        header = {"format": "mlmc result", "format_version": VERSION, "mlmc_version": __version__}
        text = json.dumps(header | {"kind": type(self).__name__, "result": records.plain(self)}, indent=2)
        stored.write(Path(os.path.realpath(checked_path("path", path))), "result", text)
