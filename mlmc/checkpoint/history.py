"""All that a call has drawn and settled so far."""

import base64
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlmc.execution.draws import DrawLog


@dataclass
class RunRecord:
    """The record of one run, or of one unfinished part of a study."""

    request: str = ""  #: A digest of the arguments. The draws can be replayed only for the same arguments.
    streams: dict[str, DrawLog] = field(default_factory=dict)  #: The draws of each random stream.
    notes: dict[str, Any] = field(default_factory=dict)  #: Plain data that the run needs in order to continue.

    def begin(self, request: str) -> None:
        if request != self.request:
            vars(self).update(request=request, streams={name: log.collapsed() for name, log in self.streams.items()})

    def restart(self, notes: dict[str, Any]) -> None:
        """Replace all draws and notes by these notes, in one step that an interrupt cannot divide."""
        vars(self).update(streams={}, notes=notes)


@dataclass
class History:
    runs: dict[str, RunRecord] = field(default_factory=dict)
    finished: dict[str, Any] = field(default_factory=dict)  #: The results of a study's parts, in place of their draws.


def packed(values: Any) -> str:
    """Little-endian doubles, in Base64."""
    return base64.b64encode(np.asarray(values, "<f8").tobytes()).decode()


def unpacked(text: str) -> Any:
    return np.frombuffer(base64.b64decode(text), "<f8").astype(float)
