"""Valuation and the methods for holdings, against formulas and brute force."""

import csv
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mlmc
from mlmc import ConvergenceWarning, InputError
from mlmc.cli import main
from mlmc.risk import Curves, DataWarning, Holdings, example, historical, portfolio_risk
from mlmc.risk.bootstrap import zero_rates
from mlmc.risk.cashflows import cash_flows
from mlmc.risk.figures import delta_gamma

BOOK, CURVES = example()
AS_OF = np.datetime64("2024-12-31")
Z99 = stats.norm.ppf(0.99)


def quick(holdings=BOOK, curves=CURVES, **options):
    return portfolio_risk(holdings, curves, **{"method": "historical"} | options)


def changed(yields=CURVES.yields, dates=CURVES.dates, **options):
    return Curves(dates, CURVES.tenors, yields, **options)


def test_var_of_a_sure_gain_and_atoms_in_the_tail():
    gain, atoms = historical(-np.arange(1, 101), confidence=0.95), historical([0] * 98 + [100] * 2, confidence=0.95)
    assert (gain.var, gain.es, atoms.var, atoms.es) == pytest.approx((-6, -3, 0, 40))
    assert gain.var_std_error is None


def test_resampled_errors_match_the_spread_over_histories():
    runs = [historical(np.random.default_rng(seed).standard_normal(500), confidence=0.95) for seed in range(100)]
    spread = np.std([(run.var, run.es) for run in runs], axis=0)
    ratio = np.sqrt(np.mean([(run.var_std_error**2, run.es_std_error**2) for run in runs], axis=0)) / spread
    assert np.all(abs(ratio - 1) < 4 / np.sqrt(200))
    assert np.all(abs(1.6 * ratio - 1) > 4 / np.sqrt(200))


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.floats(-0.02, 0.15), st.floats(-0.01, 0.01))
def test_the_bootstrap_prices_par_bonds_at_par(level, slope):
    tenors = np.array([0.25, 1, 2, 5, 10, 30])
    par = level + slope * np.linspace(0, 1, 6)
    zeros = zero_rates(par[None], tenors)[0]
    assert math.exp(zeros[0] / 4) == pytest.approx(1 + par[0] / 4)
    for tenor, rate in zip(tenors[1:], par[1:], strict=True):
        discounts = [math.exp(-t * np.interp(t, tenors, zeros)) for t in np.arange(0.5, tenor + 0.1, 0.5)]
        assert rate / 2 * sum(discounts) + discounts[-1] == pytest.approx(1, abs=1e-11)


@pytest.mark.parametrize(
    ("maturity", "frequency", "dates", "accrued"),
    [
        ("2025-11-15", 2, ["2025-05-15", "2025-11-15"], 3 * 46 / 181),
        ("2026-02-28", 2, ["2025-02-28", "2025-08-31", "2026-02-28"], 3 * 122 / 181),
        ("2025-08-30", 4, ["2025-02-28", "2025-05-30", "2025-08-30"], 1.5 * 31 / 90),
        (2, 1, ["2025-12-31", "2026-12-31"], 0),
    ],
)
def test_coupon_dates_and_accrued_interest(maturity, frequency, dates, accrued):
    flows = cash_flows(Holdings(100, 6, maturity, frequency=frequency), AS_OF)
    assert (AS_OF + np.rint(365.25 * flows.times).astype("timedelta64[D]")).astype(str).tolist() == dates
    assert flows.amounts.toarray()[0].tolist() == [6 / frequency] * (len(dates) - 1) + [100 + 6 / frequency]
    assert flows.accrued[0] == pytest.approx(accrued)


def test_every_method_on_a_zero_coupon_bond_at_negative_rates():
    """Its loss is a monotone function of one normal rate."""
    rates, t = CURVES.yields[:, 7] - 0.055, 3652 / 365.25
    curves = Curves(CURVES.dates, [10], rates[:, None], kind="zero")
    risk = portfolio_risk(Holdings(100, 0, 10), curves, horizon="1y", seed=1, workers=1)
    value, moves = 100 * math.exp(-t * rates[-1]), t * np.diff(rates) * math.sqrt(252)
    s, methods = moves.std(ddof=1), risk.methods
    var, es = value * -math.expm1(-s * Z99), value * (1 - math.exp(s * s / 2) * stats.norm.sf(Z99 + s) / 0.01)
    assert 100 < risk.value == pytest.approx(value)
    assert methods["historical"].var == pytest.approx(value * -math.expm1(-np.sort(moves)[-3]))
    assert methods["mirrored"].var == pytest.approx(value * -math.expm1(-np.sort(abs(moves))[-6]))
    assert methods["delta-normal"].var == pytest.approx(value * s * Z99)
    assert methods["delta-gamma"].var == pytest.approx(value * (s * Z99 - (s * Z99) ** 2 / 2), rel=3e-4)
    for figures in (methods[name] for name in ("mc", "mlmc", "wmlmc", "rwmlmc")):
        assert abs(figures.var - var) < 4 * figures.var_std_error < abs(methods["delta-normal"].var - var)
        assert abs(figures.es - es) < 4 * figures.es_std_error


def test_delta_gamma_far_from_normal():
    figures, law = delta_gamma(np.array([2.0, 0, 0]), 2 * np.eye(3), 0.99), stats.ncx2(3, 1)  # |z + e₁|² − 1
    assert figures.var == pytest.approx(law.ppf(0.99) - 1, rel=3e-4)
    assert figures.es == pytest.approx(law.expect(lb=law.ppf(0.99), conditional=True) - 1, rel=3e-4)


@pytest.fixture(scope="module")
def large():
    rng = np.random.default_rng(1)
    return quick(Holdings(rng.uniform(-1, 2, 30), 4, rng.uniform(1, 35, 30)), horizon="3m").sampler


def test_every_level_keeps_delta_and_the_grids_converge(large):
    z = np.random.default_rng(2).standard_normal((50, large.dimension(0)))
    exact, h = large.evaluate(large.last_level, z).fine, 1e-3
    errors = [abs(large.evaluate(level, z).fine - exact).max() for level in range(large.last_level)]
    assert len(errors) >= 2
    assert 0 < errors[1] < errors[0] / 10 < 1e-4 * exact.std()
    assert np.array_equal(large.evaluate(1, z).coarse, large.evaluate(0, z).fine)
    for level in range(large.last_level + 1):
        up, down = (large.evaluate(level, step * z).fine for step in (h, -h))
        assert (up - down) / (2 * h) == pytest.approx(z @ large.delta, abs=1e-7)
    assert (up + down) / h**2 == pytest.approx(np.sum(z @ large.gamma * z, axis=1), rel=1e-4)


def test_levels_agree_with_brute_force(large):
    losses = large.sample(large.last_level, 300_000, seed=5, coupled=False).fine
    run = mlmc.value_at_risk(large, rel_rmse=0.007, seed=1, workers=1)
    margin = 4 * math.hypot(run.var.rmse, 0.003 * run.var.value)
    assert run.var.finest_level == large.last_level
    assert abs(run.var.value - np.quantile(losses, 0.99)) < margin < abs(run.var.value - np.quantile(losses, 0.985))


def test_variance_reduction_takes_the_sampler():
    risk = quick()
    run = mlmc.value_at_risk(mlmc.Antithetic(risk.sampler), rel_rmse=0.01, seed=1, workers=1)
    assert abs(run.var.value - risk.methods["delta-gamma"].var) < 4 * run.var.rmse < run.es.value - run.var.value


def test_shares_are_the_slopes_of_es():
    """Euler's theorem: a holding's part of ES is what ES gains as the holding grows."""
    simulated, observed = quick(method="delta-gamma", seed=1), quick()
    assert sum(p.es for p in simulated.holdings) == pytest.approx(simulated.es)
    for index in (0, 3, 6):
        grown = Holdings(BOOK.face * (1 + 1e-6 * (np.arange(8) == index)), BOOK.coupon, BOOK.maturity)
        assert observed.holdings[index].es == pytest.approx((quick(grown).es - observed.es) / 1e-6, rel=1e-4)
        more, less = (
            quick(Holdings(BOOK.face * (1 + h * (np.arange(8) == index)), BOOK.coupon, BOOK.maturity)).sampler.delta
            for h in (1e-3, -1e-3)
        )
        slope = math.log(np.linalg.norm(more) / np.linalg.norm(less)) / 2e-3
        position = simulated.holdings[index]
        margin = 4 * position.es_share_std_error + 0.02 * abs(slope)  # the slope leaves convexity out
        assert abs(position.es_share - slope) < margin < abs(position.value / simulated.value - slope)


def test_fewer_factors_say_what_they_leave_out():
    hedged = Holdings([1, -2, 1], 4, [2, 5, 10])
    whole, one = quick(hedged, method="delta-normal"), quick(hedged, method="delta-normal", factors=1)
    assert one.sampler.dimension(0) == 1
    assert one.var / whole.var == pytest.approx(math.sqrt(1 - one.variance_left_out))
    assert f"lowers delta-normal VaR by {1 - one.var / whole.var:.2%}" in " ".join(one.notes)


def test_window_as_of_and_decay():
    risk = quick(as_of="2024-06-30", window=10, method="delta-normal")
    assert (str(risk.as_of), risk.observations, risk.factors.rank) == ("2024-06-28", 10, 9)
    rows = CURVES.dates <= np.datetime64("2024-06-28")
    assert (
        risk.var
        == quick(curves=changed(CURVES.yields[rows][-11:], CURVES.dates[rows][-11:]), method="delta-normal").var
    )
    calm = changed(np.concatenate([CURVES.yields[:151], np.tile(CURVES.yields[150], (100, 1))]))
    assert (
        quick(curves=calm, decay=0.94, method="delta-normal").var < quick(curves=calm, method="delta-normal").var / 10
    )


def test_monthly_rows_are_not_days():
    monthly = changed(dates=np.arange("2004-02", "2025-01", dtype="datetime64[M]"))
    one, ten = (quick(curves=monthly, horizon=horizon, method="delta-normal") for horizon in (None, "10d"))
    assert one.horizon_days == 21
    assert ten.var == pytest.approx(one.var * math.sqrt(10 / 21))


def test_a_tenor_that_starts_late_or_a_hole_in_the_dates_is_no_move():
    yields = np.tile(CURVES.yields[-1], (251, 1))
    yields[:100, -1] = np.nan
    assert not quick(curves=changed(yields)).losses.any()
    yields[:50] += 0.01
    risk = quick(curves=changed(yields, CURVES.dates - np.timedelta64(364, "D") * (np.arange(251) < 50)))
    assert (risk.observations, risk.losses.any()) == (249, False)


@pytest.mark.parametrize(
    ("holdings", "curves"),
    [
        (Holdings(5, 0, 0), CURVES),
        (Holdings([0.1, 0.2, -0.3], 4, 7), CURVES),
        (BOOK, changed(np.full((251, 10), 0.04))),
    ],
)
def test_nothing_at_risk(holdings, curves):
    risk = portfolio_risk(holdings, curves, seed=1)
    assert {(figures.var, figures.es) for figures in risk.methods.values()} == {(0, 0)}
    assert risk.holdings[0].es_share is None
    assert "nothing is at risk" in str(risk)
    assert len(risk.plot().axes) == 4


def test_holdings_that_are_left_out():
    holdings = Holdings([1, 2, 3], 4, [5, "2024-12-31", 5], name=["A", "B", "C"], currency=["usd", "USD", "EUR"])
    with pytest.warns(DataWarning) as caught:
        risk = quick(holdings)
    assert [str(warning.message) for warning in caught] == [
        "Left out 1 holding not in USD: holding 3 (C).",
        "Left out 1 holding matured by 2024-12-31: holding 2 (B).",
    ]
    assert (risk.value, risk.var) == (quick(Holdings(1, 4, 5)).value, quick(Holdings(1, 4, 5)).var)


def test_a_mistyped_yield_and_a_missed_target_are_said():
    yields = CURVES.yields.copy()
    yields[-5, 3] *= 2
    with pytest.warns(DataWarning, match="2y on 2024-12-25"):
        quick(curves=changed(yields))
    with pytest.warns(ConvergenceWarning):
        risk = quick(method="mc", max_cost=1e5, seed=1)
    assert not risk.converged
    assert "NOT CONVERGED" in str(risk)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: quick(curves=changed(CURVES.yields[:10], CURVES.dates[:10])), "9 changes.*at least 10"),
        (lambda: quick(as_of="2020-01-01"), "before the first curve"),
        (lambda: quick(as_of="2025-06-01"), "last curve"),
        (lambda: quick(as_of="01/02/2024"), "as_of must be a date"),
        (lambda: quick(window=5), "window"),
        (lambda: quick(horizon=0.04), "horizon must be a span"),
        (lambda: quick(factors=11), "factors"),
        (lambda: quick(rsme=1), "Did you mean 'rmse'"),
        (lambda: quick("holdings.csv"), "read_holdings"),
        (lambda: quick(Holdings(1, 4, "2020-01-01")), "no holding is left"),
        (lambda: quick(Holdings(1, 4, "2200-01-01")), "limit of 100 years"),
        (lambda: quick(Holdings([1, 1], 4, 5, currency=["USD", "EUR"])), "--currency"),
        (lambda: quick(Holdings([1] * 26_000, 4, 100, frequency=12)), "limit of 30,000,000"),
        (lambda: quick(curves=changed(CURVES.yields + 0.5 * (CURVES.tenors == 30))), "no zero curve fits"),
        (lambda: changed(100 * CURVES.yields), "must be decimals"),
        (lambda: changed(CURVES.yields[:2], ["2024-01-02"] * 2), "twice"),
        (lambda: Holdings([1, 2], [4, 4, 4], 5), "coupon has 3 entries"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()


def nested(**parameters):
    return mlmc.problems.get("nested-var", **parameters)


def test_nested_var():
    assert nested().exact_risk() == pytest.approx((2.011943, 2.901128), abs=1e-6)
    assert nested(tau=0.02).exact_risk() == pytest.approx((0.0804777, 0.1160451), abs=1e-7)
    risk = mlmc.value_at_risk(nested(), confidence=0.975, rmse=0.03, method="wmlmc", seed=1, workers=1)
    assert max(abs(risk.var.value - 2.011943), abs(risk.es.value - 2.901128)) < 4 * 0.03
    few = mlmc.value_at_risk(nested(inner_samples=4), confidence=0.975, rmse=0.03, finest_level=0, seed=1, workers=1)
    assert few.var.value - 2.011943 > 4 * 0.03


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rows = [
        f"{date}," + ",".join(f"{100 * y:.2f}" for y in row)
        for date, row in zip(CURVES.dates, CURVES.yields, strict=True)
    ]
    (tmp_path / "c.csv").write_text("\n".join(["Date," + ",".join(f"{t:g}y" for t in CURVES.tenors), *rows]))
    (tmp_path / "h.csv").write_text(
        "name,face,coupon,maturity\n=1+1,100,4,5\n$\\bad{$,100,4,7\n[red]x[/blue],100,4,9\nOld,100,4,2020-01-01\n"
    )
    return lambda line: (main(line.split()), *capsys.readouterr())


def test_the_bare_command(run):
    code, out, err = run("var --seed 1 --workers 1 --json")
    data = json.loads(out)
    assert (code, err, data["synthetic"], data["as_of"], data["observations"]) == (0, "", True, "2024-12-31", 250)
    assert (len(data["methods"]), data["var"]) == (8, data["methods"]["mlmc"]["var"])
    assert data["var_std_error"] <= 0.01 * data["var"] < 0.01 * data["es"]


def test_names_stay_text(run, tmp_path):
    code, out, err = run("var h.csv --curves c.csv --method delta-gamma --horizon 10d --out here")
    assert (code, err) == (0, "mlmc: warning: h.csv: left out 1 holding matured by 2024-12-31: row 5 (Old).\n")
    assert all(text in out for text in ("=1+1", "$\\bad{$", "[red]x[/blue]", "10 trading days", "percent"))
    with (tmp_path / "here" / "var-holdings.csv").open() as file:
        assert [row["name"] for row in csv.DictReader(file)] == ["'=1+1", "$\\bad{$", "[red]x[/blue]", "Old"]
    assert (tmp_path / "here" / "var.png").read_bytes().startswith(b"\x89PNG")  # as mathematics, that name would fail


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("var h.csv", "--curves yields.csv"),
        ("var --curves c.csv", "needs a file of holdings"),
        ("var bond-var --window 20", "--window is for holdings"),
        ("var bond-var --horizon 1", "a unit"),
        ("var h.csv --curves c.csv --set a=1", "--set is for a problem"),
        ("var c.csv --curves h.csv", "name,face,coupon,maturity"),
    ],
)
def test_bad_commands(run, line, message):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert message in err
