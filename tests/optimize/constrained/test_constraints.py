import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from skopt_course.optimize.constrained.constraints import Constraints

X = np.array([1.0, 2.0])


def test_all_forms_become_rows_in_the_documented_order():
    rows = Constraints(
        [
            {"type": "eq", "fun": lambda x, k: x[0] - k, "args": (5,)},
            LinearConstraint([[1, 1], [1, 0], [0, 1]], [0, 7, -np.inf], [10, 7, np.inf]),
            {"type": "ineq", "fun": lambda x: x @ x},
            NonlinearConstraint(lambda x: x.prod(), -np.inf, 6, jac=lambda x: x[::-1]),
        ],
        [(None, 3), (0, None)],
        X,
    )
    assert rows.n_inequalities == 4
    assert_allclose(rows.values(X), [-3, -7, -5, -4, -4, -6])
    assert_allclose(
        rows.jacobian(X), [[-1, -1], [1, 1], [-2, -4], [2, 1], [1, 0], [1, 0]], atol=1e-9
    )
    assert_allclose(rows.hessian(X, np.array([9, 9, 1, 3, 0, 9])), [[-2, 3], [3, -2]], atol=1e-4)
    assert_array_equal([rows.lb, rows.ub], [[-np.inf, 0], [3, np.inf]])


def test_one_sparse_jacobian_keeps_all_sparse():
    squares = NonlinearConstraint(np.square, 0, np.inf, jac=lambda x: sparse.diags(2 * x))
    J = Constraints([squares, LinearConstraint([1, 1], 0, 0)], None, X).jacobian(X)
    assert sparse.issparse(J)
    assert_array_equal(J.toarray(), [[-2, 0], [0, -4], [1, 1]])


@pytest.mark.parametrize(
    ("constraints", "bounds", "error", "words"),
    [
        (np.sum, None, TypeError, "constraints must be"),
        ([{"type": "le", "fun": np.sum}], None, ValueError, r"constraints\[0\]\['type'\]"),
        ({"type": "eq"}, None, TypeError, "fun"),
        ({"type": "eq", "fun": np.sum, "grad": np.sum}, None, ValueError, "grad"),
        (LinearConstraint([1, 1, 1], 0, 1), None, ValueError, "2 columns"),
        (NonlinearConstraint(np.square, [0, 0, 0], 1), None, ValueError, "2 lower and upper"),
        (NonlinearConstraint(np.square, 0, 1, jac=lambda x: x), None, ValueError, "shape"),
        ((), [(0, 1)] * 3, ValueError, "bounds"),
        ((), [0, 1], TypeError, "pairs"),
        ((), [(0, 1), (2, 1)], ValueError, "index 1"),
        ((), Bounds(np.nan, 1), ValueError, "NaN"),
    ],
)
def test_bad_input_is_named(constraints, bounds, error, words):
    with pytest.raises(error, match=words):
        Constraints(constraints, bounds, X).jacobian(X)
