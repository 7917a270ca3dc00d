"""Claim 1: how far θ moves with η, σ and ρ, at the exact moments of the two bond problems."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

import mlmc
from benchmarks.sweep import LAMS, SETTINGS
from mlmc.estimators.weights import Pair, recursion
from mlmc.studies.pilots import Truth, draw_pilots
from mlmc.studies.repeats import mean_and_error

from . import style
from .store import Data, Job, Rows
from .trials import runner_for, weighed

_INPUTS = {
    "cost": ("root of the cost, η", 2),
    "sigma_fine": ("fine deviation σ", 1),
    "sigma_coarse": ("coarse deviation σ", 1),
    "rho": ("correlation ρ", 1),
}
_STEP, _TOP = 1e-6, 3


def jobs(seed: int, quick: bool) -> list[Job]:
    return [functools.partial(_measure, problem, seed, quick) for problem in SETTINGS]


def slopes(pairs: list[Pair], name: str, lam: float, penalty: str) -> tuple[float, float]:
    """|∂θ_l/∂ log x_l| and θ_l, as means over the `_TOP` finest levels, with no choice to drop the coarse path."""

    def theta(level: int, factor: float) -> float:
        moved = [pair._replace(cost_fine=np.inf) for pair in pairs]
        moved[level] = moved[level]._replace(**{name: getattr(pairs[level], name) * factor ** _INPUTS[name][1]})
        return float(recursion(moved, [lam] * len(pairs), penalty).theta[level])

    levels = range(len(pairs))[-_TOP:]
    changes = [abs(theta(level, 1 + _STEP) - theta(level, 1 - _STEP)) / (2 * _STEP) for level in levels]
    return float(np.mean(changes)), float(np.mean([theta(level, 1.0) for level in levels]))


def _measure(problem: str, seed: int, quick: bool) -> dict[str, Rows]:
    sampler, finest = weighed(mlmc.problems.get(problem)), SETTINGS[problem]["finest_level"]
    size = SETTINGS[problem]["pilots"][-1] * (2 if quick else 100)
    with runner_for(sampler, finest, seed) as session:
        batches = draw_pilots(session, sampler, range(2 if quick else 8), size=size, finest_level=finest)
    moments, rows = [[level.pair() for level in Truth([batch]).levels] for batch in batches], Rows()
    for penalty, lams in LAMS.items():
        for lam in (0.0,) * (penalty != "printed") + tuple(lam for lam in lams if lam != "auto"):
            for name in _INPUTS:
                slope, theta = np.array([slopes(pairs, name, lam, penalty) for pairs in moments]).T
                row = {"problem": problem, "penalty": penalty, "lam": lam, "input": name, "theta": float(theta.mean())}
                rows.append(row | dict(zip(("slope", "slope_error"), mean_and_error(slope), strict=True)))
    return {"sensitivity": rows}


def exhibits(data: Data) -> Iterator[tuple[str, Any]]:
    rows, (figure, axes) = data["sensitivity"], style.page(2, len(LAMS))
    for line, problem in zip(axes, SETTINGS, strict=True):
        for ax, penalty in zip(line, LAMS, strict=True):
            for series, (name, (symbol, _)) in enumerate(_INPUTS.items()):
                own = rows.where(problem=problem, penalty=penalty, input=name)
                style.curve(ax, range(len(own)), own, "slope", series, symbol)
            ax.plot(own.column("theta"), "k+", markersize=6, label="θ itself")
            ax.set_xticks(range(len(own)), [f"{lam:g}" for lam in own.column("lam")])
            ax.set_xlabel(f"λ, penalty “{penalty}”")
            ax.sharey(line[0])
            style.title(ax, problem)
        line[0].set_ylabel("sensitivity of the weight θ")
    caption = (
        f"The sensitivity |∂θ / ∂ log x| to each input x, at exact moments, averaged over the {_TOP} finest levels. "
        "θ is proportional to the fine standard deviation, so its sensitivity to that is θ itself."
    )
    yield "sensitivity", style.finished(figure, f"{caption} {style.BARS}")
