"""The stress suite: its exact values against known figures or a second method, and its table."""

import dataclasses
import json
import math
import signal
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, linalg, stats

from benchmarks import stress
from benchmarks.families import FAMILIES, HELD_OUT, TUNING, draw_case, exact, pareto, pareto_levels, pdes, scaled_call


@pytest.mark.parametrize(
    ("family", "value", "rmse", "steps"),
    [
        ("long-horizon", 56.418958, 0.5, 64),
        ("stiff", 0.6065307, 0.01, 128),
        ("seasonal", -0.3047602, 0.005, 32),
        ("volatility-step", 13.713654, 0.1, 8),
        ("explodes", 0.893468, 0.005, 64),
        ("dated-barrier", 3.01298, 0.03, 12),
        ("fine-heston", 10.140037, 0.05, 8),
    ],
)
def test_reference_problems_match_figures_that_were_computed_separately(family, value, rmse, steps):
    case = draw_case(family)
    assert case.exact == pytest.approx(value, abs=rmse / 1000)
    assert (case.rmse, case.good_steps, family in TUNING) == (rmse, steps, True)


@given(st.sampled_from(list(FAMILIES)), st.integers(1, 10**6))
def test_a_draw_repeats_and_differs_from_the_reference(family, draw):
    case = draw_case(family, draw)
    assert stress.key_of(case) == stress.key_of(draw_case(family, draw)) != stress.key_of(draw_case(family))
    assert case.rmse > 0
    assert case.good_steps >= case.own_steps
    assert (family in TUNING) != (family in HELD_OUT)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_fine_level_of_each_sampler_has_the_exact_mean(family):
    """This ties each sampler's parameters to its exact value's. The bias left on this level is within the noise."""
    case = draw_case(family, 1)
    level = {"exit-time": 8, "refinement-4": 3, "transport": 2, "heat": 4}.get(family, 5)
    n = int(min(1e7 / case.good_steps / 2**level, 2000 if family in ("heat", "transport") else 20_000))
    values = case.hinted.sample(level, n, seed=1, coupled=False).fine
    noise = values.std() / math.sqrt(n)
    assert abs(values.mean() - case.exact) < 4 * noise + case.rmse < abs(values.mean() - case.exact - values.std())
    assert (case.sampler.alpha, case.hinted.alpha) == (None, case.alpha)


def test_the_backward_equation_gives_a_known_moment_and_a_stationary_one():
    found = exact.diffusion_mean(lambda x: -2 * x, 0.7, np.square, x0=1.0, maturity=0.6, within=(-3, 3))
    assert found == pytest.approx(math.exp(-2.4) + exact.reverting_deviation(2, 0.7, 0.6) ** 2, abs=1e-5)
    x = np.linspace(-3, 3, 2001)
    density = np.exp(8 * (0.05 * x + x**2 / 2 - x**4 / 4))
    found = exact.diffusion_mean(lambda x: 0.05 + x - x**3, 0.5, lambda x: x, x0=-1, maturity=1e3, within=(-2.5, 2.5))
    assert found == pytest.approx(x @ density / density.sum(), abs=1e-5)


def test_the_backward_equation_holds_where_drift_outweighs_noise():
    """In a logistic model 1/X is linear, so its mean has a closed form."""
    growth, sigma, x0, maturity = 3, 0.2, 0.03, 2
    ends = {"x0": math.log(x0), "maturity": maturity, "within": (math.log(x0) - 2, 1.5)}
    found = exact.diffusion_mean(lambda y: -growth * np.expm1(y) - sigma**2 / 2, sigma, lambda y: np.exp(-y), **ends)
    rate = growth - sigma**2
    assert found == pytest.approx(growth / rate + (1 / x0 - growth / rate) * math.exp(-rate * maturity), abs=1e-4)


@pytest.mark.parametrize("draw", range(3))
def test_the_cir_caplet_is_the_integral_of_the_tail(draw):
    case = draw_case("cir-feller", draw)
    p = case.parameters
    unit = p.mean * (1 - math.exp(-p.kappa * p.maturity)) / (2 * p.feller)
    rate = stats.ncx2(2 * p.feller, p.mean * math.exp(-p.kappa * p.maturity) / unit, scale=unit)
    assert case.exact == pytest.approx(1e4 * integrate.quad(rate.sf, p.mean, 200 * unit)[0], abs=case.rmse / 1000)


def test_heston_far_from_feller_agrees_with_its_riccati_equations():
    case = draw_case("heston-feller", 1)
    p, u = case.parameters, np.arange(0.05, 400, 0.1)

    def slopes(t, y):
        b = y[: len(u)]
        change = (p.xi * b) ** 2 / 2 + (p.rho * p.xi * (0.5 + 1j * u) - p.kappa) * b - (u * u + 0.25) / 2
        return np.concatenate([change, p.kappa * p.mean * b])

    end = integrate.solve_ivp(slopes, (0, p.maturity), np.zeros(2 * len(u), complex), t_eval=[p.maturity], rtol=1e-7)
    b, a = end.y.reshape(2, -1)
    integral = 0.1 * np.sum(np.exp(1j * u * 0.05 * p.maturity + a + b * p.mean).real / (u * u + 0.25))
    value = 100 * (1 - math.exp(-0.025 * p.maturity) * integral / math.pi)
    assert case.exact == pytest.approx(value, abs=case.rmse / 100)


def test_the_dated_barrier_agrees_with_a_backward_recursion_on_an_even_grid():
    def on(cells):  # the strike and the barrier both lie between cells
        h = math.log(1.25) / cells
        x = (np.arange(-6 * cells, cells) + 0.5) * h
        values = np.maximum(100 * np.exp(x) - 100, 0)
        move = partial(stats.norm.pdf, loc=0.03 / 12, scale=0.2 / math.sqrt(12))
        for _ in range(11):
            values = h * linalg.matmul_toeplitz((move(x[0] - x), move(x - x[0])), values)
        return math.exp(-0.05) * h * move(x) @ values

    assert draw_case("dated-barrier").exact == pytest.approx((4 * on(400) - on(200)) / 3, abs=1e-7)


@pytest.mark.parametrize("draw", range(3))
def test_the_exit_time_solves_its_backward_equation(draw):
    case = draw_case("exit-time", draw)
    p, (x, h) = case.parameters, np.linspace(0, 1, 201, retstep=True)
    up, down = (p.sigma**2 / (2 * h * h) + sign * p.drift / (2 * h) for sign in (1, -1))
    generator = up * np.eye(199, k=1) + down * np.eye(199, k=-1) - (up + down) * np.eye(199)
    times = np.linalg.solve(generator, linalg.expm(p.maturity * generator).sum(axis=1) - 1)
    assert case.exact == pytest.approx(np.interp(p.x0, x[1:-1], times), abs=case.rmse / 100)


@pytest.mark.parametrize(
    ("family", "scheme", "dimension", "nodes"),
    [("heat", pdes.heat_left, 3, 5), ("transport", pdes.plume_at_origin, 1, 99)],
)
def test_a_pde_scheme_tends_to_its_exact_value_at_its_order(family, scheme, dimension, nodes):
    case = draw_case(family)
    solve = partial(scheme, **vars(case.parameters))
    coarse, fine = (exact.normal_mean(partial(solve, cells=n), dimension, nodes) - case.exact for n in (128, 256))
    assert math.log2(coarse / fine) == pytest.approx(case.alpha, abs=0.1)


def test_the_oscillator_solves_the_equations_of_its_moments():
    case = draw_case("oscillator", 1)
    p = case.parameters
    k, c = p.omega**2, p.damping
    flow = np.array([[0, 2, 0, 0], [-k, -c, 1, 0], [0, -2 * k, -2 * c, 2 * c * k], [0, 0, 0, 0]])
    assert case.exact == pytest.approx((linalg.expm(p.maturity * flow) @ [p.x0**2, 0, 0, 1])[0])


def test_the_scaled_call_scales():
    case = scaled_call(1e-170)
    assert (case.exact / 1e-169, case.rmse / 1e-172) == pytest.approx((1.09864, 5), rel=1e-5)
    assert case.sampler.sample(2, 99, seed=1).fine / 1e-170 == pytest.approx(
        scaled_call(1.0).sampler.sample(2, 99, seed=1).fine
    )


def test_pareto_values_have_their_index():
    values = pareto(1.5).sampler.sample(0, 10_000, seed=1).fine
    assert stats.kstest(values, stats.pareto(1.5).cdf).pvalue > 1e-5 > stats.kstest(values, stats.pareto(2).cdf).pvalue
    case = pareto_levels(5.0)
    batch = case.sampler.sample(2, 10_000, seed=1)
    for values, factor in ((batch.fine, 1 + 1 / 8), (batch.coarse, 1 + 1 / 4)):
        assert abs(values.mean() - factor * case.exact) < 4 * stats.sem(values) < abs(values.mean() - case.exact)


def test_a_summary_shows_a_wrong_value():
    case = draw_case("seasonal")
    right = stress.measure(case, case.hinted, range(10), cap=1e8)
    shifted = dataclasses.replace(case, solve=lambda: case.exact + 10 * case.rmse)
    wrong = stress.measure(shifted, case.hinted, range(10), cap=1e8)
    assert right.converged == 10
    assert right.error < 2 < 8 < wrong.error


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="there is no CPU timer")
def test_a_run_that_would_take_hours_is_stopped():
    case = dataclasses.replace(draw_case("seasonal"), rmse=3e-6)
    found = stress.measure(case, case.hinted, [1], cap=1e6)
    assert (found.runs, found.converged, found.stopped, found.cost) == (1, 0, 1, 1e6)


def test_the_table_reuses_its_baseline(tmp_path, capsys):
    path = tmp_path / "hinted.json"
    argv = ["--families=seasonal", "--draws=0", "--seeds=2", f"--baseline={path}", "--hints", "steps", "alpha"]

    def ratio():
        stress.main(argv)
        return float(capsys.readouterr().out.splitlines()[-1].split("|")[-3])

    first, content = ratio(), json.loads(path.read_text())
    content["hinted"][stress.key_of(draw_case("seasonal"))]["cost"] *= 2
    path.write_text(json.dumps(content))
    assert (first, ratio()) == pytest.approx((1, 0.5), abs=0.05)
