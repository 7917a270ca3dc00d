"""`plan`: the cost of a run, before it is paid."""

import dataclasses
import math
from typing import Any

from mlmc.adaptive.driver import survey
from mlmc.adaptive.opening import MIN_SAMPLES
from mlmc.adaptive.report import NEVER_STABLE
from mlmc.adaptive.result import LevelGroup
from mlmc.adaptive.settings import Planned, checked_settings, require_sampler
from mlmc.base import checks
from mlmc.base.errors import InputError
from mlmc.checkpoint.session import running
from mlmc.estimators.methods import Method, checked_method
from mlmc.execution.run import SampleRequest
from mlmc.planning.optimiser import Optimiser
from mlmc.planning.pilot import Pilot
from mlmc.planning.result import Plan
from mlmc.planning.structure import Constants, Structure
from mlmc.samplers import abilities
from mlmc.samplers.contract import Batch, Chunk, Sampler
from mlmc.samplers.shifted import starting_at

_PILOT_STREAM = 2**20  # apart from every stream of a run, whatever its seed
_THINNING = 11  # the pilot sizes itself on this part of the grids
_REFINEMENTS = range(2, 11)
_MULTIPLES = sorted({round(2 ** (k / 4)) for k in range(57)})  # of the sampler's own steps, up to 2^14


def plan(
    sampler: Sampler | None = None,
    *,
    rmse: float | None = None,
    rel_rmse: float | None = None,
    method: str | Method = "mlmc",
    lam: float | str | None = None,
    penalty: str | None = None,
    constants: Constants | None = None,
    refinement: int | str | None = None,
    steps: int | str | None = None,
    finest_level: int | None = None,
    max_level: int | None = None,
    max_cost: float | None = None,
    pilot: int | None = None,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = False,
) -> Plan:
    """Choose the finest level, the weights and the numbers of samples that reach an error at the least cost.

    A pilot run measures the bias and the variances, unless `constants` are given.

    Parameters
    ----------
    sampler : Sampler, optional
        The problem. With `constants` and no sampler, the plan is for paths over a time of 1, and cannot be run.
    rmse, rel_rmse : float, optional
        The root-mean-square error to reach, or the same relative to the value. Give one of them.
    method, lam, penalty, finest_level, pilot
        As for `estimate`.
    constants : Constants, optional
        Known rates and constants of the bias and the variance, to use instead of a pilot run.
    refinement : int or "auto", optional
        The factor M by which each level divides the step. "auto" chooses the cheapest from 2 to 10.
    steps : int or "auto", optional
        The time steps on level 0, or the inner samples of a nested sampler. "auto" chooses the cheapest number that
        is at least the sampler's own.
    max_level, max_cost : optional
        Limits on the planned run. If no plan meets them, the error says what rmse they allow.
    seed, workers, executor, progress
        As for `estimate`, for the pilot run. To use a checkpoint, pass it to `Plan.run`.

    Returns
    -------
    Plan
        The predicted cost, time and error. Its `run` method carries it out.

    Examples
    --------
    >>> import mlmc
    >>> constants = mlmc.Constants(alpha=1, beta=1, c1=1, v1=50, variance=200)
    >>> mlmc.plan(constants=constants, rmse=0.01).finest_level
    8
    """
    if constants is not None and not isinstance(constants, Constants):
        raise InputError(f"constants must be mlmc.Constants(alpha=, beta=, c1=, v1=, variance=); got {constants!r}")
    if (rmse is None) == (rel_rmse is None) or (constants and rel_rmse):
        raise InputError("give rmse, or else rel_rmse and no constants, since only a pilot can find the value")
    given = _UnitPaths() if sampler is None and constants else require_sampler(sampler)
    grids = _grids(given, refinement, steps)
    first = (
        abilities.regridded(grids[0], alpha=constants.alpha if constants.alpha > 0 else 1.0) if constants else grids[0]
    )
    caps = {"finest_level": finest_level, "max_level": max_level, "max_cost": max_cost}
    settings = checked_settings(
        first, method=method, lam=lam, penalty=penalty, rmse=rmse, rel_rmse=rel_rmse, pilot=pilot, seed=seed, **caps
    )
    unbounded = checked_method(method, lam, penalty).candidates(first)[0]  # A plan tries every level.
    settings = dataclasses.replace(settings, method=unbounded, rivals=())
    if len(grids) > 1 and settings.finest_level is not None:
        raise InputError("finest_level names a level of one grid, so refinement and steps cannot be 'auto' with it")

    is_drawn = not constants or first.cost(0) is None
    machine: dict[str, Any] = {"workers": workers, "executor": executor if is_drawn else None, "progress": progress}
    with running("plan", first, finest_level=settings.deepest, seed=settings.seed, **machine) as session:
        found, ahead = survey(session, dataclasses.replace(settings, looks_ahead=not constants))
        if not constants:
            if found.is_unstable:
                raise InputError(f"no plan can be made. {NEVER_STABLE}")
            first = starting_at(session.sampler, found.first) if found.first else session.sampler
            grids = [first, *(_grids(first, refinement, steps if steps == "auto" else None)[1:] if grids[1:] else ())]
            settings = dataclasses.replace(settings, max_level=settings.max_level - found.first)
        drawn = session.sampler if constants else first
        trial = Pilot(session.run(drawn, stream=_PILOT_STREAM, spent=ahead.spent), settings, found.regular)
        if constants:
            structure, error = Structure(constants), settings.tolerance(0.0)
            if first.cost(0) is None:
                trial.run.draw(SampleRequest(level, MIN_SAMPLES) for level in range(min(settings.max_level, 3) + 1))
        else:
            structure = measured = trial.measure(grids[_THINNING::_THINNING])
            error = trial.rmse(measured)
        settings = dataclasses.replace(settings, rmse=error, rel_rmse=None)
        design = Optimiser(structure, trial.cost, settings).best(grids, error)
        if not constants and design.grid is not first:  # its variances are so far only modelled
            run = session.run(design.grid, stream=_PILOT_STREAM + 1, spent=trial.run.spent)
            trial = Pilot(run, settings, found.regular, measured)
            design = Optimiser(trial.measure([]), trial.cost, settings).best([design.grid], error)
        if not constants:
            design = trial.with_groups(design, error)

    counts, size, variances = design.counts(error), len(design.levels), design.allocation.variances
    planned = Planned(design.terms, variances, design.bias, tuple(counts[size:]), settings.finest_level is None)
    settings = dataclasses.replace(
        settings, samples=tuple(counts[:size]), finest_level=size - 1, max_cost=math.inf, planned=planned
    )
    groups = (
        LevelGroup(term.group.levels, term.coefficients[::-1], n, 0.0, variance, cost)
        for term, n, variance, cost in zip(design.terms, counts, variances, design.unit_costs(), strict=True)
        if term.is_group and n
    )
    chosen: dict[str, Any] = {
        "refinement": design.grid.refinement,
        "steps": abilities.grid_steps(design.grid),
        "q": tuple(design.shares()[:size]),
        "n_total": math.ceil(min(design.total(error), 1e300)),
        "samples": tuple(counts[:size]),
        "theta": tuple(design.terms.theta),
        "weight": tuple(design.terms.weight),
        "groups": tuple(groups),
    }
    return Plan(
        sampler=sampler and design.grid,
        **chosen,
        _design=chosen,
        cost=design.cost(error),
        bias=design.bias,
        std_error=math.sqrt(design.allocation.variance(counts)),
        constants=structure.constants,
        pilot_cost=trial.run.spent,
        seed=settings.seed,
        message=" ".join([*found.notes(), settings.reason]).strip(),
        _settings=settings,
        _costs=design.unit_costs()[:size],
        _workers=workers,
        _executor=executor,
        _is_bound=constants is not None,
    )


def _grids(sampler: Sampler, refinement: Any, steps: Any) -> list[Sampler]:
    """The grids to choose from. The first has the lowest refinement and the fewest steps."""
    if refinement is None and steps is None:
        return [sampler]
    if not isinstance(sampler, abilities.HasGrid):
        raise InputError(
            "refinement and steps can be chosen only for a PathSampler or a NestedSampler; "
            "this sampler's levels are its own, so leave them out"
        )

    def options(name: str, value: Any, own: int, automatic: Any, least: int, most: float) -> list[int]:
        if isinstance(value, str):
            checks.choice(name, value, ["auto"])
            return list(automatic)
        return [own if value is None else checks.whole(name, value, least=least, most=most)]

    return [
        abilities.regridded(sampler, refinement=m, steps=n)
        for m in options("refinement", refinement, sampler.refinement, _REFINEMENTS, 2, 1024)
        for n in options("steps", steps, sampler.steps, (sampler.steps * k for k in _MULTIPLES), 1, 2**30)
    ]


class _UnitPaths(Sampler):
    """Stands for paths that are not written yet."""

    steps: int = 1

    def cost(self, level: int, *, coupled: bool = True) -> float:
        return (1 + (coupled and level > 0) / self.refinement) / abilities.step_size(self, level)

    def chunk_size(self, level: int, cost: float | None) -> int:
        return 1

    def draw(self, chunk: Chunk) -> Batch:
        raise NotImplementedError("there is nothing to draw")
