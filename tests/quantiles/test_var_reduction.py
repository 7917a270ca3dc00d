"""Variance reduction for VaR, against exact laws."""

import dataclasses
import functools
import json
import math
from concurrent.futures import ThreadPoolExecutor

import cloudpickle
import numpy as np
import pytest
from helpers import z_score
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import mlmc
from mlmc.cli import main
from mlmc.quantiles.reduction import DESCRIPTIONS, reduced
from mlmc.reduction.quadratic import DeltaGamma, Quadratic
from mlmc.samplers.contract import Chunk
from mlmc.samplers.normals import random_normals

AIMED = ["importance", "strata", "two-pass"]
CHANCES = np.array([1e-5, 0.01, 0.3, 0.5, 0.9, 0.99999])


@functools.cache
def book(side, **parameters):
    problem = mlmc.problems.get("option-book", side=side, **parameters)
    return problem, np.array(problem.exact_risk(0.99))


def run(sampler, reduce, seed=1, confidence=0.99, **options):
    stack = reduced(sampler, confidence=confidence, reduce=reduce)
    return mlmc.value_at_risk(stack, confidence=confidence, seed=seed, **{"workers": 1, "budget": 4e4} | options)


def scores(risk, exact):
    return (np.array([risk.var.value, risk.es.value]) - exact) / (risk.var.rmse, risk.es.rmse)


def with_greeks(function, linear, quadratic):
    sampler = mlmc.from_normals(function, dimension=len(linear))
    sampler.delta_gamma = lambda: DeltaGamma(np.array(linear, float), np.array(quadratic, float))
    return sampler


class TestTheLawOfAQuadratic:
    @pytest.mark.parametrize(("size", "b", "lam"), [(1, 0, 1), (1, 0, -1), (1, 1, 1e-3), (1, 1, -0.3), (200, 1, 0.2)])
    def test_like_terms_give_a_chi_square(self, size, b, lam):
        quadratic = Quadratic.ranking(DeltaGamma(np.full(size, float(b)), np.full(size, float(lam))))
        b, lam = quadratic.linear[0], quadratic.square[0]
        centre = size * (b / 2 / lam) ** 2
        x = lam * ((stats.ncx2(size, centre) if b else stats.chi2(size)).isf(CHANCES) - centre)
        assert quadratic.survival(x) == pytest.approx(CHANCES if lam > 0 else 1 - CHANCES, abs=1e-9)

    @settings(max_examples=25, deadline=None, derandomize=True)
    @given(
        st.floats(0, 1), st.floats(-1, 1), st.floats(-3, 0), st.floats(-6, 0), st.sampled_from([-1, 1]), st.floats(0, 2)
    )
    def test_unlike_terms_under_a_tilt_agree_with_quadrature(self, b, lam, log_b, log_lam, sign, shift):
        lam = math.copysign(max(abs(lam), 0.01), lam)
        quadratic = Quadratic.ranking(DeltaGamma(np.array([b, 10**log_b]), np.array([lam, sign * 10**log_lam])))
        theta = quadratic.theta_where(quadratic.entropy, shift**2 / 2)
        tilt, x, (b, b2), (lam, lam2) = quadratic.tilt(theta), quadratic.mean(theta), quadratic.linear, quadratic.square

        def given_second(z):
            v = tilt.shift[1] + tilt.scale[1] * z
            root = math.sqrt(max(b * b + 4 * lam * (x - b2 * v - lam2 * v * v), 0.0))
            low, high = (((-b + side * root) / (2 * lam) - tilt.shift[0]) / tilt.scale[0] for side in (-1, 1))
            between = abs(math.erf(high / 2**0.5) - math.erf(low / 2**0.5)) / 2
            return (1 - between if lam > 0 else between) * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)

        kinks = np.roots([lam2, b2, -x - b * b / (4 * lam)])
        kinks = [z for z in (kinks[np.isreal(kinks)].real - tilt.shift[1]) / tilt.scale[1] if abs(z) < 8]
        exact = integrate.quad(given_second, -8, 8, points=[0, *kinks], epsabs=1e-10, limit=200)[0]
        assert quadratic.survival(np.array([x]), theta) == pytest.approx(exact, abs=1e-7)

    def test_a_matrix_keeps_the_order_of_the_loss(self):
        rng = np.random.default_rng(1)
        linear, half, z = rng.standard_normal(4), rng.standard_normal((4, 4)), rng.standard_normal((50, 4))
        ratios = Quadratic.ranking(DeltaGamma(linear, half + half.T)).on_rows(z) / (
            z @ linear + np.einsum("ni,ij,nj->n", z, half + half.T, z)
        )
        assert ratios[0] > 0
        assert ratios == pytest.approx(ratios[0])


@pytest.mark.parametrize("side", ["long", "hedged"])
def test_weighted_scenarios_are_standard_normal_on_average(side):
    chunk = Chunk(1, 0, 0, 0)
    tail_sampling = reduced(book(side)[0]).pilots.tail_sampling(chunk)

    def worst(tail_sampling):
        u, weights = tail_sampling.draw(random_normals(chunk), 10, 8000)
        z = u.reshape(10, *weights.shape)
        far = (z**2).sum(axis=0) > stats.chi2(10).isf(0.05), z.sum(axis=0) > stats.norm(0, 10**0.5).isf(0.01)
        checks = (1, 1), (z[0], 0), (z[3] ** 2, 1), (far[0], 0.05), (far[1], 0.01)
        return max(z_score((weights * values).sum(axis=0), mean) for values, mean in checks)

    assert worst(tail_sampling) < 4
    assert worst(dataclasses.replace(tail_sampling, probabilities=np.full(16, 1 / 16))) > 4


@pytest.mark.parametrize("reduce", list(DESCRIPTIONS))
@pytest.mark.parametrize("side", ["short", "long", "hedged"])
def test_every_reduction_finds_the_exact_risk(side, reduce):
    problem, exact = book(side)
    risk = run(problem, reduce, budget=6e4)
    assert risk.converged
    assert abs(scores(risk, exact)).max() < 4
    assert abs(scores(risk, 1.1 * exact)).max() > 4


@pytest.mark.parametrize(("reduce", "gain"), [("importance", 5), ("strata", 40)])
def test_the_true_spread_is_small_and_as_stated(reduce, gain):
    problem, exact = book("hedged")
    runs = [run(problem, reduce, seed) for seed in range(32)]
    plain = run(problem, "none", budget=4e6).var.rmse ** 2 * 100
    assert plain / np.mean([(risk.var.value - exact[0]) ** 2 for risk in runs]) > gain
    squares = np.sum([scores(risk, exact) ** 2 for risk in runs], axis=0)
    low, high = stats.chi2(32).ppf([1e-4, 1 - 1e-4])
    assert ((low < squares) & (squares < high)).all()
    assert (4 * squares > high).all()  # error bars of half the size would be caught


@pytest.mark.parametrize("reduce", AIMED)
@pytest.mark.parametrize("confidence", [0.3, 0.9, 0.999])
def test_other_confidences_on_one_asset_whose_loss_is_bounded(reduce, confidence):
    problem, q = book("long", assets=1)[0], 1 - confidence

    def loss(chance):
        return problem.evaluate(0, [[special.ndtri(chance)]]).fine[0]

    start = optimize.brentq(lambda chance: loss(chance) - loss(chance + q), 1e-9, 1 - q - 1e-9, xtol=1e-14)
    exact = loss(start), integrate.quad(loss, start, start + q)[0] / q
    risk = run(problem, reduce, confidence=confidence, budget=3e5 if confidence > 0.99 else 4e4)
    assert abs(scores(risk, exact)).max() < 4


@pytest.mark.parametrize("greeks", [([1, 0], [0, 0]), ([0, 1], [0, 0]), ([0, 0], [0, 0]), ([0, 0], [-1, -1])])
def test_greeks_that_mislead_lose_no_part_of_the_tail(greeks):
    var = stats.norm.isf(0.005)
    risk = run(with_greeks(lambda z: abs(z[:, 0]), *greeks), "strata")
    assert abs(scores(risk, (var, stats.norm.pdf(var) / 0.005))).max() < 4


def test_a_loss_in_the_screened_band_counts_and_is_reported():
    """A tenth of the tail lies on a sliver that no quadratic points to."""
    sampler = with_greeks(lambda z: np.where(abs(z[:, 0]) < stats.norm.isf(0.4995), 3.0, z[:, 0]), [1], [0])
    with pytest.warns(mlmc.ConvergenceWarning, match="error bar is unreliable"):
        risk = run(sampler, "strata", budget=3e5)
    assert abs(risk.var.value - stats.norm.isf(0.009)) < 4 * risk.var.rmse
    assert risk.var.value > stats.norm.isf(0.01) + 0.01  # which it would be without the sliver


@pytest.mark.parametrize("reduce", AIMED)
def test_a_loss_with_atoms(reduce):
    risk = run(with_greeks(lambda z: np.floor(z[:, 0]), [1], [0]), reduce)
    assert risk.var.value == 2
    assert abs(risk.es.value - 2 - stats.norm.sf([3, 4, 5]).sum() / 0.01) < 4 * risk.es.rmse


@pytest.mark.parametrize("reduce", list(DESCRIPTIONS))
def test_the_cost_counts_every_revaluation(reduce):
    counts = []
    risk = run(with_greeks(lambda z: counts.append(len(z)) or z.sum(axis=1), [1, 1], [0, 0]), reduce)
    assert sum(counts) == risk.var.cost <= 4e4


def test_two_passes_keep_the_levels_of_a_path_telescoping():
    problem = mlmc.problems.get("bond-var")
    stack = reduced(problem, reduce="two-pass").map(lambda losses: 1.0 * (losses > 4))
    plain, upper, lower = (
        problem.sample(1, 200_000, seed=1).fine > 4,
        stack.sample(2, 4000, seed=1),
        stack.sample(1, 4000, seed=2),
    )
    for values in (upper.coarse, lower.fine):
        assert abs(values.mean() - plain.mean()) < 4 * math.hypot(stats.sem(values), stats.sem(plain))
    assert z_score(upper.fine - upper.coarse, 0) > 4


@pytest.mark.parametrize("reduce", ["control", "strata", "two-pass"])
def test_workers_and_pickling_change_nothing(reduce):
    stack = reduced(book("short")[0], reduce=reduce)
    first = mlmc.value_at_risk(stack, budget=6e4, seed=1, workers=1)
    second = mlmc.value_at_risk(cloudpickle.loads(cloudpickle.dumps(stack)), budget=6e4, seed=1, workers=2)
    assert (first.var.value, first.es.value) == (second.var.value, second.es.value)


def test_what_cannot_be_reduced_is_refused():
    problem, nested = book("short")[0], mlmc.problems.get("nested-var")
    assert reduced(nested) is nested
    for attempt, message in [
        (lambda: reduced(problem, reduce="stratta"), "strata"),
        (lambda: reduced(problem, confidence=99), "confidence is a fraction"),
        (lambda: reduced("option-book"), "expected a sampler"),
        (lambda: reduced(nested, reduce="two-pass"), "draws its own random numbers"),
        (lambda: reduced(mlmc.problems.get("bond-var"), reduce="control"), "has none; use 'two-pass'"),
        (lambda: reduced(mlmc.Antithetic(problem), reduce="strata"), "already has variance reduction"),
        (lambda: mlmc.Antithetic(reduced(problem)), "aimed at a tail"),
        (lambda: reduced(mlmc.from_normals(np.sum, dimension=251), reduce="two-pass"), "up to 250 normals"),
        (lambda: reduced(mlmc.from_normals(lambda z: z, dimension=2), reduce="two-pass").sample(0, 2), "one loss"),
    ]:
        with pytest.raises(mlmc.InputError, match=message):
            attempt()


def portfolio(**options):
    return mlmc.risk.portfolio_risk(*mlmc.risk.example(), **{"horizon": "10d", "seed": 1, "workers": 1} | options)


class TestPortfolios:
    def test_each_method_takes_the_reduction_that_suits_it_and_says_so(self):
        risk, plain = portfolio(), portfolio(reduce="none", method="mlmc", rel_rmse=0.003)
        used = {name: figures["reduce"] for name, figures in risk.to_dict()["methods"].items() if figures["reduce"]}
        assert used == {"mc": "strata", "mlmc": "importance", "wmlmc": "importance", "rwmlmc": "importance"}
        assert "Variance reduction for mc: strata" in " ".join(risk.notes)
        assert plain.to_dict()["reduce"] == "none"
        for figures in map(risk.methods.get, used):
            error = 4 * math.hypot(figures.var_std_error, plain.methods["mlmc"].var_std_error)
            assert abs(figures.var - plain.var) < error < abs(figures.es - plain.var)

    @pytest.mark.filterwarnings("ignore:.*error bar is unreliable")  # as so few samples in the tail can make it
    @pytest.mark.parametrize("options", [{"samples": [2000, 2000]}, {"budget": 6e5}, {"confidence": 0.3}])
    def test_the_default_is_plain_where_pilots_cannot_pay(self, options):
        assert portfolio(method="mc", **options).to_dict()["reduce"] == "none"

    def test_a_few_aimed_samples_locate_a_far_quantile(self):
        risk = portfolio(method="mc", confidence=0.999)
        assert risk.converged
        assert risk.methods["mc"].run.var.levels[-1].n < 1000
        assert risk.var == pytest.approx(risk.methods["delta-gamma"].var, rel=0.005)

    def test_one_checkpoint_holds_every_method_and_the_seed(self, tmp_path, monkeypatch):
        first = portfolio(seed=None, checkpoint=tmp_path / "run")
        with ThreadPoolExecutor(2) as pool:
            assert portfolio(seed=first.seed, workers=None, executor=pool).to_dict() == first.to_dict()
        monkeypatch.setattr("mlmc.risk.simulations.reduced_risk", None)  # nothing is simulated again
        assert portfolio(seed=None, checkpoint=tmp_path / "run").to_dict() == first.to_dict()
        with pytest.raises(mlmc.InputError, match="checkpoint"):
            portfolio(seed=None, checkpoint=tmp_path / "run", horizon="1m")


@pytest.mark.parametrize(
    ("words", "reduce"),
    [("option-book", "strata"), ("option-book --reduce none", "none"), ("option-book --reduce two-pass", "two-pass")],
)
def test_the_command_names_its_reduction(words, reduce, capsys):
    assert main(f"var {words} --seed 1 --workers 1".split()) == 0
    assert f"Variance reduction: {reduce} (" in capsys.readouterr().out
    assert main(f"var {words} --seed 1 --workers 1 --json".split()) == 0
    data = json.loads(capsys.readouterr().out)
    assert data["reduce"] == reduce
    assert abs(data["var"] - data["exact_var"]) < 4 * data["var_rmse"]
