"""The conditions that the paper names for a gain, changed one at a time on levels whose correlations are given.

Every value is a standard normal. A fine value is either its coarse one plus a little noise, as under a smooth payoff,
or the same but for a rare fresh draw, as at a barrier. Both have the correlation asked for.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import mlmc
from mlmc.estimators.statistics import level_statistics
from mlmc.studies.pilots import Truth, draw_pilots

from . import style
from .candidates import FIXED, Pilot
from .store import Data, Job, Rows
from .trials import runner_for, tried

_PILOT, _BATCHES = 30, 10
_COUPLINGS = ("smooth", "jumps")


class Levels(NamedTuple):
    rho: float = 0.95
    unevenness: float = 1.0  #: 1 − ρ on the odd levels over that on the even ones. Their mean stays
    finest_level: int = 5
    growth: float = 2.0  #: of the cost, from level to level

    def draw(self, coupling: str, level: int, n: int, rng: np.random.Generator) -> tuple[Any, Any, float]:
        rho = 1 - (1 - self.rho) * 2 * self.unevenness ** (level % 2) / (1 + self.unevenness)
        coarse, fresh = rng.standard_normal((2, n))
        if coupling == "smooth":
            return rho * coarse + math.sqrt(1 - rho * rho) * fresh, coarse, self.growth**level
        return np.where(rng.random(n) < rho, coarse, fresh), coarse, self.growth**level


_CONDITIONS = {
    "rho": ("correlation ρ", (0.5, 0.7, 0.8, 0.9, 0.95, 0.99)),
    "unevenness": ("unevenness of ρ", (1.0, 4.0, 16.0, 64.0)),
    "finest_level": ("finest level L", (2, 5, 8, 12)),
    "growth": ("growth of the cost per level", (2.0, 4.0, 8.0, 16.0)),
}
_SHOWN = {
    "λ = 0.03, no safeguards": ("λ = 0.03", False),
    "λ = 0.1, no safeguards": ("λ = 0.1", False),
    "λ = 0.1, with safeguards": ("λ = 0.1", True),
    "automatic λ, with safeguards": ("auto", True),
}


def jobs(seed: int, quick: bool) -> list[Job]:
    return [functools.partial(_measure, c, name, seed, quick) for c in _COUPLINGS for name in _CONDITIONS]


def _measure(coupling: str, condition: str, seed: int, quick: bool) -> dict[str, Rows]:
    rows, repeats = Rows(), 3 if quick else 500
    for value in _CONDITIONS[condition][1]:
        levels = Levels(**{condition: value})
        sampler = mlmc.from_function(functools.partial(levels.draw, coupling), chunk_size=2**15)
        finest, streams = levels.finest_level, range(_BATCHES, _BATCHES + repeats)
        with runner_for(sampler, finest, seed) as session:
            many = draw_pilots(session, sampler, range(_BATCHES), size=100 if quick else 40_000, finest_level=finest)
            drawn = draw_pilots(session, sampler, streams, size=_PILOT, finest_level=finest)
        case = {"coupling": coupling, "condition": condition, "value": value, "pilot": _PILOT}
        rows += [case | row for row in tried(FIXED, [Pilot(level_statistics(pilot)) for pilot in drawn], Truth(many))]
    return {"conditions": rows}


def exhibits(data: Data) -> Iterator[tuple[str, Any]]:
    rows, (figure, axes) = data["conditions"], style.page(2, len(_CONDITIONS))
    for line, coupling in zip(axes, _COUPLINGS, strict=True):
        for ax, (condition, (label, values)) in zip(line, _CONDITIONS.items(), strict=True):
            for series, (name, (rule, guarded)) in enumerate(_SHOWN.items()):
                own = rows.where(coupling=coupling, condition=condition, rule=rule, guarded=guarded)
                style.curve(ax, range(len(values)), own, "over_wmlmc", series, name)
            style.rule(ax, 1.0)
            ax.set_xticks(range(len(values)), [f"{value:g}" for value in values], fontsize=7)
            ax.set_xlabel(label)
            ax.sharey(line[0])
            style.title(ax, "Smooth coupling" if coupling == "smooth" else "Rare jumps")
        line[0].set_ylabel("cost, relative to WMLMC")
        style.logarithmic(line[0])
    caption = (
        f"Cost with weights from pilots of {_PILOT} samples, as one condition is varied. Otherwise the correlation ρ "
        "of fine and coarse is 0.95 on every level, L = 5, and the cost doubles from level to level. The unevenness is "
        "1 − ρ on the odd levels over that on the even ones. Each curve is relative to WMLMC with the same safeguards."
    )
    yield "conditions", style.finished(figure, f"{caption} {style.BARS}", 2)
