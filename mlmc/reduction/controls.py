"""Control variates: functions with a known mean, and the regression of the values on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlmc.base.checks import Floats
from mlmc.base.errors import SamplerError
from mlmc.reduction.function import called
from mlmc.samplers.contract import Batch

_ROUNDING = 1e-11  # a column that varies by less than this fraction of its size is constant
_COLLINEAR = 1e-12  # eigenvalues of the correlation matrix below this fraction of the largest count as zero
_MAX_ERRORS = 8.0  # standard errors between a control's stated mean and its mean in the pilot


@dataclass(frozen=True, eq=False)
class Control:
    """A user's function of the normals, with the known mean of each of its columns."""

    function: Callable[[Floats], Any]
    mean: Floats

    def values(self, level: int, z: Floats) -> Floats:
        """A row for each column of the control."""
        values = np.atleast_2d(called(self.function, "the control", level, z.copy()).T)
        if len(values) != len(self.mean):
            raise SamplerError(f"the control has {len(values)} columns, but mean has {len(self.mean)}; give one each")
        return values


class Coefficients(NamedTuple):
    """A row for each control. Only terms of mean zero are subtracted, so the sum over levels still telescopes."""

    fine: Floats
    coarse: Floats


def varying(controls: Floats, sizes: Floats) -> NDArray[np.bool_]:
    """Which controls vary by more than rounding. `sizes` are those of single draws, before averaging cancels them."""
    varies: NDArray[np.bool_] = controls.std(axis=1) > _ROUNDING * np.maximum(sizes, np.abs(controls).max(axis=1))
    return varies


def regress(batch: Batch, controls: Floats, varies: NDArray[np.bool_]) -> Coefficients:
    """Least squares. A constant control gets no weight, and collinear ones share theirs."""
    centred, deviation = controls - controls.mean(axis=1, keepdims=True), controls.std(axis=1)
    design = centred[varies] / deviation[varies, None]
    targets = np.column_stack([batch.fine, batch.coarse])
    slopes = np.zeros((len(controls), targets.shape[1]))
    if varies.any():
        inverse = np.linalg.pinv(design @ design.T, _COLLINEAR, hermitian=True)
        slopes[varies] = inverse @ (design @ (targets - targets.mean(axis=0))) / deviation[varies, None]
    return Coefficients(*(half.reshape(-1, *batch.fine.shape[1:]) for half in np.hsplit(slopes, 2)))


def refuse_wrong_means(controls: Floats, means: Floats, level: int) -> None:
    """A wrong mean would bias the estimate. Refuse one that the pilot is large enough to tell from the true mean."""
    n = controls.shape[1]
    for values, mean in zip(controls, means, strict=True):
        seen, deviation = values.mean(), values.std()
        is_resolved = n >= 20 * np.mean(((values - seen) / deviation) ** 4)
        if is_resolved and abs(seen - mean) > _MAX_ERRORS * deviation / np.sqrt(n):
            raise SamplerError(
                f"the control's mean is given as {mean:.8g}, but on level {level} it averages {seen:.8g} "
                f"+/- {deviation / np.sqrt(n):.2g}. Give its exact mean, which must be the same on every level"
            )
