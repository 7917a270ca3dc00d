"""Groups of levels: the best linear unbiased estimator across the size of the pilot and the strength λ."""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import mlmc
from benchmarks.sweep import SETTINGS
from mlmc.estimators.blue import Design
from mlmc.estimators.methods import BLUE, checked_method
from mlmc.execution.run import SampleRequest
from mlmc.samplers.groups import Group
from mlmc.studies.pilots import pilot_study
from mlmc.studies.repeats import ratio_and_error, seeds

from . import style
from .store import Data, Job, Rows
from .trials import runner_for, weighed

_LAMS = (0, 1, 3, 10, 30, 100)  # 10 is the default
_ERRORS = {"barrier-bond": 0.1, "bond-var": 1e-4}  # of the whole runs: on the price, and on the tail's probability
_BEST_REFINEMENT = "WMLMC at its best refinement"


def jobs(seed: int, quick: bool) -> list[Job]:
    return [functools.partial(_measure, problem, seed, quick) for problem in SETTINGS]


def _measure(name: str, seed: int, quick: bool) -> dict[str, Rows]:
    sampler, level, sizes = weighed(mlmc.problems.get(name)), SETTINGS[name]["finest_level"], SETTINGS[name]["pilots"]
    methods = [checked_method("wmlmc"), *(checked_method("blue", lam) for lam in (_LAMS[::3] if quick else _LAMS))]
    with runner_for(sampler, level, seed) as session:
        fitted = pilot_study(session, sampler, methods, sizes=sizes, repeats=3 if quick else 200, finest_level=level)
        refined = _best_refinement(session.run(sampler, stream=10**6), level, 10**4 if quick else 10**6)
    found = [("pilots", row.method, row.lam, row.pilot, *row.figure("relative_cost")) for row in fitted]
    found.append(("pilots", _BEST_REFINEMENT, None, None, refined, 0.0))

    options = {"rmse": _ERRORS[name] * (3 if quick else 1), "finest_level": level, "workers": 1}
    for pilot in sizes:
        costs = {
            method: [mlmc.estimate(sampler, method=method, pilot=pilot, seed=s, **options).cost for s in run_seeds]
            for run_seeds in [seeds(seed, 2 if quick else 12)]
            for method in methods
        }
        found += [("runs", m.name, m.lam, pilot, *ratio_and_error(costs[m], costs[methods[0]])) for m in methods]
    columns = ("problem", "finest_level", "study", "method", "lam", "pilot", "relative_cost", "relative_cost_error")
    return {"groups": Rows(dict(zip(columns, (name, level, *row), strict=True)) for row in found)}


def _best_refinement(run: Any, level: int, n: int) -> float:
    """The cost of pairs k levels apart, for the best k, over that of neighbouring pairs. Both have exact weights."""
    run.draw(SampleRequest(k, n // 10) for k in range(level + 1))
    run.draw([SampleRequest.of_group(Group(tuple(range(level + 1)), is_pilot=True), n)])
    levels: Any = BLUE.statistics(run, 0, guarded=True)

    def effort(apart: int) -> float:
        chain = range(level % apart, level + 1, apart)
        design, shares = Design(levels.pilot.covariance, levels.costs, [*zip(chain), *itertools.pairwise(chain)]), None
        for _ in range(20):
            shares, least = design.best_shares(shares)
        return least

    return min(map(effort, range(1, level + 1))) / effort(1)


def exhibits(data: Data) -> Iterator[tuple[str, Any]]:
    figure, axes = style.page(2, 2)
    studies = {"pilots": "coefficients from the pilot alone", "runs": "whole runs"}
    caption = (
        "Cost of the best linear unbiased estimator, relative to weighted MLMC (WMLMC). λ is the strength of the "
        "regularisation, and 10 is the default. Left: at equal variance, with the best counts, and relative to exact "
        f"weights. Right: to the same error, with all pilots counted. {style.BARS}"
    )
    for line, problem in zip(axes, SETTINGS, strict=True):
        own = data["groups"].where(problem=problem)
        grouped, refined = own.where(method="blue"), own.one(method=_BEST_REFINEMENT)["relative_cost"]
        lams, sizes = grouped.distinct("lam"), grouped.distinct("pilot")
        for ax, (study, title) in zip(line, studies.items(), strict=True):
            for series, (size, word) in enumerate(zip(sizes, ("smallest", "middle", "largest"), strict=True)):
                rows = grouped.where(study=study, pilot=size)
                style.curve(ax, range(len(lams)), rows, "relative_cost", series, f"{word} pilot")
            style.rule(ax, 1.0, "--", "WMLMC")
            style.rule(ax, refined, ":", _BEST_REFINEMENT)
            ax.set_xticks(range(len(lams)), [f"{lam:g}" for lam in lams])
            ax.set(xlabel="λ", ylabel="cost, relative to WMLMC")
            style.title(ax, f"{problem}: {title}")
            style.logarithmic(ax)
        caption += f" On {problem} the finest level is {own[0]['finest_level']}, and the pilots have "
        caption += "{:,}, {:,} and {:,} samples.".format(*sizes)
    yield "groups", style.finished(figure, caption)
