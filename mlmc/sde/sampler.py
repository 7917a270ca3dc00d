"""The sampler of coupled paths."""

from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.compiler.lanes import LANES, TILE
from mlmc.rng.bridge import brownian_bridge
from mlmc.samplers.contract import MAX_LEVELS, Batch, Chunk, raised_by_sampler, require_finite
from mlmc.samplers.moments import BLOCK, Moments
from mlmc.samplers.normals import NormalSampler, key_of
from mlmc.sde.loop import Grid, simulate, work_memory
from mlmc.sde.models import SDE
from mlmc.sde.noise import inputs_per_step
from mlmc.sde.payoffs import PathPayoff, Payoff, Smoothed, Terminal
from mlmc.sde.program import Compiled
from mlmc.sde.schemes import SCHEMES

_CHUNK_STEPS = 2**21  # a few milliseconds: long beside Python's overhead, short enough to share out and to interrupt
_MAX_STEPS = 2**40
_MAX_REFINEMENT = 1024
_NO_NORMALS, _NO_MOMENTS = np.empty((0, 0)), np.empty((0, 0, 0))
_NO_KEY = np.zeros(4, np.uint64)
_ADVICE = (
    "A path or its payoff broke down: guard square roots and logarithms, as in math.sqrt(max(x, 0.0)), "
    "or raise steps= if the coarsest grid is unstable"
)


class PathSampler(NormalSampler):
    """Samples of a payoff on a fine and a coarse path that share their Brownian motion.

    Level l has `steps` · `refinement`^l steps up to `maturity`. `scheme` is "euler" or "milstein".
    With `antithetic=True` the fine value is the mean of two paths, the second with the increments inside each coarse
    step reversed (Giles and Szpruch). That raises β for Milstein with several factors.
    `alpha` and `beta` declare the rates of the bias and of the correction's variance; otherwise they are fitted.

    The functions are compiled here, with the values that their globals and closure variables have now.

    >>> import mlmc
    >>> model = mlmc.SDE(drift=lambda t, x: -x, diffusion=lambda t, x: 0.3, x0=1.0)
    >>> batch = mlmc.PathSampler(model, mlmc.Terminal(lambda x: x * x)).sample(3, 1000, seed=1)
    >>> batch.fine.shape, batch.cost
    ((1000,), 12.0)
    """

    name = "paths"
    fine_alone = True

    def __init__(
        self,
        model: SDE,
        payoff: Payoff,
        *,
        maturity: float = 1.0,
        scheme: str = "euler",
        steps: int = 1,
        refinement: int = 2,
        antithetic: bool = False,
        alpha: float | None = None,
        beta: float | None = None,
    ) -> None:
        if not isinstance(model, SDE):
            raise InputError(f"model must be an mlmc.SDE, such as mlmc.GBM(...); got {model!r}")
        if not isinstance(payoff, PathPayoff | Terminal):
            raise InputError(f"payoff must be mlmc.Terminal(function) or mlmc.PathPayoff(...); got {payoff!r}")
        self.model, self.payoff = model, payoff
        self.maturity = checks.positive("maturity", maturity)
        self.scheme = checks.choice("scheme", scheme, SCHEMES)
        self.steps = checks.whole("steps", steps, least=1)
        refinement = checks.whole("refinement", refinement, least=2, most=_MAX_REFINEMENT)
        self.declare(refinement=refinement, alpha=alpha, beta=beta)
        self.antithetic = checks.flag("antithetic", antithetic)
        if antithetic and isinstance(payoff, Smoothed):
            raise InputError("antithetic paths reorder the last increments, so they cannot serve a smoothed payoff")
        self._compiled = Compiled(model, payoff, SCHEMES[self.scheme])
        program = self._compiled.program
        self.same_law = not (self.antithetic or program.smooth.code or program.bridge.code)

    def __getstate__(self) -> dict[str, Any]:
        """Machine code stays behind: its addresses mean nothing in another process."""
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compiled = Compiled(self.model, self.payoff, SCHEMES[self.scheme])

    def cost(self, level: int, *, coupled: bool = True) -> float:
        """Fine steps plus coarse steps."""
        grid = self._grid(level, coupled)
        others = grid.steps // grid.group + grid.steps * grid.antithetic if grid.group > 1 else 0
        return float(grid.steps + others)

    def chunk_size(self, level: int, cost: float | None) -> int:
        work = self._grid(level, False).steps * np.size(self.model.x0)
        if LANES * work > 4 * _CHUNK_STEPS:  # even one set of lanes would take long
            return max(4 * _CHUNK_STEPS // work // TILE, 1) * TILE
        return max(min(_CHUNK_STEPS // work, 2**20) // LANES, 1) * LANES

    def draw(self, chunk: Chunk) -> Batch:
        return self._batch(chunk, _NO_NORMALS)

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        moments = Moments.zeros()
        self._simulate(chunk, _NO_NORMALS, BLOCK, moments.state)
        if not np.isfinite(moments.state).all():
            self.draw(chunk)  # raises, with a count of the values at fault
        return moments, self.cost(chunk.level, coupled=chunk.coupled)

    def dimension(self, level: int) -> int:
        """How many standard normals make one sample.

        They go step by step. A step has one for each independent factor, and then, if the payoff asks for them, as
        many for the areas or one for the bridge.
        """
        level = checks.whole("level", level, most=MAX_LEVELS)
        return self._grid(level, True).steps * inputs_per_step(self._compiled.program)

    @property
    def factors(self) -> int:
        """The independent Brownian motions. The first coordinates are their final values, over √maturity."""
        return self._compiled.program.rank

    def arranged(self, level: int, coordinates: Floats) -> Floats:
        return brownian_bridge(coordinates, self._grid(level, True).steps, self.factors)

    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        return self._batch(Chunk(0, level, 0, z.shape[1], coupled), np.ascontiguousarray(z))

    def _grid(self, level: int, coupled: bool) -> Grid:
        steps = self.steps * self.refinement**level
        if steps > _MAX_STEPS:
            raise InputError(f"level {level} has {steps:.3g} steps a path, over the limit of 2^40; use a lower level")
        return Grid(steps, self.maturity / steps, self.refinement if coupled and level else 1, self.antithetic)

    def _batch(self, chunk: Chunk, given: Floats) -> Batch:
        fine, coarse = self._simulate(chunk, given, chunk.n + -chunk.n % LANES, _NO_MOMENTS)
        batch = Batch(fine[: chunk.n], coarse[: chunk.n], self.cost(chunk.level, coupled=chunk.coupled))
        return require_finite(batch, chunk.level, _ADVICE)

    def _simulate(self, chunk: Chunk, given: Floats, room: int, moments: Floats) -> tuple[Floats, Floats]:
        program, x0, loadings = self._compiled.program, self._compiled.x0, self._compiled.loadings
        grid, key = self._grid(chunk.level, chunk.coupled), _NO_KEY if given.size else key_of(chunk)
        (fine, coarse), work = np.zeros((2, room)), work_memory(program, grid)
        with raised_by_sampler("the model or the payoff", chunk.level):
            simulate(program, grid, x0, loadings, key, given, work, chunk.n, fine, coarse, moments)
        return fine, coarse
