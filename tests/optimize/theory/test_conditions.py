from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from skopt_course.optimize import (
    Ball,
    Box,
    Halfspace,
    Hyperplane,
    L1Ball,
    Polyhedron,
    Quadratic,
    Simplex,
    check_kkt,
    classify_point,
)
from tests.optimize.constrained.examples import DISC, MULTIPLIERS, ROWS, SOLUTION, course

CIRCLE = NonlinearConstraint(DISC.fun, 1, 1)
CUSP = {
    "constraints": {"type": "ineq", "fun": lambda x: (1 - x[0]) ** 3 - x[1]},
    "bounds": Bounds(0),
}


@pytest.mark.parametrize("size", [1, 1e-9, 1e9])
def test_the_course_example_in_any_units(size):
    def check(x):
        return check_kkt(lambda x: size * course(x), x, constraints=ROWS)

    assert check(SOLUTION)
    assert_allclose(check(SOLUTION).multipliers.inequality / size, MULTIPLIERS, atol=1e-8)
    for feasible in ([1, 1], [0, 0], SOLUTION + np.array([1e-4, -1e-4])):
        assert check(feasible).feasible
        assert not check(feasible)
    assert not check([3, 2]).feasible


def test_given_multipliers_are_checked_and_not_replaced():
    problem = {"fun": lambda x: ((x - 1) ** 2).sum(), "x": [2, 1], "bounds": Bounds([2, -5])}
    right = check_kkt(**problem).multipliers
    assert_allclose(right.lower, [2, 0], atol=1e-8)
    assert check_kkt(**problem, multipliers=right)
    assert not check_kkt(**problem, multipliers=replace(right, lower=np.array([1.0, 0])))
    with pytest.raises(ValueError, match="nonnegative"):
        check_kkt(**problem, multipliers=replace(right, lower=-right.lower))


def test_a_minimum_at_a_cusp_has_no_multipliers_and_no_qualification():
    check = check_kkt(lambda x: -x[0], [1, 0], **CUSP)
    assert (check.satisfied, check.feasible, check.qualifications) == (False, True, ())
    assert classify_point(lambda x: -x[0], [1, 0], **CUSP).kind == "inconclusive"


def test_slater_needs_the_word_that_the_constraints_are_convex():
    problem = {"fun": lambda x: -x[0], "x": [1, 0], "constraints": [DISC, DISC]}
    assert check_kkt(**problem).qualifications == ()
    assert check_kkt(**problem, convex=True).qualifications == ("Slater",)
    assert check_kkt(**problem, convex=True, bounds=Bounds([1, -1])).qualifications == ()


def bowl_down(x):
    return -x @ x


@pytest.mark.parametrize(
    ("fun", "x", "where", "kind"),
    [
        (bowl_down, [1, 1], {"bounds": Bounds(-1, 1)}, "local minimum"),
        (bowl_down, [0, 0], {"bounds": Bounds(-1, 1)}, "local maximum"),
        (bowl_down, [1, 0], {"feasible_set": Box(-1, 1)}, "saddle point"),
        (bowl_down, [0.5, 0], {"feasible_set": Box(-1, 1)}, "not stationary"),
        (bowl_down, [2, 0], {"feasible_set": Box(-1, 1)}, "infeasible"),
        (bowl_down, [1, 0], {"feasible_set": L1Ball()}, "local minimum"),
        (bowl_down, [0.5, 0.5], {"feasible_set": Simplex()}, "local maximum"),
        (bowl_down, [1, 0], {"feasible_set": Ball()}, "inconclusive"),
        (course, [3, 2], {}, "local minimum"),
        (course, SOLUTION, {"feasible_set": Polyhedron(ROWS.A, ROWS.ub)}, "local minimum"),
        (course, SOLUTION, {"feasible_set": Hyperplane([1, 1], 4)}, "local minimum"),
        (course, SOLUTION, {"feasible_set": Halfspace([-1, -1], -4)}, "not stationary"),
        (lambda x: x[0] ** 2 - x[1] ** 2, [0, 0], {}, "saddle point"),
        (lambda x: x[0] ** 2 + x[1] ** 3, [0, 0], {}, "inconclusive"),
        (lambda x: x[0] ** 3, [0], {}, "inconclusive"),
        (lambda x: x[0] ** 4, [0], {}, "inconclusive"),
        (lambda x: x[0], [-1, 0], {"constraints": CIRCLE}, "local minimum"),
        (lambda x: x[0], [1, 0], {"constraints": CIRCLE}, "local maximum"),
        # The Hessian is indefinite, and only the cone of feasible directions decides.
        (lambda x: x @ x + 4 * x.prod(), [0, 0], {"bounds": Bounds(0)}, "local minimum"),
        (lambda x: x @ x - 4 * x.prod(), [0, 0], {"bounds": Bounds(0)}, "saddle point"),
    ],
)
def test_kinds_of_point(fun, x, where, kind):
    found = classify_point(fun, x, **where)
    assert found.kind == kind
    if kind in ("saddle point", "not stationary"):
        assert fun(x + 1e-3 * found.direction) < fun(np.array(x))


@pytest.mark.parametrize("oracle", ["project", "minimize_linear"])
def test_a_set_of_ones_own(oracle):
    own = SimpleNamespace(**{oracle: getattr(Box(-1, 1), oracle)})
    assert classify_point(bowl_down, [1, 1], own).is_minimum
    assert classify_point(bowl_down, [1, 0.5], own).kind == "not stationary"
    assert classify_point(bowl_down, [3, 1], own).kind == "infeasible"


@pytest.mark.parametrize("digits", [2, 3, 4])
@pytest.mark.parametrize("nudge", [0, 1])
def test_a_rounded_point_names_the_least_tol_that_passes(digits, nudge):
    x = np.round(SOLUTION, digits) + np.array([nudge * 10.0**-digits, 0])
    check = check_kkt(course, x, constraints=ROWS)
    assert (check.satisfied, check.feasible) == (False, not nudge)
    assert check_kkt(course, x, constraints=ROWS, tol=check.passing_tol)
    assert not check_kkt(course, x, constraints=ROWS, tol=check.passing_tol / 10)
    assert f"tol={check.passing_tol:g}" in str(check)
    assert f"{check.primal_residual if nudge else check.dual_residual:.3g}" in str(check)
    assert classify_point(course, x, constraints=ROWS).kkt.passing_tol == check.passing_tol


def test_a_wrong_point_is_not_blamed_on_rounding():
    check = check_kkt(course, [1, 1], constraints=ROWS)
    assert check.passing_tol is None
    assert "rounded" not in repr(check)
    assert "dual_residual: 2" in repr(check)


@pytest.mark.parametrize("form", [list, tuple, np.array])
def test_multipliers_as_a_vector(form):
    def check(y):
        return check_kkt(course, SOLUTION, constraints=ROWS, multipliers=form(y))

    assert check([0, 2 / 3, 0])
    assert not check([0, 1, 0])
    assert check([0, 0.667, 0]).passing_tol in (1e-4, 1e-3)
    with pytest.raises(ValueError, match=r"multipliers must have shape \(3,\)"):
        check([1])
    with pytest.raises(ValueError, match="nonnegative"):
        check([0, -1, 0])


def test_a_vector_of_multipliers_may_include_the_bounds():
    """∇f = (2, 4) at (1, 2), so the row takes 4 and the lower bound 2."""
    problem = {"constraints": LinearConstraint([[0, 1]], lb=2), "bounds": [(1, 5), (None, None)]}

    def check(y):
        return check_kkt(lambda x: x @ x, [1, 2], multipliers=y, **problem)

    assert_allclose(check([4]).multipliers.lower, [2, 0])
    assert [bool(check(y)) for y in ([4], [4, 2, 0], [4, 0, 2], [3])] == [True, True, False, False]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_each_point_of_an_optimal_face_is_a_global_minimum(seed, at_origin, is_quadratic):
    random = np.random.default_rng(seed)
    a, x = random.normal(size=(2, 3))
    x = 0 * x if at_origin else x - a * (a @ x) / (a @ a)
    f = Quadratic(np.zeros((3, 3)), -1.3 * a) if is_quadratic else lambda x: -1.3 * a @ x
    found = classify_point(f, x, constraints=LinearConstraint(a, ub=0), convex=not is_quadratic)
    assert (found.kind, found.is_global) == ("local minimum", True)


def test_convexity_is_never_assumed():
    assert not classify_point(course, [3, 2]).is_global
    assert not classify_point(Quadratic([[1, 0], [0, -1e-20]], [0, 0]), [0, 0]).is_global
    distance = Quadratic(np.eye(2), [-2, 0])
    assert not classify_point(distance, [-1, 0], constraints=CIRCLE).is_minimum
    assert classify_point(distance, [1, 0], Ball()).is_global


def test_each_point_of_a_circle_of_zeros_passes():
    def holds(radius, angle):
        x = radius * np.array([np.cos(angle), np.sin(angle)])
        return bool(check_kkt(lambda x: (x @ x - 1) ** 2, x))

    assert all(holds(1, angle) for angle in range(7))
    assert not any(holds(1.001, angle) for angle in range(7))
