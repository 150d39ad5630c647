import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from skopt_course.optimize import Quadratic, minimize
from tests.optimize.constrained.examples import METHODS, NONLINEAR

N = 800
TARGET = np.tile([3.0, 4.0, 0.1, 0.2], N // 4)
DISTANCE = Quadratic(sparse.eye_array(N), -TARGET)
PAIRS = sparse.kron(sparse.eye_array(N // 2), np.ones((1, 2)), format="csr")


def assert_solves_in_linear_memory(method, fun, solution, **problem):
    tracemalloc.start()
    result = method(fun, np.full(N, 0.25), **problem)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.success, result
    assert_allclose(result.x, np.tile(solution, N // 4), atol=1e-5)
    assert peak < 8 * N * N  # One dense matrix.


@pytest.mark.parametrize("method", NONLINEAR)
def test_sparse_derivatives_stay_sparse(method):
    discs = NonlinearConstraint(
        lambda x: PAIRS @ x**2,
        -np.inf,
        1,
        jac=lambda x: PAIRS * (2 * x),
        hess=lambda x, v: sparse.diags_array(2 * v @ PAIRS),
    )
    assert_solves_in_linear_memory(method, DISTANCE, [0.6, 0.8, 0.1, 0.2], constraints=discs)


def test_rosen_projects_sparsely():
    rows = LinearConstraint(PAIRS, ub=5)
    assert_solves_in_linear_memory(METHODS[-1], DISTANCE, [2, 3, 0.1, 0.2], constraints=rows)


def test_a_full_row_without_hessians():
    total = LinearConstraint(np.ones(N), 1.25 * N, 1.25 * N)
    problem = {"jac": DISTANCE.gradient, "constraints": total, "bounds": Bounds(0)}
    assert_solves_in_linear_memory(minimize, DISTANCE.__call__, [2, 3, 0, 0], **problem)
