"""What the tests of variance reduction share."""

import numpy as np

import mlmc
from mlmc.reduction.wrappers import Antithetic, Importance, InnerControl, OuterControl, Stratified


def final_call(z):
    """A call on the sum of all the normals, standardised, whatever their number."""
    return np.maximum(z.sum(axis=1) / np.sqrt(z.shape[1]), 0.0)


WRAPPERS = {
    "antithetic": Antithetic,
    "inner": InnerControl,
    "outer": lambda s: OuterControl(s, control=final_call, mean=(2 * np.pi) ** -0.5),
    "importance": lambda s: Importance(s, shift=0.4, scale=1.1),
    "fitted": Importance,
    "strata": lambda s: Stratified(s, edges=[0, 0.7, 1], shares=[0.5, 0.5]),
}


def stacked(sampler, names):
    for name in names:
        sampler = WRAPPERS[name](sampler)
    return sampler


def euler_square():
    """S_T² under Euler steps, and its exact mean on each level."""
    sampler = mlmc.PathSampler(mlmc.GBM(s0=1.0, rate=0.5, sigma=0.3), mlmc.Terminal(lambda s: s * s))
    return sampler, lambda level: ((1 + 0.5 / 2**level) ** 2 + 0.09 / 2**level) ** 2**level
