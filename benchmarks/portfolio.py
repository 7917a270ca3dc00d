"""Time and memory from files to VaR, as the book grows; and what the levels save over full revaluation.

python benchmarks/portfolio.py [--bonds 1000,10000,100000]
"""

import argparse
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

from mlmc import Sampler, risk

_TENORS = ("1M", "2M", "3M", "4M", "6M", "1Y", "2Y", "3Y", "5Y", "7Y", "10Y", "20Y", "30Y")
_DAYS = 30 * 252


def write_curves(path: Path, rng: np.random.Generator) -> None:
    """Thirty years of a made-up level and slope that revert to their means."""
    state, slope, lines = np.zeros(2), np.linspace(-1, 1, len(_TENORS)), ["Date," + ",".join(_TENORS)]
    for date in np.busday_offset("2024-12-31", np.arange(1 - _DAYS, 1)):
        state = 0.998 * state + rng.standard_normal(2) * (0.05, 0.02)
        yields = 4 + state[0] + (0.5 + state[1]) * slope + 0.01 * rng.standard_normal(len(_TENORS))
        lines.append(f"{date}," + ",".join(f"{y:.2f}" for y in yields))
    path.write_text("\n".join(lines))


def write_holdings(path: Path, bonds: int, rng: np.random.Generator) -> None:
    """Maturities on any day of thirty years, so that nearly every day has a cash flow."""
    due = np.datetime64("2025-01-01") + rng.integers(0, 30 * 365, bonds).astype("timedelta64[D]")
    rows = zip(rng.integers(-200, 1000, bonds), rng.integers(0, 64, bonds), due, strict=True)
    lines = [f"Bond {i},{1000 * face},{eighths / 8},{date}" for i, (face, eighths, date) in enumerate(rows)]
    path.write_text("\n".join(["name,face,coupon,maturity", *lines]))


def run(folder: Path) -> risk.PortfolioRisk:
    holdings, curves = risk.read_holdings(folder / "holdings.csv"), risk.read_curves(folder / "curves.csv")
    return risk.portfolio_risk(holdings, curves, window=_DAYS, seed=1, workers=1)


def price(sampler: Sampler, method: str) -> np.ndarray:
    """The cost and the processor's time of a run to 1%."""
    start = time.process_time()
    cost = risk.value_at_risk(sampler, rel_rmse=0.01, method=method, seed=1, workers=1).var.cost
    return np.array([cost, time.process_time() - start])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--bonds", default="1000,10000,100000")
    rng = np.random.default_rng(1)
    print("| Bonds | Seconds, all methods | Peak MB | Cost of mc over mlmc | Time of mc over mlmc |\n|" + " --- |" * 5)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_curves(folder / "curves.csv", rng)
        risk.portfolio_risk(*risk.example(), seed=1, workers=1)  # loads and compiles what a run needs
        for bonds in map(int, parser.parse_args().bonds.split(",")):
            write_holdings(folder / "holdings.csv", bonds, rng)
            start = time.process_time()
            result = run(folder)
            seconds = time.process_time() - start
            tracemalloc.start()  # apart, since it slows the run
            run(folder)
            peak = tracemalloc.get_traced_memory()[1] / 2**20
            tracemalloc.stop()
            ratios = " | ".join(f"{x:.1f}" for x in price(result.sampler, "mc") / price(result.sampler, "mlmc"))
            print(f"| {bonds:,} | {seconds:.1f} | {peak:.0f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
