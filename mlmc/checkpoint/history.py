"""All that a call has drawn and settled so far."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlmc.execution.draws import Track


@dataclass
class Page:
    """The record of one run, or of one unfinished part of a study."""

    request: str = ""  #: A digest of the arguments. The draws can be replayed only for the same arguments.
    tracks: dict[str, Track] = field(default_factory=dict)  #: The draws of each random stream.
    notes: dict[str, Any] = field(default_factory=dict)  #: Plain data that the run needs in order to continue.

    def begin(self, request: str) -> None:
        if request != self.request:
            vars(self).update(request=request, tracks={name: log.folded() for name, log in self.tracks.items()})


@dataclass
class History:
    pages: dict[str, Page] = field(default_factory=dict)
    finished: dict[str, Any] = field(default_factory=dict)  #: The results of a study's parts, in place of their draws.


def packed(values: Any) -> str:
    """Little-endian doubles, in Base64."""
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def unpacked(text: str) -> Any:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float)
