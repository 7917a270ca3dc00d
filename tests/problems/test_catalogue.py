"""Exact values against published ones and PDEs, and every method against the exact values."""

import numpy as np
import pytest
import references
from helpers import METHODS

import mlmc
from mlmc.problems import get

CIR = {"model": "cir"}
FLAT = {"r0": 0.05, "mean": 0.03, "sigma": 0.01, "maturity": 10}
NO_FELLER = CIR | {"r0": 0.05, "kappa": 0.1, "mean": 0.1, "sigma": 0.5}
MARKET = {"s0": 90, "rate": 0.02, "sigma": 0.3, "maturity": 2}
OTHER_RATE = {"r0": 0.02, "kappa": 0.3, "mean": 0.05, "sigma": 0.02, "maturity": 3}
PAIR = {"s0": (90, 110), "sigma": (0.2, 0.4), "correlation": -0.3}
OPTIONS = ["european", "asian", "geometric-asian", "lookback", "digital", "down-and-out", "heston", "exchange"]


@pytest.mark.parametrize(
    ("name", "parameters", "value"),
    [
        ("zero-bond", {}, "0.8347717"),
        ("zero-bond", CIR | {"sigma": 0.1}, "0.8352344"),
        ("zero-bond", CIR | {"sigma": 0.3}, "0.8446609"),
        ("zero-bond", FLAT | {"kappa": 1e-8}, "0.6167242198"),
        ("zero-bond", FLAT | {"kappa": 0}, "0.6167242144"),
        ("zero-bond", NO_FELLER, "0.821656"),
        ("european", {}, "10.4505836"),
        ("european", {"rate": 0.06, "sigma": 0.4, "strike": 80}, "29.498729"),
        ("geometric-asian", {}, "5.5468186"),
        ("lookback", {}, "17.2168022"),
        ("digital", {}, "0.5323248"),
        ("down-and-out", {}, "9.9492703"),
        ("heston", {}, "10.4596717"),
        ("exchange", {}, "12.9522726"),
        ("basket", {"correlation": 1}, "10.4505836"),
        ("lp-call", {}, "29.498729"),
        ("partial-lookback", {}, "8.893427"),
        ("partial-lookback", {"factor": 1, "rate": 0.05, "sigma": 0.2}, "17.2168022"),
        ("up-and-out", {}, "1.855210"),
        ("up-and-out", {"barrier": 1e4, "rate": 0.05, "sigma": 0.2}, "10.4505836"),
        ("put-on-call", {}, "1.368527"),
    ],
)
def test_closed_forms(name, parameters, value):
    assert f"{get(name, **parameters).exact:.{len(value.partition('.')[2])}f}" == value


def test_tabulated_values_agree_with_their_pdes():
    for barrier in (0.06, 0.07, 0.09):
        assert get("barrier-bond", barrier=barrier).exact == pytest.approx(
            references.barrier_bond(barrier=barrier), rel=1e-4
        )
    assert get("asian").exact == pytest.approx(references.asian(), rel=1e-4)


def test_a_table_is_not_stretched_to_other_parameters():
    assert get("barrier-bond", sigma=0.02).exact is get("asian", strike=90).exact is get("basket").exact is None


def test_the_lookback_formula_is_continuous_at_a_rate_of_zero():
    assert get("lookback", rate=0).exact == pytest.approx(get("lookback", rate=1e-6).exact, rel=1e-5)


NUMERICAL = ("monitoring", "refinement")
CASES = [
    *((name, {"scheme": scheme}, None) for name in OPTIONS for scheme in ("euler", "milstein")),
    ("zero-bond", {}, None),
    ("zero-bond", OTHER_RATE | {"refinement": 4}, None),
    ("zero-bond", FLAT | {"kappa": 0}, None),
    ("zero-bond", CIR | {"sigma": 0.1, "scheme": "milstein"}, None),
    ("zero-bond", CIR | {"sigma": 0.3}, None),
    ("zero-bond", NO_FELLER, None),
    ("barrier-bond", {}, None),
    ("barrier-bond", {"monitoring": "bridge"}, None),
    ("barrier-bond", {"barrier": 0.05, "monitoring": "bridge", "refinement": 4}, references.barrier_bond),
    ("barrier-bond", {"barrier": 0.07}, None),
    ("barrier-bond", {"barrier": 0.02}, None),
    ("barrier-bond", OTHER_RATE | {"barrier": 0.05, "face": 50}, references.barrier_bond),
    ("european", MARKET | {"strike": 110, "refinement": 3}, None),
    ("asian", MARKET | {"strike": 85}, references.asian),
    ("geometric-asian", MARKET | {"scheme": "milstein", "steps": 2}, None),
    ("lookback", MARKET | {"rate": 0, "scheme": "milstein", "refinement": 4}, None),
    ("lookback", {"monitoring": "grid"}, None),
    ("digital", MARKET | {"scheme": "milstein", "refinement": 3}, None),
    ("down-and-out", MARKET | {"strike": 60, "barrier": 70}, None),
    ("down-and-out", {"monitoring": "grid"}, None),
    ("heston", {"v0": 0.09, "kappa": 2, "xi": 0.3, "rho": 0.3, "strike": 90, "scheme": "milstein"}, None),
    ("exchange", {"s0": (80, 70), "sigma": (0.4, 0.1), "rho": -1}, None),
    ("basket", {"correlation": 1}, None),
    ("partial-lookback", {}, None),
    ("partial-lookback", {"factor": 0.9, "rate": -0.05, "monitoring": "bridge", "scheme": "milstein"}, None),
    ("up-and-out", {"barrier": 150, "rate": 0.04}, None),
    ("put-on-call", {"put_strike": 12}, None),
    ("basket", PAIR, references.two_asset_basket),
]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("name", "parameters", "reference"), CASES, ids=[f"{case[0]}-{k}" for k, case in enumerate(CASES)]
)
def test_every_method_lands_within_three_times_the_asked_error(name, parameters, reference, method):
    problem = get(name, **parameters)
    exact = reference(**{k: v for k, v in parameters.items() if k not in NUMERICAL}) if reference else problem.exact
    rmse = problem.rel_rmse * exact
    result = mlmc.estimate(problem, rmse=rmse, method=method, seed=1)
    assert result.converged
    assert result.rmse <= rmse
    assert abs(result.value - exact) < 3 * rmse


@pytest.mark.parametrize("name", ["barrier-bond", "european", "lookback"])
def test_that_check_catches_a_run_that_stops_too_coarse(name):
    problem = get(name)
    rmse = problem.rel_rmse * problem.exact
    result = mlmc.estimate(problem, rmse=rmse, finest_level=3 if name == "barrier-bond" else 0, seed=1)
    assert abs(result.value - problem.exact) > 3 * rmse


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("rmse", [1.5, 3.0])
def test_the_barrier_bond_does_not_stop_at_its_change_of_sign(rmse, method, declared):
    """Stopping on levels 2 to 5 would leave a bias of 5 to 9."""
    bond = get("barrier-bond")
    sampler = bond if declared else mlmc.PathSampler(bond.model, bond.payoff, maturity=5, steps=2)

    def excess(**options):
        results = [mlmc.estimate(sampler, rmse=rmse, method=method, seed=seed, **options) for seed in range(30)]
        squares = np.square([result.value - bond.exact for result in results])
        return (squares.mean() - rmse**2) / (squares.std() / 30**0.5), np.median([r.finest_level for r in results])

    errors, level = excess()
    assert errors < 4
    assert level >= 8
    assert excess(finest_level=4)[0] > 4


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("barier-bond", {}, "unknown problem 'barier-bond'. Did you mean 'barrier-bond'"),
        ("barrier-bond", {"barier": 0.07}, "Did you mean 'barrier'"),
        ("barrier-bond", {"monitoring": "brige"}, "Did you mean 'bridge'"),
        ("zero-bond", {"model": "CIR"}, "Did you mean 'cir'"),
        ("lookback", {"strike": 100}, "unknown lookback parameter 'strike'"),
        ("european", {"sigma": -0.2}, "sigma must be a positive"),
        ("european", {"refinement": 1}, "refinement must be a whole number from 2"),
        ("exchange", {"s0": 100}, "s0 must hold two numbers"),
        ("basket", {"sigma": (0.2, 0.3)}, "must agree on the number of assets"),
        ("basket", {"correlation": [[1, 0.5, 0], [0.4, 1, 0], [0, 0, 1]]}, "must be symmetric"),
    ],
)
def test_bad_problems(name, parameters, message):
    with pytest.raises(ValueError, match=message):
        get(name, **parameters)


@pytest.mark.parametrize("name", mlmc.problems.names())
@pytest.mark.parametrize("junk", ["text", float("nan"), None])
def test_junk_in_any_parameter_is_named(name, junk):
    for parameter in mlmc.problems.defaults(name):
        if (parameter, junk) != ("correlation", None):
            with pytest.raises(ValueError, match=parameter):
                get(name, **{parameter: junk})
