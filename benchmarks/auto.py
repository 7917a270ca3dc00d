"""Does method="auto" earn its place? Its time on one core, over that of the quickest method.

Each case's error is tightened until the quickest method takes 0.2 s. Both are then timed on other seeds.
"""

import argparse
import math
import time
import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
from cases import cases, parser, print_header, print_row
from families import FAMILIES, draw_case

import mlmc

_RIVALS, _SHORTEST = ("wmlmc", "mlqmc", "ml2r", "blue"), 0.2


def problems(args: argparse.Namespace) -> Iterator[tuple[str, mlmc.Sampler, float, float]]:
    yield from ((case.label, case.problem, case.exact, case.rmse) for case in cases(args) if not case.is_loss)
    for name in FAMILIES:
        if name in (args.problems or [name]):
            case = draw_case(name, args.draw)
            yield name, case.sampler, case.exact, case.rmse


def timed(
    sampler: mlmc.Sampler, rmse: float, method: str, seed: int, **cap: float
) -> tuple[float, mlmc.Estimate | None]:
    """The time is infinite if the method cannot serve, or was stopped."""
    begin = time.process_time()
    try:
        result = mlmc.estimate(sampler, rmse=rmse, method=method, seed=seed, workers=1, **cap)
    except mlmc.InputError:
        return math.inf, None
    return time.process_time() - begin if result.converged else math.inf, result


def quickest(sampler: mlmc.Sampler, rmse: float) -> tuple[float, float, str]:
    """An error at which the quickest method takes long enough, with that method's time and name."""
    rivals = _RIVALS
    for method in (*rivals, "auto"):
        timed(sampler, 10 * rmse, method, 0)  # compiles
    while True:
        times, cap = {}, {}
        for method in rivals:
            times[method], result = timed(sampler, rmse, method, 100, **cap)
            cap = cap or ({"max_cost": 3 * result.cost} if result and result.converged else {})
        rivals = sorted(times, key=times.__getitem__)
        if times[rivals[0]] >= _SHORTEST:
            return rmse, times[rivals[0]], rivals[0]
        rmse *= min((times[rivals[0]] / _SHORTEST / 1.5) ** 0.5, 0.8)
        rivals = [method for method in rivals if times[method] < 0.25 + 2 * times[rivals[0]]]


def main() -> None:
    options = parser(__doc__, runs=3)
    options.add_argument("--draw", type=int, default=2, help="of the stress suite's parameters")
    args = options.parse_args()
    warnings.simplefilter("ignore", mlmc.ConvergenceWarning)
    print_header("Problem", "ε", "Quickest", "Seconds", "auto chose", "Its time / the quickest", "Largest error / ε")
    ratios = []
    for label, sampler, exact, customary in problems(args):
        rmse, _, best = quickest(sampler, customary)
        pairs = [[timed(sampler, rmse, method, seed) for method in (best, "auto")] for seed in range(args.runs)]
        own, auto = np.mean([[seconds for seconds, _ in pair] for pair in pairs], axis=0)
        results = [pair[1][1] for pair in pairs if pair[1][1]]
        choices = ", ".join(Counter(result.method for result in results))
        error = max(abs(result.value - exact) for result in results) / rmse
        print_row(label, f"{rmse:.2g}", best, f"{own:.2f}", choices, f"{auto / own:.2f}", f"{error:.1f}")
        ratios.append(auto / own)
    print(f"\nMedian {np.median(ratios):.2f}; {sum(r <= 1.3 for r in ratios)} of {len(ratios)} are at most 1.3.")


if __name__ == "__main__":
    main()
