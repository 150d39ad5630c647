import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint

from skopt_course.optimize import Quadratic, dual_function, solve_qp, sqp, wolfe_dual
from tests.optimize.constrained.examples import DISC, MULTIPLIERS, ROWS, SOLUTION, course


def test_weak_and_strong_duality():
    def phi(y):
        return dual_function(course, [0, 0], y, constraints=ROWS).fun

    assert phi(MULTIPLIERS) == pytest.approx(course(SOLUTION))
    assert phi([0, 1, 0]) == pytest.approx(1 - 3 / 4)  # λ - 3λ²/4


def test_the_multipliers_of_a_result_close_the_gap():
    problem = {"constraints": DISC, "bounds": Bounds(0, 0.75)}
    result = sqp(course, [0, 0], **problem)
    assert dual_function(course, [0, 0], result.multipliers, **problem).fun == pytest.approx(
        result.fun
    )


@pytest.mark.parametrize("fun", [lambda x: 0.3 * x[0], Quadratic([[0]], [0.3])])
def test_a_linear_lagrangian_is_unbounded_unless_it_is_flat(fun):
    row = LinearConstraint([[3]], lb=6)
    assert dual_function(fun, [0], [0.1], constraints=row).fun == pytest.approx(0.6)
    steep = dual_function(fun, [0], [0.2], constraints=row)
    assert (steep.status, steep.fun) == ("unbounded", -np.inf)
    boxed = dual_function(fun, [0], [0.2], constraints=row, bounds=Bounds(0, 5))
    assert boxed.fun == pytest.approx(1.2 - 1.5)


def test_negative_multipliers_are_refused():
    with pytest.raises(ValueError, match="nonnegative"):
        dual_function(course, [0, 0], [0, -1, 0], constraints=ROWS)


def test_the_wolfe_dual_of_the_nearest_point():
    A, b = np.random.default_rng(0).normal(size=(3, 5)), np.ones(3)
    dual = wolfe_dual(np.eye(5), np.zeros(5), -A, -b)
    assert_allclose(dual.objective.Q, -A @ A.T)
    assert_allclose(dual.objective.c, b)
    assert_allclose(dual.primal([1, 2, 3]), A.T @ [1, 2, 3])


@settings(max_examples=20, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), rank=st.integers(0, 4))
def test_the_wolfe_dual_has_the_optimum_of_the_qp(seed, rank):
    random = np.random.default_rng(seed)
    B, G, A = (random.normal(size=(m, 4)) for m in (rank, 3, 1))
    program = (B.T @ B, random.normal(size=4), G, np.ones(3), A, [0], -1, 2)
    primal, dual = solve_qp(*program), wolfe_dual(*program).solve()
    assert dual.fun == pytest.approx(primal.fun, abs=1e-7)
    assert_allclose(dual.primal, primal.x, atol=1e-6)


def test_an_infeasible_qp_has_an_unbounded_dual():
    assert wolfe_dual([[1]], [0], [[1], [-1]], [0, -1]).solve().status == "unbounded"
    with pytest.raises(ValueError, match="not convex"):
        wolfe_dual([[-1]], [0], lb=0)


def test_a_quadratic_lagrangian_is_minimized_globally():
    def f(x):
        return -((x[0] - 0.4) ** 2)

    in_box = dual_function(f, [0], [], bounds=[(0, 1)])
    assert (in_box.fun, in_box.is_proven) == (pytest.approx(-0.36), True)
    at_saddle = dual_function(lambda x: x[0] ** 2 - 1e-9 * x[1] ** 2, [0, 0], [])
    assert (at_saddle.status, at_saddle.fun) == ("unbounded", -np.inf)


@pytest.mark.parametrize(
    "fun",
    [
        lambda x: (x[0] ** 2 - 1) ** 2 + x[0] / 2,
        lambda x: x[0] ** 2 + 1e-6 * np.sin(x[0]),
        lambda x: x[0] ** 2 - 1e-12 * x[0] ** 3,
        lambda x: min(x[0] ** 2, (x[0] - 500) ** 2 - 1),
    ],
)
def test_a_function_that_is_not_quadratic_proves_nothing(fun):
    result = dual_function(fun, [1], [])
    assert (result.success, result.is_proven) == (True, False)
    assert "local" in result.message


def test_the_solution_of_wolfes_dual_can_be_passed_on():
    f, problem = Quadratic(np.eye(2), [3, -3]), {"bounds": [(0, 1), (0, 1)]}
    y = wolfe_dual(f, **problem).solve().x
    assert dual_function(f, [0, 0], y, **problem).fun == pytest.approx(-2.5)


@pytest.mark.parametrize("bounds", [None, [(None, None), (0, None)]])
def test_a_narrow_quadratic_valley_without_a_gradient(bounds):
    years = np.arange(2000.0, 2021)

    def f(x):
        return np.sum((x[0] + x[1] * years - (years - 1970) / 10) ** 2)

    result = dual_function(f, [0, 0], [], bounds=bounds)
    assert (result.fun, result.is_proven) == (pytest.approx(0, abs=1e-10), True)
