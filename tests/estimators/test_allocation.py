import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from mlmc.estimators.allocation import Allocation, Part

TERMS = st.lists(st.builds(Part, st.floats(0.01, 10), st.floats(1, 30), st.integers(2, 5000)), min_size=1, max_size=6)


def allocation_of(terms):
    allocation = Allocation.__new__(Allocation)
    allocation.parts = terms
    return allocation


@given(TERMS, st.floats(0.01, 0.99))
def test_counts_are_the_cheapest_that_keep_the_samples_in_hand(terms, shrink):
    allocation = allocation_of(terms)
    goal = shrink * allocation.variance()
    counts = allocation.for_variance(goal)
    s, eta, have = np.array(terms).T

    def lagrange(log_mu):
        return np.maximum(have, np.exp(log_mu) * s / eta)

    root = optimize.brentq(lambda log_mu: np.sum(s**2 / lagrange(log_mu)) - goal, -50, 50, xtol=1e-13)
    assert counts == pytest.approx(lagrange(root), rel=1e-6)
    assert allocation.for_budget(allocation.further_cost(counts)) == pytest.approx(counts, rel=1e-6)
