"""`safeguards=False`, against Giles's formulas written out in NumPy."""

import itertools

import numpy as np
import pytest

import mlmc


def recording(drawn, alpha):
    def levels(level, n, rng):
        z, w = rng.standard_normal((2, n))
        fine, coarse = (1 + z + 0.6 * 2.0**-k + w * 2.0 ** (-k / 2) for k in (level, level - 1))
        drawn.setdefault(level, []).append(fine - coarse * (level > 0))
        return fine, coarse, 2.0**level

    return mlmc.from_function(levels, alpha=alpha)


def by_the_formulas(corrections, eps, alpha, share, pilot):
    """The counts and the value, from the same samples in the same order."""
    n = np.full(3, pilot)
    for _ in itertools.count():
        samples = [corrections[level][:count] for level, count in enumerate(n)]
        means, variances = np.array([(y.mean(), y.var(ddof=1)) for y in samples]).T
        costs, levels = 2.0 ** np.arange(len(n)), np.arange(len(n))
        wanted = np.ceil(np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / ((1 - share) * eps**2))
        if (wanted > n).any():
            n = np.maximum(n, wanted.astype(int))
            continue
        rate = alpha or max(-np.polyfit(levels[1:], np.log2(abs(means[1:])), 1)[0], 0.5)
        remainder = (abs(means) * 2.0 ** (rate * (levels - levels[-1])))[1:][-3:].max() / (2**rate - 1)
        if remainder <= np.sqrt(share) * eps:
            return n.tolist(), means.sum()
        n = np.append(n, pilot)
    raise AssertionError


@pytest.mark.parametrize(("alpha", "share", "seed"), [(1, 0.25, 1), (None, 0.25, 2), (1, 0.5, 3), (None, 0.5, 4)])
def test_the_counts_and_the_last_level_are_those_of_the_paper(alpha, share, seed):
    asked = {"rmse": 0.01, "bias_share": share, "pilot": 200, "seed": seed, "workers": 1}
    result = mlmc.estimate(recording(drawn := {}, alpha), safeguards=False, **asked)
    counts, value = by_the_formulas({k: np.concatenate(v) for k, v in drawn.items()}, 0.01, alpha, share, 200)
    assert ([level.n for level in result.levels], result.value) == (counts, pytest.approx(value, rel=1e-12))
    assert (result.finest_level >= 5, result.safeguards, result.to_dict()["safeguards"]) == (True, False, False)
    guarded = mlmc.estimate(recording({}, alpha), **asked)
    assert guarded.safeguards
    assert [level.n for level in guarded.levels] != counts


@pytest.mark.parametrize("method", ["mc", "wmlmc", "rwmlmc", "ml2r", "mlqmc"])
def test_every_method_runs_without_safeguards(method):
    call = mlmc.problems.get("european")
    result = mlmc.estimate(call, rmse=0.05, method=method, safeguards=False, seed=1)
    assert abs(result.value - call.exact) < 4 * 0.05
    assert "safeguards were off" in result.message


def test_var_records_it():
    risk = mlmc.value_at_risk(mlmc.problems.get("bond-var"), rmse=0.3, safeguards=False, seed=1)
    assert not risk.to_dict()["safeguards"]
