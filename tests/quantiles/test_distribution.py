"""`distribution`, against laws that are known in closed form."""

import csv
import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import mlmc
from mlmc.cli import main
from mlmc.problems import get
from mlmc.quantiles.grid import Grid
from mlmc.samplers.contract import Chunk, Sampler

EXACT = stats.lognorm(0.2, scale=math.exp(0.03))
STOCK = mlmc.PathSampler(mlmc.GBM(s0=1, rate=0.05, sigma=0.2), mlmc.Terminal(lambda s: s))
POINTS = np.linspace(0.3, 2.5, 500)


def worst(law, exact=EXACT, points=POINTS):
    return np.abs(law.cdf(points) - exact.cdf(points)).max()


@pytest.fixture(scope="module")
def law():
    return mlmc.distribution(STOCK, rmse=0.002, seed=1, workers=1)


def test_the_cdf_quantiles_density_and_variance_of_a_stock(law):
    assert law.converged
    assert law.rmse <= 0.002
    assert worst(law) < 0.008 < worst(mlmc.distribution(STOCK, rmse=0.002, finest_level=0, seed=1))
    low, high = law.quantile_interval([0.05, 0.5, 0.95], 0.9999)
    assert ((low < EXACT.ppf([0.05, 0.5, 0.95])) & (EXACT.ppf([0.05, 0.5, 0.95]) < high)).all()
    assert law.pdf(1.0) == pytest.approx(1.972397, rel=0.04)
    assert abs(law.variance - 0.0451029) < 4 * law.variance_error < 0.002
    assert abs(law.mean - math.exp(0.05)) < 4 * law.mean_error


@given(st.floats(0.001, 0.999))
def test_the_quantile_inverts_the_cdf(law, p):
    assert law.cdf(law.quantile(p)) == pytest.approx(p)


@pytest.mark.parametrize("method", ["mc", "wmlmc", "rwmlmc", "blue", "auto"])
def test_other_methods(method):
    assert worst(mlmc.distribution(STOCK, rmse=0.005, method=method, seed=1)) < 0.02


def test_an_atom_is_found_and_kept_out_of_the_density():
    law = mlmc.distribution(STOCK.map(lambda s: np.maximum(s - 1, 0.0)), rmse=0.004, seed=1)
    assert law.atoms == pytest.approx({0.0: 0.440382}, abs=0.016)
    assert (law.cdf(-1e-9), law.quantile(0.3)) == (0, 0)


def test_unstable_first_levels_are_left_out():
    rate = mlmc.PathSampler(mlmc.Vasicek(r0=0, kappa=50, mean=0, sigma=10), mlmc.Terminal(lambda x: x))
    assert worst(mlmc.distribution(rate, rmse=0.01, seed=1), stats.norm, np.linspace(-4, 4, 99)) < 0.04


def test_a_variance_that_does_not_exist_gets_no_error_bar():
    law = mlmc.distribution(mlmc.from_normals(lambda z: z[:, 0] / z[:, 1], dimension=2), rmse=0.003, seed=1)
    assert worst(law, stats.cauchy, np.linspace(-30, 30, 999)) < 0.012
    assert law.variance_error == math.inf
    assert "may not exist" in law.message


@given(st.integers(0, 3), st.integers(2, 300), st.booleans())
def test_moments_from_counts_are_those_of_the_indicators(level, n, coupled):
    counted = Grid.over(STOCK.sample(2, 1000, seed=1).fine, 0.05).of(STOCK)
    chunk = Chunk(1, level, 0, n, coupled)
    assert counted.moments(chunk)[0].state == pytest.approx(Sampler.moments(counted, chunk)[0].state, abs=1e-8)


def test_workers_a_checkpoint_and_a_file_keep_the_bits(law, tmp_path):
    for _ in range(2):
        assert mlmc.distribution(STOCK, rmse=0.002, seed=1, workers=2, checkpoint=tmp_path / "run.json") == law
    law.save(tmp_path / "law.json")
    assert mlmc.load(tmp_path / "law.json") == law
    assert len(law.plot().axes) == 2


def test_a_cap_is_reported():
    with pytest.warns(mlmc.ConvergenceWarning, match="max_cost"):
        assert not mlmc.distribution(STOCK, rmse=0.0005, max_cost=2e6, seed=1).converged


@pytest.mark.parametrize(
    ("sampler", "options", "message"),
    [
        (STOCK, {}, "exactly one target"),
        (STOCK, {"rmse": 2}, "error of a probability"),
        (get("lookback"), {"rmse": 0.01}, "not the right quantiles"),
        (STOCK.map(lambda s: np.column_stack([s, s])), {"rmse": 0.01}, "choose one"),
        (STOCK, {"rmse": 0.01, "method": "mlqmc"}, "serves only estimate"),
    ],
)
def test_bad_input(sampler, options, message):
    with pytest.raises(mlmc.InputError, match=message):
        mlmc.distribution(sampler, seed=1, **options)


def test_the_command(tmp_path, capsys):
    assert main(["distribution", "european", "--at", "0", "--seed", "1", "--json", "--out", str(tmp_path)]) == 0
    assert json.loads(capsys.readouterr().out)["at"][0]["cdf"] == pytest.approx(0.440382, abs=0.02)
    with open(tmp_path / "distribution.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert (rows[0]["format_version"], float(rows[-1]["cdf"])) == ("1", 1)
