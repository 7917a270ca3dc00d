"""What studies of many runs share."""

import contextlib
import warnings
from collections.abc import Iterator

import numpy as np

from mlmc.core.errors import ConvergenceWarning


def seeds(seed: int, count: int) -> list[int]:
    """48 bits each, so that no two are alike and any JSON reader keeps them."""
    return [int(word) >> 16 for word in np.random.SeedSequence(seed).generate_state(count, np.uint64)]


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """A study reports the runs that missed their target once, not one by one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield
