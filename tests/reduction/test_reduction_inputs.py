"""Awkward controls get the right answer, and bad arguments a clear message."""

import numpy as np
import pytest
from helpers import geometric, z_score
from stacking import WRAPPERS

import mlmc
from mlmc.problems import get
from mlmc.reduction.function import from_normals
from mlmc.reduction.sobol import Sobol
from mlmc.reduction.wrappers import Antithetic, Importance, InnerControl, OuterControl, Stratified
from mlmc.samplers.abilities import step_size
from mlmc.samplers.contract import Chunk

GROWTH = from_normals(lambda z: np.exp(z[:, 0]), dimension=3)


def values(sampler):
    return sampler.sample(0, 20_000, seed=1).fine


@pytest.mark.parametrize(
    "control", [lambda z: np.full(len(z), 0.1), lambda z: 0 * z[:, 0], lambda z: z[:, 0] + 0.1 - z[:, 0]]
)
def test_a_control_with_no_variance_is_left_out(control):
    assert np.array_equal(values(OuterControl(GROWTH, control=control, mean=0.1)), values(GROWTH))


@pytest.mark.parametrize("odd", [lambda z: z[:, 0], lambda z: (z[:, 0] + 0.3) * 3 - 0.9])
def test_so_is_one_that_antithetic_pairs_cancel(odd):
    pairs = Antithetic(GROWTH)
    assert values(OuterControl(pairs, control=odd, mean=0)) == pytest.approx(values(pairs))


def test_rounding_in_a_cancelled_inner_control_is_not_fitted():
    sampler = InnerControl(Antithetic(Stratified(GROWTH, edges=[0, 0.3, 1], shares=[0.3, 0.7], direction=[0, 1, 1])))
    slopes = sampler.pilots.coefficients(Chunk(1, 0, 0, 1)).fine
    assert slopes[0] == 0 != slopes[1]
    assert z_score(values(sampler), np.exp(0.5)) < 4


def test_collinear_controls_act_as_one():
    single = values(OuterControl(GROWTH, control=lambda z: z[:, 0], mean=0))
    triple = OuterControl(GROWTH, control=lambda z: z[:, :1] * [1, 1, -1e9] + [0, 0, 5], mean=[0, 0, 5])
    assert values(triple) == pytest.approx(single)
    assert values(OuterControl(triple, control=lambda z: z[:, 0], mean=0)) == pytest.approx(single)
    assert z_score(single, np.exp(0.5)) < 4
    assert single.var() < 0.6 * values(GROWTH).var()


def test_a_perfect_control_gives_the_exact_answer():
    result = mlmc.estimate(InnerControl(from_normals(lambda z: (1 + z[:, 0]) ** 2, dimension=2)), rmse=1e-6, seed=1)
    assert result.value == pytest.approx(2, abs=1e-12)


def test_a_wrong_mean_is_caught():
    with pytest.raises(mlmc.SamplerError, match=r"mean is given as 0\.5.* averages"):
        values(OuterControl(GROWTH, control=lambda z: z[:, 0], mean=0.5))


@pytest.mark.parametrize(
    ("function", "options"),
    [
        (lambda z: np.exp(z[:, 0]), {"shift": 8}),
        (lambda z: np.ones(len(z)), {"shift": -30}),
        (lambda z: np.ones(len(z)), {"shift": 0, "scale": 30}),
        (lambda z: abs(z[:, 0]) > 2, {"shift": [3, 0, 0]}),  # the other tail would go unseen
        (lambda z: z[:, 0] > 4, {"shift": [14, 0, 0]}),
        (lambda z: z[:, 0] > 0, {"shift": [-6, 0, 0]}),
    ],
)
def test_collapsing_weights_are_refused(function, options):
    for seed in range(5):
        with pytest.raises(mlmc.SamplerError, match="collapse onto a few samples"):
            mlmc.estimate(Importance(from_normals(function, dimension=3), **options), rmse=0.1, seed=seed)


def test_a_long_shift_that_is_right_is_not_refused():
    far = from_normals(lambda z: z[:, 0] > 8, dimension=1)
    assert z_score(values(Importance(far, shift=8)), 6.220961e-16) < 4


def test_a_pilot_that_sees_nothing_leaves_the_warning_to_the_run():
    with pytest.warns(mlmc.ConvergenceWarning, match="No sample was non-zero"):
        mlmc.estimate(Importance(from_normals(lambda z: 0 * z[:, 0], dimension=1)), samples=[1000], seed=1)


@pytest.mark.parametrize(
    ("wrapper", "options", "message"),
    [
        (Stratified, {"edges": [0, 0.1, 1], "shares": [0.5, 0.4]}, "sum to 1, but they sum to 0.9"),
        (Stratified, {"edges": [0, 0.1, 1], "shares": [1, 0]}, "at least 0.001"),
        (Stratified, {"edges": [0, 0.1, 1], "shares": [1]}, "each of the 2 strata"),
        (Stratified, {"edges": [0, 0.5, 0.5, 1]}, "rise from 0 to 1"),
        (Stratified, {"edges": [0.1, 1]}, "rise from 0 to 1"),
        (Stratified, {"edges": [0]}, "rise from 0 to 1"),
        (Stratified, {"edges": 0.5}, "number of strata"),
        (Stratified, {"edges": np.linspace(0, 1, 2000)}, "up to 1,000 strata"),
        (Stratified, {"direction": [0, 0, 0]}, "all zeros"),
        (Stratified, {"direction": [1, 0]}, "direction must be one number, or 3"),
        (Importance, {"shift": 1, "scale": 0.7}, "infinite variance"),
        (Importance, {"scale": [1, 1, -1]}, "infinite variance"),
        (Importance, {"shift": "auto"}, "'pilot'"),
        (Importance, {"shift": np.nan}, "finite"),
        (Importance, {"shift": 1e200}, "shift must be .* from -30 to 30"),
        (Importance, {"shift": [1, 2]}, "shift must be one number, or 3"),
        (InnerControl, {"pilot": 3}, "pilot must be"),
        (OuterControl, {}, "comes with no control"),
        (OuterControl, {"control": np.sin}, "needs mean"),
        (OuterControl, {"control": 3, "mean": 0}, "must be a function"),
        (OuterControl, {"control": np.sin, "mean": 0}, "3 columns, but mean has 1"),
        (OuterControl, {"control": np.sum, "mean": 0}, "a value for each row"),
        (OuterControl, {"control": lambda z: z[:, 0] * np.nan, "mean": 0}, "NaN.*the control"),
        (OuterControl, {"control": lambda z: z[:, 5], "mean": 0}, "the control raised IndexError on level 0"),
        (Sobol, {"scrambles": 1}, "scrambles must be"),
    ],
)
def test_bad_arguments(wrapper, options, message):
    with pytest.raises(mlmc.InputError, match=message):
        values(wrapper(GROWTH, **options))


@pytest.mark.parametrize("name", WRAPPERS)
def test_stacks_that_make_no_sense(name):
    wrap = WRAPPERS[name]
    for sampler, message in [
        (geometric(), "draws its own random numbers"),
        (np.exp, "takes a sampler"),
        (Sobol(GROWTH), "put it inside"),
        (Antithetic(GROWTH).map(np.abs), "map last"),
        *([] if name == "outer" else [(wrap(GROWTH), "already has")]),
    ]:
        with pytest.raises(mlmc.InputError, match=message):
            wrap(sampler)


@pytest.mark.parametrize(
    ("function", "dimension", "message"),
    [
        (None, 1, "needs a function"),
        (np.exp, 0, "dimension must be"),
        (lambda z: z[0], 3, "a value for each row"),
        (lambda z: None, 3, "real numbers"),
        (lambda z: z[:, 0] + 1j, 3, "real numbers"),
        (lambda z: z[:, 0] + np.inf, 3, "infinite value on level 0"),
    ],
)
def test_bad_functions(function, dimension, message):
    with pytest.raises(mlmc.InputError, match=message):
        values(from_normals(function, dimension=dimension))


def test_a_sample_too_large_to_hold():
    with pytest.raises(mlmc.InputError, match="over the limit"):
        Antithetic(get("european")).sample(24, 1)


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("option-book", {"side": "shrot"}, "Did you mean 'short'"),
        ("option-book", {"horizon": 10}, "before the maturity"),
        ("option-book", {"side": "hedged", "sigma": 0.001}, "cannot hedge"),
        ("discrete-asian", {"dates": 0}, "dates must be"),
    ],
)
def test_bad_problems(name, parameters, message):
    with pytest.raises(mlmc.InputError, match=message):
        get(name, **parameters)


def test_a_wrapper_keeps_the_time_step():
    path = mlmc.problems.get("european", maturity=5)

    class Own(mlmc.Sampler):
        maturity, steps = 5.0, 4
        draw = chunk_size = dimension = evaluate = print

    assert mlmc.Antithetic(path).step(2) == step_size(path, 2) == 5 / (path.steps * path.refinement**2)
    assert mlmc.Antithetic(Own()).step(2) == 5 / 16


def test_a_wrapper_refuses_to_map_values_that_lack_the_law():
    with pytest.raises(mlmc.InputError, match="averages over part of the noise"):
        mlmc.Antithetic(mlmc.problems.get("barrier-bond", monitoring="bridge")).map(np.abs)
