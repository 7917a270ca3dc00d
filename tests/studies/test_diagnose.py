"""`diagnose` and `coverage`."""

import json

import numpy as np
import pytest
from helpers import exact_levels, geometric

import mlmc
from mlmc import diagnose
from mlmc.cli import main
from mlmc.problems import get


def warnings_of(levels, **options):
    return " ".join(diagnose(mlmc.from_function(levels, **options), rmse=[], seed=1).warnings)


@pytest.mark.parametrize(
    ("alpha", "beta", "growth"), [(1, 2, "eps^-2,"), (1, 1, "eps^-2 (log eps)^2"), (0.5, 0.5, "as eps^-3.0")]
)
def test_known_rates_and_their_complexity(alpha, beta, growth):
    report = diagnose(geometric(bias=8, alpha=alpha, beta=beta), rmse=[], seed=1)
    assert abs(report.alpha - alpha) < 4 * report.alpha_error < 0.1
    assert abs(report.beta - beta) < 4 * report.beta_error < 0.1
    assert report.gamma == pytest.approx(1)
    assert growth in report.complexity
    assert report.warnings == ()


@pytest.mark.parametrize(
    ("name", "parameters", "alpha", "beta"),
    [
        ("lookback", {"scheme": "milstein"}, 1, 2),
        ("lookback", {"scheme": "milstein", "refinement": 4, "steps": 4}, 1, 2),
        ("lookback", {"monitoring": "grid", "steps": 4}, 0.5, 1),
    ],
)
def test_the_catalogue_has_the_rates_of_the_theory(name, parameters, alpha, beta):
    report = diagnose(get(name, **parameters), samples=50_000, rmse=[], seed=1)
    assert (report.alpha, report.beta, report.gamma) == pytest.approx((alpha, beta, 1), abs=0.15)


def test_the_table_holds_the_statistics_of_the_samples():
    drawn = []

    def levels(level, n, rng):
        z, w = rng.standard_normal((2, n))
        drawn.extend(zip(z + w, z, strict=True) if level else [])
        return z + w, z, 3

    row = diagnose(mlmc.from_function(levels), finest_level=1, samples=500, rmse=[], workers=1).levels[1]
    fine, coarse = np.transpose(drawn[-500:])  # the earlier ones were for looking ahead
    expected = (500, fine.mean(), fine.var(ddof=1), np.var(fine - coarse, ddof=1), np.corrcoef(fine, coarse)[0, 1], 3)
    assert (row.n, row.mean_fine, row.variance_fine, row.variance, row.rho, row.cost) == pytest.approx(expected)


def test_a_wrong_coupling_is_named_and_stops_the_runs():
    def levels(level, n, rng):
        z = rng.standard_normal(n)
        return z + 2.0**-level * rng.standard_normal(n), z + 0.1 * (level == 3), 2.0**level

    report = diagnose(mlmc.from_function(levels), seed=1)
    assert [text for text in report.warnings if "telescope" in text] == [report.warnings[0]]
    assert "the coarse mean on level 3" in report.warnings[0]
    assert report.runs == ()
    assert len(report.plot().axes) == 4


@pytest.mark.parametrize(
    ("levels", "options", "message"),
    [
        (lambda k, n, rng: (*rng.standard_normal((2, n)), 2**k), {}, "use the same random numbers"),
        (lambda k, n, rng: (*rng.standard_normal((2, n)), 1), {}, "cost does not grow"),
        (lambda k, n, rng: (rng.random(n) < 0, np.zeros(n), 1), {}, "No sample was non-zero"),
        (lambda k, n, rng: (z := rng.random(n), z, 1), {}, "Every correction was exactly zero"),
        (lambda k, n, rng: ((z := rng.random(n)) + k * k, z + (k - 1) ** 2, 1), {}, "do not shrink"),
        (lambda k, n, rng: ((z := rng.random(n)) + 0.7**k, z + 0.7 ** (k - 1), 1), {"alpha": 1}, "declares alpha = 1"),
        (lambda k, n, rng: ((z := rng.random(n)) + (z < 0.003), z + (z > 0.997), 1), {}, "kurtosis reaches"),
    ],
)
def test_warnings(levels, options, message):
    assert message in warnings_of(levels, **options)


def test_the_barrier_bond_shows_its_traps():
    warnings = " ".join(diagnose(get("barrier-bond"), rmse=[], seed=1).warnings)
    assert "change sign at level 3" in warnings
    assert "cost more than they save" in warnings


def test_the_runs_set_mlmc_beside_plain_monte_carlo():
    report = diagnose(get("european"), rmse=[0.03, 0.1], seed=1)
    run = report.runs[1]
    plain = mlmc.estimate(get("european"), rmse=0.03, method="mc", finest_level=len(run.samples) - 1, seed=1)
    assert [run.rmse for run in report.runs] == [0.1, 0.03]
    assert run.cost < plain.cost < run.plain_cost < 1.5 * plain.cost
    assert list(report.plot().axes[4].lines[1].get_ydata()) == list(run.samples)


@pytest.mark.parametrize("draw", [lambda n, rng: np.full(n, 2.5), lambda n, rng: np.zeros(n)])
def test_a_constant_prints_and_plots(draw):
    report = diagnose(exact_levels(draw), samples=100)
    assert "alpha unknown" in str(report)
    assert report.plot()._repr_png_()


def ticks_shown(axis):
    axis.figure.draw_without_rendering()
    low, high = axis.get_view_interval()
    labels = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
    assert not any(label.get_text() for label in axis.get_minorticklabels())
    return [label.get_text() for place, label in labels if low <= place <= high]


def test_short_axes_have_plain_ticks():
    report = diagnose(get("european"), finest_level=3, samples=2000, rmse=[], seed=1)
    kurtosis = ticks_shown(report.plot().axes[3].yaxis)
    assert len({float(text) for text in kurtosis}) == len(kurtosis) >= 3

    one_level = mlmc.estimate(get("european"), method="mc", samples=500, finest_level=2, seed=1).plot().axes[1]
    assert ticks_shown(one_level.xaxis) == ["2"]
    assert "500" in ticks_shown(one_level.yaxis)


def test_the_command(tmp_path, capsys):
    assert main(["diagnose", "asian", "--samples", "2000", "--seed", "1", "--out", str(tmp_path), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["beta"] == diagnose(get("asian"), samples=2000, seed=1).beta
    assert (tmp_path / "diagnose.png").read_bytes().startswith(b"\x89PNG")


class TestCoverage:
    NORMAL = exact_levels(lambda n, rng: rng.standard_normal(n))

    @pytest.mark.parametrize(("exact", "share", "rmse"), [(0.0, 0.8, 0.1), (0.1, 0.5996, 0.1 * 2**0.5)])
    def test_it_agrees_with_the_normal_distribution(self, exact, share, rmse):
        found = mlmc.coverage(self.NORMAL, exact=exact, runs=600, confidence=0.8, samples=[100], seed=1, workers=1)
        assert abs(found.coverage - share) < 4 * found.coverage_error < 0.1
        assert abs(found.true_rmse - rmse) < 4 * found.true_rmse_error < 0.02
        assert abs(found.true_bias + exact) < 4 * found.true_bias_error < 0.02
        assert (found.reported_rmse, found.cost, found.missed) == (pytest.approx(0.1, rel=0.02), 100, 0)

    def test_runs_that_miss_are_counted(self):
        found = mlmc.coverage(geometric(), exact=1, runs=3, rmse=0.01, max_level=2)
        assert found.missed == 3
        assert "not converged" in str(found)
