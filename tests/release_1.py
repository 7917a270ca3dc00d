"""The calls that made the files in data/release-1, which version 0.1.0 wrote.

Each name has a finished checkpoint or one that was interrupted, and the result of the whole call, if that can be saved.
"""

import numpy as np

import mlmc
from mlmc.problems import get


def levels(level, n, rng):
    z, w = rng.standard_normal((2, n))
    fine, coarse = (1 + z + (0.5 + w) * 2.0**-k for k in (level, level - 1))
    return fine, coarse, 2.0**level


def two_outputs(level, n, rng):
    fine, coarse, cost = levels(level, n, rng)
    return np.column_stack([fine, fine**2]), np.column_stack([coarse, coarse**2]), cost


def own_paths():
    model = mlmc.SDE(drift=lambda t, x: -x, diffusion=lambda t, x: 0.3, x0=1.0)
    return mlmc.PathSampler(model, mlmc.Terminal(lambda x: x * x))


def portfolio(**machine):
    return mlmc.risk.portfolio_risk(*mlmc.risk.example(), method="mlmc", rel_rmse=0.05, **machine)


def planned(**machine):
    return mlmc.plan(get("european"), rmse=0.05, method="wmlmc", seed=2).run(**machine)


SMALL = {"repeats": 2, "lams": [0.3], "pilots": [30], "pilot_repeats": 3}
CALLS = {
    "mc": lambda **m: mlmc.estimate(get("european"), rmse=0.1, method="mc", **m),
    "mlmc": lambda **m: mlmc.estimate(get("european"), rmse=0.03, **m),
    "wmlmc": lambda **m: mlmc.estimate(get("heston"), rmse=0.05, method="wmlmc", **m),
    "rwmlmc": lambda **m: mlmc.estimate(get("down-and-out"), rmse=0.05, method="rwmlmc", **m),
    "ml2r": lambda **m: mlmc.estimate(get("european"), rmse=0.05, method="ml2r", **m),
    "mlqmc": lambda **m: mlmc.estimate(get("european"), rmse=0.02, method="mlqmc", **m),
    "own-paths": lambda **m: mlmc.estimate(own_paths(), rmse=0.001, **m),
    "function": lambda **m: mlmc.estimate(mlmc.from_function(levels), rmse=0.02, **m),
    "outputs": lambda **m: mlmc.estimate(mlmc.from_function(two_outputs), rmse=0.05, **m),
    "nested": lambda **m: mlmc.estimate(get("put-on-call"), rmse=0.05, **m),
    "reduced": lambda **m: mlmc.estimate(mlmc.InnerControl(mlmc.Antithetic(get("european"))), rmse=0.03, **m),
    "planned": planned,
    "var": lambda **m: mlmc.value_at_risk(get("bond-var"), rmse=0.3, method="wmlmc", **m),
    "var-reduced": lambda **m: mlmc.value_at_risk(mlmc.risk.reduced(get("option-book")), rel_rmse=0.02, **m),
    "portfolio": portfolio,
    "compare": lambda **m: mlmc.compare(get("european"), rmse=0.1, **SMALL, **m),
    "diagnose": lambda **m: mlmc.diagnose(get("european"), finest_level=4, samples=2000, rmse=[0.2, 0.1], **m),
    "coverage": lambda **m: mlmc.coverage(get("european"), exact=10.450584, runs=4, rmse=0.1, **m),
}
