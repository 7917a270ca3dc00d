"""A model, a scheme and a payoff as the path loop calls them: their functions, forms and parameters.

A model is one *block* of equations, or one for each asset where a scalar model is repeated.
"""

import inspect
import itertools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from mlmc.base.checks import Floats
from mlmc.base.errors import CompileError, InputError
from mlmc.compiler import tables
from mlmc.compiler.functions import Function, cause, form_of, python_function
from mlmc.compiler.library import Array, Vector, as_array
from mlmc.compiler.memory import stored
from mlmc.compiler.source import traceable
from mlmc.compiler.tracing import stop_on, traced
from mlmc.compiler.trees import Tree, describe, filled, leaves, mapped, shape_of, size
from mlmc.compiler.values import NUMBERS, Number, StepSize, Value, as_value
from mlmc.rng import factors
from mlmc.sde import schemes
from mlmc.sde.models import MAX_COMPONENTS, SDE
from mlmc.sde.noise import most_jumps
from mlmc.sde.payoffs import OnDates, PathPayoff, Payoff, Smoothed, Step, step_of
from mlmc.sde.schemes import Scheme

MAX_OUTPUTS = 1000
MAX_REMEMBERED = 3000  #: numbers that `OnDates` may keep for a path: its dates times the state's components
MAX_JUMPS = 10_000  #: expected on a path


class Program:
    def __init__(self, model: SDE, payoff: Payoff, scheme: Scheme, maturity: float, dates: tuple[float, ...]) -> None:
        self.model, self.payoff, self.scheme, self.maturity, self.dates = model, payoff, scheme, maturity, dates
        #: Each parameter's name, place in the kernel's data, and value. Functions that share a name have a place each.
        self.places: dict[tuple[Function | None, str], tuple[int, Floats]] = {}
        self._compile_model(model)
        self._compile_payoff(payoff)
        self.kinds = 2 if isinstance(payoff, PathPayoff) and payoff.area else 1  #: of noise: increments, and areas
        self.normals = self.kinds * self.loadings.shape[1]  #: of a step
        self.inputs = self.normals + (self.bridge is not None)  #: of a step, with its exponential

    def call(self, function: Function, *arguments: Tree, block: Number = 0, lanes: Number = True) -> Tree:
        """With its parameters. Those of a repeated model may have a value for each block."""
        parameters = []
        for name, value in function.parameters.items():
            whole = self.model._parameters[name] if self.model._repeated and function in self._own else value
            numbers = self._parameter(function, name, whole, block if np.ndim(whole) > value.ndim else 0, value.size)
            parameters.append(filled(form_of(value), numbers))
        return function(*mapped(as_value, arguments), *parameters, lanes=lanes)

    def x0(self, component: Number) -> Value:
        return self._parameter(None, "x0", self.model.x0, component, 1)[0]

    def advance(self, scheme: Scheme, t: Value, h: Value, state: Tree, dw: list[Value], block: Number) -> Tree:
        """One block's state after a step, and its diffusion at the start."""
        here, a = (self.call(each, t, state, block=block) for each in (self.diffusion, self.drift))
        h, dw = StepSize(h), [StepSize(increment) for increment in dw]
        correlation = self._correlation[: len(dw), : len(dw)]
        rho = np.eye(len(dw)).view(Array)
        if scheme is not schemes.euler and (correlation != rho).any():
            rho = filled(rho, self._parameter(None, "", correlation, 0, rho.size))

        def b(y: Any) -> Any:
            is_here = all(new is old for new, old in zip(leaves(y), leaves(state), strict=True))
            return self.matrix(here if is_here else self.call(self.diffusion, t, filled(state, leaves(y)), block=block))

        def drift(y: Any) -> Any:
            return _vector(self.call(self.drift, t, filled(state, leaves(y)), block=block))

        extras = {name: value for name, value in {"t": t, "drift": drift}.items() if name in _extras(scheme)}
        try:
            run = traceable(python_function("scheme", scheme, list(schemes.ARGUMENTS)))
            end, failure, _ = traced(
                lambda: as_array(run(_vector(state), h, _vector(a), b, _vector(dw), rho, **extras))
            )
        except Exception as error:
            raise CompileError(f"cannot compile the scheme {scheme.__name__}, because {cause(error)}") from error
        if size(end) != size(state) or not all(isinstance(x, (Value, *NUMBERS)) for x in leaves(end)):
            raise CompileError(f"the scheme must return the next state, an array of {size(state)} like x")
        stop_on(failure)
        return filled(state, leaves(end)), here

    def matrix(self, diffusion: Tree) -> Any:
        """Of one block, with a column for each Brownian motion."""
        entries = np.asarray(_vector(diffusion))
        is_diagonal = len(entries) == self.drivers == size(self.block_state)
        return (np.diag(entries) if is_diagonal else entries.reshape(-1, self.drivers)).view(Array)

    def step(self, *fields: Tree) -> Step:
        return step_of(fields, has_dates=bool(self.dates))

    def _parameter(self, owner: Function | None, name: str, value: Any, index: Number, count: int) -> list[Value]:
        if (owner, name) not in self.places:
            self.places[owner, name] = stored(value), np.array(value, dtype=float)
        index, start = (index, 0) if isinstance(index, Value) else (0, index)
        numbers = [tables.read(index, self.places[owner, name][0] + start + k) for k in range(count)]
        for number in numbers:
            number.is_number = True
        return numbers

    def _compile_model(self, model: SDE) -> None:
        parameters = {name: np.ravel(x)[0] if model._repeated else x for name, x in model._parameters.items()}
        self.start = _random_start(model.x0, parameters) if callable(model.x0) else None
        self.start_normals = 0 if self.start is None else self.start.arity
        self.state: Tree = form_of(self.start.result if self.start else model.x0)
        self.components = size(self.state)
        self.blocks = self.components if model._repeated else 1
        self.block_state = state = None if model._repeated else self.state

        def compiled(role: str, function: Any, wanted: str, accepts: Callable[[Tree], bool], **more: Tree) -> Function:
            return Function(role, function, {"t": None, "x": state} | more, parameters, wanted, accepts)

        like_state = describe(state), lambda result: shape_of(result) == shape_of(state)
        self.drift = compiled("drift", model.drift, *like_state)
        self.diffusion = compiled(
            "diffusion",
            model.diffusion,
            f"{describe(state)} like the state, or in place of each number a tuple with an entry for every Brownian "
            "motion",
            lambda result: _drivers(result, state) > 0,
        )
        self.jump = compiled("the jump", model.jumps.function, *like_state, z=None) if model.jumps else None
        self._own = self.drift, self.diffusion
        self.drivers = _drivers(self.diffusion.result, state)  #: Brownian motions of a block
        self.motions = self.blocks * self.drivers
        if self.motions == 1 and model.correlation is not None and not model._repeated:
            raise InputError("correlation needs several Brownian motions, but the diffusion has only one; leave it out")
        self._correlation = factors.correlation_matrix(model.correlation, self.motions)
        self.is_correlated = not np.array_equal(self._correlation, np.eye(self.motions))
        self.loadings = factors.loadings(self._correlation) if self.is_correlated else self._correlation
        self.mean_jumps = model.jumps.rate * self.maturity if model.jumps else 0.0
        if self.mean_jumps > MAX_JUMPS:
            raise InputError(f"the jump rate times the maturity may be up to {MAX_JUMPS:,}; it is {self.mean_jumps:g}")
        self.most_jumps = most_jumps(self.mean_jumps) if model.jumps else 0

    def _compile_payoff(self, payoff: Payoff) -> None:
        def compiled(role: str, function: Any, *wanted: Any, **arguments: Tree) -> Function:
            return Function(role, function, arguments, payoff._parameters, *wanted)

        #: The form of the whole model's diffusion.
        self.diffusions = self.state if self.model._repeated else _as_tuples(self.diffusion.result)
        step = self.step(None, None, self.state, self.state, self.diffusions, self.state, None, None)
        outputs = f"a number, or up to {MAX_OUTPUTS:,} in a flat tuple or array", _is_flat
        self.begin = self.update = self.bridge = None
        self.memory: Tree = ()
        if isinstance(payoff, PathPayoff):
            self.begin = compiled("the payoff's start", payoff.start, x0=self.state)
            self.memory = memory = self.begin.result
            same = describe(memory), lambda result: shape_of(result) == shape_of(memory)
            self.update, self.bridge = (
                function and compiled(f"the payoff's {name}", function, *same, memory=memory, step=step)
                for name, function in (("update", payoff.update), ("bridge", payoff.bridge))
            )
            self.finish = compiled("the payoff's finish", payoff.finish, *outputs, memory=memory, x=self.state)
        elif isinstance(payoff, OnDates):
            if len(self.dates) * self.components > MAX_REMEMBERED:
                raise InputError(
                    f"OnDates keeps up to {MAX_REMEMBERED:,} numbers for a path, but {len(self.dates):,} dates of this "
                    f"model make {len(self.dates) * self.components:,}; use a PathPayoff with dates="
                )
            self.memory = np.full((len(self.dates), *np.shape(self.state)), None).view(Array)
            self.finish = compiled("the payoff", payoff.finish, *outputs, s=self.memory)
        else:
            is_smoothed = isinstance(payoff, Smoothed)
            self.memory = (self.state, self.diffusions) if is_smoothed else ()
            self.finish = compiled("the payoff", payoff.finish, *outputs, x=step if is_smoothed else self.state)
        self.outputs, self.has_outputs = size(self.finish.result), shape_of(self.finish.result) is not None


def checked_scheme(scheme: Any) -> Scheme:
    declared = list(inspect.signature(python_function("scheme", scheme, list(schemes.ARGUMENTS))).parameters.values())
    others = [each for each in declared[len(schemes.ARGUMENTS) :] if each.name not in schemes.EXTRAS]
    if len(declared) < len(schemes.ARGUMENTS) or any(each.default is each.empty for each in others):
        raise CompileError(
            f"a scheme must take ({', '.join(schemes.ARGUMENTS)}), and then {' or '.join(schemes.EXTRAS)} if it needs "
            f"them; this one takes ({', '.join(map(str, declared))})"
        )
    return getattr(scheme, "py_func", scheme)  # type: ignore[no-any-return]


def _extras(scheme: Scheme) -> tuple[str, ...]:
    code = scheme.__code__
    return code.co_varnames[len(schemes.ARGUMENTS) : code.co_argcount + code.co_kwonlyargcount]


def _random_start(function: Any, parameters: dict[str, Any]) -> Function:
    """Its first argument is a standard normal, and so is each next one that has a name such as z2."""
    names = list(inspect.signature(python_function("x0", function, ["z"])).parameters)
    normals = [*(names[:1] or ["z"]), *itertools.takewhile(re.compile(r"z\d*").fullmatch, names[1:])]
    wanted = f"a number, or up to {MAX_COMPONENTS} in a flat tuple"
    return Function(
        "x0", function, dict.fromkeys(normals), parameters, wanted, lambda x: _is_flat(x) and size(x) <= MAX_COMPONENTS
    )


def _is_flat(result: Tree) -> bool:
    return (shape := shape_of(result)) is None or (0 < len(shape) <= MAX_OUTPUTS and set(shape) == {None})


def _as_tuples(tree: Tree) -> Tree:
    return None if shape_of(tree) is None else Vector(map(_as_tuples, tree))


def _vector(tree: Tree) -> Any:
    return np.fromiter(tree if isinstance(tree, list) else leaves(tree), object).view(Array)


def _drivers(diffusion: Tree, state: Tree) -> int:
    """How many Brownian motions a diffusion of this form has; 0 if it does not suit the state."""
    if shape_of(diffusion) == shape_of(state):
        return size(state)
    columns = size(diffusion) // size(state)
    return columns if shape_of(diffusion) == shape_of(filled(state, itertools.repeat((None,) * columns))) else 0
