"""The alarm for an infinite variance, and the share of an expensive sampler's cost that goes to looking ahead."""

import argparse
import warnings

import numpy as np
from cases import print_header, print_row
from families import draw_case, pareto, pareto_levels

import mlmc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=100)
    seeds = range(parser.parse_args().seeds)
    warnings.simplefilter("ignore", mlmc.ConvergenceWarning)

    print_header("Values", "Tail index", "Not converged", "With the tail named")
    for family in (pareto, pareto_levels):
        for index in (1.5, 2.5, 3.5):
            case = family(index)
            results = [mlmc.estimate(case.sampler, rmse=case.rmse, max_cost=1e7, seed=s, workers=1) for s in seeds]
            failed, named = np.mean([(not r.converged, "seems infinite" in r.message) for r in results], axis=0)
            print_row(case.family, str(index), f"{failed:.0%}", f"{named:.0%}")

    print()
    print_header("Family", "Share of the cost on levels beyond the finest: mean", "Largest")
    for name in ("heat", "transport", "nested"):
        case = draw_case(name)
        results = [mlmc.estimate(case.sampler, rmse=case.rmse, seed=s, workers=1) for s in seeds[:20]]
        shares = [1 - sum(row.n * row.cost for row in r.levels) / r.cost for r in results]
        print_row(name, f"{np.mean(shares):.1%}", f"{max(shares):.1%}")


if __name__ == "__main__":
    main()
