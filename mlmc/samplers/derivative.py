"""`Derivative`: a sampler of finite differences, whose width shrinks with the level."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.base import checks
from mlmc.base.checks import Floats
from mlmc.base.errors import InputError
from mlmc.samplers import abilities
from mlmc.samplers.contract import Batch, Chunk, Sampler
from mlmc.samplers.differences import Difference, Parameter, allowed_difference, chosen_difference
from mlmc.samplers.normals import NormalSampler

_NARROWEST = 1e-9  # of the parameter's size. Rounding takes over from there
_MAX_CHUNK = 2**15  # samples, so that the values that a difference combines stay in cache
_STREAMS_APART = 2**32  # beyond every stream that a run uses


class Derivative(Sampler):
    """A sampler whose mean is the derivative of another's mean by one parameter: a Greek, or any sensitivity.

    Level l gives the central difference (P_l(θ + δ_l) − P_l(θ − δ_l)) / (2 δ_l), where P_l is the other sampler's
    value and θ is the parameter. Both values use the same random numbers. The width δ_l shrinks with the level, so a
    run measures the bias of the difference together with that of the time step, and its error counts both. This
    serves payoffs that jump as well as smooth ones, though a jump costs more.

    The difference is one-sided, and of the same order, where θ is 0 or would change sign or leave its range.

    Parameters
    ----------
    sampler : Sampler
        A catalogue problem, a `PathSampler`, or another `Derivative` for a second derivative. Variance reduction goes
        around the derivative, as in ``Antithetic(Derivative(...))``.
    name : str
        A parameter of the problem, one of the `parameters` of the model or the payoff, or "x0". An item of a sequence
        is named as in "s0[1]".
    width : float, optional
        The width δ_0 on level 0, in the parameter's unit. By default a small pilot with a fixed seed chooses it here,
        and its cost is not counted in any run.

    Attributes
    ----------
    width : float
        The width δ_0. Then δ_l = δ_0 · M^(−α l / 2), for the refinement M and the weak order α, or α = 1 if the
        sampler declares none.

    References
    ----------
    P. Glasserman, Monte Carlo Methods in Financial Engineering (2004), section 7.1.

    Examples
    --------
    The delta of a call is 0.6368.

    >>> import mlmc
    >>> delta = mlmc.Derivative(mlmc.problems.get("european"), "s0")
    >>> abs(mlmc.estimate(delta, rmse=0.005, seed=1).value - 0.6368) < 0.02
    True
    """

    def __new__(cls, sampler: Sampler, name: str, *, width: float | None = None) -> "Derivative":
        return super().__new__(_OfNormals if cls is Derivative and isinstance(sampler, NormalSampler) else cls)

    def __getnewargs__(self) -> tuple[None, None]:
        return None, None  # A copy has its class already.

    def __init__(self, sampler: Sampler, name: str, *, width: float | None = None) -> None:
        if not (isinstance(sampler, Sampler) and isinstance(sampler, abilities.Parametrised)):
            raise InputError(_refusal(sampler))
        self._parameter = parameter = Parameter(sampler, name)
        self.declare_like(sampler)
        self.name = f"derivative of {sampler.name} by {name}"
        self.beta, self.same_law, self.fine_alone = None, False, True
        if sampler.last_is_exact:  # its last level serves again and again, while the width shrinks on
            self.alpha, self.last_level, self.last_is_exact = sampler.alpha or 1.0, None, False
        if width is None:
            self._stencil, self.width = chosen_difference(parameter)
        elif checks.positive("width", width) < _NARROWEST * abs(parameter.value):
            raise InputError(f"width = {width:g} would be lost in the rounding of {name} = {parameter.value:g}")
        else:
            self._stencil, self.width = allowed_difference(parameter, float(width), parameter.moved)
        self._make_first_levels()

    @property
    def parameters(self) -> dict[str, Any]:
        """What tells this sampler from others in a checkpoint.

        :meta private:
        """
        inner = getattr(self._parameter.sampler, "parameters", None) or {}
        return {**inner, "derivative": [*inner.get("derivative", []), self._parameter.name, self.width]}

    def parameter_values(self) -> dict[str, Any]:
        """:meta private:"""
        values: dict[str, Any] = self._parameter.sampler.parameter_values()
        return values

    def with_parameter(self, name: str, value: Any) -> Sampler:
        """It keeps its width and its formula, so that differences of it are smooth.

        :meta private:
        """
        return self._of(self._parameter.sampler.with_parameter(name, value))

    def with_generator(self, generator: str) -> Any:
        """:meta private:"""
        return self._of(abilities.with_generator(self._parameter.sampler, generator))

    def repeatable(self) -> Sampler:
        """:meta private:"""
        base = self._parameter.sampler
        return self if (twin := abilities.repeatable(base)) is base else self._of(twin)

    @property
    def is_opaque(self) -> bool:
        """:meta private:"""
        return abilities.is_opaque(self._parameter.sampler)

    def step(self, level: int) -> float:
        """:meta private:"""
        return abilities.step_size(self._parameter.sampler, level)

    def cost(self, level: int, *, coupled: bool = True) -> float | None:
        """:meta private:"""
        costs = [self._neighbour.cost(self._own(level), coupled=both) for both in self._draws(level, coupled)]
        return None if None in costs else len(self._stencil) * float(sum(costs))

    def chunk_size(self, level: int, cost: float | None) -> int:
        """:meta private:"""
        return int(min(self._neighbour.chunk_size(self._own(level), cost), _MAX_CHUNK))

    def draw(self, chunk: Chunk) -> Batch:
        """:meta private:"""
        own = self._own(chunk.level)  # Levels that share one of the sampler's must not share its random numbers.
        named = dataclasses.replace(chunk, level=own, stream=chunk.stream + (chunk.level - own) * _STREAMS_APART)
        return self._batch(chunk.level, chunk.coupled, lambda s, both: s.draw(dataclasses.replace(named, coupled=both)))

    def _batch(self, level: int, coupled: bool, draw: Callable[[Any, bool], Batch]) -> Batch:
        """`draw(sampler, coupled)` must use the same random numbers each time."""
        costs = []

        def differenced(width_level: int, both: bool) -> Floats:
            def values(move: float) -> Floats:
                batch = draw(self._parameter.moved(move), both)
                costs.append(batch.cost)
                return batch.coarse if both and width_level < level else batch.fine

            return self._difference(width_level).of(values)

        fine, *coarse = (differenced(level - k, both) for k, both in enumerate(self._draws(level, coupled)))
        return Batch(fine, coarse[0] if coarse else np.zeros_like(fine), type(costs[0])(sum(costs)))

    def _draws(self, level: int, coupled: bool) -> list[bool]:
        """Whether the sampler's draws are coupled, for the fine difference and then for any coarse one."""
        if not (coupled and level):
            return [False]
        has_coarse = level == self._own(level)
        return [has_coarse and not self._parameter.sampler.same_law, has_coarse]  # an antithetic fine value needs it

    def _own(self, level: int) -> int:
        """The sampler's level that serves this one."""
        last = self._parameter.sampler.last_level
        return level if last is None else min(level, last)

    def _difference(self, level: int) -> Difference:
        """The error of the difference, which goes as the square of its width, falls as fast as that of the step."""
        return Difference(self._stencil, self.width * self.refinement ** (-(self.alpha or 1.0) * level / 2))

    @property
    def _neighbour(self) -> Any:
        """One of the moved samplers, which all have the same grids and normals."""
        return self._parameter.moved(max(self._stencil, key=abs) * self.width)

    def _make_first_levels(self) -> None:
        """So that a parameter which cannot take these values is refused now, and not in a run."""
        for level in (0, 1):
            for multiple in self._stencil:
                self._parameter.moved(multiple * self._difference(level).width)

    def _of(self, sampler: Sampler) -> Sampler:
        twin = copy.copy(self)
        twin._parameter = Parameter(sampler, self._parameter.name)
        twin._make_first_levels()
        return twin


class _OfNormals(Derivative, NormalSampler):
    """The derivative of a function of normals is one too, so Sobol points and variance reduction serve it."""

    @property
    def generator(self) -> str:  # type: ignore[override]
        return str(self._neighbour.generator)

    def dimension(self, level: int) -> int:
        return int(self._neighbour.dimension(self._own(level)))

    @property
    def factors(self) -> int:
        return int(self._neighbour.factors)

    def arranged(self, level: int, coordinates: Floats) -> Floats:
        z: Floats = self._neighbour.arranged(self._own(level), coordinates)
        return z

    def components(self, level: int) -> Any:
        return self._neighbour.components(self._own(level))

    def on_normals(self, level: int, z: Floats, *, coupled: bool = True) -> Batch:
        return self._batch(level, coupled, lambda s, both: s.on_normals(self._own(level), z.copy(), coupled=both))


def _refusal(sampler: Any) -> str:
    if not isinstance(sampler, Sampler):
        return f"Derivative takes a sampler, such as mlmc.problems.get('european'); got {sampler!r}"
    if isinstance(sampler, abilities.Wrapper):
        return "Derivative cannot go around variance reduction; put it inside, as in Antithetic(Derivative(...))"
    return (
        f"Derivative must move a parameter, but {sampler.name} has none that it can reach. Use a catalogue problem, a "
        "PathSampler, or a Sampler with parameter_values() and with_parameter(name, value)"
    )
