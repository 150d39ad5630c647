"""On few rows, a descent follows the definition and the short cut for draws changes no result."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

from skopt_course import KMeansLloyd
from skopt_course._base.runtime.blocks import LocalBlocks
from skopt_course._base.runtime.budget import Budget
from skopt_course._solvers.clustering import sampling
from skopt_course._solvers.clustering.alternate import ClusteringProblem, descend
from skopt_course._solvers.clustering.rows import WeightedRows


@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.integers(12, 300), st.integers(1, 9)),
    k=st.integers(2, 9),
    least_gain=st.sampled_from([1e-3, 0.1]),
)
def test_a_descent_takes_lloyds_steps_until_one_gains_little(seed, shape, k, least_gain):
    random = np.random.default_rng(seed)
    X = 1000 + random.normal(size=shape)
    weights = random.choice([0.3, 1, 7], len(X))
    blocks = LocalBlocks([WeightedRows(X, weights)])
    problem = ClusteringProblem(blocks, len(X), 2, X.dtype, Budget())
    found = descend(problem, X[:k], least_gain=least_gain)

    centres, costs, labels = X[:k], [], None
    while True:
        table = cdist(X, centres, "sqeuclidean")
        costs.append(weights @ table.min(axis=1))
        old_labels, labels = labels, table.argmin(axis=1)
        members = weights * (labels == np.arange(k)[:, None])
        assume(members.any(axis=1).all())
        gains_little = len(costs) > 1 and costs[-1] > (1 - least_gain) * costs[-2]
        if gains_little or np.array_equal(labels, old_labels):
            break
        centres = members @ X / members.sum(axis=1, keepdims=True)
    assert_allclose(found.costs, costs, rtol=1e-9)
    assert_allclose(found.centres, centres, rtol=1e-13)
    assert_allclose(found.sizes, members.sum(axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_the_draws_for_many_rows_agree(seed):
    X = np.random.default_rng(seed).normal(size=(700, 3)).repeat(2, axis=0)
    expected = KMeansLloyd(15, random_state=0).fit(X).cluster_centers_
    with mock.patch.object(sampling, "_MOST_ROWS_LISTED_AT_ONCE", 0):
        centres = KMeansLloyd(15, random_state=0).fit(X).cluster_centers_
    assert_allclose(centres, expected, atol=1e-12)
