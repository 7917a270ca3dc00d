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

from mlmc.compiler.control import loop
from mlmc.compiler.kernels import Kernel
from mlmc.compiler.memory import Pointer, Span, Variable
from mlmc.compiler.values import LANES
from mlmc.compiler.vmath import maximum
from mlmc.rng import box_muller
from mlmc.rng.sources import drawn

N, LEVEL, STEPS = 2**16, 6, 64
S0, STRIKE, RATE, SIGMA = 100.0, 100.0, 0.05, 0.2
H, DISCOUNT = 1 / STEPS, math.exp(-RATE)
COMPILER = shutil.which(os.environ.get("CXX", "c++"))

Way = Callable[[int], Any]


def _rng(generator: str, seed: int) -> np.random.Generator:
    return np.random.Generator(getattr(np.random, generator)(seed))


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


def _jax() -> Any:
    """JAX is optional. Its 64-bit types must be allowed before it makes any array."""
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax


def _compiled_by_jax(paths: Callable[[Any], Any], generator: str, block: int) -> Way:
    """`paths` gives a block's final values, fine and coarse, from a key."""
    jax = _jax()

    @jax.jit
    def values(seed: int) -> Any:
        ends = jax.lax.map(paths, jax.random.split(jax.random.key(seed, impl=generator), N // block))
        return DISCOUNT * jax.numpy.maximum(ends.swapaxes(0, 1).reshape(2, N) - STRIKE, 0.0)

    values(0).block_until_ready()
    return lambda seed: np.asarray(values(seed))


def jax_scan(precision: str, generator: str, block: int, noise: str) -> Way:
    """`lax.scan` over the coarse steps. The noise is drawn in each "step", or for the whole "path" beforehand."""
    jax = _jax()

    def step(ends: Any, given: Any) -> Any:
        z = jax.random.normal(given, (2, block), precision) if noise == "step" else given
        u, v = 1 + RATE * H + SIGMA * math.sqrt(H) * z
        return (ends[0] * u * v, ends[1] * (u + v - 1)), None

    def paths(key: Any) -> Any:
        shape, start = (STEPS // 2, 2, block), jax.numpy.full(block, S0, precision)
        given = jax.random.split(key, STEPS // 2) if noise == "step" else jax.random.normal(key, shape, precision)
        return jax.numpy.stack(jax.lax.scan(step, (start, start), given)[0])

    return _compiled_by_jax(paths, generator, block)


def diffrax_euler(precision: str, generator: str, block: int, noise: str) -> Way:
    """A block of paths is one equation with diagonal noise.

    With the noise "drawn" beforehand, both grids follow it. "Unsafe" noise is made as the solver asks, and cannot be
    shared, so that way solves only the fine path. A `VirtualBrownianTree` can be shared, but is many times slower.
    """
    jax = _jax()
    import diffrax
    import lineax

    def solved(control: Any, steps: int) -> Any:
        drift = diffrax.ODETerm(lambda t, x, _: RATE * x)
        diffusion = diffrax.ControlTerm(lambda t, x, _: lineax.DiagonalLinearOperator(SIGMA * x), control)
        (t0, t1, h), start = jax.numpy.array([0, 1, 1 / steps], precision), jax.numpy.full(block, S0, precision)
        terms, options = diffrax.MultiTerm(drift, diffusion), {"adjoint": diffrax.ForwardMode(), "throw": False}
        return diffrax.diffeqsolve(terms, diffrax.Euler(), t0, t1, h, start, max_steps=steps, **options).ys[0]

    def paths(key: Any) -> Any:
        if noise == "unsafe":
            fine = solved(diffrax.UnsafeBrownianPath(jax.ShapeDtypeStruct((block,), precision), key), STEPS)
            return jax.numpy.stack([fine, fine])
        dw = math.sqrt(H) * jax.random.normal(key, (STEPS, block), precision)

        def increments(count: int) -> Any:
            sums = dw.reshape(count, -1, block).sum(axis=1)
            return lambda t0, t1, **_: sums[jax.numpy.round(t0 * count).astype(int)]

        return jax.numpy.stack([solved(increments(count), count) for count in (STEPS, STEPS // 2)])

    return _compiled_by_jax(paths, generator, block)


def fused() -> Way:
    """Our normals and this one model, written as one inner loop. It shows what the path loop's generality costs."""
    width = box_muller.BATCH // 2

    @Kernel
    def paths(generators: Pointer, out: Pointer) -> None:
        bits = box_muller.Bits(generators)
        for first in loop(N, step=width):
            fine, coarse = (Variable(S0, width=width) for _ in range(2))
            for _ in loop(STEPS // 2):
                u, v = (z.to("double") * (SIGMA * math.sqrt(H)) + (1 + RATE * H) for z in box_muller.normal_batch(bits))
                fine.value *= u * v
                coarse.value *= u + v - 1
            for row, path in enumerate((fine, coarse)):
                out[Span(row * N + first, width)] = DISCOUNT * maximum(path.value - STRIKE, 0.0)

    def run(seed: int) -> np.ndarray:
        paths(
            np.random.SeedSequence(seed).generate_state(4 * box_muller.GENERATORS, np.uint64), out := np.empty((2, N))
        )
        return out

    paths.compiled()
    return run


def normals_alone() -> Way:
    """The limit: as many of our normals as the paths take, into rows that stay in cache. It gives no values."""

    @Kernel
    def draw(source: Pointer, state: Pointer) -> None:
        for _ in loop(N // LANES):
            drawn(source, state, 0, 0, STEPS, 1, 0)

    def run(seed: int) -> None:
        source = box_muller.source(seed, STEPS)
        draw(source.kernel.compiled().data, source.state)

    run(0)
    return run
