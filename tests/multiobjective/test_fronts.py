from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial import KDTree

from benchmarks.suites.multiobjective import CASES
from skopt_course.exceptions import NoFrontError
from skopt_course.multiobjective import MultiobjectiveProblem
from skopt_course.optimize import Quadratic
from tests.multiobjective.examples import TENT, by_definition, disc, linear, quadratic

every = pytest.mark.parametrize("method", ["auto", "weighted-sum", "epsilon-constraint"])


def test_exact_front_of_the_linear_example():
    front = linear().pareto_front(method="exact")
    assert_allclose(front.x, [[2, 4], [0, 0]], atol=1e-12)
    assert_allclose(front.weight_intervals, [[0.75, 1], [0, 0.75]])
    assert front.edges.tolist() == [[0, 1]]
    assert_allclose(front.edge_weights, [0.75])


@every
def test_linear_example_has_no_weak_point(method):
    front = linear().pareto_front(9, method)
    assert_allclose(front.x[:, 1], 2 * front.x[:, 0], atol=1e-9)
    assert_allclose(front.x[[0, -1]], [[2, 4], [0, 0]], atol=1e-9)
    assert not front.local


@every
@pytest.mark.parametrize("callables", [False, True])
def test_quadratic_example_is_a_broken_line(method, callables):
    front = quadratic(callables).pareto_front(15, method)
    x, y = front.x.T
    assert_allclose(y, 2 - 2 * np.abs(x - 1), atol=1e-6)
    assert_allclose(x[[0, -1]], [0.6, 1.4], atol=1e-6)
    assert (front.success, front.local) == (True, callables)
    for point, theta, multipliers in zip(front.x, front.weights, front.multipliers, strict=True):
        gradient = 2 * point + theta @ [[2, -4], [-6, -4]]
        assert_allclose(gradient + multipliers.inequality @ TENT.A, 0, atol=1e-5)


@every
def test_disc_example_is_the_lower_arc(method):
    front = disc().pareto_front(15, method)
    x, y = front.x.T
    assert len(front) == 15
    assert_allclose(y, -np.sqrt(1 - x**2), atol=1e-7)
    assert_allclose(x[[0, -1]], [-(0.5**0.5), 0.5**0.5], atol=1e-6)


@pytest.mark.parametrize("name", CASES)
def test_standard_problems_are_covered_on_their_true_fronts(name):
    case = CASES[name]
    f, reference = MultiobjectiveProblem(**case.arguments).pareto_front().f, case.reference()
    assert len(f) == 100
    assert case.distance(f).max() < 1e-5
    assert by_definition(f).all()
    spread = np.ptp(reference, axis=0)
    widest_hole = KDTree(f / spread).query(reference / spread)[0].max()
    assert widest_hole < (0.012 if f.shape[1] == 2 else 0.15)


@pytest.mark.parametrize("units", [(1, 1), (1e-8, 1e6)])
def test_auto_is_even_on_a_concave_front_in_any_units(units):
    objectives = [lambda x: units[0] * x[0], lambda x: units[1] * (6 - x[0] ** 2 + x[1])]
    front = MultiobjectiveProblem(objectives, bounds=[(0, 1)] * 2).pareto_front(30)
    steps = np.linalg.norm(np.diff(front.f / units, axis=0), axis=1)
    assert len(front) == 30
    assert steps.max() < 1.1 * steps.min()


def test_weighted_sums_reach_only_the_ends_of_a_concave_front():
    problem = MultiobjectiveProblem([[1], lambda x: 1 - x[0] ** 2], bounds=[(0, 1)])
    assert_allclose(problem.pareto_front(10, "weighted-sum").x, [[0], [1]], atol=1e-9)


def test_a_front_in_five_pieces():
    def second(x):
        return 1 - np.sqrt(x[0]) - x[0] * np.sin(10 * np.pi * x[0])

    grid = np.linspace(0, 1, 4001)[None]
    truth = np.column_stack([grid[0], second(grid)])
    truth = truth[by_definition(truth)]
    f = MultiobjectiveProblem([[1], second], bounds=[(0, 1)]).pareto_front(50).f
    assert KDTree(truth).query(f)[0].max() < 0.02
    assert KDTree(f).query(truth)[0].max() < 0.05


@every
def test_three_distances_fill_their_triangle(method):
    corners = np.array([[0.0, 0], [2, 0], [0, 2]])
    objectives = [Quadratic(2 * np.eye(2), -2 * p, p @ p) for p in corners]
    front = MultiobjectiveProblem(objectives).pareto_front(21, method)
    assert len(front) == 21
    assert_allclose(front.x, front.weights @ corners, atol=1e-6)
    assert KDTree(front.x).query(corners)[0].max() < 1e-6


@given(seed=st.integers(0, 999))
def test_exact_front_has_the_vertices_that_brute_force_finds(seed):
    random = np.random.default_rng(seed)
    G = np.concatenate([random.integers(-3, 4, (5, 3)), np.eye(3), -np.eye(3)])
    h, C = random.integers(1, 5, len(G)), random.integers(-3, 4, (2, 3))
    bases = [list(rows) for rows in combinations(range(len(G)), 3)]
    points = np.array(
        [np.linalg.solve(G[b], h[b]) for b in bases if abs(np.linalg.det(G[b])) > 0.5]
    )
    values = points[(points @ G.T <= h + 1e-9).all(axis=1)] @ C.T
    problem = MultiobjectiveProblem(C, constraints=LinearConstraint(G, ub=h))
    front = problem.pareto_front(method="exact")
    assert by_definition(front.f.round(9)).all()
    assert (np.diff(front.weight_intervals) > 0).all()
    for f, interval in zip(front.f, front.weight_intervals, strict=True):
        weights = np.array([interval, 1 - interval])
        assert_allclose(f @ weights, (values @ weights).min(axis=0), atol=1e-9)


@every
def test_objectives_that_agree_have_one_point(method):
    problem = MultiobjectiveProblem([lambda x: x @ x, lambda x: 3 * x @ x + 1], x0=[1, 2])
    assert_allclose(problem.pareto_front(10, method).f, [[0, 1]], atol=1e-9)


@every
@pytest.mark.parametrize("second", [[-1, 1], lambda x: x[1] - x[0]], ids=["vector", "callable"])
def test_no_front_is_an_error_with_its_cause(method, second):
    apart = LinearConstraint([[1, 1]], lb=3)
    empty = MultiobjectiveProblem([[1, 0], second], constraints=apart, bounds=[(0, 1)] * 2)
    with pytest.raises(NoFrontError, match="feasible set is empty") as caught:
        empty.pareto_front(method=method)
    assert caught.value.result.status == "infeasible"
    dominated = MultiobjectiveProblem([[1, 0], second], bounds=[(0, 1), (None, None)])
    with pytest.raises(NoFrontError, match=r"objectives\[1\] is unbounded") as caught:
        dominated.pareto_front(method=method)
    assert caught.value.result.status == "unbounded"


def test_an_empty_nonlinear_set_is_reported():
    nowhere = NonlinearConstraint(lambda x: x @ x, -np.inf, -1)
    with pytest.raises(NoFrontError, match="empty"):
        MultiobjectiveProblem(np.eye(2), constraints=nowhere).pareto_front()


def test_a_front_cut_short_says_so():
    front = quadratic().pareto_front(100_000, max_time=1)
    assert (front.status, front.success) == ("time limit", False)
    assert by_definition(front.f[:500]).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"n_points": 1}, "n_points"),
        ({"method": "nsga"}, "method"),
        ({"method": "exact"}, "linear"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        quadratic().pareto_front(**arguments)


def test_a_piece_that_no_corner_leads_to():
    def viennet(z):
        (x, y), r = z, z @ z
        second = (3 * x - 2 * y + 4) ** 2 / 8 + (x - y + 1) ** 2 / 27 + 15
        return np.array([r / 2 + np.sin(r), second, 1 / (r + 1) - 1.1 * np.exp(-r)])

    objectives = [lambda z, i=i: viennet(z)[i] for i in range(3)]
    front = MultiobjectiveProblem(objectives, bounds=[(-3, 3)] * 2).pareto_front(40)
    assert front.f[:, 0].max() > 8
    assert by_definition(front.f).all()
    assert "not proved" in front.message
