import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import mlmc

SEEDS = st.integers(0, 2**32)


def random_levels(seed):
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 6)
    return {
        "sigma_fine": rng.uniform(0.5, 2, size),
        "sigma_coarse": rng.uniform(0.5, 2, size),
        "rho": (1 - 10 ** rng.uniform(-3, 0, size)) * rng.choice([1, 1, -1], size),
        "cost": np.cumprod(rng.uniform(1, 8, size)),
    }


def root_cost(theta, sigma_fine, sigma_coarse, rho, cost, cost_fine=None):
    """Σ |Θ_l| Δ_l η_l, straight from its definition."""
    theta = np.append(0.0, theta)
    delta = np.sqrt(sigma_fine**2 - 2 * theta * rho * sigma_fine * sigma_coarse + (theta * sigma_coarse) ** 2)
    products = [np.prod(theta[level + 1 :]) for level in range(len(theta))]
    return np.sum(np.abs(products) * delta * np.sqrt(cost if cost_fine is None else np.where(theta, cost, cost_fine)))


def best_found(levels, first=0):
    """The optimiser's least cost, with θ = 0 up to level `first`."""
    free = len(levels["cost"]) - 1 - first

    def objective(theta):
        return root_cost(np.append(np.zeros(first), theta), **levels)

    starts = (np.ones(free), np.sign(levels["rho"][first + 1 :]) * 0.7)
    return min(optimize.minimize(objective, x, method="Powell").fun for x in starts) if free else objective([])


@given(SEEDS)
def test_an_optimiser_finds_nothing_cheaper(seed):
    levels = random_levels(seed)
    weights = mlmc.optimal_weights(**levels)
    assert weights.K[-1] == pytest.approx(root_cost(weights.theta[1:], **levels), rel=1e-9)
    assert weights.K[-1] <= best_found(levels) * (1 + 1e-9)
    np.testing.assert_array_equal(weights.theta, weights.B / weights.A)


@given(SEEDS)
def test_nor_when_the_coarse_path_can_be_left_out(seed):
    levels = random_levels(seed)
    levels["cost_fine"] = levels["cost"] / 1.5
    weights = mlmc.optimal_weights(**levels)
    assert weights.K[-1] == pytest.approx(root_cost(weights.theta[1:], **levels), rel=1e-9)
    assert weights.K[-1] <= min(best_found(levels, first) for first in range(len(weights.K))) * (1 + 1e-9)


TWO = {"sigma_fine": [1.0, 1.2], "sigma_coarse": [math.nan, 1.1], "rho": [None, 0.95], "cost": [1.0, 6.0]}


def test_the_optimiser_does_beat_weights_that_are_off():
    levels = {
        name: np.array([values[0] if name in ("sigma_fine", "cost") else 0, values[1]]) for name, values in TWO.items()
    }
    assert best_found(levels) < 0.999 * mlmc.optimal_weights(**TWO, lam=0.05).K[-1]


def theta(**options):
    return mlmc.optimal_weights(**TWO, **options).theta[1]


def test_the_limits_of_each_penalty():
    best, regression = theta(), 0.95 * 1.2 / 1.1
    assert theta(lam=0.3) == pytest.approx(best / 1.3)
    assert theta(penalty="variance") == pytest.approx(best)
    assert theta(penalty="printed") == 0
    assert theta(lam=1e12) == pytest.approx(0, abs=1e-9)
    assert theta(lam=1e12, penalty="variance") == pytest.approx(regression)
    assert theta(lam=1e12, penalty="printed") == pytest.approx(regression)


@pytest.mark.parametrize("lam", [0.5, 20.0])
def test_the_other_penalties_minimise_their_quadratics(lam):
    def variance(t):
        return 1.2**2 - 2 * t * 0.95 * 1.2 * 1.1 + (1.1 * t) ** 2

    w = math.sqrt(6 * variance(theta())) / mlmc.optimal_weights(**TWO).K[1]
    for penalty, factor in (("variance", (1 + lam) * 6 / w), ("printed", lam)):
        best = optimize.minimize_scalar(lambda t, factor=factor: t * t / (1 - w) + factor * variance(t)).x
        assert theta(lam=lam, penalty=penalty) == pytest.approx(best, rel=1e-6)


@given(SEEDS, st.floats(0, 100), st.sampled_from(["weight", "variance", "printed"]))
def test_a_regularised_weight_is_carried_up(seed, lam, penalty):
    levels = random_levels(seed)
    weights = mlmc.optimal_weights(**levels, lam=lam, penalty=penalty)
    assert weights.K[-1] == pytest.approx(root_cost(weights.theta[1:], **levels), rel=1e-9)


@pytest.mark.parametrize("penalty", ["weight", "variance", "printed"])
def test_degenerate_levels(penalty):
    def weights(**changes):
        return mlmc.optimal_weights(**TWO | changes, lam=1.0, penalty=penalty)

    for changes in ({"rho": [0, 0.1]}, {"sigma_fine": [1, 0]}, {"sigma_coarse": [0, 0]}):
        assert (weights(**changes).theta[1], weights(**changes).B[1]) == (0, 0)
    assert weights(rho=[0, 0.1]).A[1] == 1.1**2
    expected = {"weight": 1.2 / 1.1 / 2, "variance": 1.2 / 1.1, "printed": 1.2 * 1.1 / (1 + 1.1**2)}[penalty]
    assert weights(rho=[0, 1]).theta[1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"lam": -1}, "lam must be"),
        ({"penalty": "wieght"}, "Did you mean 'weight'"),
        ({"rho": [0, 1.5]}, r"rho\[1\]"),
        ({"cost": [1, 0]}, r"cost\[1\]"),
        ({"cost": [1]}, "each of the 2 levels"),
        ({"sigma_fine": [1, math.nan]}, "sigma_fine must be finite"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(ValueError, match=message):
        mlmc.optimal_weights(**TWO | changes)
