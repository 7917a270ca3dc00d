"""A plan, and how it is carried out."""

import dataclasses
import functools
import math
import os
import time
from dataclasses import dataclass
from typing import Any

from rich.console import Group
from rich.text import Text

from mlmc.core.errors import InputError
from mlmc.core.sampler import Sampler
from mlmc.core.tables import Printable, table
from mlmc.estimators.estimate import run
from mlmc.estimators.result import Estimate
from mlmc.estimators.settings import Settings
from mlmc.planning.structure import Constants
from mlmc.runtime.ledger import Ledger, Order
from mlmc.runtime.progress import Bar
from mlmc.runtime.runner import running
from mlmc.runtime.workers import Workers

_FEWEST = 64  # samples in the shortest rehearsal
# A rehearsal lasts this share of the run, within these seconds, and so many times as long as the shortest.
_SHARE, _SHORTEST, _LONGEST, _ENOUGH = 0.02, 0.06, 1.0, 3


@dataclass(frozen=True)
class Plan(Printable):
    """The samples that should reach an error at the least cost, and what they are predicted to give."""

    sampler: Sampler | None = dataclasses.field(compare=False, repr=False)  #: on the chosen grid
    refinement: int
    steps: int | None  #: on level 0; None if the sampler has no grid to choose
    q: tuple[float, ...]  #: each level's share of the samples
    n_total: int
    samples: tuple[int, ...]
    theta: tuple[float, ...]
    weight: tuple[float, ...]
    cost: float  #: of one run, without the pilot
    bias: float
    std_error: float
    constants: Constants  #: as given, or as the pilot found them
    pilot_cost: float
    seed: int  #: of the pilot
    _settings: Settings = dataclasses.field(repr=False)
    _costs: tuple[float, ...] = dataclasses.field(repr=False)
    _workers: int | None = dataclasses.field(compare=False, repr=False)
    _executor: Any = dataclasses.field(compare=False, repr=False)
    _is_bound: bool = dataclasses.field(repr=False)

    @property
    def finest_level(self) -> int:
        return len(self.q) - 1

    @property
    def method(self) -> str:
        return self._settings.method.name

    @property
    def rmse(self) -> float:
        return math.hypot(self.std_error, self.bias)

    @functools.cached_property
    def seconds(self) -> float | None:
        """The predicted time of a run here. The first use rehearses a small copy of the run, for a second or so."""
        if self.sampler is None:
            return None
        part = (_FEWEST + 1) / max(self.samples)
        machine = {"workers": self._workers, "executor": self._executor}
        with running("plan", self.sampler, finest_level=self.finest_level, seed=self.seed, **machine) as runner:
            sampler, pool = runner.sampler, runner.workers
            self._rehearse(sampler, pool, part)  # this one pays for any compilation
            overhead, least = seconds, cost = self._rehearse(sampler, pool, part)
            if overhead > _LONGEST:  # slow samples, beside which the rest is nothing
                return seconds * self.cost / cost
            predicted = 0.0
            while part < 1 and seconds < max(_ENOUGH * overhead, min(_SHARE * predicted, _LONGEST / 2), _SHORTEST):
                part *= 3 if seconds > 2 * overhead else 10
                seconds, cost = self._rehearse(sampler, pool, part)
                predicted = seconds + max(seconds - overhead, 0.0) * (self.cost - cost) / max(cost - least, 1e-300)
        return max(predicted, seconds)

    def _rehearse(self, sampler: Sampler, pool: Workers, part: float) -> tuple[float, float]:
        counts = [int(min(part, 1) * n) for n in self.samples]
        if not sampler.is_opaque:  # a few vectorised paths take as long as many, so they would not scale
            counts = [n * (n >= min(_FEWEST, whole)) for n, whole in zip(counts, self.samples, strict=True)]
        begin = time.perf_counter()
        ledger = Ledger(sampler, pool, Bar(False), seed=self.seed)
        if sampler.cost(0) is None:  # as in a run, the first samples show the cost, which sets the size of the chunks
            ledger.draw(Order(level, min(n, 2)) for level, n in enumerate(counts))
        ledger.draw(Order(level, n, self.theta[level] != 0) for level, n in enumerate(counts))
        return time.perf_counter() - begin, sum(n * cost for n, cost in zip(counts, self._costs, strict=True))

    def run(
        self,
        *,
        seed: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Draw exactly the planned samples, none of them the pilot's, and combine them with the planned weights.

        The arguments are those of `estimate`. Without `workers` and `executor`, the plan's own serve.
        """
        if self.sampler is None:
            raise InputError("this plan was made from constants alone; give plan a sampler too, and it can be run")
        if workers is None and executor is None:
            workers, executor = self._workers, self._executor
        machine = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}
        return run(self.sampler, self._settings, seed=seed, **machine)

    def to_dict(self) -> dict[str, Any]:
        """Plain data, under the same names."""
        names = [field.name for field in dataclasses.fields(self)[1:] if not field.name.startswith("_")]
        data = {name: getattr(self, name) for name in (*names, "finest_level", "method", "rmse", "seconds")}
        method = self._settings.method
        return data | {"lam": method.lam, "penalty": method.penalty, "constants": dataclasses.asdict(self.constants)}

    def __rich__(self) -> Group:
        grid = f"L = {self.finest_level}, M = {self.refinement}" + (f", steps = {self.steps}" if self.steps else "")
        seconds = "" if self.seconds is None else f", about {_duration(self.seconds)}"
        bound = "at most " if self._is_bound else ""
        source = "Given" if self._is_bound else f"From a pilot of cost {self.pilot_cost:.3g}, seed {self.seed}"
        constants = ", ".join(f"{k} {v:.3g}" for k, v in dataclasses.asdict(self.constants).items() if v is not None)
        columns = zip(self.samples, self.q, self.theta, self.weight, self._costs, strict=True)
        rows = [
            [str(level), f"{n:,}", f"{q:.3g}", f"{theta:.3f}", f"{weight:.3f}", f"{n * cost / self.cost:.1%}"]
            for level, (n, q, theta, weight, cost) in enumerate(columns)
            if n
        ]
        return Group(
            Text.assemble((f"Cost {self.cost:.3g}{seconds}", "bold"), f": {self._settings.method}, {grid}"),
            Text(
                f"Predicted rmse {bound}{self.rmse:.3g}: bias {self.bias:.2g}, "
                f"standard error {self.std_error:.2g} (variance {self.std_error**2:.2g})"
            ),
            Text(f"{source}:\n{constants}\n"),
            table(["level", "n", "q", "theta", "weight", "of the cost"], rows),
        )


def _duration(seconds: float) -> str:
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.2g}'):g} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"
