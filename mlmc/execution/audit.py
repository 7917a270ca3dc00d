"""Mistakes in a level function that no single call shows: samples that repeat, and a cost in the wrong convention."""

import warnings

from mlmc.base.errors import SamplerError
from mlmc.checkpoint.fingerprints import FLAT
from mlmc.execution.tasks import Done
from mlmc.execution.workers import Workers
from mlmc.samplers import abilities
from mlmc.samplers.contract import Chunk, Sampler, Seconds

_STREAM = 2**29 + 1  # apart from every stream of a run, and from the probes'
_REPEATS = 30  # honest samples that vary give the same sums again with a chance of 1/2 at most
_MAX_COSTS = 256  # kept for a level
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


class Audit:
    """Of one ledger's chunks."""

    def __init__(self, sampler: Sampler, workers: Workers) -> None:
        self._sampler, self._workers = sampler, workers
        self._sums: dict[tuple[int, int], bytes] = {}  # the last, by level and n
        self._fresh: set[int] = set()  # levels that were seen not to repeat
        self._paired: set[int] = set()  # levels whose single samples were equal, so that two were drawn at once
        self._costs: dict[int, set[tuple[int, float]]] = {}  # n and the cost of one sample, by level
        self._checks_costs = sampler.cost(0) is None

    def see(self, done: Done) -> None:
        chunk, cost = done.chunk, done.value[1]
        if self._checks_costs and not isinstance(cost, Seconds):
            seen = self._costs.setdefault(chunk.level, set())
            if len(seen) < _MAX_COSTS:
                seen.add((chunk.n, cost))
        if abilities.sums_only(self._sampler) and chunk.level not in self._fresh:
            self._require_fresh(done)

    def warn_of_costs(self) -> None:
        """Once. A wrong cost wastes work but leaves the error bar true, so the run goes on."""
        is_wrong, message = (
            (_is_of_one, _COST_OF_ONE) if abilities.sums_only(self._sampler) else (_is_of_all, _COST_OF_ALL)
        )
        for level, seen in sorted(self._costs.items()):
            if is_wrong(seen):
                self._checks_costs, self._costs = False, {}
                warnings.warn(message.format(level=level), UserWarning, stacklevel=1)
                return

    def _require_fresh(self, done: Done) -> None:
        """Discrete values can give equal sums by chance, so a suspect call is made again until it differs.

        Level 0 is always suspect, since a run may never ask for the same n twice.
        """
        (level, n), moments = (done.chunk.level, done.chunk.n), done.value[0]
        sums, last = moments.state.tobytes(), self._sums.get((level, n))
        self._sums[level, n] = sums
        if n == 1 and sums == last and level not in self._paired:  # one sample cannot show that the values vary
            self._paired.add(level)
            for index in (_REPEATS, _REPEATS + 1):
                if level not in self._fresh:
                    self._require_fresh(self._drawn(Chunk(done.chunk.seed, level, index, 2, stream=_STREAM)))
        sides = (moments.describe(theta) for theta in (0.0, 1.0))
        if (level and sums != last) or n == 1 or all(variance <= (FLAT * mean) ** 2 for mean, variance, _ in sides):
            return
        for index in range(_REPEATS):
            again = self._drawn(Chunk(done.chunk.seed, level, index, n, stream=_STREAM))
            if again.value[0].state.tobytes() != sums:
                self._fresh.add(level)
                return
        raise SamplerError(_REPEATED.format(level=level, calls=_REPEATS + 1, n=n))

    def _drawn(self, chunk: Chunk) -> Done:
        (done,) = self._workers.finished(self._sampler.moments, [chunk], here=True)
        return done


def _is_of_all(seen: set[tuple[int, float]]) -> bool:
    """Exactly in proportion to n; or roughly, as a random cost would be, over three sizes that are far apart."""
    sizes, spread = [n for n, _ in seen], _spread([cost / n for n, cost in seen])
    has_middle = any(8 * min(sizes) <= n <= max(sizes) / 4 for n in sizes)
    return (spread < 1 + 1e-9 and _spread(sizes) >= 16) or (spread < 2 and has_middle and _spread(sizes) >= 64)


def _is_of_one(seen: set[tuple[int, float]]) -> bool:
    """Exactly, since a measured time that is mostly overhead is also about the same for any n."""
    return _spread([cost * n for n, cost in seen]) < 1 + 1e-9 and _spread([n for n, _ in seen]) >= 16


def _spread(values: list[float] | list[int]) -> float:
    return max(values) / min(values) if min(values) > 0 else float("inf")
