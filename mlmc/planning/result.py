"""A plan, and how it is carried out."""

import dataclasses
import functools
import math
import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from rich.console import Group
from rich.text import Text

from mlmc.adaptive.estimate import carry_out
from mlmc.adaptive.result import Estimate, LevelGroup, group_table
from mlmc.adaptive.settings import Settings
from mlmc.base.errors import InputError
from mlmc.base.tables import Printable, table
from mlmc.checkpoint.session import running
from mlmc.planning.rehearsal import Rehearsal
from mlmc.planning.structure import Constants
from mlmc.samplers.contract import Sampler


@dataclass(frozen=True)
class Plan(Printable):
    """The result of `plan`: the samples that should reach an error at the least cost, and what they will give.

    Attributes
    ----------
    sampler : Sampler or None
        The sampler, on the chosen grid.
    method : str
        The name of the method.
    finest_level, refinement : int
        The last level, and the factor M by which each level divides the step.
    steps : int or None
        The steps on level 0, or None if the sampler has no grid to choose.
    samples : tuple of int
        The number of samples on each level.
    n_total : int
        The total number of samples.
    q : tuple of float
        Each level's share of them.
    theta, weight : tuple of float
        The weights of each level, as in `Level`.
    groups : tuple of LevelGroup
        The further terms of the method "blue". Their `mean` is 0, since nothing has been drawn for them.
    cost, pilot_cost : float
        The cost of one run, and separately that of the pilot run which made the plan.
    bias, std_error, rmse : float
        The predicted errors.
    seconds : float or None
        The predicted time of a run on this machine. Its first use times a small copy of the run, for about a second.
    constants : Constants
        As they were given, or as the pilot run measured them.
    seed : int
        The seed of the pilot run.
    message : str
        What the pilot found, if it left out unstable levels or went past misleading ones.

    Examples
    --------
    >>> import mlmc
    >>> plan = mlmc.plan(mlmc.problems.get("european"), rmse=0.05, seed=1)
    >>> tuple(row.n for row in plan.run(seed=2).levels) == plan.samples
    True
    """

    sampler: Sampler | None = dataclasses.field(compare=False, repr=False)
    refinement: int
    steps: int | None
    q: tuple[float, ...]
    n_total: int
    samples: tuple[int, ...]
    theta: tuple[float, ...]
    weight: tuple[float, ...]
    groups: tuple[LevelGroup, ...]
    cost: float
    bias: float
    std_error: float
    constants: Constants
    pilot_cost: float
    seed: int  #: of the pilot
    message: str
    _settings: Settings = dataclasses.field(repr=False)
    _costs: tuple[float, ...] = dataclasses.field(repr=False)
    _workers: int | None = dataclasses.field(compare=False, repr=False)
    _executor: Any = dataclasses.field(compare=False, repr=False)
    _design: dict[str, Any] = dataclasses.field(compare=False, repr=False)
    _is_bound: bool = dataclasses.field(repr=False)

    def __post_init__(self) -> None:
        """The fields only describe the plan, so one that `dataclasses.replace` changed would be ignored by `run`."""
        for name, planned in self._design.items():
            if (tuple(value) if np.ndim(value := getattr(self, name)) else value) != planned:
                raise InputError(
                    f"a plan's {name} cannot be replaced, since its other figures depend on it. Make a new plan; for "
                    "weights of your own give it method=mlmc.Weighted(theta), and for counts use estimate(samples=)"
                )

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
        machine = {"workers": self._workers, "executor": self._executor}
        with running("plan", self.sampler, finest_level=self.finest_level, seed=self.seed, **machine) as session:
            samples = list(self.samples)
            for group in self.groups:  # It takes about as long as pairs of the same cost on its finest level.
                samples[group.levels[-1]] += round(group.n * group.cost / self._costs[group.levels[-1]])
            return Rehearsal(session, samples, self.theta, self._costs).seconds(self.cost)

    def run(
        self,
        *,
        seed: int | None = None,
        workers: int | None = None,
        executor: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
    ) -> Estimate:
        """Draw exactly the planned samples, none of them the pilot run's, and combine them with the planned weights.

        Parameters
        ----------
        seed, workers, executor, checkpoint, progress
            As for `estimate`. Without `workers` and `executor`, those given to `plan` are used.

        Returns
        -------
        Estimate
            The result of the run.
        """
        if self.sampler is None:
            raise InputError("this plan was made from constants alone; give plan a sampler too, and it can be run")
        if workers is None and executor is None:
            workers, executor = self._workers, self._executor
        machine = {"workers": workers, "executor": executor, "checkpoint": checkpoint, "progress": progress}
        return carry_out(self.sampler, self._settings, seed=seed, **machine)

    def to_dict(self) -> dict[str, Any]:
        """Convert the plan to plain data.

        Returns
        -------
        dict
            The attributes other than `sampler`, under the same names, with the method's `lam` and `penalty`.
        """
        names = [field.name for field in dataclasses.fields(self)[1:] if not field.name.startswith("_")]
        data = {name: getattr(self, name) for name in (*names, "finest_level", "method", "rmse", "seconds")}
        method = self._settings.method
        data["groups"] = [dataclasses.asdict(group) for group in self.groups]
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
            *([Text(self.message)] if self.message else []),
            Text(f"{source}:\n{constants}\n"),
            table(["level", "n", "q", "theta", "weight", "of the cost"], rows),
            *([Group("", group_table(self.groups, self.cost))] if self.groups else []),
        )


def _duration(seconds: float) -> str:
    for unit, size in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * size:
            return f"{float(f'{seconds / size:.2g}'):g} {unit}"
    return f"{float(f'{seconds:.2g}'):g} s"
