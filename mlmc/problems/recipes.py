"""What a Brownian bridge does between two grid points."""

import math

from mlmc.paths.payoffs import Step
from mlmc.paths.vmath import exp


def bridge_survival(before: float, after: float, step: Step) -> float:
    """The chance of not touching a barrier, from the distances to it at both ends; they are negative beyond it."""
    variance = step.diffusion * step.diffusion * step.h
    return 1.0 - exp(-2.0 * max(before, 0.0) * max(after, 0.0) / max(variance, 1e-300))


def bridge_minimum(step: Step) -> float:
    """A draw of the lowest point."""
    reach = math.sqrt((step.end - step.start) ** 2 + 2.0 * step.diffusion**2 * step.h * step.exponential)
    lowest: float = (step.start + step.end - reach) / 2
    return lowest
