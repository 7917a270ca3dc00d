"""The a-priori plan and ML2R, against the papers' formulas and brute force."""

import json
import math

import numpy as np
import pytest
from helpers import METHODS, geometric
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import mlmc
from mlmc import Constants, plan
from mlmc.cli import main
from mlmc.estimators.richardson import richardson_weights
from mlmc.problems import get

CALL = Constants(alpha=1, beta=1, c1=1, v1=50, variance=200)
constants = st.builds(
    Constants,
    alpha=st.sampled_from([0.5, 1.0, 2.0]),
    beta=st.floats(0.3, 1.5),
    c1=st.floats(0.2, 3),
    v1=st.floats(0.5, 100),
    variance=st.floats(10, 1000),
)


def vandermonde_weights(size, m, alpha):
    """The w that add up to 1 and cancel h^α, ..., h^((R−1)α), summed from each level up."""
    w = np.linalg.solve(np.vander(float(m) ** (-alpha * np.arange(size)), increasing=True).T, np.eye(size)[0])
    return np.cumsum(w[::-1])[::-1]


def brute_force(k, rmse, method, m, steps=1):
    """The least cost over L, and over q by a numerical optimiser, with at least two samples a level."""
    costs, h = [], 1 / steps
    for size in range(1, 8 if method == "ml2r" else 26):
        n = float(m) ** np.arange(size)
        weights, bias = np.ones(size), k.c1 * (h / n[-1]) ** k.alpha
        if method == "ml2r":
            weights = vandermonde_weights(size, m, k.alpha)
            bias = (k.c1 * h**k.alpha) ** size * m ** (-k.alpha * size * (size - 1) / 2)
        if bias >= rmse or len(costs) == 6:
            continue
        g = math.sqrt(k.v1 / k.variance) * h ** (k.beta / 2)
        s = math.sqrt(k.variance) * np.r_[1 + g, g * (n[:-1] ** (-k.beta / 2) + n[1:] ** (-k.beta / 2))] * weights
        unit = np.r_[1, n[:-1] + n[1:]] / h

        def log_effort(log_q, s=s, unit=unit):
            return np.log(np.sum(s**2 * np.exp(-log_q))) + np.log(np.sum(unit * np.exp(log_q)))

        q = np.exp(optimize.minimize(log_effort, -np.log(unit)).x)
        costs.append(unit @ np.maximum(np.ceil(q * np.sum(s**2 / q) / (rmse**2 - bias**2)), 2))
    return min(costs, default=math.inf)


class TestFromConstants:
    @settings(max_examples=20)
    @given(constants, st.sampled_from(["mlmc", "ml2r"]), st.integers(2, 6))
    def test_brute_force_finds_nothing_cheaper(self, k, method, m):
        found = plan(constants=k, rmse=0.01, method=method, refinement=m)
        assert found.cost == pytest.approx(brute_force(k, 0.01, method, m), rel=0.02)
        assert found.rmse <= 0.01
        assert found.samples == pytest.approx([found.n_total * q for q in found.q], abs=2)

    def test_that_search_beats_a_plan_with_a_level_too_many(self):
        best = plan(constants=CALL, rmse=0.01)
        deep = plan(constants=CALL, rmse=0.01, finest_level=best.finest_level + 2)
        assert deep.cost > 1.02 * brute_force(CALL, 0.01, "mlmc", 2)

    @pytest.mark.parametrize("method", ["mlmc", "ml2r"])
    def test_the_grid_is_the_cheapest(self, method):
        found = plan(constants=CALL, rmse=0.05, method=method, refinement="auto", steps="auto")
        others = [brute_force(CALL, 0.05, method, m, steps) for m in (2, 4, 5, 8) for steps in (1, 2, 3, 8)]
        assert found.cost <= 1.02 * min(others) < others[0]
        assert found.cost == pytest.approx(brute_force(CALL, 0.05, method, found.refinement, found.steps), rel=0.02)

    def test_plain_monte_carlo_draws_only_the_finest_level(self):
        found = plan(constants=CALL, rmse=0.01, method="mc")
        assert found.cost == found.samples[-1] * 2**found.finest_level == sum(found.samples) * 2**found.finest_level

    @given(constants)
    @settings(max_examples=20)
    def test_weights_never_cost_more(self, k):
        costs = {method: plan(constants=k, rmse=0.01, method=method).cost for method in METHODS}
        assert costs["wmlmc"] <= 1.001 * min(costs.values())

    def test_with_a_sampler_it_runs_and_draws_no_pilot(self):
        found = plan(get("european"), constants=CALL, rmse=0.2)
        result = found.run(seed=1)
        assert (found.pilot_cost, result.cost) == (0, found.cost)
        assert result.std_error < found.std_error

    def test_a_sampler_that_declares_no_cost_shows_it(self):
        found = plan(geometric(), constants=Constants(alpha=1, beta=2, c1=0.5, v1=1, variance=1), rmse=0.01)
        assert found.run(seed=1).cost == pytest.approx(found.cost)


class TestNoPlan:
    @pytest.mark.parametrize("alpha", [0, -1])
    def test_a_bias_that_does_not_fall(self, alpha):
        with pytest.raises(ValueError, match=f"alpha = {alpha} admits no plan.*no rmse below 3 could"):
            plan(constants=Constants(alpha=alpha, beta=1, c1=3, v1=1, variance=1), rmse=0.01)

    @pytest.mark.parametrize(
        ("cap", "cause"),
        [({"max_level": 3}, "bias of 0.125 remains at max_level = 3"), ({"max_cost": 1e6}, "max_cost")],
    )
    def test_the_message_names_the_least_error_that_a_cap_allows(self, cap, cause):
        with pytest.raises(ValueError, match=cause) as error:
            plan(constants=CALL, rmse=0.01, **cap)
        least = float(str(error.value).split()[-1])
        assert plan(constants=CALL, rmse=1.02 * least, **cap).rmse <= 1.02 * least
        with pytest.raises(ValueError, match="no plan reaches"):
            plan(constants=CALL, rmse=0.98 * least, **cap)

    @pytest.mark.parametrize(
        ("make", "message"),
        [
            (lambda: plan(get("digital", strike=1000), rmse=0.1), "No sample was non-zero"),
            (lambda: plan(geometric(last_level=3), rmse=0.01), "the sampler's last level"),
            (lambda: plan(geometric(), rmse=0.1, refinement="auto"), "only for a PathSampler"),
            (lambda: plan(geometric(), rmse=0.1, method="ml2r"), "needs the true rate alpha"),
            (lambda: plan(get("european"), rmse=0.1, steps="best"), "unknown steps"),
            (lambda: plan(get("european")), "give rmse"),
            (lambda: plan(constants={"alpha": 1}, rmse=1), "must be mlmc.Constants"),
            (lambda: plan(constants=CALL, rmse=1).run(), "constants alone"),
            (lambda: Constants(alpha=1, beta=1, c1=math.nan, v1=1, variance=1), "c1 must be"),
            (
                lambda: plan(mlmc.from_function(lambda k, n, rng: (z := rng.random(n), z + k, 1)), rmse=0.1),
                "do not telescope",
            ),
        ],
    )
    def test_bad_input(self, make, message):
        with pytest.raises(ValueError, match=message):
            make()


class TestFromAPilot:
    @pytest.mark.parametrize("method", [*METHODS, "ml2r"])
    @pytest.mark.parametrize(("name", "rmse"), [("european", 0.05), ("barrier-bond", 1.5), ("zero-bond", 0.001)])
    def test_the_run_is_what_was_predicted(self, name, rmse, method):
        found = plan(get(name), rmse=rmse, method=method, seed=1)
        result = found.run(seed=2)
        assert result.std_error == pytest.approx(found.std_error, rel=0.15)
        assert tuple(row.n for row in result.levels) == found.samples
        assert (result.cost, result.bias) == (found.cost, found.bias)
        assert abs(result.value - get(name).exact) < 4 * rmse

    @pytest.mark.parametrize("options", [{}, {"method": "wmlmc"}, {"method": "ml2r"}, {"method": "mc"}])
    @pytest.mark.filterwarnings("ignore::mlmc.ConvergenceWarning")
    def test_the_true_error_is_the_planned_one(self, options):
        def excess(**more):
            runs = [plan(get("lookback"), rmse=0.15, seed=s, **options, **more).run(seed=s) for s in range(60)]
            found = mlmc.Coverage.of(runs, exact=get("lookback").exact)
            return (found.true_rmse - 0.15) / found.true_rmse_error

        assert excess() < 4 < excess(finest_level=0)

    def test_a_chosen_grid_is_cheaper_and_leaves_the_sampler_alone(self):
        bond = get("barrier-bond")
        own, chosen = (plan(bond, rmse=0.5, refinement=m, steps=m, seed=1) for m in (None, "auto"))
        assert chosen.cost < own.cost / 2
        assert (bond.refinement, bond.steps, chosen.sampler.steps) == (2, 2, chosen.steps)
        assert abs(chosen.run(seed=1).value - bond.exact) < 4 * 0.5

    def test_the_pilot_of_a_huge_run_stays_small(self):
        found = plan(get("european"), rmse=1e-6, seed=1)
        assert found.pilot_cost < 1e9 < 1e15 < found.cost
        assert found.seconds > 0

    def test_a_wrappers_own_pilots_are_in_the_cost(self):
        found = plan(mlmc.InnerControl(get("european")), rmse=0.05, seed=1)
        assert found.run(seed=1).cost == pytest.approx(found.cost)

    def test_a_relative_error_and_a_seed(self):
        first, second = (plan(get("asian"), rel_rmse=0.01, seed=1, workers=w) for w in (1, 3))
        assert first == second
        assert first.rmse == pytest.approx(0.01 * get("asian").exact, rel=0.1)

    def test_a_run_that_varies_more_than_planned_says_so(self):
        found = plan(get("european"), constants=Constants(alpha=1, beta=1, c1=1, v1=0.1, variance=5), rmse=0.05)
        with pytest.warns(mlmc.ConvergenceWarning, match="above the 0.05 planned for"):
            assert not found.run(seed=1).converged


class TestML2R:
    @given(st.integers(1, 5), st.integers(2, 5), st.sampled_from([0.5, 1.0]))
    def test_the_weights_solve_their_linear_system(self, size, m, alpha):
        assert richardson_weights(size, m**-alpha) == pytest.approx(vandermonde_weights(size, m, alpha), abs=1e-6)

    @staticmethod
    def polynomial(alpha):
        def levels(level, n, rng):
            z = 0.01 * rng.standard_normal(n)
            return *(z + x - 2 * x**2 + 3 * x**3 for x in (2.0 ** (-alpha * k) for k in (level, level - 1))), 1

        return mlmc.from_function(levels, alpha=alpha)

    @pytest.mark.parametrize("alpha", [0.5, 1])
    def test_l_levels_cancel_l_terms(self, alpha):
        three, two = (mlmc.estimate(self.polynomial(alpha), samples=[999] * n, method="ml2r", seed=1) for n in (4, 3))
        assert abs(three.value) < 4 * three.std_error < abs(two.value)

    def test_the_driver_needs_fewer_levels_than_mlmc(self):
        plain, extrapolated = (
            mlmc.estimate(self.polynomial(0.5), rmse=1e-3, method=m, seed=1) for m in ("mlmc", "ml2r")
        )
        assert abs(extrapolated.value) < 3e-3
        assert extrapolated.finest_level + 4 <= plain.finest_level

    @pytest.mark.parametrize("name", ["lp-call", "partial-lookback", "zero-bond", "heston", "lookback"])
    def test_the_catalogue(self, name):
        problem = get(name)
        rmse = problem.rel_rmse * problem.exact
        assert abs(mlmc.estimate(problem, rmse=rmse, method="ml2r", seed=1).value - problem.exact) < 3 * rmse

    def test_levels_that_follow_no_expansion_are_seen(self):
        """The corrections are 8.3, 1.6, −3.1, −3.4 and −1.7, and depth 4 leaves a bias of 2.2."""
        call = get("european", sigma=0.8, maturity=3)
        runs = [mlmc.estimate(call, rmse=1.0, method="ml2r", seed=seed, workers=1) for seed in range(30)]
        found = mlmc.Coverage.of(runs, exact=call.exact)
        assert abs(found.true_bias) < 0.5 + 4 * found.true_bias_error < 2.2
        assert min(plan(call, rmse=0.1, method="ml2r", seed=seed).finest_level for seed in range(3)) >= 5

    def test_value_at_risk(self):
        risk = mlmc.value_at_risk(get("bond-var"), rmse=0.1, method="ml2r", seed=1)
        assert (risk.var.value, risk.es.value) == pytest.approx(get("bond-var").exact_risk(), abs=0.3)


def test_the_command(capsys):
    assert main(["plan", "european", "--rmse", "0.05", "--seed", "1", "--run", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["cost"] == data["run"]["cost"] == plan(get("european"), rmse=0.05, seed=1).cost
    assert main(["plan", "--rmse", "0.01", "--constants", "alpha=1,beta=1,c1=1,v1=50,variance=200"]) == 0
    assert "L = 8" in capsys.readouterr().out
    assert main(["plan", "--rmse", "0.01", "--constants", "alpha=1"]) == 2
    assert "also needs beta, c1, v1, variance" in capsys.readouterr().err
