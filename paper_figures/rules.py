"""The rules for `lam="auto"` across the catalogue. The rule and its constants were chosen on `_CHOSEN_ON` alone."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import mlmc
from benchmarks.cases import CASES, label_of
from mlmc.estimators.statistics import level_statistics
from mlmc.plots.style import SERIES
from mlmc.problems import LossProblem
from mlmc.studies.pilots import Truth, draw_pilots, pooled

from . import style
from .candidates import ADAPTIVE, FIXED, Pilot
from .store import Data, Job, Row, Rows
from .trials import PLAIN, runner_for, tried, weighed

SIZES = (30, 100, 1000)
_CHUNKS, _RESAMPLES = 5, 5
_CHOSEN_ON = {"barrier-bond", "bond-var", "zero-bond", "put-on-call"}
_CHOSEN_ON |= {name + scheme for name in ("european", "digital", "lookback") for scheme in ("", " milstein")}
_ONE_LEVEL = ("discrete-asian", "option-book")  # so they have no weights


def jobs(seed: int, quick: bool) -> list[Job]:
    # The basket is taken as it comes: with a correlation of 1 it would be the European call again.
    cases = [(name, {} if name == "basket" else values) for name, values in CASES if name not in _ONE_LEVEL]
    cases = [case for case in cases if case[0] == "barrier-bond"] if quick else cases
    return [functools.partial(_measure, *case, seed, 3 if quick else 200) for case in cases]


def _measure(name: str, parameters: dict[str, Any], seed: int, repeats: int) -> dict[str, Rows]:
    problem, label = mlmc.problems.get(name, **parameters), label_of(name, parameters)
    sampler, finest, count = weighed(problem), 5 if isinstance(problem, LossProblem) else 6, _CHUNKS * repeats
    with runner_for(sampler, finest, seed) as session:
        chunks = {
            size: draw_pilots(
                session, sampler, range(k * count, (k + 1) * count), size=size // _CHUNKS, finest_level=finest
            )
            for k, size in enumerate(SIZES)
        }
    truth, rng, rows = Truth([c for some in chunks.values() for c in some]), np.random.default_rng(seed), Rows()
    for size, some in chunks.items():
        pilots = []
        for start in range(0, count, _CHUNKS):
            picks = [range(_CHUNKS), *rng.integers(_CHUNKS, size=(_RESAMPLES, _CHUNKS))]
            levels, *resamples = (level_statistics(pooled([some[start + k] for k in pick])) for pick in picks)
            pilots.append(Pilot(levels, resamples))
        case = {"case": label, "held_out": label not in _CHOSEN_ON, "finest_level": finest, "pilot": size}
        rows += [case | row for row in tried(FIXED | ADAPTIVE, pilots, truth)]
    return {"rules": rows}


def exhibits(data: Data) -> Iterator[tuple[str, Any]]:
    rows = data["rules"]
    cells = [rows.where(case=case, pilot=size) for case in rows.distinct("case") for size in SIZES]
    yield "auto", _auto(rows)
    yield "auto", _auto_table(rows)
    yield "rules", _rules_table(rows)
    yield "swing", _swing(cells)


def _best_fixed(cell: Rows, **which: Any) -> Row:
    return min((row for row in cell.where(**which) if row["rule"] in FIXED), key=lambda row: row["relative_cost"])


def _auto(rows: Rows) -> Figure:
    figure, axes = style.page(1, len(SIZES), height=6.0)
    cases = sorted(rows.distinct("case"), key=lambda case: case not in _CHOSEN_ON)
    chosen = sum(case in _CHOSEN_ON for case in cases)
    for ax, size in zip(axes.flat, SIZES, strict=True):
        cells = [rows.where(case=case, pilot=size) for case in cases]
        series = {
            "WMLMC with safeguards": [cell.one(rule=PLAIN, guarded=True) for cell in cells],
            "WMLMC without safeguards": [cell.one(rule=PLAIN, guarded=False) for cell in cells],
            "best fixed λ": [_best_fixed(cell) for cell in cells],
            "automatic λ": [cell.one(rule="auto") for cell in cells],
        }
        for index, ((label, found), (colour, marker)) in enumerate(zip(series.items(), SERIES, strict=False)):
            costs, errors = (np.array(Rows(found).column(name)) for name in ("relative_cost", "relative_cost_error"))
            places, face = np.arange(len(cases)) + 0.2 * (index - 1.5), colour if label == "automatic λ" else "white"
            ax.errorbar(costs, places, xerr=2 * errors, fmt=marker, color=colour, mfc=face, lw=0.7, label=label)
        ax.axhspan(-0.5, chosen - 0.5, color="#F0F0F0", zorder=0, label="cases on which the automatic rule was chosen")
        ax.set_yticks(range(len(cases)), cases if size == SIZES[0] else [""] * len(cases))
        ax.set(xlabel="cost, relative to exact weights", ylim=(len(cases) - 0.5, -0.5))
        style.title(ax, f"Pilot of {size:,}")
    caption = "Cost at equal variance across the catalogue. The best fixed λ is the best with or without safeguards."
    return style.finished(figure, f"{caption} {style.BARS}", 3)


def _auto_table(rows: Rows) -> style.Table:
    """The best fixed λ is taken with or without guards, whichever is cheaper."""
    lines, figures = [], ("relative_cost", "over_wmlmc", "over_unguarded_wmlmc", "over_best_fixed")
    for auto in rows.where(rule="auto"):
        misses = auto["over_best_fixed"] > 1.05 or max(auto["over_wmlmc"], auto["over_unguarded_wmlmc"]) > 1.02
        names = [auto["case"], "yes" if auto["held_out"] else "no", f"{auto['pilot']:,}"]
        lines.append([*names, *(style.with_error(auto, figure) for figure in figures), "miss" if misses else ""])
    header = ["Case", "Held out", "Pilot", "Over least", "Over WMLMC", "Over unguarded", "Over best λ", ""]
    return style.Table(header, lines, left=2)


def _rules_table(rows: Rows) -> style.Table:
    """The geometric mean of the cost over the least, and the worst cost over guarded WMLMC's."""
    lines, plain = [], rows.where(rule=PLAIN, guarded=True)
    for name, guarded in dict.fromkeys((row["rule"], row["guarded"]) for row in rows):
        lines.append([name, "yes" if guarded else "no"])
        for held_out in (False, True):
            own, baseline = (some.where(held_out=held_out) for some in (rows.where(rule=name, guarded=guarded), plain))
            costs = np.array(own.column("relative_cost"))
            lines[-1] += [f"{np.exp(np.log(costs).mean()):.3f}", f"{max(costs / baseline.column('relative_cost')):.2f}"]
    header = ["Rule", "Guards", "Chosen on: mean / least", "worst / WMLMC", "Held out: mean / least", "worst / WMLMC"]
    return style.Table(header, lines, left=2)


def _swing(cells: list[Rows]) -> Figure:
    figure, axes = style.page(1, 2, height=2.3)
    for ax, guarded in zip(axes.flat, (False, True), strict=True):
        for size, (colour, marker) in zip(SIZES, SERIES, strict=False):
            own = [cell for cell in cells if cell[0]["pilot"] == size]
            swings = [cell.one(rule=PLAIN, guarded=guarded)["swing"] for cell in own]
            best = Rows(_best_fixed(cell, guarded=guarded) for cell in own)
            errors = 2 * np.array(best.column("over_wmlmc_error"))
            look = {"fmt": marker, "color": colour, "mfc": "none", "lw": 0.7, "label": f"pilot of {size:,}"}
            ax.errorbar(swings, best.column("over_wmlmc"), errors, **look)
        ax.set(xscale="log", xlabel="standard deviation of WMLMC's weight θ over the pilots")
        style.title(ax, "With safeguards" if guarded else "No safeguards")
    axes[0, 0].set_ylabel("best fixed λ: cost, relative to WMLMC")
    axes[0, 1].sharey(axes[0, 0])
    caption = "The gain from a fixed λ against the noise in the weights. Each point is one case of the catalogue."
    return style.finished(figure, f"{caption} {style.BARS}")
