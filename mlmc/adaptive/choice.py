"""The method "auto": a short run predicts the time that each method would take, and the quickest carries on.

Time is the sampler's cost times a fixed factor. No clock is read, so a seed repeats the choice.
"""

import contextlib
import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from mlmc.adaptive.driver import drive
from mlmc.adaptive.quantity import mean
from mlmc.adaptive.settings import Settings
from mlmc.adaptive.window import Window
from mlmc.checkpoint.session import Session
from mlmc.estimators.allocation import Allocation
from mlmc.estimators.bias import Expansion
from mlmc.estimators.methods import Method
from mlmc.estimators.rates import fitted_rate
from mlmc.estimators.statistics import Statistics, varying
from mlmc.execution.run import SampleRequest
from mlmc.samplers.contract import NotFinite

_LOOSER, _PILOT_CAP = 16, 10  # The pilot asks for so many times the error, and stops at so many quick costs.
_CLEAR_GAIN = 0.8  # A rival must promise at most this part of the first method's time.
_TRIAL_STREAM, _TRIAL_POINTS, _TRIAL_LEVELS, _TRIAL_SHARE = 1, 128, 5, 0.05
_SOBOL_TIME = 2.5  # of a step, over one on random points. It is up to 5, but a short trial understates the gain
_GROUP_GAIN, _GROUP_OVERHEAD = 0.75, 800  # Groups usually take this part of the time, and quick costs to be chosen.


def chosen(session: Session, window: Window, settings: Settings) -> tuple[Window, Settings]:
    """The run to carry on, and its settings. `window` is that of the first method. It has a survey, but no samples."""
    trials: dict[Method, Window] = {}
    times, first, onward = {}, settings.method, Window(window.run, window.survey)
    if not window.survey.is_unstable:
        window.run.survives_faults = True
        with contextlib.suppress(NotFinite):  # The run itself will deal with such a level.
            times = _times(session, window, settings, trials)
    if not 0 < times.get(first, 0.0) < math.inf:
        return onward, _with(settings, first, f"auto chose {first.name}, since it could not predict the others.")
    best = min(times, key=lambda method: times[method] * (_CLEAR_GAIN if method is first else 1))
    others = {method.name: time / times[best] for method, time in times.items() if method is not best}
    ratios = ", ".join(f"{name} {float(f'{ratio:.2g}'):g}" for name, ratio in others.items() if ratio < math.inf)
    why = f"auto chose {best.name}." + f" The others were predicted to take so many times as long: {ratios}." * bool(
        ratios
    )
    settings = _with(settings, best, why)
    return (trials[best], dataclasses.replace(settings, looks_ahead=False)) if best in trials else (onward, settings)


def _times(session: Session, window: Window, settings: Settings, trials: dict[Method, Window]) -> dict[Method, float]:
    """In units of cost. A method that needs samples of its own leaves them in `trials`."""
    sampler, run, quick = window.sampler, window.run, window.sampler.quick_cost
    levels = range(min(settings.deepest + 1 - window.first, 3))
    least = sum(settings.pilot_on(k, sampler.refinement) * (window.cost(k) or math.inf) for k in levels)
    if settings.cap < 8 * least < math.inf:
        return {}
    allowed = min(settings.cap / 4, window.opening_cost(levels) + max(_PILOT_CAP * quick, 2 * least))
    short = dataclasses.replace(
        settings,
        rmse=settings.rmse and _LOOSER * settings.rmse,
        rel_rmse=settings.rel_rmse and min(_LOOSER * settings.rel_rmse, 0.5),
        max_cost=run.spent + allowed,
        looks_ahead=False,
    )
    leading = drive(window, mean, short)[0].leading
    error = settings.tolerance(leading.quantity.value) / leading.quantity.scale
    forecast = _Forecast(window, leading.levels, settings, error)
    times = {settings.method: (baseline := forecast.cost(settings.method))}
    for method in settings.rivals if 0 < baseline < math.inf else ():
        if method.copies > 1:
            trial = session.run(method.prepared(session.sampler), stream=_TRIAL_STREAM, spent=run.spent)
            trials[method], allowance = Window(trial, window.survey), _TRIAL_SHARE * min(baseline, settings.cap)
            times[method] = _SOBOL_TIME * forecast.on_points(method, trials[method], leading.quantity.column, allowance)
            run.charge(trial.spent - run.spent)
        elif method.draws_groups(sampler):
            times[method] = _GROUP_GAIN * (baseline + _GROUP_OVERHEAD * quick)
        else:
            times[method] = forecast.cost(method.searching())
    return times


def _with(settings: Settings, method: Method, reason: str) -> Settings:
    is_searching = settings.safeguards and settings.finest_level is None
    return dataclasses.replace(settings, method=method.searching() if is_searching else method, reason=reason)


class _Forecast:
    """The levels that a pilot has measured, continued by power laws as far as the target needs."""

    def __init__(self, window: Window, levels: Sequence[Statistics], settings: Settings, error: float) -> None:
        self._window, self._sampler, self._levels, self._settings = window, window.sampler, list(levels), settings
        self._limit = math.sqrt(settings.bias_share) * error
        self._variance = error * error * (1 if settings.finest_level is not None else 1 - settings.bias_share / 2)

    def cost(self, method: Method) -> float:
        if not (self._variance and (levels := self._needed(method))):
            return math.inf
        return Allocation(levels, method.terms(levels, self._sampler.decay)).effort() / self._variance

    def on_points(self, method: Method, trial: Window, column: int, allowance: float) -> float:
        """The cost with Sobol points. A trial of n points that divides a variance by n^g is taken to go on so."""
        levels, copies = self._needed(method), method.copies
        spent = np.cumsum([_TRIAL_POINTS * copies * level.cost for level in levels[:_TRIAL_LEVELS]])
        if not (size := int((spent <= allowance).sum())):
            return math.inf
        trial.finest = trial.first + size - 1
        trial.draw(SampleRequest(level, _TRIAL_POINTS - trial.count(level)) for level in range(size))
        seen = method.statistics(trial, column, guarded=False)
        gains = [math.log(max(s.seen_var_d / s.var_d, 1.0), s.n) if s.var_d else 0.0 for s in seen]
        gains += [gains[-1] * (size > 1) * 0.9**k for k in range(1, len(levels) + 1 - size)]
        rate = 1 + np.array(gains)
        variance, cost = np.array([(level.var_d / copies, level.cost * copies) for level in levels]).T
        # Each row has the cheapest counts for one value of the Lagrange multiplier.
        multipliers = np.geomspace(1, 1e24, 400)[:, None] * cost[0] / variance.max()
        points = np.maximum((multipliers * rate * variance / cost) ** (1 / (rate + 1)), 2.0)
        return float(np.where((variance * points**-rate).sum(axis=1) <= self._variance, points @ cost, np.inf).min())

    def _needed(self, method: Method) -> list[Statistics]:
        """The levels up to the first whose bias is within its limit, or none if there is no such level."""
        levels, sampler, regular = list(self._levels), self._sampler, self._window.survey.regular
        if self._settings.finest_level is not None:
            return levels
        variances = varying(levels)
        if len(levels) < regular.level + 3 or not variances:
            return []
        m, regular = float(sampler.refinement), regular._replace(is_smooth=method.is_extrapolated)
        expansion, fall = Expansion(levels, int(m), sampler.alpha, regular), m ** -fitted_rate(variances, int(m))
        growth = max(levels[-1].cost / levels[-2].cost, m)
        while self._window.first + len(levels) <= self._settings.max_level:
            blend, last = method.blend(len(levels), sampler.decay), levels[-1]
            bias = expansion.bias([m**-k for k in range(len(levels) - len(blend), len(levels))], blend)
            if math.hypot(bias.mean, bias.uncertainty) <= self._limit:
                break
            finer = dataclasses.replace(last, cost=growth * last.cost, cost_fine=growth * last.cost_fine)
            var_d = fall * last.var_d
            levels.append(dataclasses.replace(finer, var_d=var_d, cov_dc=-var_d / 2, var_c=last.var_fine))
        return levels
