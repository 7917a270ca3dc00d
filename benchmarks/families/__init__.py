"""Families of ordinary problems from outside the catalogue, with random parameters and exact values.

A family is a function of a NumPy Generator that returns a `Case`. Given None, it returns its reference problem, which
is draw 0. Tune a rule on `TUNING`, and judge it on other draws and on `HELD_OUT`. A case's hints are the true
`alpha` and the `steps` of `case.good_steps`, or the user's own where the first grid is already fine.
"""

import zlib

import numpy as np

from . import held_out, tuning
from .case import Case
from .extremes import pareto, pareto_levels, scaled_call

__all__ = ["FAMILIES", "HELD_OUT", "TUNING", "Case", "draw_case", "pareto", "pareto_levels", "scaled_call"]

TUNING = {family(None).family: family for family in tuning.FAMILIES}
HELD_OUT = {family(None).family: family for family in held_out.FAMILIES}
FAMILIES = TUNING | HELD_OUT


def draw_case(family: str, draw: int = 0) -> Case:
    """The family's case of this number, which is the same in every process and does not depend on other families."""
    return FAMILIES[family](np.random.default_rng([draw, zlib.crc32(family.encode())]) if draw else None)
