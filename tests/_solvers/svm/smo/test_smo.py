"""SMO on each of its paths, against libsvm and against the definition of optimality."""

import _thread
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.svm import SVC, SVR

from skopt_course._base.runtime.budget import Budget
from skopt_course._solvers.kernels import Gram, Kernel
from skopt_course._solvers.svm import Settings, SupportVectorProblem, solve
from skopt_course._solvers.svm.smo import SmoOptions, solve_one_by_smo
from skopt_course._solvers.svm.smo.working_sets import _lowest

MB = 2**20


def solve_smo(problem, settings):
    return solve_one_by_smo(problem, settings, SmoOptions())


def data(n, d, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, d))
    return X, np.sin(2 * X[:, 0]) + X[:, 1] + 0.3 * rng.normal(size=n)


def classification(gram, signal, C=3.0):
    return SupportVectorProblem.classification(gram, np.sign(signal), np.full(len(signal), C))


def regression(gram, signal, C=3.0):
    return SupportVectorProblem(gram, signal, *np.outer([-C, C], np.ones(len(signal))), 0.2)


@pytest.mark.parametrize(
    ("d", "source", "settings"),
    [
        pytest.param(3, "dense", Settings(1e-3), id="whole"),
        pytest.param(3, "dense", Settings(1e-8), id="float64"),
        pytest.param(3, "dense", Settings(1e-3, cache_bytes=MB), id="working sets"),
        pytest.param(3, "dense", Settings(1e-3, cache_bytes=1, shrinking=False), id="tiny cache"),
        pytest.param(80, "dense", Settings(1e-3, cache_bytes=5 * MB), id="row cache"),
        pytest.param(80, "sparse", Settings(1e-3, cache_bytes=MB), id="overflowing cache"),
        pytest.param(3, "precomputed", Settings(1e-3, cache_bytes=MB), id="precomputed"),
        pytest.param(3, "function", Settings(1e-3), id="function"),
    ],
)
@pytest.mark.parametrize(("state", "peer"), [(classification, SVC), (regression, SVR)])
def test_every_path_finds_the_model_of_libsvm(d, source, settings, state, peer):
    X, signal = data(900, d)
    K = rbf_kernel(X)
    gram = {
        "dense": Gram.of(X, Kernel("rbf", 1 / d)),
        "sparse": Gram.of(sparse.csr_array(X), Kernel("rbf", 1 / d)),
        "precomputed": Gram.of(K, Kernel("precomputed")),
        "function": Gram.of(X, Kernel(rbf_kernel)),
    }[source]
    problem = state(gram, signal)
    solution = solve_smo(problem, settings)
    model = peer(kernel="precomputed", C=3, tol=1e-7, **({"epsilon": 0.2} if peer is SVR else {}))
    expected = getattr(model.fit(K, problem.target), "decision_function", model.predict)(K)

    assert solution.certificate.optimal
    output = K @ solution.beta + solution.intercept
    np.testing.assert_allclose(output, expected, atol=max(10 * settings.tol, 1e-4))
    np.testing.assert_allclose(solution.residual, problem.target - output, atol=1e-10)
    beta = np.zeros(900)
    beta[model.support_] = model.dual_coef_[0]
    dual = problem.target @ beta - problem.epsilon * np.abs(beta).sum() - beta @ K @ beta / 2
    assert solution.certificate.dual_objective == pytest.approx(dual, rel=1e-5)
    assert dual <= solution.certificate.primal_objective + 1e-9


@pytest.mark.parametrize("levels", [1, 5, 10**9])
@pytest.mark.parametrize("period", [1, 17])
def test_the_worst_rows_are_those_of_a_sort(levels, period):
    values = np.random.default_rng(0).integers(levels, size=9000).astype(float)
    values[::period] -= levels
    values[1::3] = np.inf
    chosen = np.unique(_lowest(values, 200))
    np.testing.assert_array_equal(np.sort(values[chosen]), np.sort(values)[:200])


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_units_of_the_kernel_do_not_matter(scale):
    X, signal = data(300, 3)
    plain, scaled = (
        solve_smo(
            classification(Gram.of(s * rbf_kernel(X), Kernel("precomputed")), signal, 3 / s),
            Settings(1e-3),
        )
        for s in (1, scale)
    )
    assert scaled.certificate.optimal
    np.testing.assert_allclose(scaled.residual, plain.residual, atol=5e-3)


def test_equal_rows_with_different_labels_have_no_hard_margin():
    X, signal = data(200, 30)
    X[1], signal[1] = X[0], -signal[0]
    problem = classification(Gram.of(X, Kernel("rbf", 0.1)), signal, np.inf)
    assert solve_smo(problem, Settings(1e-3)).certificate.status == "infeasible"


def slow_problem():
    X, signal = data(4000, 2)
    return classification(Gram.of(X, Kernel("rbf", 0.5)), signal, 1e9)


@pytest.mark.parametrize(
    ("budget", "status"),
    [
        (Budget(max_iter=777), "iteration limit"),
        (Budget(deadline=0.0), "time limit"),
        (Budget(observer=lambda *_: True), "stopped by callback"),
    ],
)
def test_a_limit_returns_a_feasible_point_and_says_why(budget, status):
    solution = solve(slow_problem(), Settings(1e-3, budget=budget))
    assert solution.certificate.status == status
    assert solution.certificate.dual_objective > 0
    assert solution.nit == (budget.max_iter or solution.nit)


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_ends_a_run_that_would_go_on():
    settings = Settings(1e-3, budget=Budget(max_iter=10**12))
    solve(slow_problem(), replace(settings, budget=Budget(max_iter=1)))
    threading.Timer(0.1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        solve(slow_problem(), settings)


def test_auto_moves_to_the_interior_point_method_where_smo_crawls():
    X, signal = data(200, 2)
    problem = classification(Gram.of(X, Kernel("poly", 1.0, 3, 1.0)), signal, 1e4)
    certificate = solve(problem, Settings(1e-3, cache_bytes=1)).certificate  # No room for Newton.
    assert (certificate.solver, certificate.optimal) == ("interior-point", True)


@pytest.mark.parametrize("state", [classification, regression])
@pytest.mark.parametrize(("n", "cache_bytes"), [(800, 200 * MB), (1500, 8 * MB)])
def test_newton_steps_finish_a_large_c_in_few_steps(state, n, cache_bytes):
    """Plain SMO takes millions of steps here. The gap is recomputed from its definition."""
    X, signal = data(n, 3)
    problem = state(Gram.of(X, Kernel("rbf", 0.2)), signal, 1e5)
    solution = solve_smo(problem, Settings(1e-3, cache_bytes=cache_bytes))
    beta, output = solution.beta, rbf_kernel(X, gamma=0.2) @ solution.beta
    miss = problem.target - output - solution.intercept
    losses = [problem.upper * (miss - problem.epsilon), problem.lower * (miss + problem.epsilon)]
    primal = beta @ output / 2 + np.maximum(np.maximum(*losses), 0).sum()
    dual = problem.target @ beta - problem.epsilon * np.abs(beta).sum() - beta @ output / 2
    assert solution.certificate.optimal
    assert solution.nit < 100 * n
    assert primal == pytest.approx(dual, rel=1e-4)
