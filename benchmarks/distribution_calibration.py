"""Do the errors of `distribution` hold? Its true error over many seeds, and the coverage of its bands.

python benchmarks/distribution_calibration.py [--seeds 200] [--methods mlmc,wmlmc] [CASE ...]

The CDF is judged at the exact quantiles of nine probabilities from 0.01 to 0.99, and on both sides of each atom.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

import mlmc

_PROBABILITIES = np.array([0.01, 0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95, 0.99])
_STOCK = stats.lognorm(0.2, scale=math.exp(0.03))  # from 1, at a rate of 0.05, after a year


class Case(NamedTuple):
    sampler: mlmc.Sampler
    exact: Any  #: with the methods of a law of scipy.stats
    rmse: float
    atoms: tuple[float, ...] = ()


class Call:
    """The law of max(stock − 1, 0), which has an atom at 0."""

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.where(x < 0, 0.0, _STOCK.cdf(x + 1))

    def ppf(self, p: np.ndarray) -> np.ndarray:
        return np.maximum(_STOCK.ppf(p) - 1, 0.0)

    def var(self) -> float:
        return _STOCK.expect(lambda s: (s - 1) ** 2, lb=1) - _STOCK.expect(lambda s: s - 1, lb=1) ** 2


def stock(payoff: Callable[[float], float]) -> mlmc.Sampler:
    return mlmc.PathSampler(mlmc.GBM(s0=1, rate=0.05, sigma=0.2), mlmc.Terminal(payoff))


def reverting(mean: float, kappa: float, sigma: float, maturity: float) -> Case:
    """Vasicek's model from its mean, with no hints. The first grids are unstable."""
    model = mlmc.Vasicek(r0=mean, kappa=kappa, mean=mean, sigma=sigma)
    law = stats.norm(mean, sigma * math.sqrt(-math.expm1(-2 * kappa * maturity) / (2 * kappa)))
    return Case(mlmc.PathSampler(model, mlmc.Terminal(lambda x: x), maturity=maturity), law, 0.005)


def square_root() -> Case:
    """Cox, Ingersoll and Ross's rate after two years is a multiple of a noncentral χ²."""
    r0, kappa, mean, sigma, maturity = 0.02, 0.5, 0.04, 0.15, 2.0
    scale = -(sigma**2) * math.expm1(-kappa * maturity) / (4 * kappa)
    law = stats.ncx2(4 * kappa * mean / sigma**2, r0 * math.exp(-kappa * maturity) / scale, scale=scale)
    model = mlmc.CIR(r0=r0, kappa=kappa, mean=mean, sigma=sigma)
    return Case(mlmc.PathSampler(model, mlmc.Terminal(lambda r: r), maturity=maturity), law, 0.005)


CASES: dict[str, Callable[[], Case]] = {
    "stock": lambda: Case(stock(lambda s: s), _STOCK, 0.002),
    "call": lambda: Case(stock(lambda s: max(s - 1, 0.0)), Call(), 0.004, (0.0,)),
    "cir": square_root,
    "stiff": lambda: reverting(0.0, 50, 10, 1),
    "long-vasicek": lambda: reverting(0.04, 1, 0.02, 30),
    "chi-squared": lambda: Case(mlmc.from_normals(lambda z: z[:, 0] ** 2, dimension=1), stats.chi2(1), 0.002),
}


def covered(interval: tuple[Any, Any], truth: Any) -> Any:
    return (interval[0] <= truth) & (truth <= interval[1])


def row(case: Case, laws: list[mlmc.Distribution]) -> list[str]:
    quantiles = case.exact.ppf(_PROBABILITIES)
    x = np.concatenate([quantiles, case.atoms, np.nextafter(case.atoms, -np.inf)])
    truth, variance = case.exact.cdf(x), case.exact.var()
    errors = np.sqrt(np.mean([(law.cdf(x) - truth) ** 2 for law in laws], axis=0)) / case.rmse
    bands = np.mean([covered(law.cdf_interval(x), truth) for law in laws], axis=0)
    intervals = np.mean([covered(law.quantile_interval(_PROBABILITIES), quantiles) for law in laws], axis=0)
    spread = math.sqrt(np.mean([((law.variance - variance) / law.variance_error) ** 2 for law in laws]))
    return [
        f"{errors.max():.2f}",
        *(f"{shares.min():.1%} to {shares.max():.1%}" for shares in (bands, intervals)),
        f"{spread:.2f}",
        f"{np.mean([law.cost for law in laws]):.1e}",
        str(sum(not law.converged for law in laws)),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--methods", default="mlmc,wmlmc")
    args = parser.parse_args()
    warnings.simplefilter("ignore", mlmc.ConvergenceWarning)  # counted below
    print(f"{args.seeds} seeds. An RMSE is good to {1 / math.sqrt(2 * args.seeds):.0%}.\n")
    print(
        "| Case | ε | Method | True RMSE / ε, worst point | 95% band covers | 95% quantile interval covers "
        "| Variance: true / stated RMSE | Mean cost | Not converged |\n|" + " --- |" * 9
    )
    for name in args.cases:
        case = CASES[name]()
        for method in args.methods.split(","):
            options = {"rmse": case.rmse, "method": method, "workers": 1}
            laws = [mlmc.distribution(case.sampler, seed=seed, **options) for seed in range(args.seeds)]
            print(f"| {' | '.join([name, f'{case.rmse:g}', method, *row(case, laws)])} |", flush=True)


if __name__ == "__main__":
    main()
