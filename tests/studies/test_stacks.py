"""The problems that come with variance reduction, the table of stacks, and the option that names them."""

import json

import numpy as np
import pytest
from helpers import z_score
from scipy.stats import norm

import mlmc
from mlmc.cli import main, stacks
from mlmc.problems import get
from mlmc.reduction.function import from_normals
from mlmc.reduction.wrappers import Antithetic, Importance, OuterControl, Stratified
from mlmc.studies.stacks import compare_stacks


@pytest.mark.parametrize(("strike", "value"), [(100, 4.5400155), (120, 0.2559939), (140, 0.00440365)])
def test_the_discrete_asian_prices(strike, value):
    assert get("discrete-asian", strike=strike).exact == pytest.approx(value, rel=1e-6)


@pytest.mark.parametrize("dates", [1, 2, 4, 12])
def test_the_discrete_asian_against_numpy(dates):
    asian, h = get("discrete-asian", dates=dates, maturity=2, strike=95), 2 / dates
    z = np.random.default_rng(1).standard_normal((200_000, dates))
    logs = np.log(100) + np.cumsum((0.03 - 0.045) * h + 0.3 * h**0.5 * z, axis=1)
    arithmetic, geometric = np.exp(-0.06) * np.maximum(
        [np.exp(logs).mean(axis=1), np.exp(logs.mean(axis=1))], 95
    ) - 95 * np.exp(-0.06)
    assert np.allclose(asian.evaluate(0, z).fine, arithmetic)
    assert np.allclose(asian.control(z), geometric)
    assert z_score(geometric, asian.control_mean) < 4 < z_score(geometric, 1.03 * asian.control_mean)
    assert asian.exact is None if dates > 4 else z_score(arithmetic, asian.exact) < 4


@pytest.mark.parametrize(
    ("strike", "n", "text", "published"),
    [
        (100, 10**5, None, 0.04283),
        (100, 10**5, "antithetic", 0.02285),
        (100, 10**5, "inner", 0.01698),
        (100, 10**5, "antithetic,outer", 0.000623),
        (120, 10**6, None, 0.00316),
        (120, 10**6, "inner", 0.002618),
        (120, 10**6, "inner,importance:shift=1.03", 0.000615),
    ],
)
def test_the_varredopt_table(strike, n, text, published):
    asian = get("discrete-asian", strike=strike)
    result = mlmc.estimate(stacks.wrapped(asian, text), samples=[n], seed=7, workers=1)
    assert 0.9 < 1.96 * result.std_error / published < 1.1
    assert abs(result.value - asian.exact) < 4 * result.std_error


def black_scholes(s, t):
    d1 = (np.log(s / 100) + 0.095 * t) / (0.3 * t**0.5)
    d2, bond = d1 - 0.3 * t**0.5, 100 * np.exp(-0.05 * t)
    return np.array([s * norm.cdf(d1) - bond * norm.cdf(d2), bond * norm.cdf(-d2) - s * norm.cdf(-d1)])


@pytest.mark.parametrize("side", ["short", "long", "hedged"])
def test_the_option_book_against_scipy(side):
    call_delta, put_delta = black_scholes(100.001, 0.5) - black_scholes(99.999, 0.5)
    held = {"short": [-10, -5], "long": [10, 5], "hedged": [-10, 10 * call_delta / put_delta]}[side]
    book, z = get("option-book", side=side), np.random.default_rng(1).standard_normal((1000, 10))
    today = 10 * np.dot(held, black_scholes(100, 0.5))
    assert book.value == pytest.approx(today)
    losses = today - np.einsum("k,knj->n", held, black_scholes(100 + 6 * z, 0.46))
    assert book.evaluate(0, z).fine == pytest.approx(losses, abs=1e-4)
    assert np.isfinite(book.evaluate(0, z - 30).fine).all()

    constant, (linear, quadratic) = book.evaluate(0, 0 * z).fine, book.delta_gamma()
    near = z / 100
    assert book.evaluate(0, near).fine == pytest.approx(constant + near @ linear + near**2 @ quadratic, abs=1e-4)

    (var, es), losses = book.exact_risk(0.99), book.sample(0, 10**6, seed=1).fine
    assert z_score(losses > var, 0.01) < 4 < z_score(losses > 1.02 * var, 0.01)
    assert z_score(var + np.maximum(losses - var, 0) / 0.01, es) < 4


def test_the_table_measures_a_known_gain():
    """Var e^Z = e² − e, and a pair has (e − 1)²/2 for twice the cost."""
    plain = from_normals(lambda z: np.exp(z[:, 0]), dimension=1)
    result = compare_stacks(plain, {"[pairs]": Antithetic(plain), "same": (plain, "mc")}, budget=1e6, seed=1)
    first, pairs, same = result.rows
    assert (first.name, first.variance, first.time, same.variance) == ("plain", 1, 1, pytest.approx(1, rel=0.01))
    assert pairs.variance == pytest.approx(1 - 1 / np.e, rel=0.05)
    assert result.to_dict()["rows"][1]["product"] == pairs.variance * pairs.time
    assert abs(pairs.value - np.exp(0.5)) < 4 * pairs.std_error
    assert "[pairs]" in str(result)


@pytest.mark.parametrize("given", [{}, [1], {"plain": None}, {"a": Antithetic}])
def test_bad_tables(given):
    with pytest.raises(mlmc.InputError, match="sampler"):
        compare_stacks(get("discrete-asian"), given)


def test_a_table_needs_one_output():
    one, two = from_normals(lambda z: z[:, 0], dimension=2), from_normals(lambda z: z, dimension=2)
    for plain, stack in ((two, one), (one, two)):
        with pytest.raises(mlmc.InputError, match="compare_stacks needs one output, not 2"):
            compare_stacks(plain, {"other": stack}, budget=1e4, seed=1)


def test_the_commands(capsys):
    assert (
        main(["price", "discrete-asian", "--reduce", "antithetic,outer", "--samples", "10000", "--seed", "1", "--json"])
        == 0
    )
    assert json.loads(capsys.readouterr().out)["std_error"] == pytest.approx(0.001, rel=0.15)
    assert main(["stacks", "european", "--budget", "5e5", "--finest-level", "2", "--seed", "1", "--json"]) == 0
    rows = json.loads(capsys.readouterr().out)["rows"]
    assert [row["name"] for row in rows] == ["plain", "antithetic", "inner", "importance", "strata"]
    assert all(abs(row["value"] - rows[0]["value"]) < 6 * rows[0]["std_error"] and row["variance"] <= 1 for row in rows)


def test_the_option_builds_what_python_does():
    asian = get("discrete-asian")
    parsed = stacks.wrapped(asian, "Outer, importance:shift=1/0.5/0:scale=pilot ,strata:edges=0/0.9/1:shares=0.25/0.75")
    tilted = Importance(OuterControl(asian), shift=[1, 0.5, 0], scale="pilot")
    built = Stratified(tilted, edges=[0, 0.9, 1], shares=[0.25, 0.75])
    assert np.array_equal(parsed.sample(0, 100, seed=1).fine, built.sample(0, 100, seed=1).fine)
    assert stacks.wrapped(asian, None) is asian


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("antithetc", "Did you mean 'antithetic'"),
        ("", "cannot read"),
        ("inner,,outer", "cannot read"),
        ("importance=1", "cannot read"),
        ("importance:shift=0,0.5,1", "cannot read '0.5'"),
        ("importance:1", "NAME=VALUE"),
        ("importance:shft=1", "Did you mean 'shift'"),
        ("importance:shift=1:shift=2", "twice"),
        ("importance:shift=1/x/2", "shift must be"),
        ("inner,inner", "already has"),
    ],
)
def test_bad_options(text, message):
    with pytest.raises(mlmc.InputError, match=message):
        stacks.wrapped(get("discrete-asian"), text)
