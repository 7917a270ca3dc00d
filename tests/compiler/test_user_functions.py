"""Users' functions: what compiles, what is never stale, and what the errors say."""

import functools
import math
import sys
import time
import types
from math import exp
from random import gauss

import numba
import numpy as np
import pytest
import scipy.constants
import scipy.interpolate
import scipy.special
import scipy.stats

import mlmc

SCALE = 1.0
RATES, DIGITS = [0.25, 0.5], 2
TABLE = np.array([1.0, 2.0])
settings = types.ModuleType("settings")
settings.scale = 1.0
SPLINE = scipy.interpolate.CubicSpline([0, 1, 2], [0, 1, 4])
HOLDER = types.SimpleNamespace(rng=np.random.default_rng(1))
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
    assert first._loop.kernel.compiled().text == second._loop.kernel.compiled().text


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: exp(x) + math.log(3) + np.pi, math.exp(2) + math.log(3) + math.pi),
        (lambda x: np.maximum(x - 0.5, 0), 1.5),
        (lambda x: np.exp(TABLE[:1] * x).sum(), math.exp(2)),
        (lambda x: math.sin(x) ** 0.7, math.sin(2) ** 0.7),
        (lambda x: x > 1, 1),
        (lambda x: np.where(x > 1, np.clip(x, 0, 1.5), 0), 1.5),
        (lambda x: RATES[min(int(x), 1)] + max(x, 1, 3) + min((x, 1.0)), 4.5),
        (lambda x, cap=math.inf: min(x, cap) * 10.0**-DIGITS, 0.02),
        (lambda x: x * scipy.constants.pi, 2 * math.pi),
        (lambda x: np.linalg.norm(np.ones(4) * x), 4),
        (np.sqrt, math.sqrt(2)),
    ],
)
@pytest.mark.filterwarnings("error::DeprecationWarning")
def test_functions_as_people_write_them(function, expected):
    assert value_of(function) == pytest.approx(expected, rel=1e-14)


def exp_of(module, x):
    return module.exp(x)


def recursive(x):
    return recursive(x)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda x: open("file").read(), r"numba cannot compile the payoff \(.*test_user_functions.py, line \d+\)"),  # noqa: SIM115
        (lambda x: undefined * x, "undefined"),  # noqa: F821
        (lambda x: x + np.random.default_rng().random(), "random numbers of its own"),
        (recursive, "calls itself"),
        (lambda x: "high", "must return a real number"),
        (
            lambda x: ((x, x), x),
            "must return a number, or up to 1,000 in a flat tuple or array, but",
        ),
        (lambda x: np.zeros(1001) + x, "up to 1,000"),
        (lambda x: (x, x) if x > 1 else (x,), "a tuple of 2 numbers in one branch, and a tuple of 1 number in another"),
        (lambda x: x if x > 1 else None, "one of its branches returns nothing"),
        (lambda: 1.0, r"must take \(x\)"),
        (lambda x, strike: x, "parameters={'strike'"),
        (3.0, "for a constant, write lambda x: 3.0"),
        (functools.partial(max, 0), "must be a plain function.*parameters="),
        (lambda x: math.gamma(x) * 10**-DIGITS, "Make the base a float"),
        (lambda x: x + gauss(0, 1), "random numbers of its own"),
        (lambda x: scipy.special.j0(x), "because it calls j0"),
        (lambda x: SPLINE(x), "because it calls SPLINE"),
        (lambda x: x + time.time(), "because it calls time.time"),
        (lambda x: x + HOLDER.rng.random(), "random numbers of its own"),
        (lambda x: x + scipy.stats.norm.rvs(), "because it calls scipy.stats.norm.rvs"),
        (lambda x: exp_of(np, math.gamma(x)), "write numpy.exp where it is used"),
        (lambda x: np.expp(x), "no attribute 'expp'"),
        (lambda x, cap=None: x, "cap must be a number"),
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


def test_an_exception_in_compiled_code_stops_the_run():
    def payoff(x):
        if x > 1:
            raise ValueError("too high")
        return x

    with pytest.raises(mlmc.SamplerError, match="raised ValueError on level 0: too high"):
        value_of(payoff)


def test_an_index_past_the_end_is_an_error():
    with pytest.raises(mlmc.SamplerError, match="IndexError"):
        value_of(lambda x: TABLE[int(x)])


@pytest.mark.parametrize("function", [lambda x: max(0.0, math.log(-x)), lambda x: min(math.sqrt(-x), 0)])
def test_max_and_min_pass_on_a_nan_in_either_place(function):
    with pytest.raises(mlmc.SamplerError, match="NaN"):
        value_of(function)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drift": lambda x, t: -x}, "swap its first two arguments"),
        ({"drift": lambda x, kappa: -kappa * x, "parameters": {"kappa": 2}}, "parameter 'kappa' in place of"),
        ({"correlation": 0.5}, "has only one"),
    ],
)
def test_models_that_would_run_and_be_wrong(options, message):
    model = {"drift": STILL.drift, "diffusion": STILL.diffusion, "x0": 1} | options
    with pytest.raises(ValueError, match=message):
        mlmc.PathSampler(mlmc.SDE(**model), mlmc.Terminal(lambda x: x))


def test_setting_a_parameter_on_a_model_is_not_ignored():
    with pytest.raises(AttributeError):
        mlmc.GBM(s0=1, rate=0, sigma=0.2).sigma = 0.5
