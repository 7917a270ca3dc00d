"""What each thing that people write costs, beside a plain Euler step of geometric Brownian motion, on level 6.

Each function is in the diffusion, so the fine and the coarse path both call it on every step. The contenders take
turns, and each keeps its best CPU time.
"""

import math
import time

import numpy as np
from cases import print_header, print_row
from scipy.special import ndtr

import mlmc
from mlmc.samplers.contract import Chunk

LEVEL, N, ROUNDS = 6, 2**13, 25
EVEN, VOLATILITIES = np.linspace(50, 200, 16), np.linspace(0.3, 0.15, 16)
UNEVEN = np.geomspace(50, 200, 16)
CROWDED = np.sort(np.random.default_rng(1).uniform(50, 200, 200))
SMILE = 0.2 + 0.1 * np.log(CROWDED / 100) ** 2
STRIKES, A = np.linspace(75, 125, 50), np.array([[-1.0, 2.0], [-2.0, -1.0]])
CALL = mlmc.Terminal(lambda s: max(s - 100.0, 0.0))


def stock(diffusion: object = lambda t, s: 0.2 * s, payoff: object = CALL, **more: object) -> mlmc.PathSampler:
    return mlmc.PathSampler(mlmc.SDE(lambda t, s: 0.05 * s, diffusion, x0=100.0, **more), payoff)


def samplers() -> dict[str, mlmc.PathSampler]:
    rotation = mlmc.SDE(lambda t, x: A @ x, lambda t, x: (0.3, 0.3), x0=(1.0, 0.0))
    return {
        "A plain step": stock(),
        "Fifty strikes": stock(payoff=mlmc.Terminal(lambda s: np.maximum(s - STRIKES, 0.0))),
        "Sixteen dates": stock(payoff=mlmc.OnDates(np.arange(1, 17) / 16, lambda s: max(s.mean() - 100.0, 0.0))),
        "One jump a year": stock(jumps=mlmc.Jumps(1.0, lambda t, s, z: s * math.exp(0.1 + 0.2 * z))),
        "`np.interp`, 16 even knots": stock(lambda t, s: s * np.interp(s, EVEN, VOLATILITIES)),
        "`np.interp`, 16 uneven knots": stock(lambda t, s: s * np.interp(s, UNEVEN, VOLATILITIES)),
        "`np.interp`, 200 random knots": stock(lambda t, s: s * np.interp(s, CROWDED, SMILE)),
        "An array look-up": stock(lambda t, s: s * VOLATILITIES[min(int(s / 20), 15)]),
        "`s ** 0.7`": stock(lambda t, s: 0.8 * s**0.7),
        "`exp`": stock(lambda t, s: 50 * math.exp(-0.01 * s)),
        "`log`": stock(lambda t, s: 4 * math.log(s)),
        "`sin`": stock(lambda t, s: 20 + math.sin(s)),
        "`cos`": stock(lambda t, s: 20 + math.cos(s)),
        "`tanh`": stock(lambda t, s: 20 + math.tanh(0.05 * s - 5)),
        "`erf`": stock(lambda t, s: 20 + math.erf(0.05 * s - 5)),
        "`ndtr`": stock(lambda t, s: 20 + ndtr(0.05 * s - 5)),
        "`A @ x`, two components": mlmc.PathSampler(rotation, mlmc.Terminal(lambda x: x[0])),
    }


def main() -> None:
    contenders = samplers()
    best = dict.fromkeys(contenders, math.inf)
    for _ in range(ROUNDS):
        for name, sampler in contenders.items():
            level = LEVEL - int(math.log2(sampler.cost(0)))  # so that all take 64 fine steps
            begin = time.thread_time()
            sampler.moments(Chunk(1, level, 0, N))
            best[name] = min(best[name], time.thread_time() - begin)
    print_header("In the model or the payoff", "ns a fine step", "Over a plain step")
    for name, seconds in best.items():
        print_row(name, f"{1e9 * seconds / N / 2**LEVEL:.1f}", f"{seconds / best['A plain step']:.2f}")


if __name__ == "__main__":
    main()
