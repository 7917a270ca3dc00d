"""Users' functions: what compiles, what is never stale, and what the errors say."""

import math
import sys
import types
from math import exp

import numba
import numpy as np
import pytest

import mlmc

SCALE = 1.0
TABLE = np.array([1.0, 2.0])
settings = types.ModuleType("settings")
settings.scale = 1.0
STILL = mlmc.SDE(lambda t, x: 0.0, lambda t, x: 0.0, x0=2.0)


def value_of(function, **options):
    return mlmc.PathSampler(STILL, mlmc.Terminal(function, **options)).sample(0, 1).fine[0]


def scaled(x):
    return SCALE * x


@numba.njit
def jitted(x):
    return SCALE * x


@pytest.mark.parametrize("function", [scaled, lambda x: scaled(x), lambda x: jitted(x), jitted])
def test_a_changed_global_is_never_stale(function, monkeypatch):
    assert value_of(function) == 2
    monkeypatch.setattr(sys.modules[__name__], "SCALE", 3.0)
    assert value_of(function) == 6


def test_changed_closures_arrays_and_module_attributes_are_never_stale(monkeypatch):
    def payoff(x):
        return shift + TABLE[1] * settings.scale

    shift = 0.0
    assert value_of(payoff) == 2
    shift = 1.0
    assert value_of(payoff) == 3
    monkeypatch.setattr(settings, "scale", 2.0)
    assert value_of(payoff) == 5
    TABLE[1] = 3.0
    assert value_of(payoff) == 7


def test_parameters_change_without_compiling():
    def payoff(x, a, b=10.0, *, c=(1, 2)):
        return a * x + b + c[1]

    first, second = (mlmc.PathSampler(STILL, mlmc.Terminal(payoff, parameters=p)) for p in ({"a": 1}, {"a": 2, "b": 0}))
    assert (first.sample(0, 1).fine[0], second.sample(0, 1).fine[0]) == (14, 6)
    assert first._compiled.program.finish.code == second._compiled.program.finish.code


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: exp(x) + math.log(3) + np.pi, math.exp(2) + math.log(3) + math.pi),
        (lambda x: np.maximum(x - 0.5, 0), 1.5),
        (lambda x: np.exp(TABLE[:1] * x).sum(), math.exp(2)),
        (lambda x: math.sin(x) ** 0.7, math.sin(2) ** 0.7),
        (lambda x: x > 1, 1),
        (np.sqrt, math.sqrt(2)),
    ],
)
def test_functions_as_people_write_them(function, expected):
    assert value_of(function) == pytest.approx(expected, rel=1e-14)


def recursive(x):
    return recursive(x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: open("file").read(), r"numba cannot compile the payoff \(.*test_user_functions.py, line \d+\)"),  # noqa: SIM115
        (lambda x: undefined * x, "undefined"),  # noqa: F821
        (lambda x: x + np.random.default_rng().random(), "random numbers of its own"),
        (recursive, "calls itself"),
        (lambda x: [x], "must return a real number"),
        (lambda x: (x, x), "must return one number, but it returns a tuple of 2"),
        (lambda: 1.0, r"must take \(x\)"),
        (lambda x, strike: x, "parameters={'strike'"),
        (3.0, "must be a plain function"),
    ],
)
def test_one_clear_message(function, message):
    with pytest.raises(mlmc.CompileError, match=message) as error:
        value_of(function)
    assert "\n" not in str(error.value)


def test_a_misspelt_parameter_does_not_leave_its_default_in_force():
    with pytest.raises(ValueError, match="Did you mean 'strike'"):
        mlmc.Terminal(lambda x, strike=100: x, parameters={"strik": 90})


def test_shapes_must_match_the_state():
    payoff = mlmc.Terminal(lambda x: x[0])
    with pytest.raises(ValueError, match="drift must return a tuple of 2 numbers, but it returns one number"):
        mlmc.PathSampler(mlmc.SDE(lambda t, x: 0.0, lambda t, x: (1, 1), x0=(0, 0)), payoff)
    with pytest.raises(ValueError, match="diffusion must return a tuple of 2 numbers"):
        mlmc.PathSampler(mlmc.SDE(lambda t, x: (0, 0), lambda t, x: (1, 1, 1), x0=(0, 0)), payoff)


def test_a_payoff_cannot_hide_a_broken_path():
    model = mlmc.SDE(lambda t, x: 0.0, lambda t, x: math.sqrt(x), x0=0.01)
    sampler = mlmc.PathSampler(model, mlmc.Terminal(lambda x: 1.0 if x > 0 else 0.0))
    with pytest.raises(mlmc.SamplerError, match="NaN on level 1"):
        mlmc.estimate(sampler, rmse=0.1)
    with pytest.raises(mlmc.SamplerError, match="NaN on level 3"):
        sampler.sample(3, 100)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_an_exception_in_compiled_code_stops_the_run():
    def payoff(x):
        if x > 1:
            raise ValueError("too high")
        return x

    with pytest.raises(mlmc.SamplerError, match="raised .* on level 0"):
        value_of(payoff)
