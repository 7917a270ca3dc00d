"""The path loop against plain NumPy on the same normals, and the couplings against their theory."""

import copy
import math

import numpy as np
import pytest
from helpers import z_score
from hypothesis import given
from hypothesis import strategies as st

import mlmc
from mlmc.samplers.contract import Chunk
from mlmc.samplers.moments import Moments

PATH_PROBLEMS = [name for name in mlmc.problems.names() if "scheme" in mlmc.problems.defaults(name)]
SCALAR = mlmc.SDE(lambda t, x: t - x, lambda t, x: 0.3 * math.sqrt(1 + x * x), x0=0.7)
END = mlmc.Terminal(lambda x: x)


def coarsened(dw, refinement):
    return dw.reshape(len(dw), -1, refinement, *dw.shape[2:]).sum(axis=2)


@given(
    st.integers(0, 3), st.integers(1, 3), st.integers(2, 5), st.integers(1, 600), st.sampled_from(["euler", "milstein"])
)
def test_a_scalar_model_on_any_grid(level, steps, refinement, n, scheme):
    def by_hand(dw):
        x, h = np.full(n, 0.7), 1.5 / dw.shape[1]
        for k, w in enumerate(dw.T):
            x = x + (k * h - x) * h + 0.3 * np.sqrt(1 + x * x) * w + (scheme == "milstein") * 0.045 * x * (w * w - h)
        return x

    sampler = mlmc.PathSampler(SCALAR, END, maturity=1.5, scheme=scheme, steps=steps, refinement=refinement)
    count = steps * refinement**level
    z = np.random.default_rng(n).standard_normal((n, count))
    batch, dw = sampler.evaluate(level, z), z * np.sqrt(1.5 / count)
    np.testing.assert_allclose(batch.fine, by_hand(dw), atol=1e-6)
    np.testing.assert_allclose(batch.coarse, by_hand(coarsened(dw, refinement)) if level else 0, atol=1e-6)
    assert batch.cost == count + (count // refinement if level else 0)


@pytest.mark.parametrize("scheme", ["euler", "milstein"])
@pytest.mark.parametrize("antithetic", [False, True])
def test_heston_with_its_cross_terms(scheme, antithetic):
    def by_hand(dw):
        s, v, h = 100.0, 0.09, 0.25 / dw.shape[1]
        for w, u in dw.transpose(1, 2, 0):
            ds, dv = s * (0.05 * h + np.sqrt(v) * w), 2 * (0.08 - v) * h + 0.1 * np.sqrt(v) * u
            if scheme == "milstein":
                ds, dv = ds + s * (v * (w * w - h) / 2 + 0.1 * (w * u + 0.6 * h) / 4), dv + 0.01 * (u * u - h) / 4
            s, v = s + ds, v + dv
        return s + 100 * v

    model = mlmc.Heston(s0=100, v0=0.09, rate=0.05, kappa=2, mean=0.08, xi=0.1, rho=-0.6)
    payoff = mlmc.Terminal(lambda x: x[0] + 100 * x[1])
    sampler = mlmc.PathSampler(model, payoff, maturity=0.25, scheme=scheme, refinement=3, antithetic=antithetic)
    z = np.random.default_rng(1).standard_normal((50, 9, 2))
    batch, dw = sampler.evaluate(2, z.reshape(50, 18)), z @ [[1, -0.6], [0, 0.8]] / 6
    twin = dw.reshape(50, 3, 3, 2)[:, :, ::-1].reshape(dw.shape) if antithetic else dw
    np.testing.assert_allclose(batch.fine, (by_hand(dw) + by_hand(twin)) / 2, rtol=1e-7)
    np.testing.assert_allclose(batch.coarse, by_hand(coarsened(dw, 3)), rtol=1e-7)
    assert batch.cost == 12 + 9 * antithetic


def test_a_diffusion_matrix():
    model = mlmc.SDE(lambda t, x: (0, 1), lambda t, x: ((1, 2, 0), (0, -1, 3)), x0=(0, 0))
    z = np.random.default_rng(1).standard_normal((9, 3))
    fine = mlmc.PathSampler(model, mlmc.Terminal(lambda x: x[0] * x[1]), scheme="milstein").evaluate(0, z).fine
    np.testing.assert_allclose(fine, (z @ [1, 2, 0]) * (1 + z @ [0, -1, 3]))


def test_correlated_assets():
    correlation = [[1, 0.2, -0.4], [0.2, 1, 0.6], [-0.4, 0.6, 1]]
    model = mlmc.GBM(s0=[1, 2, 3], rate=0.0, sigma=[0.1, 0.2, 0.3], correlation=correlation)
    product = mlmc.PathSampler(model, mlmc.Terminal(lambda s: (s[0] - 1) * (s[2] - 3))).sample(0, 500_000, seed=1).fine
    assert z_score(product, -0.4 * 0.1 * 0.9) < 4
    assert z_score(product, -0.39 * 0.1 * 0.9) > 4


def test_singular_and_impossible_correlations():
    assert mlmc.problems.get("basket", correlation=np.ones((3, 3))).dimension(0) == 1
    assert mlmc.problems.get("basket", s0=[100] * 5, correlation=-0.2).dimension(0) == 5
    with pytest.raises(ValueError, match="negative eigenvalue -1"):
        mlmc.problems.get("basket", s0=[100] * 5, correlation=-0.5)


def test_the_step_count_is_not_found_by_rounding():
    growth = mlmc.PathSampler(mlmc.SDE(lambda t, x: x, lambda t, x: 0, x0=1), END, maturity=0.3, steps=3)
    assert growth.sample(0, 1).fine[0] == pytest.approx(1.331, rel=1e-14)


@pytest.mark.parametrize("refinement", [2, 3])
def test_the_area_makes_a_brownian_integral_exact(refinement):
    payoff = mlmc.PathPayoff(
        start=lambda x: 0.0,
        update=lambda total, step: total + step.h * (step.start + step.end) / 2 + step.area,
        finish=lambda total, x: total,
        area=True,
    )
    brownian = mlmc.SDE(lambda t, x: 0.0, lambda t, x: 2.0, x0=0.0)
    batch = mlmc.PathSampler(brownian, payoff, refinement=refinement).sample(1, 500_000, seed=1)
    np.testing.assert_allclose(batch.fine, batch.coarse, atol=1e-13)
    assert z_score(batch.fine**2, 4 / 3) < 4
    assert z_score(batch.fine**2, 4 / 3 - 1 / (3 * refinement**2)) > 4  # the trapezoid rule's variance


def telescoping_gap(sampler, level, n=400_000):
    below, above = sampler.sample(level - 1, n, seed=1), sampler.sample(level, n, seed=2)
    return z_score(below.fine - above.coarse, 0)


@pytest.mark.parametrize("refinement", [2, 3])
@pytest.mark.parametrize("name", PATH_PROBLEMS)
def test_levels_telescope(name, refinement):
    bridge = {"monitoring": "bridge"} if name == "barrier-bond" else {}
    sampler = mlmc.problems.get(name, scheme="milstein", refinement=refinement, **bridge)
    assert max(telescoping_gap(sampler, level) for level in (1, 2)) < 4


def test_a_grid_minimum_passed_off_as_a_bridge_does_not_telescope():
    payoff = mlmc.PathPayoff(start=lambda x: x, bridge=lambda low, step: min(low, step.end), finish=lambda low, x: low)
    assert telescoping_gap(mlmc.PathSampler(SCALAR, payoff), 1) > 4


@pytest.mark.parametrize(
    ("name", "parameters", "beta"),
    [
        ("european", {}, 1),
        ("digital", {}, 0.5),
        ("barrier-bond", {}, 0.5),
        ("down-and-out", {"monitoring": "grid"}, 0.5),
        *(
            (name, {"scheme": "milstein"}, 2)
            for name in ("european", "asian", "geometric-asian", "lookback", "exchange", "heston")
        ),
        *((name, {"scheme": "milstein"}, 1.5) for name in ("digital", "down-and-out")),
    ],
)
def test_corrections_fall_at_their_rate(name, parameters, beta):
    sampler = mlmc.problems.get(name, **parameters)
    low, high = (np.var(b.fine - b.coarse) for b in (sampler.sample(level, 200_000, seed=1) for level in (5, 8)))
    # Pre-asymptotic terms, not noise, set this band. It excludes the next rate down.
    assert beta - 0.22 < np.log2(low / high) / 3 < beta + 0.4


def test_the_fine_value_alone_is_the_same_and_cheaper():
    sampler = mlmc.problems.get("lookback")
    coupled, alone = sampler.sample(3, 1000, seed=1), sampler.sample(3, 1000, seed=1, coupled=False)
    np.testing.assert_array_equal(coupled.fine, alone.fine)
    assert (coupled.cost, alone.cost, alone.coarse.any()) == (12, 8, False)


@pytest.mark.parametrize("n", [1, 255, 4096, 10_001])
def test_moments_in_the_kernel_are_those_of_the_samples(n):
    sampler, chunk = mlmc.problems.get("asian"), Chunk(seed=1, level=2, index=0, n=n)
    batch = sampler.draw(chunk)
    np.testing.assert_allclose(sampler.moments(chunk)[0].state, Moments.of(batch.fine, batch.coarse).state, rtol=1e-12)


def test_given_normals_drive_a_bridge_too():
    sampler = mlmc.problems.get("lookback")
    z = np.random.default_rng(1).standard_normal((200_000, sampler.dimension(1)))
    given_normals, drawn = sampler.evaluate(1, z).fine, sampler.sample(1, 200_000, seed=1).fine
    assert z_score(given_normals - drawn, 0) < 4
    assert z_score(sampler.evaluate(1, z * [1, 0, 1, 0]).fine - drawn, 0) > 4


def test_a_copy_holds_its_own_machine_code():
    sampler = mlmc.problems.get("european", sigma=0.3)
    expected, twin = sampler.sample(2, 10, seed=1).fine, copy.deepcopy(sampler)
    del sampler
    np.testing.assert_array_equal(twin.sample(2, 10, seed=1).fine, expected)
