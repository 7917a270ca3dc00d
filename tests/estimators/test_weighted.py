"""A user's own weights, everywhere that a method is taken."""

import dataclasses
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import geometric
from hypothesis import given
from hypothesis import strategies as st
from running import Meter, watched

import mlmc
from mlmc import InputError, Weighted, estimate
from mlmc.cli import main
from mlmc.estimators.terms import Terms

ONE = {"seed": 1, "workers": 1}
SMALL = {"rmse": 0.1, "repeats": 2, "pilots": [30], "pilot_repeats": 2, **ONE}


def regression(s):
    return s.rho * s.sigma_fine / s.sigma_coarse


def thetas(result):
    return [level.theta for level in result.levels]


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=8), st.integers(0, 99))
def test_any_weights_telescope_to_the_finest_level(theta, seed):
    means, terms = np.random.default_rng(seed).normal(size=len(theta)), Terms.telescoping([0.0, *theta[1:]])
    assert sum(t.weight * np.dot(t.coefficients, means[list(t.levels)]) for t in terms) == pytest.approx(means[-1])


@pytest.mark.parametrize(
    ("name", "rule"), [("mlmc", []), ("wmlmc", lambda s: mlmc.optimal_weights(**_arguments(s)).theta)]
)
def test_a_built_in_method_written_as_a_rule_gives_the_same_result(name, rule):
    ours, theirs = (estimate(geometric(), rmse=0.02, method=m, **ONE) for m in (name, Weighted(rule or [0])))
    assert (theirs.value, theirs.cost) == (pytest.approx(ours.value, rel=1e-12), ours.cost)


def _arguments(s):
    return {name: values for name, values in s._asdict().items() if name != "n"}


def test_fixed_weights_are_used_and_later_levels_take_one():
    result = estimate(geometric(), rmse=0.02, finest_level=4, method=Weighted([7, 0.5, 0.9]), **ONE)
    assert thetas(result) == [0, 0.5, 0.9, 1, 1]
    assert abs(result.value - (1 + 0.5 / 16)) < 4 * result.std_error < abs(result.value - 1.25)


def test_a_rule_serves_var_plans_and_files(tmp_path):
    half = Weighted(lambda s: np.full(len(s.n), 0.5), name="half")
    risk = mlmc.value_at_risk(geometric(), confidence=0.9, rmse=0.1, method=half, **ONE)
    planned = mlmc.plan(geometric(), rmse=0.05, method=half, **ONE).run(seed=1)
    for result in (risk.var, planned):
        assert (result.method, set(thetas(result)[1:]), result.converged) == ("half", {0.5}, True)
    planned.save(tmp_path / "half.json")
    assert mlmc.load(tmp_path / "half.json").interval() == planned.interval()


def test_executors_and_checkpoints_give_the_same_bits(tmp_path):
    asked = {"rmse": 0.02, "method": Weighted(regression), "seed": 1}
    whole = estimate(watched(), workers=1, **asked)
    with ThreadPoolExecutor(2) as pool:
        assert estimate(watched(), executor=pool, **asked) == whole
    with pytest.raises(mlmc.Interrupted):
        estimate(watched(Meter(stop=60)), checkpoint=tmp_path / "run", workers=1, **asked)
    assert estimate(watched(), checkpoint=tmp_path / "run", workers=1, **asked) == whole


def test_a_study_does_not_reuse_the_runs_of_an_edited_rule(tmp_path):
    def value(power, **where):
        method = Weighted(lambda s: s.rho**power, name="mine")
        return mlmc.compare(watched(), methods=[method], **SMALL, **where).runs[1].value

    assert value(1, checkpoint=tmp_path / "study") == value(1) != value(9) == value(9, checkpoint=tmp_path / "study")


def test_compare_takes_any_methods():
    found = mlmc.compare(geometric(alpha=1), methods=["wmlmc", Weighted(regression)], **SMALL)
    assert [row.method for row in found.runs] == ["mlmc", "wmlmc", "regression"]
    assert found.pilots[-1].over_wmlmc > 1
    assert "regression" in str(found)
    assert found.plot().axes
    with pytest.raises(InputError, match="same name"):
        mlmc.compare(geometric(), methods=[Weighted([0, 1]), Weighted([0, 2])], **SMALL)


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda s: s.rho * np.nan, "'mine' on level 1 must be a finite number"),
        (lambda s: s.rho[1:], "'mine' must return one theta for each of the 3 levels"),
        (lambda s: 0.5, "'mine' must return one theta"),
        (lambda s: s.sigma, "'mine' raised AttributeError"),
    ],
)
def test_a_faulty_rule_is_named(rule, message):
    with pytest.raises(InputError, match=message):
        estimate(geometric(), rmse=0.1, method=Weighted(rule, name="mine"), **ONE)


def test_bad_arguments():
    for make, message in [
        (lambda: Weighted([0, np.nan]), "finite"),
        (lambda: Weighted(regression, name="wmlmc"), "built-in"),
        (lambda: estimate(geometric(), rmse=0.1, method=regression), r"mlmc.Weighted\(rule\)"),
        (lambda: estimate(geometric(), rmse=0.1, method=Weighted(regression), lam=0.1), "rwmlmc"),
    ]:
        with pytest.raises(InputError, match=message):
            make()


@pytest.mark.parametrize("name", ["theta", "weight", "samples"])
def test_a_plan_refuses_a_change_that_it_would_ignore(name):
    plan = mlmc.plan(geometric(), rmse=0.05, **ONE)
    with pytest.raises(InputError, match=f"{name} cannot be replaced"):
        dataclasses.replace(plan, **{name: np.full(len(plan.q), 3)})


def test_from_the_command_line(tmp_path, capsys):
    (tmp_path / "rules.py").write_text("def half(s):\n    return 0 * s.rho + 0.5\n")
    assert main(["price", "european", "--rmse", "0.2", "--json", "--method", f"{tmp_path / 'rules.py'}:half"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["method"], result["levels"][1]["theta"]) == ("half", 0.5)
