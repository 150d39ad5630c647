import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from skopt_course._solvers.svm.linear.ascent import solve_by_coordinates
from skopt_course._solvers.svm.linear.interior import solve_in_memory
from tests._solvers.svm.linear.problems import DEFAULT, classification, regression


def word_counts(n=200, d=1500, words=30):
    """Documents whose words follow Zipf's law, and a noisy score for each."""
    random = np.random.default_rng(0)
    frequency = 1 / np.arange(1, d + 1)
    X = random.multinomial(words, frequency / frequency.sum(), n).astype(float)
    z = X @ random.normal(size=d) + 3 * random.normal(size=n)
    return X, (z - z.mean()) / z.std()


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("C", [0.01, 1, np.inf])
@pytest.mark.parametrize("regress", [False, True])
def test_agrees_with_the_interior_point_method(regress, C, container):
    X, z = word_counts()
    X[:, -1] = 1e5 * np.random.default_rng(1).normal(size=len(X))
    problem = regression(container(X), z, C) if regress else classification(container(X), z > 0, C)
    solution, exact = solve_by_coordinates(problem, DEFAULT), solve_in_memory(problem, DEFAULT)
    assert solution.certificate.optimal
    assert exact.certificate.optimal
    assert_allclose(solution.residual, exact.residual, atol=1e-4)


@pytest.mark.parametrize("n_positive", [295, 299, 301, 320])
def test_a_cost_so_small_that_no_multiplier_is_free(n_positive):
    X, z = word_counts(600)
    problem = classification(sparse.csr_array(X), z > np.sort(z)[-n_positive - 1], C=1e-4)
    certificate = solve_by_coordinates(problem, DEFAULT).certificate
    assert certificate.optimal
    expected = solve_in_memory(problem, DEFAULT).certificate.primal_objective
    assert certificate.primal_objective == pytest.approx(expected, rel=2e-7)


def test_contradictory_copies_are_infeasible():
    X, z = word_counts()
    X, y = sparse.csr_array(np.vstack([X, X[:1]])), np.append(z > 0, z[0] <= 0)
    solution = solve_by_coordinates(classification(X, y, np.inf), DEFAULT)
    assert solution.certificate.status == "infeasible"
    assert_allclose(np.abs(solution.beta[[0, -1]]), 0.5, atol=1e-6)


def test_warm_start_saves_sweeps():
    X, z = word_counts()
    problem = classification(sparse.csr_array(X), z > 0)
    cold = solve_by_coordinates(problem, DEFAULT)
    warm = solve_by_coordinates(problem, DEFAULT, cold.beta)
    assert warm.certificate.optimal
    assert warm.nit < cold.nit
