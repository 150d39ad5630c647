import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, rosen, rosen_der, rosen_hess

from skopt_course.optimize import Status, constrained, minimize, sqp
from tests.optimize.constrained.examples import ROWS, SOLUTION, course


@pytest.mark.parametrize(
    ("arguments", "method"),
    [
        ({}, "quasi_newton"),
        ({"jac": rosen_der, "hess": rosen_hess}, "newton"),
        ({"bounds": Bounds(-2, 2)}, "sqp"),
        ({"constraints": LinearConstraint(np.eye(2), -2, 2, keep_feasible=True)}, "barrier_method"),
        ({"method": "SLSQP"}, "sqp"),
        ({"method": "quasi_newton", "options": {"update": "lbfgs"}}, "quasi_newton"),
    ],
)
def test_the_choice_of_method(arguments, method):
    result = minimize(rosen, [-1.2, 1], **arguments)
    assert (result.status, result.method) == ("optimal", method)
    assert_allclose(result.x, 1, atol=1e-4)


def test_many_bounded_variables_need_no_matrix():
    target = np.linspace(-1, 2, 20_000)
    result = minimize(
        lambda x: ((x - target) @ (x - target), 2 * (x - target)),
        0 * target,
        jac=True,
        bounds=Bounds(0, 1),
    )
    assert result.success
    assert_allclose(result.x, target.clip(0, 1), atol=1e-6)


def test_a_saddle_point_is_left():
    result = minimize(lambda x: -x @ x, [0, 0], bounds=Bounds(-1, 1))
    assert (result.status, result.fun) == ("optimal", -2)


def test_another_method_takes_over_and_all_work_is_counted(monkeypatch):
    def giving_up(fun, x0, **arguments):
        result = sqp(fun, x0, **arguments | {"max_iter": 1})
        result["status"] = Status.STALLED
        return result

    def counted(x):
        calls.append(x)
        return course(x)

    calls = []
    monkeypatch.setattr(constrained, "sqp", giving_up)
    result = minimize(counted, [0, 0], constraints=ROWS)
    assert (result.status, result.method) == ("optimal", "augmented_lagrangian")
    assert result.nfev == len(calls)
    assert_allclose(result.x, SOLUTION, atol=1e-6)


def test_the_step_limit_holds_for_all_methods_together():
    result = minimize(rosen, [-1.2, 1], bounds=Bounds(-2, 2), options={"maxiter": 3})
    assert (result.status, result.nit) == ("iteration limit", 3)


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"method": "Nelder-Mead"}, ValueError, "method must be"),
        ({"options": {"eps0": 1}}, TypeError, "eps0"),
        ({"options": {"max_iter": 1}, "max_iter": 2}, ValueError, "both"),
        ({"method": "BFGS", "bounds": Bounds(0, 1)}, ValueError, "bounds"),
    ],
)
def test_bad_input_is_named(arguments, error, words):
    with pytest.raises(error, match=words):
        minimize(rosen, [0, 0], **arguments)
