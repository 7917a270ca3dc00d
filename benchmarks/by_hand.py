"""A coupled Euler call, in the ways that people write it by hand. From a seed, each gives N fine and coarse values.

Each way is a function of its settings, which compiles it.
"""

import ctypes
import math
import os
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import numpy as np

from mlmc.compiler.jit import OPTIONS
from mlmc.compiler.lanes import LANES, pointer
from mlmc.rng.generator import seeded_bank
from mlmc.rng.ziggurat import fill_normals

N, LEVEL, STEPS = 2**16, 6, 64
S0, STRIKE, RATE, SIGMA = 100.0, 100.0, 0.05, 0.2
H, DISCOUNT = 1 / STEPS, math.exp(-RATE)
COMPILER = shutil.which(os.environ.get("CXX", "c++"))

Way = Callable[[int], Any]


def _rng(generator: str, seed: int) -> np.random.Generator:
    return np.random.Generator(getattr(np.random, generator)(seed))


def _key(seed: int) -> np.ndarray:
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


def scalar_numba(generator: str, fastmath: bool) -> Way:
    @numba.njit(fastmath=fastmath, error_model="numpy", nogil=True)
    def paths(rng: np.random.Generator) -> np.ndarray:
        out, deviation = np.empty((2, N)), SIGMA * math.sqrt(H)
        for i in range(N):
            fine = coarse = S0
            for _ in range(STEPS // 2):
                u, v = deviation * rng.standard_normal(), deviation * rng.standard_normal()
                fine *= (1 + RATE * H + u) * (1 + RATE * H + v)
                coarse *= 1 + 2 * RATE * H + u + v
            out[0, i], out[1, i] = DISCOUNT * max(fine - STRIKE, 0.0), DISCOUNT * max(coarse - STRIKE, 0.0)
        return out

    paths.compile((numba.typeof(_rng(generator, 0)),))
    return lambda seed: paths(_rng(generator, seed))


def numpy_blocks(generator: str, block: int) -> Way:
    """Blocks of paths, updated in place."""

    def paths(seed: int) -> np.ndarray:
        rng, ends, moves = _rng(generator, seed), np.full((2, N), S0), np.empty((2, block))
        for fine, coarse in ends.reshape(2, -1, block).transpose(1, 0, 2):
            for _ in range(STEPS // 2):
                u, v = rng.standard_normal(out=moves)
                moves *= SIGMA * math.sqrt(H)
                moves += 1 + RATE * H
                fine *= u
                fine *= v
                u += v
                u -= 1
                coarse *= u
        return DISCOUNT * np.maximum(ends - STRIKE, 0.0)

    return paths


def cpp(engine: str, flags: str) -> Way:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        source, code, library = Path(__file__).with_suffix(".cpp"), f"{folder}/paths.o", f"{folder}/paths.so"
        options = ["-O3", "-march=native", *flags.split(), f"-DENGINE={engine}", "-fPIC"]
        subprocess.run([COMPILER, *options, "-c", source, "-o", code], check=True)
        # Linked apart, since -ffast-math there would change how this whole process rounds.
        subprocess.run([COMPILER, "-shared", code, "-o", library], check=True)
        function = ctypes.CDLL(library).paths
    function.argtypes = [ctypes.c_long] * 3 + [ctypes.c_double] * 4 + [ctypes.c_void_p]

    def paths(seed: int) -> np.ndarray:
        out = np.empty((2, N))
        function(N, STEPS, seed, S0, STRIKE, RATE, SIGMA, out.ctypes.data)
        return out

    return paths


def fused() -> Way:
    """Our normals, with the steps of this one model fused by hand. It shows what the path loop's generality costs."""

    @numba.njit("float64[:, ::1](uint64[::1])", nogil=True, **OPTIONS)
    def paths(bank: np.ndarray) -> np.ndarray:
        out, u, v = np.empty((2, N)), np.empty(LANES), np.empty(LANES)
        fine, coarse = np.empty(LANES), np.empty(LANES)
        for first in range(0, N, LANES):
            fine[:], coarse[:] = S0, S0
            for _ in range(STEPS // 2):
                fill_normals(LANES, pointer(bank), pointer(u), SIGMA * math.sqrt(H))
                fill_normals(LANES, pointer(bank), pointer(v), SIGMA * math.sqrt(H))
                for i in range(LANES):
                    fine[i] *= (1 + RATE * H + u[i]) * (1 + RATE * H + v[i])
                    coarse[i] *= 1 + 2 * RATE * H + u[i] + v[i]
            for i in range(LANES):
                out[0, first + i] = DISCOUNT * max(fine[i] - STRIKE, 0.0)
                out[1, first + i] = DISCOUNT * max(coarse[i] - STRIKE, 0.0)
        return out

    return lambda seed: paths(seeded_bank(_key(seed)))


def normals_alone() -> Way:
    """The limit: as many of our normals as the paths take, into one row that stays in cache. It gives no values."""

    @numba.njit("void(uint64[::1], float64[::1])", nogil=True, **OPTIONS)
    def draw(bank: np.ndarray, z: np.ndarray) -> None:
        for _ in range(N * STEPS // LANES):
            fill_normals(LANES, pointer(bank), pointer(z), 1.0)

    return lambda seed: draw(seeded_bank(_key(seed)), np.empty(LANES))
