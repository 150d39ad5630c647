import math
from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from skopt_course.exceptions import IncompleteSearchError, ProblemTooLargeError
from skopt_course.optimize import Quadratic, check_kkt, kkt_points, search_kkt_points
from tests.optimize.constrained.examples import DISC, MULTIPLIERS, ROWS, SOLUTION, course

MINIMUM, SADDLE, MAXIMUM = "local minimum", "saddle point", "local maximum"


def kinds(points, digits=5):
    found = {tuple(point.x.round(digits) + 0.0): point.kind for point in points}
    assert len(found) == len(points)
    return found


def test_the_courses_convex_example():
    (point,) = points = search_kkt_points(course, [0, 0], constraints=ROWS, n_starts=5)
    assert (point.kind, point.active.tolist()) == (MINIMUM, [1])
    assert_allclose([*point.x, *point.multipliers.inequality], [*SOLUTION, *MULTIPLIERS], atol=1e-7)
    assert not points.complete
    assert "may be more" in repr(points)


def test_the_courses_quartic():
    def f(x):
        return x**4 @ [2, 3] + x**2 @ [2, 4] + x[0] * x[1] - x @ [3, 2]

    assert kinds(search_kkt_points(f, [0, 0], n_starts=10)) == {(0.4815, 0.18093): MINIMUM}


def test_the_courses_concave_example_is_never_evaluated_outside_its_box():
    def f(x):
        assert np.abs(x).max() <= 1
        return -x @ x

    expected = {
        x: [MAXIMUM, SADDLE, MINIMUM][np.count_nonzero(x)] for x in product([-1, 0, 1], repeat=2)
    }
    assert kinds(search_kkt_points(f, [5, 5], bounds=Bounds(-1, 1), n_starts=4)) == expected


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), ([1e-6, 1e6], 0), (1, 1e5)])
def test_himmelblaus_nine_points_in_any_units(unit, offset):
    def f(x):
        a, b = x / unit - offset
        return 1e-5 * ((a**2 + b - 11) ** 2 + (a + b**2 - 7) ** 2)

    points = search_kkt_points(f, unit * np.full(2, float(offset)))
    assert Counter(point.kind for point in points) == {MINIMUM: 4, SADDLE: 4, MAXIMUM: 1}
    for a, b in (point.x / unit - offset for point in points):
        u, v = a**2 + b - 11, a + b**2 - 7
        assert_allclose([2 * a * u + v, u + 2 * b * v], 0, atol=1e-4)


def test_the_eigenvectors_on_a_sphere():
    d, sphere = np.array([1.0, 2, 3]), NonlinearConstraint(lambda x: x @ x, 1, 1)
    derivatives = {"jac": lambda x: 2 * d * x, "hess": lambda x: 2 * np.diag(d)}
    points = search_kkt_points(
        lambda x: x**2 @ d, [1, 0, 0], constraints=sphere, n_starts=50, **derivatives
    )
    assert [point.kind for point in points] == [MINIMUM] * 2 + [SADDLE] * 2 + [MAXIMUM] * 2
    assert_allclose([-point.multipliers.equality[0] for point in points], np.repeat(d, 2), 1e-7)


def test_a_multiplier_of_the_wrong_sign_is_no_kkt_point():
    points, r = search_kkt_points(np.prod, [0, 0], constraints=DISC, n_starts=15), 0.70711
    assert kinds(points) == {(r, -r): MINIMUM, (-r, r): MINIMUM, (0, 0): SADDLE}
    assert all(check_kkt(np.prod, point.x, constraints=DISC) for point in points)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_it_finds_what_kkt_points_lists(seed):
    random = np.random.default_rng(seed)
    M, c, G = random.normal(size=(2, 2)), random.normal(size=2), random.normal(size=(2, 2))
    f = Quadratic(M + M.T - np.eye(2), c)
    sets = {"constraints": LinearConstraint(G, ub=1), "bounds": [(-2, 2), (-1, None)]}
    found = search_kkt_points(f, [0, 0], n_starts=3, **sets)
    assert kinds(found) == kinds(kkt_points(f, **sets))


@pytest.mark.parametrize("fun", [lambda x: x[0] ** 4, lambda x: 1 + x[0] ** 3])
def test_a_degenerate_point_is_listed_once(fun):
    assert kinds(search_kkt_points(fun, [1], n_starts=10), 3) == {(0,): "inconclusive"}


def test_one_point_stands_for_a_circle_of_minima():
    ring, centre = search_kkt_points(lambda x: (x @ x - 1) ** 2, [0.1, 0.1], n_starts=20)
    assert (centre.kind, centre.direction) == (MAXIMUM, None)
    assert_allclose(np.linalg.norm([ring.x, ring.x + ring.direction], axis=1), 1, 1e-6)


@pytest.mark.parametrize(
    ("fun", "where", "expected"),
    [
        (lambda x: 1 - np.exp(-x @ x), {}, {(0,): MINIMUM}),
        (lambda x: 1 + 1 / x[0], {"bounds": [(0.1, None)]}, {}),
        (lambda x: x[0] - math.log(x[0]), {}, {(1,): MINIMUM}),
        (np.sum, {}, {}),
        (np.sum, {"constraints": LinearConstraint([[1]], 2), "bounds": [(0, 1)]}, {}),
        (np.sum, {"constraints": NonlinearConstraint(np.square, -np.inf, 0)}, {}),
        (np.sum, {"bounds": [(2, 2)]}, {(2,): MINIMUM}),
    ],
)
def test_plateaus_domains_and_empty_sets_give_no_false_point(fun, where, expected):
    assert kinds(search_kkt_points(fun, [3], n_starts=12, **where)) == expected


def test_one_random_state_gives_one_answer():
    def search(random_state):
        points = search_kkt_points(
            lambda x: np.sin(x[0]), [1], n_starts=6, random_state=random_state
        )
        return [point.x[0] for point in points]

    assert search(1) == search(np.random.default_rng(1)) != search(2)
    assert search(None) == search(None)


def test_running_out_of_time_is_an_error_that_keeps_the_points():
    with pytest.raises(IncompleteSearchError, match="max_time") as error:
        search_kkt_points(course, [0, 0], n_starts=10**9, max_time=0.1)
    assert not error.value.partial.complete


@pytest.mark.parametrize(
    ("arguments", "error", "word"),
    [
        ({"n_starts": 0}, ValueError, "n_starts"),
        ({"n_starts": 2.5}, ValueError, "n_starts"),
        ({"random_state": "a"}, ValueError, "random_state"),
        ({"x0": [np.nan, 0]}, ValueError, "x0"),
        ({"fun": lambda x: np.nan}, ValueError, "fun"),
        ({"hess": lambda x: np.eye(3)}, ValueError, "hess"),
        ({"x0": np.zeros(1000)}, ProblemTooLargeError, "minimize"),
    ],
)
def test_bad_input(arguments, error, word):
    with pytest.raises(error, match=word):
        search_kkt_points(**{"fun": course, "x0": [0, 0], **arguments})
