"""The pilot that measures a sampler's structure. It grows with the plan, so that it stays a small part of it."""

import dataclasses
import math
from collections.abc import Sequence

from mlmc.adaptive.driver import drive
from mlmc.adaptive.outputs import ONE_OUTPUT
from mlmc.adaptive.quantity import mean
from mlmc.adaptive.report import NOTHING_SEEN, coupling_fault
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Window
from mlmc.base.errors import InputError, SamplerError
from mlmc.estimators.bias import Regular
from mlmc.estimators.grouped import GroupedLevels, seen_groups
from mlmc.estimators.methods import MLMC
from mlmc.estimators.rates import fitted_rate
from mlmc.estimators.statistics import Statistics, level_statistics, varying
from mlmc.estimators.terms import Terms
from mlmc.execution.run import Run, SampleRequest
from mlmc.planning.optimiser import Design, Optimiser
from mlmc.planning.structure import Constants, FittedBias, MeasuredStructure, step_gap
from mlmc.samplers.abilities import step_size
from mlmc.samplers.contract import Sampler

_SHARE = 0.08  # of the plan's cost, split evenly over the levels
_MAX_CHUNKS = 8  # on one level, however large the plan
_MIN_COUNT = 128  # samples that are worth opening a level for
_PRECISE = 200  # samples per unit of kurtosis, or of (deviation/mean)², that fix a variance or a mean to 7%
_GROWTH, _ROUNDS = 8, 12


class Pilot:
    def __init__(self, run: Run, settings: Settings, regular: Regular, known: MeasuredStructure | None = None) -> None:
        """With `known`, from another grid, the bias is taken from there and only the variances are measured."""
        self.run, self._settings, self._known = run, settings, known
        self._sampler, self._regular = run.sampler, regular._replace(is_smooth=settings.method.is_extrapolated)
        self._least_allowance = 0.0

    def measure(self, others: Sequence[Sampler]) -> MeasuredStructure:
        """The plan may be on one of the `others` grids, if that is cheaper."""
        self._start()
        self._least_allowance = self.run.moments[-1].spent  # even for a tiny plan, each level may cost this
        for _ in range(_ROUNDS):
            if not (orders := self._orders(others)):
                break
            self.run.draw(orders)
        return self._structure()

    def with_groups(self, design: Design, rmse: float) -> Design:
        """The design with other groups than pairs, if the method can use them and they are cheaper."""
        method, levels = self._settings.method, GroupedLevels(design.levels)
        if not (wanted := method.group_pilot(levels, self._sampler, design.cost(rmse))):
            return design
        self.run.draw([SampleRequest.of_group(*wanted)])
        levels = GroupedLevels(design.levels, seen_groups(self.run, 0))
        terms = Terms(method.terms(levels))
        grouped = design._replace(terms=terms, allocation=method.allocation(levels, terms))
        return min(design, grouped, key=lambda each: each.cost(rmse))

    def rmse(self, structure: MeasuredStructure) -> float:
        """The error asked for. A relative one is taken of the pilot's value."""
        levels = structure.levels
        value = sum(level.mean_d for level in levels)
        if self._settings.rel_rmse and abs(value) < 3 * math.sqrt(sum(s.var_d / s.n for s in levels)):
            raise InputError("the pilot cannot tell the value from zero; give rmse in place of rel_rmse")
        return self._settings.tolerance(value)

    def cost(self, grid: Sampler, level: int, coupled: bool) -> float:
        """Declared, or seen, or else growing as it did last."""
        if cost := grid.cost(level, coupled=coupled) or self.run.cost(level, coupled):
            return cost
        seen = [self.run.cost(index) or 1.0 for index in range(len(self.run.moments))][-3:]
        growth = (seen[-1] / seen[0]) ** (1 / max(len(seen) - 1, 1))
        return float(seen[-1] * max(growth, 1.0) ** (level + 1 - len(self.run.moments)))

    def _start(self) -> None:
        """A short run of the driver, which brings its guards against rare events."""
        asked = self._settings
        settings = dataclasses.replace(
            asked,
            method=MLMC,
            rmse=asked.rmse and 1e300,
            rel_rmse=asked.rel_rmse and 0.1,
            finest_level=min(1 if self._known else self._regular.level + 2, asked.deepest),
            max_cost=math.inf,
        )
        state, _ = drive(Window(self.run), mean, settings)
        if self.run.unit(1)[0] != 1:
            raise InputError("a plan's variances would leave the range of floats; rescale the output to nearer 1")
        if len(state.outputs) > 1:
            raise InputError(ONE_OUTPUT.format(caller="plan", outputs=len(state.outputs)))
        if state.leading.is_constant and state.leading.quantity.value == 0:
            raise InputError(f"no plan can be made. {NOTHING_SEEN.format(n=state.leading.levels[0].n)}")
        if asked.finest_level is None and asked.deepest < 2:
            raise InputError("the bias cannot be measured on fewer than three levels; give finest_level, or constants")

    def _orders(self, others: Sequence[Sampler]) -> list[SampleRequest]:
        structure, settings, sampler = self._structure(), self._settings, self._sampler
        optimiser, rmse = Optimiser(structure, self.cost, settings), self.rmse(structure)
        design = optimiser.cheapest([sampler], rmse)
        costs = [found.cost(rmse) for found in (design, optimiser.cheapest(others, rmse)) if found]
        size = len(design.terms.theta) if design else settings.max_level + 1
        size += settings.method.is_extrapolated and settings.finest_level is None and size <= settings.max_level
        size = max(size, min(len(structure.levels), 3))  # the bias rests on these, even if the run leaves them out
        allowance = _SHARE * min([*costs, settings.max_cost]) / size
        allowance = max(allowance, self._least_allowance)
        orders = []
        for level in range(min(size, len(structure.levels) + 2)):
            cost = self.cost(sampler, level, True)
            affordable = int(min(allowance / cost, _MAX_CHUNKS * sampler.chunk_size(level, cost)))
            if level < len(structure.levels):
                have = structure.levels[level].n
                wanted = min(affordable, int(self._needed(level, structure.levels[level])), _GROWTH * have)
                orders += [SampleRequest(level, wanted - have)] * (wanted > 1.3 * have)
            elif affordable >= _MIN_COUNT and _MIN_COUNT * cost <= _MAX_CHUNKS * self._chunk_cost():
                orders.append(SampleRequest(level, min(affordable, settings.pilot_on(level, sampler.refinement))))
            else:
                break
        return orders

    def _chunk_cost(self) -> float:
        """A measure of a moment's work, in the sampler's own unit."""
        costs = [self.cost(self._sampler, level, True) for level in range(min(len(self.run.moments), 6))]
        return max(cost * self._sampler.chunk_size(level, cost) for level, cost in enumerate(costs))

    def _needed(self, level: int, statistics: Statistics) -> float:
        kurtosis = self.run.moments[level].coupled.describe(1.0)[2] or 1e6
        needs_mean = level and self._settings.finest_level is None and not self._known
        unclear = statistics.var_d / max(statistics.mean_d**2, 1e-300) if needs_mean else 0.0
        return min(_PRECISE * max(2 * kurtosis, 2 * statistics.kurtosis, unclear), 1e18)

    def _structure(self) -> MeasuredStructure:
        sampler, levels = self._sampler, _steadied(level_statistics(self.run))
        if fault := coupling_fault(levels):
            raise SamplerError(f"no plan can be made. {fault}")
        if self._known:
            return dataclasses.replace(self._known, grid=sampler, levels=levels)
        last, fitted = len(levels) - 1, FittedBias(sampler, levels, self._regular)
        variances = varying(levels)
        anchor = max(variances, default=last)
        beta = sampler.beta or fitted_rate(variances, sampler.refinement)
        h = step_size(sampler, last)
        constants = Constants(
            alpha=fitted.alpha,
            beta=beta,
            c1=min(fitted.at(h), 1e300) / h**fitted.alpha,
            v1=levels[anchor].var_d / step_gap(sampler, anchor, beta) if last else 0.0,
            variance=levels[last].var_fine,
        )
        return MeasuredStructure(constants, fitted, sampler, levels)


def _steadied(levels: Sequence[Statistics]) -> list[Statistics]:
    """The fine value's variance changes little on the deep levels, so one with few samples borrows from those below."""
    steadied = list(levels)
    for index, level in enumerate(levels):
        if index > 2 and level.n_fine < _PRECISE * level.kurtosis:
            near = levels[index - 2 : index + 1]
            pooled = sum(s.n_fine * s.var_fine for s in near) / sum(s.n_fine for s in near)
            steadied[index] = dataclasses.replace(level, var_fine=pooled)
    return steadied
