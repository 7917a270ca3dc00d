"""Stacks of variance reduction side by side: variance, time, and their product against plain sampling."""

import dataclasses
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rich.console import Group
from rich.text import Text

from mlmc.adaptive.estimate import estimate
from mlmc.adaptive.outputs import single
from mlmc.adaptive.settings import require_sampler
from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.base.tables import Printable, rounded, table
from mlmc.samplers.contract import Sampler

_PLAIN = "plain"
_FINEST_LEVEL = 4


@dataclass(frozen=True)
class StackRow:
    """One stack. The ratios are to plain sampling at equal cost, pilots included, so lower is better."""

    name: str
    value: float  #: the mean of the runs
    std_error: float  #: of that mean
    variance: float
    time: float = dataclasses.field(compare=False)
    converged: bool

    @property
    def product(self) -> float:
        """The time to reach any given error, over that of plain sampling."""
        return self.variance * self.time


@dataclass(frozen=True)
class StackTable(Printable):
    """The result of `compare_stacks`. It prints as a table.

    Attributes
    ----------
    rows : tuple
        A row for plain sampling, and then one for each stack. A row has the `name`, the mean `value` of the runs, its
        `std_error`, and `converged`. Its `variance` and `time` are ratios to plain sampling at equal cost, pilots
        included. Their `product` is the relative time to reach any given error, so a stack pays if it is below 1.
    budget : float
        The cost of each run.
    finest_level : int
        The level whose mean every run estimates.
    seed : int
        The seed of the first run.
    converged : bool
        Whether every run converged.

    Examples
    --------
    >>> import numpy as np, mlmc
    >>> plain = mlmc.from_normals(lambda z: np.exp(0.3 * z[:, 0]), dimension=1)
    >>> table = mlmc.compare_stacks(plain, {"pairs": mlmc.Antithetic(plain)}, budget=20_000, seed=1)
    >>> [row.name for row in table.rows]
    ['plain', 'pairs']
    """

    rows: tuple[StackRow, ...]
    budget: float
    finest_level: int
    seed: int

    @property
    def converged(self) -> bool:
        return all(row.converged for row in self.rows)

    def to_dict(self) -> dict[str, Any]:
        """Convert the table to plain data.

        Returns
        -------
        dict
            The attributes, under the same names.
        """
        rows = [dataclasses.asdict(row) | {"product": row.product} for row in self.rows]
        return dataclasses.asdict(self) | {"rows": rows, "converged": self.converged}

    def __rich__(self) -> Group:
        def cells(row: StackRow) -> list[str]:
            figures = [f"{x:.2g}" for x in (row.std_error, row.variance, row.time, row.product)]
            return [row.name + " (!)" * (not row.converged), rounded(row.value, row.std_error), *figures]

        level = f", finest level {self.finest_level}" if self.finest_level else ""
        notes = [f"Ratios to plain sampling at a cost of {self.budget:g}{level}, seed {self.seed}."]
        notes += [] if self.converged else ["(!) A run did not converge, so do not trust this row."]
        headers = ["stack", "value", "std_error", "variance", "time", "product"]
        return Group(table(headers, map(cells, self.rows), left=1), *map(Text, notes))


def compare_stacks(
    sampler: Sampler,
    stacks: Mapping[str, Sampler | tuple[Sampler, str]],
    *,
    budget: float = 2e6,
    method: str = "mlmc",
    finest_level: int | None = None,
    repeats: int = 3,
    seed: int | None = None,
) -> StackTable:
    """Measure whether variance reduction pays, by spending the same budget with and without it.

    Parameters
    ----------
    sampler : Sampler
        The sampler with no variance reduction.
    stacks : mapping
        From a name to a stack, which is `sampler` inside one or more wrappers such as `Antithetic`. A pair
        (stack, method) runs that stack with its own method.
    budget : float
        The cost of each run, in the sampler's unit.
    method : str
        The method of `estimate` for all the other runs.
    finest_level : int, optional
        The level whose mean is estimated. By default it is the sampler's last level, or 4 if it has none.
    repeats : int
        The runs of each stack, at least 2. They use one core, and the best time is kept.
    seed : int, optional
        The seed of the first run. By default a fresh one is drawn.

    Returns
    -------
    StackTable
        The variance and the time of each stack, relative to plain sampling.

    Examples
    --------
    >>> import numpy as np, mlmc
    >>> plain = mlmc.from_normals(lambda z: np.exp(0.3 * z[:, 0]), dimension=1)
    >>> table = mlmc.compare_stacks(plain, {"pairs": mlmc.Antithetic(plain)}, budget=20_000, seed=1)
    >>> table.rows[1].variance < 0.2
    True
    """
    require_sampler(sampler)
    if not isinstance(stacks, Mapping) or not stacks or _PLAIN in stacks:
        raise InputError("stacks must map names other than 'plain' to samplers, as in {'pairs': mlmc.Antithetic(s)}")
    contenders = {_PLAIN: (sampler, method)}
    for name, stack in stacks.items():
        contenders[str(name)] = stack if isinstance(stack, tuple) and len(stack) == 2 else (stack, method)
        require_sampler(contenders[str(name)][0])
    if finest_level is None:
        finest_level = _FINEST_LEVEL if sampler.last_level is None else sampler.last_level
    finest_level, budget = sampler.checked_level("finest_level", finest_level), checks.positive("budget", budget)
    seed, repeats = checks.seed(seed), checks.whole("repeats", repeats, least=2)  # the first run may compile

    runs: dict[str, list[Any]] = {name: [] for name in contenders}
    seconds = dict.fromkeys(contenders, math.inf)
    for repeat in range(repeats):  # The stacks alternate, so that other load on the machine slows all alike.
        for name, (stack, its_method) in contenders.items():
            begin = time.thread_time()
            run = estimate(
                stack, budget=budget, method=its_method, finest_level=finest_level, seed=seed + repeat, workers=1
            )
            seconds[name] = min(seconds[name], max(time.thread_time() - begin, 1e-9) / run.cost)
            runs[name].append(single(run, "compare_stacks"))

    efforts = {name: sum(run.std_error**2 * run.cost for run in runs[name]) for name in runs}
    if efforts[_PLAIN] == 0:
        raise InputError("plain sampling showed no variance to compare with; if the event is only rare, raise budget")
    rows = (
        StackRow(
            name=name,
            value=sum(run.value for run in own) / repeats,
            std_error=math.hypot(*(run.std_error for run in own)) / repeats,
            variance=efforts[name] / efforts[_PLAIN],
            time=seconds[name] / seconds[_PLAIN],
            converged=all(run.converged for run in own),
        )
        for name, own in runs.items()
    )
    return StackTable(tuple(rows), budget, finest_level, seed)
