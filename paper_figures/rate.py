"""Claim 2: whether the cost stays O(ε⁻²) on a smooth problem, the European call with Milstein's scheme."""

import functools
from collections.abc import Iterator
from typing import Any

import mlmc
from mlmc.estimators.methods import checked_method
from mlmc.studies.repeats import mean_and_error, seeds

from . import style
from .store import Data, Job, Rows

_ERRORS = (0.04, 0.02, 0.01, 0.005, 0.0025)
_METHODS = {
    "MLMC": checked_method("mlmc"),
    "WMLMC": checked_method("wmlmc"),
    "auto": checked_method("rwmlmc", "auto"),
    "λ = 0.03": checked_method("rwmlmc", 0.03),
    "λ = 0.1": checked_method("rwmlmc", 0.1),
}


def jobs(seed: int, quick: bool) -> list[Job]:
    return [functools.partial(_measure, name, seed, quick) for name in _METHODS]


def _measure(name: str, seed: int, quick: bool) -> dict[str, Rows]:
    call, method, rows = mlmc.problems.get("european", scheme="milstein"), _METHODS[name], Rows()
    for rmse in _ERRORS[: 2 if quick else None]:
        options = {"rmse": rmse, "method": method.name, "lam": method.lam, "workers": 1}
        costs = [rmse**2 * mlmc.estimate(call, seed=s, **options).cost for s in seeds(seed, 2 if quick else 6)]
        mean, error = mean_and_error(costs)
        rows.append({"method": name, "rmse": rmse, "repeats": len(costs), "scaled": mean, "scaled_error": error})
    return {"rate": rows}


def exhibits(data: Data) -> Iterator[tuple[str, Any]]:
    rows, (figure, axes) = data["rate"], style.page(1, 2, height=2.2)
    errors = rows.distinct("rmse")
    for ax, shown, title in zip(axes.flat, (5, 3), ("All five methods", "The three cheapest, enlarged"), strict=True):
        for series, name in enumerate(list(_METHODS)[:shown]):
            label = "automatic λ" if name == "auto" else name
            style.curve(ax, range(len(errors)), rows.where(method=name), "scaled", series, label)
        ax.set(xlabel="target root-mean-square error ε", ylabel="ε² × cost, in time steps")
        ax.set_xticks(range(len(errors)), [f"{error:g}" for error in errors])
        style.title(ax, title)
        style.logarithmic(ax)
    caption = "Cost on the European call with Milstein's scheme. A level line means that the cost grows as 1/ε²."
    yield "rate", style.finished(figure, f"{caption} {style.BARS}")
    lines = [[name, *(style.with_error(row, "scaled", 0) for row in rows.where(method=name))] for name in _METHODS]
    yield "rate", style.Table(["Method", *(f"ε = {error:g}" for error in errors)], lines)
