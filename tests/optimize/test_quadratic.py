import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from skopt_course.optimize import Quadratic

Q = np.array([[6, 0, -4, 0], [0, 6, 0, -4], [-4, 0, 6, 0], [0, -4, 0, 6]])
c = [1, -1, 2, -3]


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.coo_array, aslinearoperator])
def test_steepest_descent_with_exact_steps_takes_26(form):
    f, x, steps = Quadratic(form(Q), c, constant=1), np.zeros(4), 0
    while np.linalg.norm(gradient := f.gradient(x)) >= 1e-6:
        x, steps = x - f.exact_step(x, -gradient) * gradient, steps + 1
    assert steps == 26
    assert_allclose(x, [-0.7, 0.9, -0.8, 1.1], atol=1e-6)
    assert f(x) == pytest.approx(-2.25)
    assert_allclose(f.hessian(x) @ np.eye(4), Q)


def test_exact_step_without_positive_curvature():
    f = Quadratic(np.diag([-1, 0, 0]), [0, 1, 0])
    assert [f.exact_step([1, 0, 0], d) for d in np.eye(3)] == [np.inf, -np.inf, 0]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([[1, 1], [0, 1]], [0, 0]), "Q is not symmetric"),
        ((np.ones((2, 3)), [0, 0]), "Q must be square"),
        ((aslinearoperator(np.ones((2, 3))), [0, 0]), "Q must be square"),
        ((np.eye(2), [0]), "c must have shape"),
        ((np.eye(2), [0, 0], np.nan), "constant contains NaN"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        Quadratic(*arguments)
