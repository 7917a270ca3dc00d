"""What studies of many runs share."""

import contextlib
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from mlmc.core.errors import ConvergenceWarning
from mlmc.core.sampler import MOST_LEVELS, Sampler


def seeds(seed: int, count: int) -> list[int]:
    """48 bits each, so that no two are alike and any JSON reader keeps them."""
    return [int(word) >> 16 for word in np.random.SeedSequence(seed).generate_state(count, np.uint64)]


def deepest_asked(sampler: Sampler, options: Mapping[str, Any]) -> int:
    """The finest level that runs with these options may reach. The runs themselves check them."""
    samples = options.get("samples")
    listed = len(samples) - 1 if isinstance(samples, list | tuple | np.ndarray) else None
    limits = (MOST_LEVELS, sampler.last_level, listed, options.get("finest_level"), options.get("max_level"))
    return min(int(limit) for limit in limits if isinstance(limit, int | np.integer) and limit >= 0)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """A study reports the runs that missed their target once, not one by one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        yield
