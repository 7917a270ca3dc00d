"""The methods "mlqmc" and "mlmc" on the Asian call with Milstein: time to an error, and the true error."""

import time

from cases import print_header, print_row

import mlmc

RUNS = 200


def main() -> None:
    asian = mlmc.problems.get("asian", scheme="milstein")
    print_header("ε", "mlmc, s", "mlqmc, s", "Ratio", f"True RMSE of mlqmc / ε, {RUNS} seeds")
    for rmse in (0.003, 0.001, 0.0003):
        found = mlmc.coverage(asian, exact=asian.exact, runs=RUNS, rmse=rmse, method="mlqmc", seed=1, workers=1)
        seconds = []
        for method, repeats in (("mlmc", 1), ("mlqmc", 10)):
            begin = time.process_time()
            for seed in range(repeats):
                mlmc.estimate(asian, rmse=rmse, method=method, seed=seed, workers=1)
            seconds.append((time.process_time() - begin) / repeats)
        ratio = f"{seconds[0] / seconds[1]:.1f}"
        print_row(f"{rmse:g}", *(f"{s:.2f}" for s in seconds), ratio, f"{found.true_rmse / rmse:.2f}")


if __name__ == "__main__":
    main()
