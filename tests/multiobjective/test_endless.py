"""Fronts on which an objective has no minimum, and problems that have no minimum at all."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint

from skopt_course.exceptions import NoFrontError
from skopt_course.multiobjective import MultiobjectiveProblem
from skopt_course.optimize import Quadratic
from tests.multiobjective.examples import by_definition

every = pytest.mark.parametrize("method", ["auto", "weighted-sum", "epsilon-constraint"])
DISTANCE = Quadratic(2 * np.eye(2), [-2, 0], 1)


def endless_front(problem, method="auto", count=6, **options):
    front = problem.pareto_front(count, method, **options)
    assert front.success
    assert "no end" in front.message
    assert len(front) == count
    assert by_definition(front.f).all()
    return front


@every
@pytest.mark.parametrize(
    "objectives",
    [[[1, 0], DISTANCE], [lambda x: 1e6 * x[0], lambda x: 1e-7 * DISTANCE(x)]],
    ids=["quadratic", "callables in other units"],
)
def test_one_unbounded_objective_leaves_a_half_line(objectives, method):
    front = endless_front(MultiobjectiveProblem(objectives, x0=[0, 0]), method, weak=True)
    assert_allclose(front.x[:, 1], 0, atol=1e-6)
    assert front.x[-1, 0] == pytest.approx(1)
    assert front.x[0, 0] < 0
    assert "objectives[0] is unbounded" in front.message
    assert "objectives[1]" not in front.message


@every
def test_two_unbounded_objectives_leave_a_line(method):
    objectives = [lambda x: x[0] + x[1] ** 2, lambda x: (x[1] - 1) ** 2 - x[0]]
    count = 2 if method == "weighted-sum" else 6  # The front is straight.
    front = endless_front(MultiobjectiveProblem(objectives, x0=[0, 0]), method, count)
    assert_allclose(front.x[:, 1], 0.5, atol=1e-5)


@every
def test_three_objectives_leave_a_strip(method):
    objectives = [[1, 0], DISTANCE, Quadratic(2 * np.eye(2), [0, -2], 1)]
    front = endless_front(MultiobjectiveProblem(objectives), method, count=10)
    a, b, c = front.weights.T
    assert_allclose(front.x, np.column_stack([b - a / 2, c]) / (b + c)[:, None], atol=1e-5)


@given(seed=st.integers(0, 999))
@settings(max_examples=15)
def test_opposite_objectives_cancel_in_any_units(seed):
    """Every point is a minimum, and one weighted sum is constant but for rounding."""
    random = np.random.default_rng(seed)
    c = random.normal(size=2) * 10.0 ** random.integers(-4, 5, 2)
    objectives = [c, -random.random() * 10.0 ** random.integers(-5, 6) * c]
    front = endless_front(MultiobjectiveProblem(objectives), "exact", count=2)
    assert front.f[0, 0] < 0 < front.f[1, 0]


def test_an_endless_front_may_be_concave():
    problem = MultiobjectiveProblem([[1], lambda x: -(x[0] ** 2)], bounds=[(0, None)])
    assert endless_front(problem).x[0] == pytest.approx(0)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_exact_front_has_every_vertex_and_a_point_on_each_unbounded_edge(unit):
    rows = LinearConstraint(np.array([[1, 5], [1, 1], [5, 1]]) / [unit, 1], lb=[100, 60, 100])
    problem = MultiobjectiveProblem([[1 / unit, 0], [0, 1]], constraints=rows)
    front = endless_front(problem, "exact", count=4, weak=True)
    assert_allclose(front.f[1:3], [[10, 50], [50, 10]])
    assert_allclose([front.f[0] @ [5, 1], front.f[3] @ [1, 5]], 100)
    assert_allclose(6 * front.weight_intervals, [[5, 5], [3, 5], [1, 3], [1, 1]])


@pytest.mark.parametrize(
    ("objectives", "bounds"),
    [
        ([lambda x: math.exp(-x[0]), lambda x: x[0]], None),
        ([lambda x: 1 + np.exp(-x[0]), lambda x: x[0] ** 2], None),
        ([lambda x: 1 / x[0], lambda x: x[0]], [(0, None)]),
    ],
)
def test_an_infimum_that_is_not_attained(objectives, bounds):
    front = endless_front(MultiobjectiveProblem(objectives, bounds=bounds, x0=[1]))
    assert "objectives[0] keeps falling" in front.message
    assert np.abs(front.f).max() < 100


def test_a_hyperbola_has_no_end_on_either_side():
    above = NonlinearConstraint(np.prod, 1, np.inf, jac=lambda x: x[::-1])
    problem = MultiobjectiveProblem(
        np.eye(2), constraints=above, bounds=[(0, None)] * 2, x0=[2, 3], convex=True
    )
    front = endless_front(problem)
    assert_allclose(front.x.prod(axis=1), 1)
    assert front.x.max() < 100


@pytest.mark.parametrize(
    ("first", "end"), [(lambda x: max(0, 1 - x[0]) ** 2, 1), (lambda x: (x[0] - 1e6) ** 2, 1e6)]
)
def test_a_level_stretch_or_a_far_minimum_is_an_end(first, end):
    front = MultiobjectiveProblem([first, lambda x: x @ x], x0=[0, 1]).pareto_front(4)
    assert "no end" not in front.message
    assert front.x[0, 0] == pytest.approx(end, rel=1e-3)


@pytest.mark.parametrize(
    "objectives",
    [
        np.eye(2),
        [Quadratic([[2, 0], [0, 0]], [0, 0]), [0, 1]],
        [lambda x: x[0] ** 2, lambda x: x[1]],
        [lambda x: np.exp(-x[0]) + x[1] ** 2, lambda x: (x[1] - 1) ** 2],
        [lambda x: x[0] ** 3 - 3 * x[0], lambda x: x[0] ** 3 - 9 * x[0]],
    ],
    ids=["linear", "only weak minima", "the same, callables", "not attained", "only local minima"],
)
def test_a_problem_without_a_minimum_says_so(objectives):
    with pytest.raises(NoFrontError, match=r"[Nn]o minimum.*objectives\[") as caught:
        MultiobjectiveProblem(objectives, x0=[-2, 1]).pareto_front()
    assert not caught.value.result.success
