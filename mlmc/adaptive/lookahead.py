"""Looking ahead: a few samples on the levels beyond the finest show where the rates of convergence begin to hold.

First levels that explode are left out, and the run must go past any level that misleads. See `regularity.py`.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Survey, Window
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.estimators.regularity import Sizes
from mlmc.execution.run import SampleRequest
from mlmc.samplers.contract import NotFinite

GLANCE, CHECK = 32, 128  # the samples of a level that is looked at, and of one that must be shown to be stable
_SHARE = 0.04  # of the run's cost goes to looking ahead, or the sampler's `quick_cost` if that is more
_SEARCH = 10  # the search for a stable level may cost this many pilots, or quick costs


class LookAhead:
    def __init__(self, window: Window, settings: Settings) -> None:
        self._window, self._run, self._settings = window, window.run, settings
        self._run.survives_faults, self._deepest = True, settings.max_level
        self._unstable, self._has_given_up = 0, False  # the last level that is known to be unstable
        self._fault: NotFinite | None = None
        self._is_declared = self._run.sampler.cost(0) is not None
        self._spent = 0.0  # when it last looked

    def step(self, forecast: float) -> bool:
        """Look again, if the run has grown, and say whether that outdates its goal. `forecast` is its whole cost."""
        window, run = self._window, self._run
        if run.spent < 2 * self._spent and window.finest <= (window.survey.depth or 0):
            return False
        before, spent = window.survey, run.spent
        allowance = max(min(_SHARE * forecast, spent), run.sampler.quick_cost)
        left, one_level = self._settings.cap - run.spent, GLANCE * self._cost(min(window.finest + 1, self._deepest))
        while self._glance(min(allowance, max(left / 10, min(one_level, left / 2)))):
            pass
        sizes = self._sizes(window.first)
        negligible = self._negligible(sizes)
        if not self._has_given_up and (unstable := sizes.last_unstable(negligible)) is not None:
            self._unstable = unstable
            self._find_stable_levels()
            return True
        rise = sizes.last_rise(run.sampler.refinement, negligible)
        window.survey = dataclasses.replace(before, rise=rise, depth=window.first + len(sizes.square) - 1)
        self._spent = run.spent
        return rise != before.rise or (run.spent > spent and self._settings.cap < math.inf)

    def after(self, fault: NotFinite) -> None:
        """Leave out a level that gave NaN or overflowed, or raise its error if the finer levels are no better."""
        self._note(fault)
        self._find_stable_levels()

    def _note(self, fault: NotFinite) -> None:
        self._fault, self._unstable = self._fault or fault, max(fault.level, self._unstable)

    def _find_stable_levels(self) -> None:
        """Go on until two levels in a row pass, and then start from the level that makes the run cheapest."""
        window, run, self._spent = self._window, self._run, 0.0
        pilot = sum(self._settings.pilot_on(k, run.sampler.refinement) * self._cost(k) for k in range(3))
        limit = min(_SEARCH * max(pilot, run.sampler.quick_cost), self._settings.cap / 4) / CHECK
        while True:
            start = self._unstable + 1
            levels = (start, start + 1)
            if start + 2 > self._deepest or sum(map(self._cost, levels)) > limit:
                break
            try:
                run.draw(self._requests(levels, CHECK))
            except NotFinite as fault:
                self._note(fault)
                continue
            sizes = self._sizes(start)
            if (unstable := sizes.last_unstable(self._negligible(sizes), len(levels))) is None:
                window.survey = Survey(first=self._cheapest_first(sizes, start))
                window.finest = max(window.finest, window.survey.least_finest)
                self._fault = None
                return
            self._unstable = unstable
        if self._fault:
            raise self._fault
        # A value whose own variance vanishes with the step has corrections that stay as large, and yet converge.
        sizes = self._sizes(window.first)
        squares, stays_large = sizes.square[1:].sum(axis=1), (sizes.variance[-1] > sizes.variance_fine[-1] / 4).any()
        is_converging = stays_large and squares[-1] <= squares.max() / 16
        window.survey = dataclasses.replace(window.survey, is_unstable=not is_converging)
        self._has_given_up = True

    def _cheapest_first(self, sizes: Sizes, start: int) -> int:
        """By Σ √(variance · cost), for the output that varies most. The value's own variance is pooled over levels."""
        output = int(sizes.variance_fine.sum(axis=0).argmax())
        levels = range(start, min(start + len(sizes.variance), self._deepest - 1))
        deviation = math.sqrt(np.median(sizes.variance_fine[:, output]))
        efforts = [math.sqrt(sizes.variance[k - start, output] * self._cost(k)) for k in levels]
        alone = {k: self._run.cost(k, coupled=False) or math.inf for k in levels}
        return min(levels, key=lambda k: deviation * math.sqrt(alone[k]) + sum(efforts[k + 1 - start :]))

    def _glance(self, allowance: float) -> bool:
        """Open the further levels for which the allowance pays. Say whether it may pay for more.

        A level that raises an error ends the look, but not the run, which may never need it.
        """
        run, last, levels = self._run, self._last_seen(self._window.first), []
        for level in range(self._window.finest + 1, self._deepest + 1):
            allowance -= GLANCE * self._cost(level) + run.opening_cost([level])
            if allowance < 0:
                break
            levels += [level] * (level > last)
        if not run.sampler.quick_cost:  # its costs are only guessed
            levels = levels[:1]
        try:
            run.draw(self._requests(levels, GLANCE))
        except NotFinite:
            raise
        except InputError:
            self._deepest = levels[0] - 1
        return bool(levels) and not run.sampler.quick_cost

    def _requests(self, levels: Sequence[int], samples: int) -> list[SampleRequest]:
        return [SampleRequest(level, samples - self._run.count(level)) for level in levels]

    def _cost(self, level: int) -> float:
        """The cost of one draw. If it is not declared, it is taken to grow as it last did, and at least by M."""
        if self._is_declared:
            return self._run.cost(level) or 0.0
        cost, growth = 0.0, 1.0
        for index in range(level + 1):
            seen, before = self._run.cost(index), cost
            cost = max(seen or cost * growth, cost * self._run.sampler.refinement)
            growth = cost / before if before else 1.0
        return cost or 1.0

    def _last_seen(self, start: int) -> int:
        unseen = (level for level in range(start, self._deepest + 1) if self._run.count(level) < 2)
        return max(next(unseen, self._deepest + 1) - 1, start)

    def _sizes(self, start: int) -> Sizes:
        drawn = self._run.moments[start : self._last_seen(start) + 1]
        if start == self._window.first and start:
            drawn[0] = drawn[0].without_coarse
        return Sizes([level.coupled for level in drawn], start, start > self._window.first)

    def _negligible(self, sizes: Sizes) -> Floats:
        """For each output, a size of correction that cannot matter: a quarter of the error, or mere rounding."""
        values, unit = sizes.mean_fine[-1], self._run.unit(len(sizes.mean_fine[-1]))
        errors = np.array([self._settings.tolerance(value) for value in values * unit]) / unit
        floor: Floats = np.maximum(errors / 4, sizes.rounding)
        return floor
