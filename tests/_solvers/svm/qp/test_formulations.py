import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.datasets import load_breast_cancer, load_iris
from sklearn.svm import SVC, SVR

from skopt_course._base.runtime.budget import Budget
from skopt_course._solvers.kernels import Gram, Kernel
from skopt_course._solvers.svm import Settings, SupportVectorProblem
from skopt_course._solvers.svm.qp.formulations import solve_with_backend
from skopt_course.exceptions import ProblemTooLargeError
from tests import shared_data

LINEAR = Kernel()
IRIS, SPECIES = load_iris(return_X_y=True)


def classification(X, y, C, kernel=LINEAR):
    signs = np.where(y, 1.0, -1.0)
    return SupportVectorProblem.classification(Gram.of(X, kernel), signs, C * np.ones(len(y)))


def regression(X, y, C, epsilon, kernel=LINEAR):
    C = C * np.ones(len(y))
    return SupportVectorProblem(Gram.of(X, kernel), y, -C, C, epsilon)


def column(*values):
    return np.array(values, dtype=float)[:, None]


def solve(problem, solver="osqp", start=None, **settings):
    return solve_with_backend(problem, Settings(1e-8, solver, **settings), start)


@pytest.fixture(params=["osqp dual", "osqp primal", "piqp dual", "piqp primal"])
def route(request):
    solver, form = request.param.split()
    return {"solver": solver, "dual": form == "dual"}


@pytest.mark.parametrize(
    ("problem", "w", "b"),
    [
        (
            classification(IRIS[:100], SPECIES[:100], np.inf),
            [0.046034, -0.521722, 1.003165, 0.464180],
            -1.450561,
        ),
        (classification(np.array([[0, 0], [0.5, 0], [0, 0.5]]), [0, 1, 1], np.inf), [4, 4], -1),
        (classification(1e5 * column(*range(6)), [0, 0, 1, 0, 1, 1], 1), [2e-5 / 3], -5 / 3),
        (classification(1e5 + column(0, 1, 3, 4), [0, 0, 1, 1], 1), [1], -100002),
        (classification(1e5 * column(0, 1, 3, 4), [0, 0, 1, 1], 1e6), [1e-5], -2),
        (regression(column(*range(10)), 1000 + 2 * np.arange(10), 100, 0.9), [1.8], 1000.9),
        (regression(column(*range(10)), 1000 + 2 * np.arange(10), np.inf, 0.9), [1.8], 1000.9),
        (regression(column(0, 1), np.array([0, 0.05]), 1, 0.1), [0], 0.025),
    ],
)
def test_known_models(problem, w, b, route):
    solution = solve(problem, **route)
    assert solution.certificate.optimal
    assert solution.certificate.solver == route["solver"]
    assert_allclose(solution.coef, w, rtol=1e-5, atol=1e-15)
    assert solution.intercept == pytest.approx(b, rel=1e-6)


@pytest.mark.parametrize(("C", "dual", "optimum"), [(1, False, 48.875726), (100, True, 2892.0885)])
def test_raw_breast_cancer(C, dual, optimum):
    certificate = solve(
        classification(*load_breast_cancer(return_X_y=True), C), dual=dual
    ).certificate
    assert certificate.primal_objective == pytest.approx(optimum, rel=1e-7)
    assert certificate.relative_gap < 1e-12


def test_the_thin_margin_of_sonar(route):
    X, y = shared_data.load("sonar")
    solution = solve(classification(X, y == y[0], np.inf), **route)
    assert 1 / np.linalg.norm(solution.coef) == pytest.approx(0.00108045, rel=1e-5)


@pytest.mark.parametrize(
    "problem",
    [
        classification(column(0, 1, 2), [0, 1, 0], np.inf),
        classification(IRIS[50:], SPECIES[50:] == 1, np.inf),
        classification(IRIS[50:] * [1e5, 1, 1e-4, 1], SPECIES[50:] == 1, np.inf),
        regression(column(0, 1, 2), np.array([0.0, 1, 0]), np.inf, 0.499),
    ],
)
def test_a_hard_problem_without_a_solution(problem, route):
    assert solve(problem, **route).certificate.status == "infeasible"


def test_no_kernel_tube_holds_two_targets_of_one_row():
    problem = regression(column(0, 1, 1), np.array([0.0, 0, 1]), np.inf, 0.1, Kernel("rbf"))
    assert solve(problem).certificate.status == "infeasible"


def test_kernel_models_are_those_of_libsvm():
    kernel, y, t = Kernel("rbf", 0.5), SPECIES == 1, IRIS[:, 3]
    svc = SVC(C=10, gamma=0.5, tol=1e-9).fit(IRIS, y)
    solution = solve(classification(IRIS, y, 10, kernel))
    assert_allclose(2 * y - 1 - solution.residual, svc.decision_function(IRIS), atol=1e-4)
    svr = SVR(C=10, gamma=0.5, tol=1e-9).fit(IRIS[:, :3], t)
    solution = solve(regression(IRIS[:, :3], t, 10, 0.1, kernel))
    assert_allclose(t - solution.residual, svr.predict(IRIS[:, :3]), atol=1e-4)


@given(
    seed=st.integers(0, 2**31),
    n_features=st.sampled_from([1, 3, 30]),
    scale=st.sampled_from([1, 1e5]),
    C=st.sampled_from([1e-3, 1, 100]),
    form=st.sampled_from(["primal", "dual", "rbf"]),
    regress=st.booleans(),
)
def test_weights_are_repeats(seed, n_features, scale, C, form, regress):
    random = np.random.default_rng(seed)
    X, y = scale * random.normal(size=(20, n_features)).round(), np.arange(20.0) % 3
    kernel = Kernel("rbf", 1 / (n_features * scale**2)) if form == "rbf" else LINEAR
    weights = random.integers(1, 4, 20)
    repeats = random.permutation(np.repeat(np.arange(20), weights))

    def residual(X, y, C):
        problem = regression(X, y, C, 0.1, kernel) if regress else classification(X, y, C, kernel)
        solution = solve(problem, dual=form != "primal")
        assert solution.certificate.optimal
        return solution.residual

    assert_allclose(
        residual(X, y, C * weights)[repeats], residual(X[repeats], y[repeats], C), atol=1e-8
    )


@pytest.mark.parametrize("dual", [True, False])
def test_wide_sparse_rows_give_the_dense_model(dual):
    X, y = sparse.random_array((40, 4_000), density=0.01, format="csr", rng=0), np.arange(40) % 2
    expected = solve(classification(X.toarray(), y, 0.1))
    found = solve(classification(X, y, 0.1), dual=dual)
    assert_allclose(found.coef, expected.coef[np.unique(X.indices)], atol=1e-12)


@pytest.mark.parametrize("dual", [True, False])
def test_a_start_leads_to_the_same_model(dual):
    problem = classification(IRIS, SPECIES == 1, 1)
    cold = solve(problem, dual=dual)
    assert_allclose(solve(problem, start=cold.beta, dual=dual).coef, cold.coef, rtol=1e-10)


@pytest.mark.parametrize(
    ("budget", "status"),
    [
        (Budget(max_iter=2), "iteration limit"),
        (Budget(deadline=0.0), "time limit"),
        (Budget(observer=lambda *_: True), "stopped by callback"),
    ],
)
def test_limits(budget, status):
    solution = solve(classification(IRIS, SPECIES == 1, 1e4), budget=budget)
    assert solution.certificate.status == status
    assert solution.nit <= budget.steps(solution.nit)
    assert abs(solution.beta.sum()) <= 1e-11 * np.abs(solution.beta).sum()


def test_only_the_centred_kernel_must_be_semidefinite():
    K, y = IRIS @ IRIS.T, SPECIES == 1
    solution = solve(classification(K - 1e3, y, 1, Kernel("precomputed")))
    assert_allclose(solution.residual, solve(classification(IRIS, y, 1)).residual, atol=1e-8)


def test_refusals():
    with pytest.raises(ValueError, match='solver="smo"'):
        solve(classification(IRIS, SPECIES == 1, 1, Kernel("sigmoid", 0.01)))
    with pytest.raises(ValueError, match="needs the linear kernel"):
        solve(classification(IRIS, SPECIES == 1, 1, Kernel("rbf")), dual=False)
    with pytest.raises(ProblemTooLargeError, match=r'100,000 rows.*solver="smo"'):
        solve(classification(np.ones((100_000, 1)), np.arange(100_000) % 2, 1, Kernel("rbf")))
