"""Mistakes in a level function that no single call shows: samples that repeat, and a cost in the wrong convention."""

import warnings

from mlmc.base.errors import SamplerError
from mlmc.execution.tasks import ChunkResult
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, Seconds

CONSTANT = 1e-5  #: A standard deviation under this fraction of the mean may be only the rounding of raw sums.
_STREAM = 2**29 + 1  # No run and no fingerprint uses this stream.
_REPEATS = 30  # Independent samples that vary give the same sums again with a probability of 1/2 at most.
_MAX_COSTS = 256  # for each level
_REPEATED = (
    "on level {level}, {calls} calls for n = {n} gave identical sums, so the function repeats its samples and the "
    "error bar would be false. Seed its generator once, outside the function, or use mlmc.from_function and its rng"
)
_COST_OF_ALL = (
    "on level {level}, the cost that the function returns grows in proportion to n. It must be that of one sample, so "
    "divide it by n. Until then costs and budgets are wrong, and the samples are shared out badly"
)
_COST_OF_ONE = (
    "on level {level}, the cost that the function returns is the same for any n. For from_giles it must be that of all "
    "n samples, so multiply it by n. Until then costs and budgets are wrong, and the samples are shared out badly"
)


class SamplerChecks:
    """Checks the chunks of one run as they finish."""

    def __init__(self, sampler: Sampler, workers: Workers) -> None:
        self._sampler, self._workers = sampler, workers
        self._sums: dict[tuple[int, int], bytes] = {}  # the latest sums, by level and n
        self._independent: set[int] = set()  # levels that were seen not to repeat
        self._paired: set[int] = set()  # levels whose single samples were equal, so that two were drawn at once
        self._costs: dict[int, set[tuple[int, float]]] = {}  # n and the cost of one sample, by level
        self._sums_only = abilities.sums_only(sampler)
        self._checks_costs = sampler.cost(0) is None

    def check(self, result: ChunkResult) -> None:
        chunk, cost = result.chunk, result.value[1]
        if self._checks_costs and not isinstance(cost, Seconds):
            seen = self._costs.setdefault(chunk.level, set())
            if len(seen) < _MAX_COSTS:
                seen.add((chunk.n, cost))
        if self._sums_only and chunk.level not in self._independent:
            self._require_independent(result)

    def warn_of_costs(self) -> None:
        """Warn once. A wrong cost wastes work but leaves the error bar true, so the run continues."""
        is_wrong = _is_cost_of_one if self._sums_only else _is_cost_of_all
        message = _COST_OF_ONE if self._sums_only else _COST_OF_ALL
        for level, seen in sorted(self._costs.items()):
            if is_wrong(seen):
                self._checks_costs, self._costs = False, {}
                warnings.warn(message.format(level=level), UserWarning, stacklevel=1)
                return

    def _require_independent(self, result: ChunkResult) -> None:
        """Discrete values can give equal sums by chance, so a suspect call is made again until it differs.

        Level 0 is always suspect, since a run may never ask for the same n twice.
        """
        (level, n), moments = (result.chunk.level, result.chunk.n), result.value[0]
        sums, last = moments.state.tobytes(), self._sums.get((level, n))
        self._sums[level, n] = sums
        if n == 1 and sums == last and level not in self._paired:  # one sample cannot show that the values vary
            self._paired.add(level)
            for index in (_REPEATS, _REPEATS + 1):
                if level not in self._independent:
                    self._require_independent(self._drawn(Chunk(result.chunk.seed, level, index, 2, stream=_STREAM)))
        sides = (moments.describe(theta) for theta in (0.0, 1.0))
        if (level and sums != last) or n == 1 or all(var <= (CONSTANT * mean) ** 2 for mean, var, _ in sides):
            return
        for index in range(_REPEATS):
            again = self._drawn(Chunk(result.chunk.seed, level, index, n, stream=_STREAM))
            if again.value[0].state.tobytes() != sums:
                self._independent.add(level)
                return
        raise SamplerError(_REPEATED.format(level=level, calls=_REPEATS + 1, n=n))

    def _drawn(self, chunk: Chunk) -> ChunkResult:
        (result,) = self._workers.finished(self._sampler.chunk_moments, [chunk], here=True)
        return result


def _is_cost_of_all(seen: set[tuple[int, float]]) -> bool:
    """Whether the cost is proportional to n: exactly, or roughly (it may be random) over three distant sizes."""
    sizes, spread = [n for n, _ in seen], _max_over_min([cost / n for n, cost in seen])
    has_middle = any(8 * min(sizes) <= n <= max(sizes) / 4 for n in sizes)
    return (spread < 1 + 1e-9 and _max_over_min(sizes) >= 16) or (
        spread < 2 and has_middle and _max_over_min(sizes) >= 64
    )


def _is_cost_of_one(seen: set[tuple[int, float]]) -> bool:
    """Whether a call's cost is exactly the same for any n. A measured time that is mostly overhead is nearly so."""
    return _max_over_min([cost * n for n, cost in seen]) < 1 + 1e-9 and _max_over_min([n for n, _ in seen]) >= 16


def _max_over_min(values: list[float] | list[int]) -> float:
    return max(values) / min(values) if min(values) > 0 else float("inf")
