"""What a Brownian bridge does between two grid points."""

import math

from mlmc.compiler.vmath import moderate_exp
from mlmc.sde.payoffs import Step

_CERTAIN = 40.0  # beyond this, 1 − exp(−x) is 1


def bridge_survival(before: float, after: float, step: Step) -> float:
    """The chance of not touching a barrier, from the distances to it at both ends; they are negative beyond it."""
    variance = step.diffusion * step.diffusion * step.h
    exponent = 2.0 * max(before, 0.0) * max(after, 0.0) / max(variance, 1e-300)
    survival: float = 1.0 - moderate_exp(-min(exponent, _CERTAIN))
    return survival


def bridge_minimum(step: Step) -> float:
    """A draw of the lowest point."""
    reach = math.sqrt((step.end - step.start) ** 2 + 2.0 * step.diffusion**2 * step.h * step.exponential)
    lowest: float = (step.start + step.end - reach) / 2
    return lowest
