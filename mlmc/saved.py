"""Reading a result that was saved."""

import os
from typing import Any

from mlmc.adaptive.outputs import Estimates
from mlmc.adaptive.result import Estimate
from mlmc.base import records, stored
from mlmc.base.errors import InputError
from mlmc.base.files import checked_path
from mlmc.base.results import VERSION
from mlmc.quantiles.law import Distribution
from mlmc.quantiles.result import Risk
from mlmc.studies.comparison import Comparison
from mlmc.studies.coverage import Coverage
from mlmc.studies.diagnosis import Diagnosis

KINDS = {  #: The classes, by their names in a file.
    "Estimate": Estimate,
    "Estimates": Estimates,
    "Risk": Risk,
    "Distribution": Distribution,
    "Comparison": Comparison,
    "Diagnosis": Diagnosis,
    "Coverage": Coverage,
}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that its ``save`` method wrote, in this version of the package or an earlier one.

    Parameters
    ----------
    path : str or path-like
        The file. It is plain JSON data, and nothing in it is run.

    Returns
    -------
    Estimate, Estimates, Risk, Distribution, Comparison, Diagnosis or Coverage
        A result equal to the one that was saved.

    Raises
    ------
    InputError
        If the file is damaged, too large, or in a newer format.

    Examples
    --------
    >>> import mlmc, tempfile
    >>> result = mlmc.estimate(mlmc.problems.get("european"), rmse=0.1, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(f"{folder}/call.json")
    ...     mlmc.load(f"{folder}/call.json") == result
    True
    """
    file = checked_path("path", path)
    data = stored.read(file, "result", VERSION)
    if not isinstance(kind := data.get("kind"), str) or kind not in KINDS:
        raise InputError(f"{file} holds a result of the unknown kind {kind!r:.40}; this mlmc reads {', '.join(KINDS)}")
    try:
        return records.restored(KINDS[kind], data.get("result"))
    except InputError as error:
        raise InputError(f"{file} is damaged: {error}") from None
