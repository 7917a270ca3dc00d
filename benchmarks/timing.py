"""Timing for a shared machine: contenders take turns, and each keeps its best time."""

import math
import time
from collections.abc import Callable, Mapping


def best_seconds(contenders: Mapping[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """An untimed first round compiles."""
    best = dict.fromkeys(contenders, math.inf)
    for round_ in range(rounds + 1):
        for name, run in contenders.items():
            begin = time.perf_counter()
            run()
            if round_:
                best[name] = min(best[name], time.perf_counter() - begin)
    return best
