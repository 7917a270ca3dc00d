"""Whatever people write gives what Python itself gives: in vector code, or else in scalar code with one warning."""

import collections
import dataclasses
import math
import os
import subprocess
import sys
import warnings

import numba
import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import mlmc
from mlmc.compiler import internals

Z = np.random.default_rng(1).standard_normal((203, 2)) * 1.5
Z[:9, 0] = [0, 1, -1, 2, 0.5, 3, -3, 0.25, 2.5]
LINE = mlmc.SDE(lambda t, x: 0, lambda t, x: 1, x0=0)
PLANE = mlmc.SDE(lambda t, x: (0, 0), lambda t, x: (1, 1), x0=(0, 0))
TABLE, MATRIX, ROW = np.arange(10.0) ** 2, np.arange(12.0).reshape(3, 4), (5, 7, 11)
EVEN, UNEVEN, CROWDED = np.linspace(-2, 2, 10), np.sort(Z[:10, 0]), np.sort(np.append(Z[:100, 0], 1 + 1e-9))
A = np.array([[1.0, 2.0], [3.0, 4.0]])
Terms = collections.namedtuple("Terms", "strike cap")
TERMS, SETTINGS = Terms(0.5, 2.0), {"strike": 0.5}


@dataclasses.dataclass
class Contract:
    strike: float

    def value(self, x):
        return x - self.strike if x > self.strike else 0.0


CONTRACT = Contract(0.5)


def soft(x, width=1.0):
    if abs(x) > width:
        return abs(x) - width / 2
    return x * x / (2 * width)


jitted = numba.njit(soft)


def ladder(x):
    for k, edge in enumerate([-2, -1, 0, 1, 2]):
        if x < edge:
            return k
    return 10


def long_sides(x):
    if x > 2:
        return math.exp(x) + math.sin(x) + math.tanh(x), x > 3
    return (math.log(-x) * math.cos(x) if x < -1 else 1), True


def fills_an_array(x):
    values = np.zeros(3)
    for k in range(3):
        values[k] = soft(x + k)
    bump(values, x)
    values *= 2
    return values.sum() + values[-1]


def bump(values, x):
    if x > 0:
        values[0] += 1


def closure(x):
    total = 0.0

    def add(y):
        nonlocal total
        total += y if y > 0 else 0.5

    add(x)
    add(1 - x)
    return total


def exhaustive(x):
    if x > 0:
        y = 1.0
    elif x <= 0:
        y = 2.0
    return y


def guarded(x):
    if x >= 100:
        raise OverflowError("too high")
    return TABLE[int(x)] if 0 <= x < 10 else -1.0


def imports(x):
    import math as inner

    return inner.exp(x)


OF_A_NUMBER = {
    "helpers": lambda x: sum(soft(x + k / 7, width=0.5) for k in range(20)) + jitted(x),
    **{f.__name__: f for f in (ladder, long_sides, fills_an_array, closure, exhaustive, guarded, imports)},
    "logic": lambda x: (x > 0 and x < 1) or not x > -1,
    "truth as a number": lambda x: (x > 0) + (x > 1) * 3 - float(x < 1) + (1 if x else 7) + ((x > 0) & (x < 2)),
    "whole numbers": lambda x: (int(x), x // 0.5, x % 0.25, int(3 * x) % 2, round(x), math.floor(x), math.ceil(x)),
    "powers": lambda x: (x**2, x**3, abs(x) ** 0.7, 2**x, (1 + x * x) ** -1.5, pow(abs(x), x), x ** float(int(x) ** 2)),
    "look-ups": lambda x: (TABLE[int(x)], ROW[int(x) % 3], (1.5, 2.5)[x > 0], MATRIX[int(x) % 3, -int(x > 0)]),
    "rows": lambda x: MATRIX[int(x) % 3][int(abs(x)) % 4] + MATRIX[int(x) % 3].sum(),
    "computed entries": lambda x: np.array([x, 2 * x, 1.0])[int(x) % 3],
    "interp": lambda x: tuple(np.interp(x, knots, np.cos(knots)) for knots in (EVEN, UNEVEN, CROWDED)),
    "interp's ends": lambda x: (
        np.interp(x, [0, 1], [2, x], left=-1, right=9),
        np.interp(x, (0, 1, 1, 2), (0, 1, 5, 6)),
    ),
    "interp's parameters": lambda x, knots=CROWDED, values=CROWDED**2: np.interp(x, knots, values),
    "searchsorted": lambda x: (np.searchsorted(UNEVEN, x), np.searchsorted(CROWDED, x, side="right")),
    "scipy": lambda x: (special.ndtr(x), special.erf(x), scipy.stats.norm.cdf(x), special.gamma(0.7) * x),
    "objects": lambda x: min(x, TERMS.cap) + SETTINGS["strike"] + CONTRACT.value(x) + CONTRACT.strike,
    "masks": lambda x: (np.where(x > EVEN, x, 0).sum(), np.sum(x > EVEN), np.any(x > EVEN), all(x > k for k in EVEN)),
    "reductions": lambda x: (
        (x * EVEN).max(),
        np.std(x * EVEN),
        np.prod(x + ROW[:2] * np.ones(2)),
        np.cumsum(x * EVEN)[3],
    ),
    "arrays": lambda x: np.concatenate([np.clip(x * EVEN[:2], -1, 1), np.diff(np.exp(x * EVEN[:3])), np.full(1, x)]),
    "a list": lambda x: [max(x - k, 0) for k in ROW],
}
OF_A_TUPLE = {
    "tuples": lambda x: (*x[::-1], sum(x), max(x), len(x + x), (x[1:] + (3.0,))[1], x[int(x[0] > 0)]),  # noqa: RUF005
    "a matrix": lambda x: A @ x + np.dot(A, x) + np.linalg.norm(x) + np.array(x) @ A,
    "a matrix for a parameter": lambda x, a=A: a @ x,
}
OF_AN_ARRAY = {
    "arithmetic": lambda x: -x + 2 * x * (x + x),
    "methods": lambda x: x.mean() + x @ x + np.outer(x, x).trace(),
    "a sum that is not a joined tuple": lambda x, shift=(1, 2): np.mean(x + shift),
}


def by_python(function, points):
    with np.errstate(all="ignore"):
        return np.array([function(x) for x in points], dtype=float)


def compiled(function, model):
    return mlmc.PathSampler(model, mlmc.Terminal(function)).evaluate(0, Z[:, : np.size(model.x0)]).fine


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", OF_A_NUMBER | OF_A_TUPLE | OF_AN_ARRAY)
def test_vector_code_gives_what_python_gives(name):
    for functions, model, points in (
        (OF_A_NUMBER, LINE, Z[:, 0].tolist()),
        (OF_A_TUPLE, PLANE, map(tuple, Z.tolist())),
        (OF_AN_ARRAY, PLANE, Z),
    ):
        if function := functions.get(name):
            np.testing.assert_allclose(compiled(function, model), by_python(function, points), rtol=1e-12, atol=1e-13)


LEAVES = st.sampled_from(["x[0]", "x[1]", "0", "1", "0.0", "-2.5"])
FORMS = ["({} + {})", "({} * {})", "({} - {})", "max({}, {})", "soft({}, 2 + abs({}))", "math.tanh({} - {})"]
FORMS += ["({} if {} > 0.3 else math.cos({}))", "({} < 0.7 or {} >= 1.2)", "({} and {})"]
FORMULAS = st.recursive(
    LEAVES,
    lambda parts: st.builds(str.format, st.sampled_from(FORMS), parts, parts, parts),
    max_leaves=12,
)


@settings(max_examples=10)
@given(st.lists(FORMULAS, min_size=12, max_size=12))
def test_any_formula_gives_what_python_gives(formulas):
    scope = {"math": math, "soft": soft}
    scope["parts"] = tuple(eval(f"lambda x: {formula}", scope) for formula in formulas)
    function = eval("lambda x: [part(x) for part in parts]", scope)
    np.testing.assert_allclose(compiled(function, PLANE), by_python(function, Z.tolist()), rtol=1e-9, atol=1e-12)


def halved(x):
    y = abs(x[0]) + 1
    while y > 1:
        y *= 0.5
    return y, special.ndtr(x[1])


def many_ways(x):
    total = 0.0
    for k in range(12):
        if x[k % 2] > k / 5:
            total += k
    return total


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (halved, "it loops on a computed condition"),
        (many_ways, "it loops on a computed condition, or has over 128 ways"),
        (lambda x: math.atan2(x[0], x[1]) * np.ones(2), "it calls math.atan2"),
        (lambda x: np.arctan(A @ x), "it calls arctan"),
    ],
)
def test_scalar_code_gives_the_same_and_says_so_once(function, cause):
    with pytest.warns(mlmc.PerformanceWarning, match=f"the payoff runs one path at a time.*because {cause}") as caught:
        values = compiled(function, PLANE)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_allclose(values, by_python(function, Z), rtol=1e-12)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        compiled(function, PLANE)


@pytest.mark.filterwarnings("ignore::mlmc.PerformanceWarning")
def test_scalar_code_serves_models_jumps_and_steps():
    def make(f):
        jumps = mlmc.Jumps(2, lambda t, x, z: x + f(z) + t)
        model = mlmc.SDE(lambda t, x: -x, lambda t, x, k: k * f(x), x0=1, jumps=jumps, parameters={"k": 0.5})
        payoff = mlmc.PathPayoff(start=lambda x: x, update=lambda m, step: m + f(step.end), finish=lambda m, x: m)
        return mlmc.PathSampler(model, payoff, scheme="milstein").sample(3, 99, seed=1)

    scalar, vector = make(lambda x: math.sin(math.atan(x))), make(lambda x: x / math.sqrt(1 + x * x))
    np.testing.assert_allclose([scalar.fine, scalar.coarse], [vector.fine, vector.coarse], atol=1e-7)


def raises_with_its_number(x):
    if x > 2:
        raise ValueError("too high", x)
    return x


@pytest.mark.filterwarnings("ignore::mlmc.PerformanceWarning")
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (raises_with_its_number, r"ValueError on level 0: \('too high', 3.0\)"),
        (lambda x: np.ones(1 + int(x > 2)), "the length of the array that it returns changes"),
        (lambda x: guarded(50 * x), "OverflowError on level 0: too high"),
        (lambda x: MATRIX[0, int(2 * x)], "IndexError"),
    ],
)
def test_errors_in_some_lanes_stop_the_run(function, message):
    sampler = mlmc.PathSampler(LINE, mlmc.Terminal(function))
    assert np.isfinite(sampler.evaluate(0, [[0.5]] * 3).fine).all()
    with pytest.raises(mlmc.SamplerError, match=message):
        sampler.evaluate(0, [[0.5]] * 20 + [[3.0]])


def test_a_function_cannot_change_what_lies_outside_it():
    calls, table = 0, np.zeros(2)

    def counts(x):
        nonlocal calls
        calls += 1
        return calls

    def writes(x):
        table[0] = 1.0
        return x

    for function in (counts, writes):
        with pytest.raises(mlmc.CompileError):
            compiled(function, LINE)
    assert (calls, table.any()) == (0, False)


WITHOUT_JIT = """
import math, mlmc
print(mlmc.estimate(mlmc.problems.get("european"), rmse=0.05, seed=1).value)
try:
    mlmc.PathSampler(mlmc.GBM(s0=1, rate=0, sigma=0.2), mlmc.Terminal(lambda s: math.gamma(s)))
except mlmc.CompileError as error:
    print(error)
"""


def test_without_numbas_jit_vector_code_runs_and_scalar_code_is_refused_by_name():
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    value, refusal = subprocess.check_output([sys.executable, "-c", WITHOUT_JIT], env=environment).decode().splitlines()
    assert float(value) == pytest.approx(10.4506, abs=0.25)
    assert "math.gamma" in refusal
    assert "NUMBA_DISABLE_JIT" in refusal


def test_a_change_in_a_library_is_blamed_on_its_version(monkeypatch):
    monkeypatch.setitem(sys.modules, "numba.core.registry", None)
    with pytest.raises(mlmc.InputError, match=f"cannot compile scalar code with numba {numba.__version__}"):
        compiled(lambda x: soft(math.gamma(x)), LINE)
    monkeypatch.setenv("MLMC_CACHE_DIR", "off")
    monkeypatch.delattr(internals.llvm, "create_mcjit_compiler")
    with pytest.raises(mlmc.InputError, match=r"^this version of mlmc cannot compile with llvmlite"):
        compiled(lambda x: x + 0.123456, LINE)
