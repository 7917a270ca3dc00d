import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mlmc import InputError
from mlmc.problems import get
from mlmc.rng.factors import covariance, factorise, nearest_correlation


def equal(rho, size):
    return np.where(np.eye(size, dtype=bool), 1.0, rho)


def test_singular_correlation():
    f = factorise(np.ones((3, 3)))
    assert (f.rank, f.method, f.condition, f.loadings.shape) == (1, "eigenvalues", np.inf, (3, 1))
    assert f.loadings @ f.loadings.T == pytest.approx(np.ones((3, 3)))
    assert f.explained == pytest.approx([1, 0, 0])


def test_impossible_correlation():
    with pytest.raises(InputError, match=r"negative eigenvalue -1\b.*nearest_correlation"):
        factorise(equal(-0.5, 5))
    f = factorise(equal(-0.2, 5))
    assert (f.rank, f.method) == (5, "cholesky")
    assert (f.smallest_eigenvalue, f.condition) == pytest.approx((0.2, 6))


def test_paths_refuse_what_factorise_refuses():
    with pytest.raises(InputError, match=r"negative eigenvalue -1\b.*nearest_correlation"):
        get("basket", s0=[100] * 5, sigma=[0.2] * 5, correlation=-0.5).sample(0, 2)


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(1, 8), st.integers(1, 8), st.integers(0, 1000))
def test_loadings_give_the_matrix_back_whatever_the_units(size, rank, seed):
    rng = np.random.default_rng(seed)
    root = rng.standard_normal((size, rank)) * 10.0 ** rng.integers(-8, 8, (size, 1))
    matrix, f = root @ root.T, factorise(root @ root.T)
    scale = np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    assert f.rank == min(size, rank)
    assert f.loadings @ f.loadings.T / scale == pytest.approx(matrix / scale, abs=1e-9)


def test_leading_components():
    f = factorise([[2, 1], [1, 2]], factors=1)
    assert f.loadings @ f.loadings.T == pytest.approx(np.full((2, 2), 1.5))
    assert (f.rank, *f.explained) == pytest.approx((2, 0.75, 0.25))


def test_variables_that_never_move():
    assert factorise(np.zeros((2, 2))).rank == 0
    assert abs(factorise(np.diag([4.0, 0.0])).loadings).tolist() == [[2], [0]]


def test_covariance_by_hand():
    assert covariance([[1, 2], [3, 2], [5, 8]]) == pytest.approx(np.array([[4, 6], [6, 12]]))
    weights, x = np.array([1, 2, 4]) / 7, np.array([1.0, 3, 9])
    expected = weights @ (x - weights @ x) ** 2 / (1 - weights @ weights)
    assert covariance(x[:, None], decay=0.5).item() == pytest.approx(expected)


def test_nearest_correlation():
    """By symmetry the nearest has equal entries, and -1/4 is the least that five can share."""
    assert nearest_correlation(equal(-0.5, 5)) == pytest.approx(equal(-0.25, 5), abs=1e-8)
    assert nearest_correlation(equal(0.3, 4)) == pytest.approx(equal(0.3, 4))
    broken = np.array([[1, 1, 0], [1, 1, 1], [0, 1, 1]])
    nearest = nearest_correlation(broken)
    a = np.linspace(0, 1, 100_001)  # the valid matrices of this shape end where the corner is 2a² − 1
    assert nearest[0, 1] == pytest.approx(a[np.argmin(2 * (1 - a) ** 2 + (2 * a * a - 1) ** 2)], abs=1e-4)
    assert factorise(nearest).rank == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: factorise([[1, 0.5], [0.4, 1]]), "symmetric"),
        (lambda: factorise([[1, 0]]), "square"),
        (lambda: factorise([[np.nan]]), "finite"),
        (lambda: factorise([[-1]]), "negative eigenvalue"),
        (lambda: factorise(np.eye(2), factors=3), "from 1 to 2"),
        (lambda: covariance([[1, 2]]), "two rows"),
        (lambda: covariance([[1], [2]], decay=94), "decay"),
        (lambda: nearest_correlation(2 * np.eye(2)), "diagonal"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(InputError, match=message):
        call()
