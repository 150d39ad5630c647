import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.svm import SVC, SVR
from threadpoolctl import threadpool_limits

from skopt_course._solvers.interior_point import pieces
from skopt_course._solvers.svm.linear.interior import solve_in_memory
from skopt_course.exceptions import ProblemTooLargeError
from tests import shared_data
from tests._solvers.svm.linear.problems import (
    DEFAULT,
    classification,
    column,
    noisy_plane,
    regression,
)


def solve(problem):
    solution = solve_in_memory(problem, DEFAULT)
    assert solution.certificate.optimal, solution.certificate
    return solution


@pytest.mark.parametrize(
    ("X", "y", "C", "w", "b"),
    [
        (1e5 * column(0, 1, 2, 3, 4, 5), [0, 0, 1, 0, 1, 1], 1, [2e-5 / 3], -5 / 3),
        (1e5 + column(0, 1, 3, 4), [0, 0, 1, 1], 1, [1], -100002),
        (np.array([[0, 0], [0.5, 0], [0, 0.5]]), [0, 1, 1], np.inf, [4, 4], -1),
        (column(1, 1, 1), [0, 1, 0], 1, [0], -1),
        (sparse.csr_array((3, 2)), [0, 1, 0], 1, [0, 0], -1),
    ],
)
def test_known_classifiers(X, y, C, w, b):
    solution = solve(classification(X, y, C))
    assert_allclose([*solution.coef, solution.intercept], [*w, b], rtol=1e-10, atol=1e-16)


def test_hard_margin_on_iris():
    X, y = load_iris(return_X_y=True)
    solution = solve(classification(X[:100], y[:100], np.inf))
    assert_allclose(solution.coef, [0.046034, -0.521722, 1.003165, 0.464180], atol=1e-6)
    assert solution.intercept == pytest.approx(-1.450561, abs=1e-6)
    assert np.count_nonzero(solution.beta) == 3


def test_thin_hard_margin_on_sonar():
    solution = solve(classification(*shared_data.load("sonar"), np.inf))
    assert 1 / np.linalg.norm(solution.coef) == pytest.approx(0.00108045, rel=1e-5)


@pytest.mark.parametrize(("C", "objective"), [(1, 48.875726), (100, 2892.0885)])
def test_raw_features_and_exact_multipliers(C, objective):
    problem = classification(*load_breast_cancer(return_X_y=True), C)
    solution = solve(problem)
    assert solution.certificate.primal_objective == pytest.approx(objective, rel=1e-7)
    shortfall = problem.target * solution.residual
    assert_array_equal(solution.beta[shortfall < -1e-9], 0)
    assert_array_equal(np.abs(solution.beta[shortfall > 1e-9]), C)


@pytest.mark.parametrize("container", [np.array, sparse.csr_array])
@pytest.mark.parametrize("shape", [(120, 6), (30, 40), (20, 90)])
def test_agrees_with_libsvm(shape, container):
    X, z = noisy_plane(*shape)
    X[np.abs(X) < 0.8] = 0
    for problem, peer in [
        (classification(container(X), z > 0), SVC(kernel="linear", tol=1e-9).fit(X, z > 0)),
        (regression(container(X), z), SVR(kernel="linear", tol=1e-9).fit(X, z)),
    ]:
        solution = solve(problem)
        assert_allclose(solution.coef, peer.coef_[0], atol=1e-4)
        assert_array_equal(np.flatnonzero(solution.beta), np.sort(peer.support_))


@pytest.mark.parametrize(("C", "epsilon"), [(100, 0.1), (np.inf, 0.1), (np.inf, 0.0)])
def test_flattest_line_in_the_tube(C, epsilon):
    x = np.arange(10.0)
    solution = solve(regression(x[:, None], 1000 + 2 * x, C, epsilon))
    assert solution.coef[0] == pytest.approx(2 - 2 * epsilon / 9, rel=1e-10)


def test_tube_that_covers_all_targets():
    solution = solve(regression(column(0, 0.5, 1), [0, 0.025, 0.05]))
    assert solution.coef[0] == 0
    assert not solution.beta.any()


def test_huge_features_on_separable_rows():
    X, z = noisy_plane(40, 100)
    large, hard = solve(classification(1e5 * X, z > 0)), solve(classification(X, z > 0, np.inf))
    assert_allclose(1e5 * large.coef, hard.coef, atol=1e-8)


@given(
    seed=st.integers(0, 10**6),
    n=st.integers(3, 40),
    d=st.integers(1, 30),
    C=st.sampled_from([1e-3, 1.0, 100.0]),
    style=st.sampled_from(["plain", "ties", "units"]),
    regress=st.booleans(),
)
def test_weights_are_repeats(seed, n, d, C, style, regress):
    X, z = noisy_plane(n, d, seed)
    random = np.random.default_rng(seed)
    X = {"plain": X, "ties": X.round(), "units": X * 10 ** random.uniform(-3, 5, d)}[style]
    build, y = (regression, z) if regress else (classification, z > np.median(z))
    weights = random.integers(1, 4, n)
    copies = random.permutation(np.repeat(np.arange(n), weights))
    weighted, repeated = solve(build(X, y, C * weights)), solve(build(X[copies], y[copies], C))
    assert_allclose(weighted.residual[copies], repeated.residual, atol=1e-7)


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
@pytest.mark.parametrize("regress", [False, True])
def test_infeasible_comes_with_a_ray(scale, regress):
    X, z = noisy_plane(200, 5)
    build, y = (regression, z) if regress else (classification, z > 0)
    problem = build(scale * X, y, np.inf)
    solution = solve_in_memory(problem, DEFAULT)
    ray = solution.beta
    assert solution.certificate.status == "infeasible"
    assert_allclose([*ray @ X, ray.sum()], 0, atol=1e-8)
    assert problem.target @ ray - problem.epsilon * np.abs(ray).sum() > 0.1


def test_an_outlier_does_not_hide_a_margin():
    solution = solve(classification(column(0, 1, 1e10), [0, 1, 1], np.inf))
    assert solution.coef[0] == pytest.approx(2)


def test_blocks_and_threads_do_not_change_the_answer(monkeypatch):
    X, z = noisy_plane(900, 8)
    problem = regression(X, z)
    whole = solve(problem)
    monkeypatch.setattr(pieces, "_SPLIT_ENTRIES", 0)
    monkeypatch.setattr(pieces, "_BLOCK_ENTRIES", 5000)
    assert len(pieces.block_slices(X)) > 2
    with threadpool_limits(1):
        serial = solve(problem)
    assert_array_equal(solve(problem).beta, serial.beta)
    assert_allclose(serial.coef, whole.coef, atol=1e-12)


def test_too_large_is_refused():
    X = sparse.eye_array(400_000, format="csr")
    with pytest.raises(ProblemTooLargeError, match='solver="auto"'):
        solve_in_memory(classification(X, np.arange(400_000) % 2), DEFAULT)
