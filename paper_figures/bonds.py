"""The paper's two problems, across λ: claims 3 and 4, and the spread of θ."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from benchmarks.sweep import LAMS, SETTINGS, sweep
from mlmc.studies.comparison import CSV_COLUMNS, csv_rows
from mlmc.studies.pilots import BEST_START, EXACT_WEIGHTS

from . import style
from .store import Data, Job, Rows

_BASELINES = {"mc": ("plain Monte Carlo", ":"), "mlmc": ("MLMC", "--"), BEST_START: ("MLMC, best first level", "-")}
_PLANNED = {
    "planned_cost": ("Fixed variance", "cost, relative to the least"),
    "planned_variance": ("Fixed variance", "variance, relative to the target"),
    "budget_variance": ("Fixed budget", "variance, relative to the least"),
}
_SAFEGUARDS = {False: "no safeguards", True: "with safeguards"}
_LAMBDA = f"λ is the strength of the penalty on the weights; “none” is WMLMC. {style.BARS}"


def jobs(seed: int, quick: bool) -> list[Job]:
    return [functools.partial(_measure, problem, seed, quick) for problem in reversed(SETTINGS)]


def _measure(problem: str, seed: int, quick: bool) -> dict[str, Rows]:
    rows = Rows(csv_rows(sweep(problem, seed=seed, quick=quick, workers=1)))
    names = ("problem", "method", "lam", "penalty", "pilot", "guarded")
    theta = Rows(
        {name: row[name] for name in names} | {"level": level, "low": low, "median": median, "high": high}
        for row in rows.where(study="pilots")
        if row["method"] in ("wmlmc", EXACT_WEIGHTS) or row["penalty"] == "weight"
        for level, (low, median, high) in enumerate(zip(row["theta_low"], row["theta"], row["theta_high"], strict=True))
    )
    return {"bonds": Rows({name: row.get(name) for name in CSV_COLUMNS} for row in rows), "theta": theta}


def exhibits(data: Data) -> Iterator[tuple[str, Any]]:
    rows = data["bonds"]
    for problem in SETTINGS:
        pilots = rows.where(problem=problem, study="pilots")
        yield f"{problem}-weights", _weights(pilots)
        yield f"{problem}-counts", _counts(pilots)
        yield problem, _table(pilots)
    yield "whole-runs", _whole_runs(rows)
    yield "theta", _theta(data["theta"])


def _across_lam(ax: Any, rows: Rows, penalty: str, figure: str, series: int, label: str) -> None:
    """λ = 0 is WMLMC, and "auto" stands apart on the right. Under "printed", λ = 0 would be θ = 0."""
    chosen = rows.where(penalty=penalty)
    fixed = Rows(rows.where(method="wmlmc") + [row for row in chosen if row["lam"] != "auto"])
    ticks, start = ["none", *(f"{lam:g}" for lam in fixed.column("lam")[1:])], int(penalty == "printed")
    style.curve(ax, range(start, len(fixed)), Rows(fixed[start:]), figure, series, label)
    if start:
        style.curve(ax, [0], Rows(fixed[:1]), figure, series)
    if automatic := chosen.where(lam="auto"):
        style.curve(ax, [len(fixed)], automatic, figure, series)
        ticks.append("auto")
    if len(ticks) >= len(ax.get_xticks()) or not ax.get_xlabel():
        ax.set_xticks(range(len(ticks)), ticks)
    ax.set_xlabel(f"λ, penalty “{penalty}”")


def _by_size(ax: Any, rows: Rows, penalty: str, figure: str) -> None:
    for series, size in enumerate(rows.distinct("pilot")):
        _across_lam(ax, rows.where(pilot=size), penalty, figure, series, f"pilot of {size:,}")


def _on(rows: Rows) -> str:
    return f"on {rows[0]['problem']} with finest level {rows[0]['finest_level']}."


def _weights(rows: Rows) -> Figure:
    figure, axes = style.page(2, 3)
    baselines = rows.where(pilot=rows[0]["pilot"], guarded=True)
    for line, guarded in zip(axes, (False, True), strict=True):
        for ax, penalty in zip(line, LAMS, strict=True):
            _by_size(ax, rows.where(guarded=guarded), penalty, "relative_cost")
            style.title(ax, _SAFEGUARDS[guarded].capitalize())
        line[0].set_ylabel("cost, relative to exact weights")
    for ax in axes.flat:
        ax.sharey(axes[0, 0])
    highest = max(ax.dataLim.y1 for ax in axes.flat)
    for ax in axes.flat:
        for method, (name, dashes) in _BASELINES.items():
            cost = baselines.one(method=method)["relative_cost"]
            if cost < 1.3 * highest:
                style.rule(ax, cost, dashes, f"{name}: {cost:.2f}", wide=dashes == "-")
            else:
                ax.plot([], [], " ", label=f"{name}: {cost:.2f}, off the scale")
    style.logarithmic(axes[0, 0])
    return style.finished(figure, f"Cost at equal variance, with weights fitted to a pilot, {_on(rows)} {_LAMBDA}", 3)


def _counts(rows: Rows) -> Figure:
    figure, axes = style.page(2, 3)
    for line, guarded in zip(axes, (False, True), strict=True):
        for ax, (name, (title, label)) in zip(line, _PLANNED.items(), strict=True):
            _by_size(ax, rows.where(guarded=guarded), "weight", name)
            style.rule(ax, 1.0)
            style.title(ax, f"{title}, {_SAFEGUARDS[guarded]}")
            ax.set_ylabel(label)
            style.logarithmic(ax)
    caption = "True cost and variance of a run whose weights and sample counts both come from a pilot"
    return style.finished(figure, f"{caption}, {_on(rows)} {_LAMBDA}")


def _whole_runs(rows: Rows) -> Figure:
    figure, axes = style.page(2, 3)
    studies = {
        "runs": ("relative_cost", "cost at a fixed error"),
        "budget_runs": ("relative_mse", "reported squared error at a fixed budget"),
    }
    for line, problem in zip(axes, SETTINGS, strict=True):
        for ax, penalty in zip(line, LAMS, strict=True):
            for series, (study, (name, label)) in enumerate(studies.items()):
                _across_lam(ax, rows.where(problem=problem, study=study), penalty, name, series, label)
            plain = rows.one(problem=problem, study="runs", method="mc")["relative_cost"]
            style.rule(ax, plain, ":", "cost of plain Monte Carlo")
            style.rule(ax, 1.0, "--", "MLMC")
            ax.sharey(line[0])
            style.title(ax, problem)
        line[0].set_ylabel("ratio to MLMC")
        style.logarithmic(line[0])
    return style.finished(figure, f"Whole adaptive runs, each of which chooses its finest level. {_LAMBDA}")


def _theta(rows: Rows) -> Figure:
    figure, axes = style.page(2, 4, height=1.8)
    caption = "The weight θ of each level: the median over the pilots, with bars from the 10% to the 90% point."
    rules = {
        "WMLMC, no safeguards": {"method": "wmlmc", "guarded": False},
        "λ = 0.1, no safeguards": {"lam": 0.1, "guarded": False},
        "WMLMC, safeguards": {"method": "wmlmc", "guarded": True},
        "Automatic λ": {"lam": "auto"},
    }
    for line, problem in zip(axes, SETTINGS, strict=True):
        own = rows.where(problem=problem)
        smallest, _, largest = own.distinct("pilot")
        exact = own.where(method=EXACT_WEIGHTS, pilot=smallest)
        levels = exact.column("level")[1:]
        for ax, (title, cells) in zip(line, rules.items(), strict=True):
            for series, (size, name) in enumerate(((smallest, "smallest"), (largest, "largest"))):
                columns = (own.where(pilot=size, **cells).column(part)[1:] for part in ("median", "low", "high"))
                style.bars(ax, np.add(levels, 0.1 * series - 0.05), *columns, 2 * series, f"{name} pilot")
            ax.plot(levels, exact.column("median")[1:], "k+", markersize=6, label="exact moments")
            ax.set(xlabel="level", xticks=levels, ylim=(-0.05, 1.25))
            style.title(ax, title)
        line[0].set_ylabel(f"weight θ, {problem}")
        caption += f" On {problem} the pilots have {smallest:,} and {largest:,} samples a level."
    return style.finished(figure, caption)


def _table(rows: Rows) -> style.Table:
    lines: dict[tuple[str, ...], list[str]] = {}
    for row in rows:
        names = (row["method"], row["penalty"] or "", f"{row['lam'] or ''}".removesuffix(".0"))
        key = (*names, "yes" if row["guarded"] else "no")
        lines.setdefault(key, list(key)).append(style.with_error(row, "relative_cost"))
    header = ["Method", "Penalty", "λ", "Guards", *(f"Pilot of {size:,}" for size in rows.distinct("pilot"))]
    return style.Table(header, list(lines.values()), left=4)
