"""A set of models beside pyapprox and MXMCPy: the true variance for one budget, coverage and time.

With U uniform, the target is U⁵, and U⁴, U³, U² and U are cheaper by factors of ten. Every pilot is paid for from the
budget. The peers are optional: pip install pyapprox cvxpy cvxopt mxmcpy

MXMCPy 1.0 runs only its two estimators in closed form: the others call a function that PyTorch has removed.
"""

import argparse
import functools
import importlib.util
import math
import time
import warnings
from collections.abc import Callable

import numpy as np
from cases import print_header, print_row
from scipy.special import ndtr

import mlmc

POWERS, COSTS, EXACT, BUDGET = (5, 4, 3, 2, 1), np.array([1, 0.1, 0.01, 1e-3, 1e-4]), 1 / 6, 5000
LEAST = 2.716e-4 / BUDGET  # the variance of the best linear unbiased estimator, if the covariance is known
SCALE = 1e4  # of pyapprox's covariance. Without it, the solver's absolute tolerance triples the variance
Contender = Callable[[int], tuple[float, float]]  # from a seed to a value and its standard error


def ours(method: str, seed: int) -> tuple[float, float]:
    models = [lambda z, k=k: ndtr(z[:, 0]) ** k for k in POWERS[::-1]]
    sampler = mlmc.from_models(models, costs=COSTS[::-1], dimension=1)
    result = mlmc.estimate(sampler, budget=BUDGET, method=method, seed=seed, workers=1)
    return result.value, result.std_error


def piloted(pilot: int, seed: int) -> tuple[np.random.Generator, np.ndarray, float]:
    """The generator, the covariance of a pilot, and what is left of the budget."""
    u = (rng := np.random.default_rng(seed)).random(pilot)
    return rng, np.cov([u**k for k in POWERS]), BUDGET - pilot * COSTS.sum()


def pyapprox(pilot: int, seed: int) -> tuple[float, float]:
    from pyapprox.statest import groupacv, statistics
    from pyapprox.util.backends.numpy import NumpyBkd

    rng, covariance, left = piloted(pilot, seed)
    (mean := statistics.MultiOutputMean(1, NumpyBkd())).set_pilot_quantities(SCALE * covariance)
    template = groupacv.MLBLUEEstimator(mean, COSTS)
    counts = groupacv.MLBLUESPDAllocationOptimizer(template, solver_name="CVXOPT").optimize(target_cost=left)
    fitted = groupacv.FittedGroupACVEstimator(template, counts)
    inputs = fitted.generate_samples_per_model(lambda n: rng.random((1, n)))
    value = fitted([u**k for u, k in zip(inputs, POWERS, strict=True)]).item()
    return value, math.sqrt(fitted.covariance().item() / SCALE)


def mxmc(algorithm: str, pilot: int, seed: int) -> tuple[float, float]:
    from mxmc import Estimator, Optimizer

    rng, covariance, left = piloted(pilot, seed)
    allocation = Optimizer(COSTS, covariance).optimize(algorithm, left).allocation
    inputs = allocation.allocate_samples_to_models(rng.random(allocation.num_total_samples))
    estimator = Estimator(allocation, covariance)
    value = estimator.get_estimate([u**k for u, k in zip(inputs, POWERS, strict=True)])
    return float(value), math.sqrt(estimator.approximate_variance)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=200)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore")
    contenders: dict[str, Contender] = {f'`"{m}"`': functools.partial(ours, m) for m in ("blue", "wmlmc", "mlmc")}
    if importlib.util.find_spec("pyapprox"):
        contenders |= {f"pyapprox MLBLUE, pilot of {n}": functools.partial(pyapprox, n) for n in (10, 30, 100)}
    if importlib.util.find_spec("mxmc"):
        contenders |= {f"MXMCPy {a}, pilot of 100": functools.partial(mxmc, a, 100) for a in ("mfmc", "mlmc")}
    print(f"{len(seeds)} seeds, so a true variance is good to {math.sqrt(2 / len(seeds)):.0%}.\n")
    print_header("Estimator", "Stated variance / least", "True variance / least", "95% covers", "Seconds", "Failed")
    for name, run in contenders.items():
        found = []
        for seed in seeds:
            begin = time.process_time()
            try:
                found.append((*run(seed), time.process_time() - begin))
            except Exception:  # A peer's optimiser may fail in any way. The table counts it.
                if name.startswith("`") or (seed == seeds[-1] and not found):
                    raise
        values, errors, seconds = np.transpose(found)
        variances = (f"{np.mean(x**2) / LEAST:.2f}" for x in (errors, values - EXACT))
        covered = np.mean(np.abs(values - EXACT) < 1.96 * errors)
        print_row(name, *variances, f"{covered:.0%}", f"{np.median(seconds):.2f}", str(len(seeds) - len(found)))


if __name__ == "__main__":
    main()
