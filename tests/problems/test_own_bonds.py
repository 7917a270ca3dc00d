"""`bond-var` with the user's own bonds, against closed forms and brute force."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import mlmc
from mlmc import InputError
from mlmc.cli import main
from mlmc.problems.bond_book import cash_flows
from mlmc.problems.short_rate import ShortRate

RATE = {"model": "vasicek", "r0": 0.03, "kappa": 0.5, "mean": 0.04, "sigma": 0.015}


def bond_var(bonds, **parameters):
    return mlmc.problems.get("bond-var", bonds=bonds, **parameters)


def test_cash_flows_run_back_from_maturity():
    flows = cash_flows([(200, 3, 1.25, 2), (-100, 4, 2.25), (7, 0, 0)])
    assert list(flows.items()) == [(0, 7), (0.25, -1), (0.75, 3), (1.25, 199), (2.25, -104)]


@pytest.mark.parametrize("face", [100, -100])
def test_a_zero_coupon_bond_has_a_lognormal_value(face):
    rate, z = ShortRate(**RATE), stats.norm.ppf(0.99)
    (a, b), later = rate.affine(9), rate.distribution(1)
    today, median, s = face * rate.bond(10), face * a * math.exp(-b * later.mean()), np.sign(face) * b * later.std()
    var, es = today - median * math.exp(-s * z), today - median * math.exp(s * s / 2) * stats.norm.sf(z + s) / 0.01
    problem = bond_var([(face, 0, 10)])
    assert (problem.value, *problem.exact_risk()) == pytest.approx((today, var, es), rel=1e-8)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("changes", [{}, {"model": "cir", "sigma": 0.25}], ids=["vasicek", "cir that touches zero"])
def test_a_hedged_book_whose_loss_is_not_monotone(sign, changes):
    rate = ShortRate(**RATE | changes)
    (a_long, b_long), (a_short, b_short), later = rate.affine(29), rate.affine(1), rate.distribution(1)
    hedge = 100 * a_long * b_long / (a_short * b_short) * math.exp((b_short - b_long) * later.median())
    problem = bond_var([(sign * 100, 0, 30), (-sign * hedge, 0, 2)], **changes)
    r = later.rvs(400_000, random_state=1)
    losses = problem.value - sign * (100 * a_long * np.exp(-b_long * r) - hedge * a_short * np.exp(-b_short * r))
    var, es = problem.exact_risk(0.9)
    margin, excess = 4 * math.sqrt(0.09 / len(r)), np.maximum(losses - var, 0) / 0.1
    assert abs(np.mean(losses > var) - 0.1) < margin < abs(np.mean(losses > problem.exact_risk(0.89)[0]) - 0.1)
    assert abs(var + excess.mean() - es) < 4 * excess.std() / math.sqrt(len(r)) < es - var


def test_bonds_that_are_repaid_by_the_horizon_carry_no_risk():
    problem = bond_var([(100, 4, 0.5, 2)])
    assert problem.exact_risk() == pytest.approx((problem.value - 102,) * 2)


def test_from_the_command_line(capsys):
    bonds = "bonds=[(1000, 4.25, 9.5, 2), (-800, 0, 8)]"
    assert main(["var", "bond-var", "--set", bonds, "--rmse", "0.4", "--seed", "1", "--workers", "1", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert (
        abs(data["var"] - data["exact_var"])
        < 4 * 0.4
        < abs(bond_var([(1000, 4.25, 9.5, 2)]).exact_risk()[0] - data["var"])
    )
    assert abs(data["es"] - data["exact_es"]) < 4 * data["es_rmse"]


@pytest.mark.parametrize(
    ("bonds", "message"),
    [
        ("holdings.csv", "--curves"),
        ([], "must be a list"),
        ((100, 4, 10), r"list of bonds.*bonds\[0\] is 100"),
        ([(100, 4, 10), (100, 4)], r"bonds\[1\] is \(100, 4\)"),
        ([(math.nan, 4, 10)], r"the face of bonds\[0\]"),
        ([(100, -4, 10)], "the coupon of"),
        ([(100, 4, 2034)], "years to maturity of .* from 0 to 100"),
        ([(100, 4, 10, 0)], "coupons a year"),
        ([(1, 4, 99 + k / 1000, 12) for k in range(50)], "more than 50,000 dates"),
    ],
)
def test_bad_bonds(bonds, message):
    with pytest.raises(InputError, match=message):
        bond_var(bonds)
