"""`load`: reading a result that was saved. It knows every kind of result, so it stands above them all."""

import os
from typing import Any

from mlmc.adaptive.outputs import Estimates
from mlmc.adaptive.result import Estimate
from mlmc.base import records
from mlmc.base.errors import InputError
from mlmc.base.results import VERSION
from mlmc.quantiles.result import Risk
from mlmc.studies.comparison import Comparison
from mlmc.studies.coverage import Coverage
from mlmc.studies.diagnosis import Diagnosis

_KINDS = {kind.__name__: kind for kind in (Estimate, Estimates, Risk, Comparison, Diagnosis, Coverage)}


def load(path: str | os.PathLike[str]) -> Any:
    """Read what the `save` of an `Estimate`, `Estimates`, `Risk`, `Comparison`, `Diagnosis` or `Coverage` wrote.

    The file is plain data, and nothing in it is run.
    """
    file = records.checked_path("path", path)
    data = records.read(file, "result", VERSION)
    if not isinstance(kind := data.get("kind"), str) or kind not in _KINDS:
        raise InputError(f"{file} holds a result of the unknown kind {kind!r}; this mlmc reads {', '.join(_KINDS)}")
    try:
        return records.restored(_KINDS[kind], data.get("result"))
    except InputError as error:
        raise InputError(f"{file} is damaged: {error}") from None
