import csv
import dataclasses
import io

import numpy as np
import pytest
from helpers import geometric

import mlmc
from mlmc.plots.style import png_bytes
from mlmc.studies.comparison import as_csv

QUICK = {
    "lams": [0.3, "auto"],
    "rmse": 0.05,
    "repeats": 2,
    "pilots": [10, 2000],
    "pilot_repeats": 40,
    "finest_level": 3,
    "seed": 1,
}


@pytest.fixture(scope="module")
def comparison():
    return mlmc.compare(geometric(), **QUICK)


def test_pilot_costs_match_the_samplers_exact_moments(comparison):
    noise, cost = 2.0 ** -np.arange(4), 2.0 ** np.arange(4)
    fine, coarse = np.hypot(1, noise), np.hypot(1, 2 * noise)
    moments = {"sigma_fine": fine, "sigma_coarse": coarse, "rho": (1 + 2 * noise**2) / (fine * coarse), "cost": cost}
    least = mlmc.optimal_weights(**moments).K[-1]
    expected = {
        "mc": fine[3] * cost[3] ** 0.5,
        "mlmc": fine[0] + np.sum(noise[1:] * cost[1:] ** 0.5),
        "wmlmc": least,
        "rwmlmc lam=0.3": mlmc.optimal_weights(**moments, lam=0.3).K[-1],
    }
    large, small = ({row.label: row for row in comparison.pilots if row.pilot == size} for size in (2000, 10))
    for label, k in expected.items():  # a variance from 80,000 normals is good to 0.5%
        assert large[label].relative_cost == pytest.approx((k / least) ** 2, rel=0.02)
    assert small["wmlmc"].relative_cost - large["wmlmc"].relative_cost > 4 * small["wmlmc"].relative_cost_error


def test_whole_runs_meet_their_target(comparison):
    assert [row.label for row in comparison.runs] == ["mc", "mlmc", "wmlmc", "rwmlmc lam=0.3", "rwmlmc lam=auto"]
    assert all(row.rmse <= 0.05 and abs(row.value - 1) < 4 * 0.05 for row in comparison.runs)
    assert all(row.relative_cost == pytest.approx(row.cost / comparison.runs[1].cost) for row in comparison.runs)


def test_one_seed_gives_one_file(comparison):
    assert as_csv([mlmc.compare(geometric(), **QUICK, workers=3)]) == as_csv([comparison])


def test_a_users_name_stays_text(comparison):
    name = r"=1+1 [red]$\nosuch{$"
    named = dataclasses.replace(comparison, problem=name)
    assert name in str(named)
    assert next(csv.DictReader(io.StringIO(as_csv([named]).decode())))["problem"] == f"'{name}"
    assert png_bytes(named.plot()).startswith(b"\x89PNG")


def test_a_missed_target_is_reported_once():
    with pytest.warns(mlmc.ConvergenceWarning, match="max_level") as caught:
        comparison = mlmc.compare(geometric(bias=5), **QUICK, max_level=2)
    assert len(caught) == 1
    assert not comparison.converged
    assert "(missed)" in str(comparison)


@pytest.mark.parametrize(
    ("name", "value"), [("lams", [-1]), ("lams", 0.3), ("pilots", [1]), ("repeats", 1), ("rmse", 0)]
)
def test_bad_arguments(name, value):
    with pytest.raises(ValueError, match=name.removesuffix("s")):
        mlmc.compare(geometric(), **QUICK | {name: value})
