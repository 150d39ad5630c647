from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from skopt_course._base.runtime.budget import Budget
from skopt_course._solvers.svm import routes, solve
from skopt_course._solvers.svm.check import answers, stacks
from skopt_course._solvers.svm.linear.ascent import solve_by_coordinates
from skopt_course._solvers.svm.linear.interior import adapter, solve_in_memory
from skopt_course._solvers.svm.solve import _SOLVERS
from tests._solvers.svm.linear.problems import DEFAULT, classification, noisy_plane


@pytest.fixture
def problem():
    X, z = noisy_plane(600, 6)
    return classification(X, z > 0)


def test_tall_rows_take_the_interior_point_method(problem):
    assert solve(problem, DEFAULT).certificate.solver == "interior-point"


def test_few_rows_take_smo_and_get_the_same_exact_model(problem):
    few = problem.take(np.arange(400))
    ours, other = (solve(few, replace(DEFAULT, solver=name)) for name in ("auto", "interior-point"))
    assert ours.certificate.solver == "smo"
    np.testing.assert_allclose(ours.coef, other.coef, atol=1e-7)


def test_wide_sparse_rows_take_coordinate_ascent():
    X = sparse.random_array((3000, 20_000), density=1e-3, rng=0, format="csr")
    certificate = solve(classification(X, np.arange(3000) % 2), DEFAULT).certificate
    assert (certificate.solver, certificate.optimal) == ("coordinate-ascent", True)


def test_slow_coordinate_ascent_hands_over(problem, monkeypatch):
    monkeypatch.setattr(routes, "FEWEST_PASSES", 0)
    certificate = solve(problem, DEFAULT).certificate
    assert (certificate.solver, certificate.optimal) == ("interior-point", True)


def test_a_stalled_interior_point_method_hands_over(problem, monkeypatch):
    monkeypatch.setattr(adapter, "_THRESHOLDS", adapter._THRESHOLDS._replace(last_gap=0.1))
    certificate = solve(problem, DEFAULT).certificate
    assert (certificate.solver, certificate.optimal) == ("coordinate-ascent", True)


def test_a_rough_answer_is_handed_on_and_kept_if_no_other_solver_passes(monkeypatch):
    monkeypatch.setattr(stacks, "EXACT", -1.0)  # So that SMO's answer counts as rough.
    X, z = noisy_plane(200, 30)
    problem = classification(X, z > 0)
    assert solve(problem, DEFAULT).certificate.solver == "interior-point"

    def fail(task, route):
        return answers.certify(problem, np.zeros(200), tol=1e-6, solver="none", nit=0)

    for name in ("interior-point", "coordinate-ascent"):
        monkeypatch.setitem(_SOLVERS, name, fail)
    certificate = solve(problem, DEFAULT).certificate
    assert (certificate.solver, certificate.optimal) == ("smo", True)


@pytest.mark.parametrize("solver", [solve_in_memory, solve_by_coordinates, solve])
@pytest.mark.parametrize(
    ("budget", "status", "nit"),
    [
        (Budget(max_iter=2), "iteration limit", 2),
        (Budget(deadline=0.0), "time limit", 1),
        (Budget(observer=lambda solver, nit, error: nit == 3), "stopped by callback", 3),
    ],
)
def test_limits_return_valid_bounds(problem, solver, budget, status, nit):
    optimum = solve(problem, DEFAULT).certificate.primal_objective
    solution = solver(problem, replace(DEFAULT, budget=budget))
    assert solution.certificate.status == status
    assert solution.nit <= nit
    assert solution.certificate.dual_objective <= optimum <= solution.certificate.primal_objective
