from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.optimize import LinearConstraint

from skopt_course.exceptions import IncompleteSearchError, ProblemTooLargeError
from skopt_course.optimize import Quadratic, check_kkt, kkt_points
from tests.optimize.constrained.examples import DISC, MULTIPLIERS, ROWS, SOLUTION


def test_the_courses_convex_example_has_one():
    (point,) = points = kkt_points(Quadratic(sparse.diags([1.0, 2]), [-3, -4]), constraints=ROWS)
    assert points.complete
    assert point.kind == "local minimum"
    assert point.active.tolist() == [1]
    assert_allclose([*point.x, *point.multipliers.inequality], [*SOLUTION, *MULTIPLIERS])


@pytest.mark.parametrize("unit", [[1, 1], [1e-7, 1e5]])
@pytest.mark.parametrize("offset", [0, 1e5])
def test_the_courses_concave_example_has_nine_in_any_units(unit, offset):
    unit = np.array(unit)
    f = Quadratic(np.diag(-2e-6 / unit**2), 2e-6 * offset / unit)
    points = kkt_points(f, bounds=np.outer(unit, [offset - 1, offset + 1]))
    kinds = ["local maximum", "saddle point", "local minimum"]
    expected = {x: kinds[np.count_nonzero(x)] for x in product([-1, 0, 1], repeat=2)}
    assert {tuple((p.x / unit - offset).round(6)): p.kind for p in points} == expected
    assert points.complete
    assert len(points) == 9


def by_all_subsets(Q, c, G, h):
    for active in map(np.array, product([False, True], repeat=len(h))):
        A = G[active]
        K = np.block([[Q, A.T], [A, np.zeros((len(A),) * 2)]])
        if np.linalg.matrix_rank(K) == len(K):
            x, y = np.split(np.linalg.solve(K, np.append(-c, h[active])), [len(c)])
            if (G @ x <= h + 1e-9).all() and (y >= -1e-9).all():
                yield x


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.booleans())
def test_it_lists_what_the_definition_gives(seed, whole):
    random = np.random.default_rng(seed)
    M, c, G, h = (
        np.round(2 * random.normal(size=s), 0 if whole else 9) for s in ((3, 3), 3, (3, 3), 3)
    )
    f, sets = (
        Quadratic(M + M.T, c),
        {"constraints": LinearConstraint(G, ub=h), "bounds": [(-2, 2), (0, None), (None, 1)]},
    )
    points = kkt_points(f, **sets)
    walls = np.array([[-1, 0, 0], [1, 0, 0], [0, -1, 0], [0, 0, 1]])
    for x in by_all_subsets(f.Q, c, np.vstack([G, walls]), np.append(h, [2, 2, 0, 1])):
        assert sum(np.allclose(x, point.x, atol=1e-7) for point in points) == 1
    for point in points:
        y = point.multipliers
        assert_allclose(f.gradient(point.x) + y.inequality @ G - y.lower + y.upper, 0, atol=1e-7)
        assert check_kkt(f, point.x, **sets)


def test_repeated_equalities_and_fixed_variables_give_no_copies():
    rows = LinearConstraint([[1, 1, 1], [2, 2, 2]], [1, 2], [1, 2])
    f, bounds = Quadratic(-np.eye(3), np.zeros(3)), [(0, None), (0, None), (0, 0)]
    found = sorted(
        point.x.round(9).tolist() for point in kkt_points(f, constraints=rows, bounds=bounds)
    )
    assert found == [[0, 1, 0], [0.5, 0.5, 0], [1, 0, 0]]


@pytest.mark.parametrize(
    "f", [Quadratic(np.zeros((2, 2)), [1, 0]), Quadratic([[2, 0], [0, 0]], [-1, 0])]
)
@pytest.mark.parametrize("top", [1, None])
def test_a_continuum_is_not_passed_off_as_complete(f, top):
    points = kkt_points(f, bounds=[(0, 1), (0, top)])
    (inner,) = (point for point in points if point.direction is not None)
    assert not points.complete
    assert "not all" in repr(points)
    assert inner.x[1] > 0
    assert inner.direction[0] == 0


def test_an_empty_set_and_a_slope_have_none():
    f = Quadratic([[0]], [1])
    for points in (
        kkt_points(f),
        kkt_points(f, constraints=LinearConstraint([[1]], 2), bounds=[(0, 1)]),
    ):
        assert points == []
        assert points.complete


@pytest.mark.parametrize("n", [14, 60, 20_000])
def test_a_large_problem_is_refused(n):
    with pytest.raises(ProblemTooLargeError, match="solve_qp"):
        kkt_points(Quadratic(sparse.eye(n), np.ones(n)), bounds=[(0, 1)] * n)


def test_running_out_of_time_is_an_error_that_keeps_the_points():
    with pytest.raises(IncompleteSearchError, match="max_time") as error:
        kkt_points(Quadratic(-np.eye(11), np.zeros(11)), bounds=[(-1, 1)] * 11, max_time=0.2)
    assert not error.value.partial.complete


def test_other_problems_are_refused():
    with pytest.raises(TypeError, match="Quadratic"):
        kkt_points(np.sum)
    with pytest.raises(ValueError, match="LinearConstraint"):
        kkt_points(Quadratic(np.eye(2), [0, 0]), constraints=DISC)


def test_all_minima_of_a_linear_program_are_global():
    f, row = Quadratic(np.zeros((2, 2)), [-1, -1]), LinearConstraint([[1, 1]], ub=1)
    points = kkt_points(f, constraints=row, bounds=[(0, None)] * 2)
    assert [(p.kind, p.is_global, p.fun) for p in points] == [
        ("local minimum", True, pytest.approx(-1))
    ] * 3
    assert "global minimum" in repr(points)


def rises_and_falls(f, x, G, h, random):
    """Whether f is higher, and whether it is lower, at some feasible point near x."""
    steps = np.vstack([list(product(range(-3, 4), repeat=3)), random.normal(size=(20_000, 3))])
    steps = 1e-4 * steps[((x + 1e-4 * steps) @ G.T <= h + 1e-12).all(axis=1)]
    changes = steps @ f.gradient(x) + np.sum(steps @ f.Q * steps, axis=1) / 2
    return (changes > 1e-13).any(), (changes < -1e-13).any()


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_kinds_agree_with_nearby_values_in_degenerate_programs(seed):
    random = np.random.default_rng(seed)
    B = random.integers(-1, 2, (2, 3))
    f = Quadratic(B.T @ np.diag(random.integers(-1, 2, 2)) @ B, random.integers(-1, 2, 3))
    G = np.vstack([random.integers(-1, 2, 3), np.eye(3), -np.eye(3)])
    for point in kkt_points(f, constraints=LinearConstraint(G[0], ub=1), bounds=[(-1, 1)] * 3):
        rises, falls = rises_and_falls(f, point.x, G, np.ones(7), random)
        if falls:
            assert point.kind == ("saddle point" if rises else "local maximum")
        else:
            assert point.kind == "local minimum"
        assert point.is_global == (np.linalg.eigvalsh(f.Q)[0] > -1e-9)
