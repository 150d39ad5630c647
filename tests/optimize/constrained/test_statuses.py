import time

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, rosen

from skopt_course.optimize import (
    Quadratic,
    augmented_lagrangian,
    barrier_method,
    exact_penalty_method,
    penalty_method,
    sqp,
)
from tests.optimize.constrained.examples import (
    DISC,
    METHODS,
    NONLINEAR,
    ROWS,
    course,
    course_gradient,
)

every_method = pytest.mark.parametrize("method", METHODS)
BOX = Bounds(-2, 2)


@every_method
def test_contradictory_rows_are_infeasible(method):
    rows = LinearConstraint([[1, 1], [1, 1]], [3, -np.inf], [np.inf, 1])
    assert method(course, [0, 0], constraints=rows).status == "infeasible"


@pytest.mark.parametrize("method", NONLINEAR)
def test_a_disc_beyond_a_line_is_infeasible(method):
    rows = [DISC, LinearConstraint([1, 1], lb=3)]
    assert method(course, [0, 0], jac=course_gradient, constraints=rows).status == "infeasible"


@every_method
@pytest.mark.parametrize("fun", [lambda x: -x.sum(), Quadratic(np.zeros((2, 2)), [-1, -1])])
def test_a_ray_is_unbounded(method, fun):
    strip = LinearConstraint([1, -1], -1, 1)
    assert method(fun, [0, 0], constraints=strip, bounds=Bounds(0)).status == "unbounded"


@every_method
def test_a_ray_outside_the_feasible_set_is_not_unbounded(method):
    rows = LinearConstraint([[1, 0], [1, 0]], [1, -np.inf], [np.inf, 0])
    assert method(lambda x: -x[1], [0, 0], constraints=rows).status == "infeasible"


@pytest.mark.parametrize("method", [penalty_method, exact_penalty_method, augmented_lagrangian])
def test_an_unbounded_subproblem_only_strengthens_the_penalty(method):
    rows = LinearConstraint([1], -1, 1)
    result = method(lambda x: -x @ x, [0.5], jac=lambda x: -2 * x, constraints=rows, eps0=10)
    assert result.success
    assert abs(result.x[0]) == pytest.approx(1)


def test_an_infimum_that_is_not_attained_is_neither_optimal_nor_unbounded():
    result = sqp(lambda x: 1 / x[0], [1], jac=lambda x: -1 / x**2, bounds=Bounds(1))
    assert result.status == "stalled"


def test_a_saddle_point_comes_with_a_way_down():
    result = sqp(lambda x: -x @ x, [0, 0], bounds=Bounds(-1, 1))
    assert result.status == "saddle point"
    assert result.direction.any()


@every_method
def test_a_wrong_gradient_is_named(method):
    result = method(course, [1, 1], jac=lambda x: -course_gradient(x), constraints=ROWS)
    assert result.status == "stalled"
    assert "gradient" in result.message
    assert result.fun <= course([1, 1])


@pytest.mark.parametrize("method", NONLINEAR)
def test_a_wrong_jacobian_is_named(method):
    disc = NonlinearConstraint(DISC.fun, -np.inf, 1, jac=lambda x: -2 * x)
    result = method(course, [0.1, 0.1], jac=course_gradient, constraints=disc)
    assert result.status == "stalled"
    assert "jac" in result.message


def test_a_cusp_without_multipliers_is_no_success():
    cusp = NonlinearConstraint(
        lambda x: x[1] - (1 - x[0]) ** 3, -np.inf, 0, jac=lambda x: [3 * (1 - x[0]) ** 2, 1]
    )
    result = sqp(lambda x: -x[0], [1, 0], jac=lambda x: [-1, 0], constraints=cusp, bounds=Bounds(0))
    assert not result.success


def test_differences_of_a_huge_objective_prove_nothing():
    assert not sqp(lambda x: 1e13 + course(x), [1, 1], constraints=ROWS).success


@every_method
def test_limits_and_callbacks(method):
    def stop(x):
        raise StopIteration

    def slow(x):
        time.sleep(0.002)
        return rosen(x)

    problem = {"x0": [-1.2, 1], "constraints": LinearConstraint([1, 1], ub=1), "bounds": BOX}
    limited = method(rosen, **problem, max_iter=0)
    assert (limited.status, limited.nit) == ("iteration limit", 0)
    assert method(rosen, **problem, callback=stop).status == "stopped by callback"
    assert method(slow, **problem, max_time=0.02).status == "time limit"


@every_method
@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"x0": [np.nan, 0]}, "x0"),
        ({"jac": lambda x: np.zeros(3)}, "jac"),
        ({"tol": -1}, "tol"),
        ({"constraints": NonlinearConstraint(lambda x: np.nan, 0, 1)}, "not finite"),
    ],
)
def test_bad_input_is_named(method, arguments, words):
    with pytest.raises(ValueError, match=words):
        method(course, **{"x0": [1, 1], "constraints": ROWS} | arguments)


@pytest.mark.parametrize("arguments", [{"eps0": 0}, {"tau": 1}, {"barrier": "cubic"}])
def test_a_bad_schedule_is_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        barrier_method(course, [1, 1], constraints=ROWS, **arguments)


def test_keep_feasible_is_refused_where_it_would_be_ignored():
    with pytest.raises(ValueError, match="keep_feasible"):
        penalty_method(course, [1, 1], bounds=Bounds(0, 1, keep_feasible=True))
