"""The sampler of coupled paths."""

import copy
import itertools
import math
from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.compiler.functions import as_numbers
from mlmc.compiler.kernels import address_of, aligned
from mlmc.compiler.values import LANES
from mlmc.rng import sources
from mlmc.rng.bridge import Components, brownian_bridge
from mlmc.rng.ziggurat import BANK, TILE
from mlmc.samplers.contract import MAX_LEVELS, Batch, Chunk, raised_by_sampler, require_finite, split
from mlmc.samplers.moments import BLOCK, Moments
from mlmc.samplers.normals import GENERATORS, NormalSampler, noise_source
from mlmc.sde import grid
from mlmc.sde.loop import Loop
from mlmc.sde.models import SDE
from mlmc.sde.paths import Paths
from mlmc.sde.payoffs import OnDates, PathPayoff, Payoff, Smoothed
from mlmc.sde.program import Program, checked_scheme
from mlmc.sde.schemes import SCHEMES, Scheme

P = TypeVar("P", bound="PathSampler")

_CHUNK_STEPS = 2**21  # a few milliseconds: long beside Python's overhead, short enough to share out and to interrupt
_MAX_REFINEMENT = 1024
_MAX_STATES = 2**28  # numbers that `paths` returns
_ADVICE = (
    "A path or its payoff broke down: guard square roots and logarithms, as in math.sqrt(max(x, 0.0)), "
    "or raise steps= if the coarsest grid is unstable"
)


class PathSampler(NormalSampler):
    """Samples of a payoff on a fine and a coarse path that share their Brownian motion and their jumps.

    The functions are compiled here, with the values that their globals and closure variables have now.

    Parameters
    ----------
    model : SDE
        The equation, such as `GBM`.
    payoff : Terminal, OnDates or PathPayoff
        What a path is worth.
    maturity : float
        The time at which the paths end.
    scheme : {"euler", "milstein"} or callable
        Milstein's scheme leaves out Lévy areas. A function ``scheme(x, h, a, b, dw, rho)`` gives the state after a step
        of length h from the state x. There a is the drift, ``b(y)`` is the diffusion matrix at any state y, dw holds
        the Brownian increments, and rho is their correlation matrix. All but h are arrays, also for one component. It
        may take two more arguments by name: the time `t`, and `drift`, which is the drift as a function of the state.
    steps, refinement : int
        Level l has ``steps * refinement**l`` steps. With dates, level 0 cuts each interval between them into the fewest
        equal steps that are no longer than ``maturity / steps``, and each level cuts those of the one before.
    dates : sequence of float, optional
        Up to 20,000 increasing times that every grid holds. A `PathPayoff` finds them by ``step.date``.
    antithetic : bool
        If true, the fine value is the mean of two paths, the second with the increments inside each coarse step
        reversed (Giles and Szpruch, 2014). That raises β for Milstein's scheme with several factors.
    alpha, beta : float, optional
        The rates at which the bias and the correction's variance fall. By default they are fitted.
    generator : {"box-muller", "ziggurat"}
        Where the normals come from; see `with_generator`.

    Examples
    --------
    >>> import mlmc
    >>> model = mlmc.SDE(drift=lambda t, x: -x, diffusion=lambda t, x: 0.3, x0=1.0)
    >>> batch = mlmc.PathSampler(model, mlmc.Terminal(lambda x: x * x)).sample(3, 1000, seed=1)
    >>> batch.fine.shape, batch.cost
    ((1000,), 12.0)
    """

    name = "paths"
    fine_alone = True
    quick_cost = 2e5

    def __init__(
        self,
        model: SDE,
        payoff: Payoff,
        *,
        maturity: float = 1.0,
        scheme: str | Scheme = "euler",
        steps: int = 1,
        refinement: int = 2,
        dates: Sequence[float] | None = None,
        antithetic: bool = False,
        alpha: float | None = None,
        beta: float | None = None,
        generator: str = GENERATORS[0],
    ) -> None:
        if not isinstance(model, SDE):
            raise InputError(f"model must be an mlmc.SDE, such as mlmc.GBM(...); got {model!r}")
        if not isinstance(payoff, Payoff):
            raise InputError(
                f"payoff must be mlmc.Terminal(function), mlmc.OnDates(...) or mlmc.PathPayoff(...); got {payoff!r}"
            )
        self.model, self.payoff = model, payoff
        self.maturity = checks.positive("maturity", maturity)
        self.scheme = checked_scheme(scheme) if callable(scheme) else checks.choice("scheme", scheme, SCHEMES)
        self.steps = self._given_steps = checks.whole("steps", steps, least=1)
        self.dates = grid.up_to(self.maturity, _dates(payoff, dates))
        refinement = checks.whole("refinement", refinement, least=2, most=_MAX_REFINEMENT)
        self.declare(refinement=refinement, alpha=alpha, beta=beta)
        self.antithetic = checks.flag("antithetic", antithetic)
        self.generator = checks.choice("generator", generator, GENERATORS)
        if isinstance(payoff, Smoothed) and (antithetic or model.jumps or self.dates):
            raise InputError("a smoothed payoff needs a plain last step: no antithetic paths, jumps or dates")
        self._changed: dict[str, Floats] = {}
        self._compile()
        self.same_law = not (self.antithetic or isinstance(payoff, Smoothed) or self._program.bridge)

    def __getstate__(self) -> dict[str, Any]:
        """Machine code stays behind: its addresses mean nothing in another process."""
        return {name: value for name, value in vars(self).items() if name not in ("_program", "_loop", "_data")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._compile()

    def __copy__(self: P) -> P:
        """A shallow copy shares the compiled code, and the values that were frozen in it."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def parameter_values(self) -> dict[str, Any]:
        """List the parameters that `with_parameter` can change.

        Returns
        -------
        dict
            Each name, with its number or its array.
        """
        found = {name: value for (_, name), (_, value) in self._program.places.items() if name} | self._changed
        return {name: value.copy() if value.ndim else float(value) for name, value in found.items()}

    def with_parameter(self: P, name: str, value: Any) -> P:
        """Change one parameter, without compiling again.

        Parameters
        ----------
        name : str
            One of the model's or the payoff's parameters, or "x0". If both have it, it changes in both.
        value : float or array_like
            The new value, of the same shape as the old. Its range is not checked.

        Returns
        -------
        PathSampler
            A copy with that value. With the same seed, it draws the same noise.
        """
        values = PathSampler.parameter_values(self)
        old = values[checks.choice("parameter", name, values)]
        if (new := as_numbers(name, value)).shape != np.shape(old):
            raise InputError(f"{name} must keep its shape, {np.shape(old)}; got shape {new.shape}")
        twin = copy.copy(self)
        twin._changed = self._changed | {name: new}
        twin._set_data()
        return twin

    def paths(self, level: int, n: int, *, seed: int | None = None) -> Paths:
        """Draw whole paths. They are the ones behind ``sample(level, n, seed=seed)``.

        Parameters
        ----------
        level : int
            The level, from 0.
        n : int
            The number of paths.
        seed : int, optional
            By default a fresh one.

        Returns
        -------
        Paths
            The fine and coarse states at every time of their grids.
        """
        level, n, seed = self.checked_level("level", level), checks.whole("n", n, least=1), checks.seed(seed)
        levels, components = _levels(level, True), self._program.components
        if (total := max(n, LANES) * components * grid.step_count(self._grid, level)) > _MAX_STATES:
            raise InputError(f"these paths hold {total:.3g} numbers, over the limit of 2^28; lower n or the level")
        times = [grid.times(self._grid, each) for each in reversed(levels)]
        states = [np.empty((n, len(each), components)) for each in times]
        for index, start, count in split(n, self.chunk_size(level, None)):
            records = [np.empty((len(each), components, count + -count % LANES)) for each in times]
            addresses = np.array([address_of(record) for record in records], np.int64)
            self._simulate(Chunk(seed, level, index, count), levels, records=addresses)
            for whole, record in zip(states, records, strict=True):
                whole[start : start + count] = record[..., :count].transpose(2, 0, 1)
        fine, *coarse = (each if self._program.state else each[..., 0] for each in states)
        return Paths(times[0], fine, *((times[1], *coarse) if level else (None, None)))

    def cost(self, level: int, *, coupled: bool = True) -> float:
        """Fine steps plus coarse steps.

        :meta private:
        """
        steps = grid.step_count(self._grid, level)
        return float(steps + (steps // self.refinement + steps * self.antithetic if coupled and level else 0))

    def chunk_size(self, level: int, cost: float | None) -> int:
        p, lanes = self._program, 2 * BANK
        work = grid.step_count(self._grid, level) * p.components + p.outputs - 1 + int(8 * p.mean_jumps)
        if lanes * work > 4 * _CHUNK_STEPS:  # even so few paths would take long
            return max(4 * _CHUNK_STEPS // work // TILE, 1) * TILE
        return max(min(_CHUNK_STEPS // work, 2**20) // lanes, 1) * lanes

    def draw(self, chunk: Chunk) -> Batch:
        return self._batch(chunk, None)

    def moments(self, chunk: Chunk) -> tuple[Moments, float]:
        moments = Moments.zeros(outputs=self._program.outputs)
        self._simulate(chunk, _levels(chunk.level, chunk.coupled), moments=moments.state)
        if not np.isfinite(moments.state).all():
            self.draw(chunk)  # raises, with a count of the values at fault
        return moments, self.cost(chunk.level, coupled=chunk.coupled)

    @property
    def offers_groups(self) -> bool:
        """Whether any levels can share their noise. Bridges, smoothing and antithetic paths serve only pairs."""
        return self.same_law

    def group_cost(self, levels: Sequence[int]) -> float:
        """The steps of a path on each of these levels.

        :meta private:
        """
        return float(sum(grid.step_count(self._grid, level) for level in levels))

    def draw_group(self, chunk: Chunk, levels: Sequence[int]) -> Floats:
        """The values on ascending levels, of which the chunk's is the last, from the same Brownian motion and jumps.

        Their shape is (len(levels), n), or (len(levels), n, k) for k outputs.

        :meta private:
        """
        if not self.offers_groups:
            raise InputError("a bridge, a smoothed payoff or antithetic paths couple only neighbouring levels")
        if not levels or levels[-1] != chunk.level or any(a >= b for a, b in itertools.pairwise((-1, *levels))):
            raise InputError(f"levels must ascend to the chunk's level, {chunk.level}; got {levels!r}")
        values = self._simulate(chunk, tuple(levels))[: len(levels)][::-1]
        for level, each in zip(levels, values, strict=True):
            require_finite(Batch(each, each[:0], 0.0), level, _ADVICE)
        return values

    def dimension(self, level: int) -> int:
        """Count the standard normals that make one sample.

        Those of a random start come first, and then those of each step in turn. A step has one for each independent
        Brownian motion, and then, if the payoff asks for them, as many for the areas or one for the bridge. Last come
        two for each jump that a path may have: one for its size, and one for the wait before it.

        Parameters
        ----------
        level : int
            The level, from 0.

        Returns
        -------
        int
            The number of columns that `evaluate` takes.
        """
        p, steps = self._program, grid.step_count(self._grid, checks.whole("level", level, most=MAX_LEVELS))
        return int(p.start_normals + steps * p.inputs + 2 * p.most_jumps)

    @property
    def factors(self) -> int:
        """The normals of a random start, and one for the final value of each independent Brownian motion."""
        return int(self._program.start_normals + self._program.loadings.shape[1])

    def arranged(self, level: int, coordinates: Floats) -> Floats:
        p, steps = self._program, grid.step_count(self._grid, level)
        first, last = p.start_normals, p.start_normals + steps * p.inputs
        z = brownian_bridge(coordinates[first:last], grid.times(self._grid, level), p.loadings.shape[1])
        return z if len(z) == len(coordinates) else np.vstack([coordinates[:first], z, coordinates[last:]])

    def components(self, level: int) -> Components:
        return Components(grid.axes(self._grid, level), self._program.start_normals, self._program.loadings.shape[1])

    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        return self._batch(Chunk(0, level, 0, z.shape[1], coupled), np.ascontiguousarray(z, dtype=float))

    @property
    def _grid(self) -> grid.Grid:
        return grid.Grid(self.maturity, self.dates, self.steps, self._given_steps, self.refinement)

    def _compile(self) -> None:
        scheme = self.scheme if callable(self.scheme) else SCHEMES[self.scheme]
        self._program = Program(self.model, self.payoff, scheme, self.maturity, self.dates)
        self._loop = Loop(self._program, self.antithetic)
        self._set_data()

    def _set_data(self) -> None:
        self._data = self._loop.kernel.compiled().data.copy()
        for (_, name), (place, old) in self._program.places.items():
            self._data[place : place + old.size] = self._changed.get(name, old).ravel()

    def _batch(self, chunk: Chunk, z: Floats | None) -> Batch:
        fine, coarse = self._simulate(chunk, _levels(chunk.level, chunk.coupled), z=z)
        return require_finite(Batch(fine, coarse, self.cost(chunk.level, coupled=chunk.coupled)), chunk.level, _ADVICE)

    def _simulate(
        self, chunk: Chunk, levels: tuple[int, ...], *, z: Floats | None = None, moments: Any = 0, records: Any = 0
    ) -> Floats:
        """The values from the finest level down, and zeros in place of a coarse one that is not wanted."""
        p, has_twin = self._program, self.antithetic and len(levels) > 1 and isinstance(records, int)
        plan = grid.plan(self._grid, levels, has_twin, p.inputs)
        rows, room = max(plan.block * p.normals, p.start_normals), chunk.n + -chunk.n % LANES
        source = noise_source(chunk, self.generator, rows) if z is None else sources.given(z, rows)
        stride = room if isinstance(moments, int) else min(room, BLOCK if p.outputs <= 16 else BLOCK // 2) + LANES
        memory, shape = self._loop.rows(plan) * LANES, (max(len(levels), 2), p.outputs, stride)
        work = aligned(memory + math.prod(shape))
        results, start = work[memory:].reshape(shape), address_of(work)
        if len(levels) == 1 and isinstance(moments, int):
            results[1] = 0.0
        arguments = source.kernel.compiled().data, source.state, start, chunk.n, start + 8 * memory, stride
        with raised_by_sampler("the model or the payoff", chunk.level):
            self._loop.kernel(*plan, *arguments, moments, records, data=self._data)
        return results[..., : chunk.n].swapaxes(1, 2) if p.has_outputs else results[:, 0, : chunk.n]


def _levels(level: int, coupled: bool) -> tuple[int, ...]:
    return (level - 1, level) if coupled and level else (level,)


def _dates(payoff: Payoff, dates: Sequence[float] | None) -> tuple[float, ...]:
    if isinstance(payoff, OnDates):
        if dates is not None:
            raise InputError("an OnDates payoff brings its own dates, so leave dates= out")
        return payoff.dates
    checked = () if dates is None else grid.checked_dates(dates)
    if isinstance(payoff, PathPayoff) and checked[:1] == (0.0,):
        raise InputError("no step ends at time 0, so leave it out of dates; the payoff's start sees that state")
    return checked
