from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, minimize

from skopt_course.optimize import (
    Ball,
    Box,
    Halfspace,
    Hyperplane,
    L1Ball,
    Polyhedron,
    Quadratic,
    Simplex,
    frank_wolfe,
    projected_gradient,
)

METHODS = {"projected": projected_gradient} | {
    variant: partial(frank_wolfe, variant=variant) for variant in ("away", "pairwise")
}
every = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)
BOUNDED = [Box(-1, 0.5), Ball(0.7, 0.1), L1Ball(1.5), Simplex(2)]


@given(st.integers(0, 999), st.sampled_from(BOUNDED))
def test_no_point_of_the_set_is_nearer_than_the_projection(seed, feasible_set):
    x = 3 * np.random.default_rng(seed).standard_normal(5)
    p = feasible_set.project(x)
    assert feasible_set.contains(p)
    assert (p - x) @ (feasible_set.minimize_linear(p - x) - p) == pytest.approx(0, abs=1e-12)


@every
@pytest.mark.parametrize("feasible_set", BOUNDED, ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_least_distance_is_the_projection(method, feasible_set, seed):
    target = np.random.default_rng(seed).standard_normal(8)
    result = method(Quadratic(np.eye(8), -target), np.zeros(8), feasible_set)
    assert result.success
    assert_allclose(result.x, feasible_set.project(target), atol=1e-4)


@every
def test_the_course_example_through_scipy(method):
    rows = LinearConstraint([[-2, 1], [1, 1], [0, -1]], ub=[0, 4, 0])
    result = minimize(Quadratic(np.diag([1, 2]), [-3, -4]), [1, 1], method=method, constraints=rows)
    assert result.success
    assert_allclose(result.x, [7 / 3, 5 / 3], atol=1e-6)
    assert_allclose(result.multipliers.inequality, [0, 2 / 3, 0], atol=1e-5)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize(
    "feasible_set",
    [
        Simplex(),
        Hyperplane([1, 1], 1),
        Halfspace([-1, -1], -1),
        Polyhedron(A=[1, 1], b=1, lb=0, ub=1),
    ],
)
def test_scale_does_not_matter(feasible_set, scale):
    result = projected_gradient(lambda x: scale * (x[0] ** 2 + 3 * x[1] ** 2), [0, 0], feasible_set)
    assert result.success
    assert_allclose(result.x, [0.75, 0.25], atol=1e-6)


@every
def test_a_maximum_is_left(method):
    assert method(Quadratic(-2 * np.eye(2), [0, 0]), [0, 0], Box(-1, 1)).fun == pytest.approx(-2)


@every
def test_an_empty_set(method):
    assert method(np.sum, [0], Polyhedron([[1], [-1]], [0, -1])).status == "infeasible"


@pytest.mark.parametrize("unit", [1e-8, 1, 1e8])
@pytest.mark.parametrize(
    ("rows", "g"),
    [
        ({"G": [[1, -1]], "h": [1], "lb": 0}, [-1, 0]),
        ({"A": [[1, 1]], "b": [1]}, [1, 2]),
        ({"G": [[0, 1]], "h": [1], "ub": 0}, [1e-6, -1]),
    ],
)
def test_a_polyhedron_names_a_linear_function_without_a_minimum(rows, g, unit):
    with pytest.raises(ValueError, match="feasible set is unbounded"):
        Polyhedron(**rows).minimize_linear(unit * np.array(g))


def test_an_unbounded_problem():
    assert projected_gradient(np.sum, [0, 0], Box(upper=1), jac=np.ones_like).status == "unbounded"


def test_the_gap_bounds_the_error_on_the_users_own_set():
    own = SimpleNamespace(minimize_linear=lambda g: np.eye(3)[np.argmin(g)])
    f = Quadratic(np.eye(3), [-0.6, -0.6, 0.2])
    result = frank_wolfe(f, [9, 9, -9], own, line_search="diminishing", tol=1e-2, history=True)
    assert result.success
    assert (result.history.fun - f([0.5, 0.5, 0]) <= result.history.gap + 1e-15).all()
    with pytest.raises(TypeError, match="project"):
        projected_gradient(f, [0, 0, 0], own)
